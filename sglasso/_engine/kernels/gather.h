/* The Gram matrix of a working set, from its members' rows. Included by storage.h, once for each type.
 *
 * Only one triangle is fetched, because the reads are the cost.
 */

#if VEC_PICKS
/* A vector of the Gram matrix is put together from the vectors of a row that hold its members, for a tile of rows
 * at once. `source(r, member)` is the address of that vector. */
#define FETCH_TILE(source)                                                                    \
    for (int b = 0; b < end; b += V(width)) {                                                 \
        const int count = end - b < V(width) ? end - b : V(width);                            \
        const Picks picks = load_picks(members + b, count);                                   \
        VEC picked[V(tile)];                                                                  \
        for (int r = 0; r < V(tile); r++) picked[r] = V(all)(0);                              \
        for (unsigned left = (1u << count) - 1, lanes; left; left &= ~lanes) {                \
            const unsigned member = members[b + lowest_bit(left)] & -V(width);                \
            lanes = left & picks_within(picks, member);                                       \
            UNROLL for (int r = 0; r < V(tile); r++)                                          \
                picked[r] = vf_pick(picked[r], lanes, picks, V(load)(source(r, member)));     \
        }                                                                                     \
        for (int r = 0; r < V(tile); r++) V(store)(gram + (a + r) * stride + b, picked[r]);   \
    }
#else
#define FETCH_TILE(source)                                                                    \
    for (int r = 0; r < V(tile); r++) memset(gram + (a + r) * stride + a, 0, V(tile) * sizeof *gram); \
    for (int b = 0; b < end; b++) {                                                           \
        const unsigned member = members[b];                                                   \
        for (int r = 0; r < V(tile); r++) gram[(a + r) * stride + b] = *source(r, member);    \
    }
#endif

/* A last tile that is not full is filled with rows that must read as zeros. */
static void V(finish_gram)(REAL *gram, int size, ptrdiff_t stride)
{
    const int whole = (size + V(tile) - 1) / V(tile) * V(tile);
    memset(gram + size * stride, 0, (whole - size) * stride * sizeof *gram);
    for (int a = 0; a < size; a += V(tile))
        for (int b = 0; b < a; b += V(tile)) V(transpose)(gram + b * stride + a, stride, gram + a * stride + b, stride);
    if (whole < stride)
        for (int a = 0; a < size; a++) memset(gram + a * stride + whole, 0, V(tile) * sizeof *gram);
}

static void V(gather)(Column *column, const void *const *rows, const int *members)
{
    const int size = column->size;
    const ptrdiff_t stride = column->stride = (size + GRAM_PAD - 1) / GRAM_PAD * GRAM_PAD;
    REAL *gram = column->gram;
    for (int a = 0; a < size; a += V(tile)) {
        const int end = a + V(tile) < size ? a + V(tile) : size;
        const REAL *row[V(tile)];
        for (int r = 0; r < V(tile); r++) row[r] = rows[a + r < size ? a + r : a];
#define IN_ROW(r, member) (row[r] + (member))
        FETCH_TILE(IN_ROW)
    }
    V(finish_gram)(gram, size, stride);
}

static void V(gather_blocks)(Column *column, const void *const *rows, const int *members, int *place,
                             const void **found)
{
    static const REAL zeros[PANEL];
    const int size = column->size;
    const ptrdiff_t stride = column->stride = (size + GRAM_PAD - 1) / GRAM_PAD * GRAM_PAD;
    REAL *gram = column->gram;
    int places = 0;
    for (int a = 0; a < size; a += V(tile)) {
        const int end = a + V(tile) < size ? a + V(tile) : size;
        for (int e = a; e < end; e++)
            if (!place[members[e] / PANEL]) place[members[e] / PANEL] = ++places;
        for (int k = V(tile); k < (places + 1) * V(tile); k++) found[k] = zeros;
        for (int e = a; e < end; e++) {
            const BlockRow row = *(const BlockRow *)rows[e];
            for (int b = 0; b < row.count; b++)
                found[place[row.id[b]] * V(tile) + e - a] = (REAL *)row.values + b * PANEL;
        }
#define IN_BLOCK(r, member) ((const REAL *)found[place[(member) / PANEL] * V(tile) + (r)] + (member) % PANEL)
        FETCH_TILE(IN_BLOCK)
    }
    V(finish_gram)(gram, size, stride);
    for (int e = 0; e < size; e++) place[members[e] / PANEL] = 0;
}

#undef FETCH_TILE
#undef VEC_PICKS
