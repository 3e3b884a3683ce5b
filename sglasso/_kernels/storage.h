/* The members of Storage. Included once for each type, with REAL, VEC, V(name) and MARGIN defined. */

/* The sum runs over up to eight rows a pass, so that `out` is read and written few times. */
#define COMBINE_PASS(vec, read, rows_now)                                                     \
    for (; count - done >= rows_now; done += rows_now) {                                      \
        const REAL *row[rows_now];                                                            \
        vec factor[rows_now];                                                                 \
        for (int r = 0; r < rows_now; r++) {                                                  \
            row[r] = (const REAL *)matrix + rows[done + r] * ld;                              \
            factor[r] = JOIN(vec, all)(coefficients[done + r]);                               \
        }                                                                                     \
        for (int i = 0; i < n; i += JOIN(vec, width)) {                                       \
            vec sum = done ? JOIN(vec, load)(total + i) : JOIN(vec, all)(0);                  \
            for (int r = 0; r < rows_now; r++) sum += factor[r] * read(row[r] + i);           \
            JOIN(vec, store)(total + i, sum);                                                 \
        }                                                                                     \
    }
#define COMBINE(vec, read)                               \
    int done = 0;                                        \
    if (count == 0) memset(total, 0, n * sizeof *total); \
    COMBINE_PASS(vec, read, 8)                           \
    COMBINE_PASS(vec, read, 4)                           \
    COMBINE_PASS(vec, read, 3)                           \
    COMBINE_PASS(vec, read, 2)                           \
    COMBINE_PASS(vec, read, 1)

static void V(combine)(void *out, const void *matrix, ptrdiff_t ld, const int *rows,
                       const double *coefficients, int count, int n)
{
    REAL *total = out;
    COMBINE(VEC, V(load))
}

static void V(combine_wide)(double *total, const void *matrix, ptrdiff_t ld, const int *rows,
                            const double *coefficients, int count, int n)
{
    COMBINE(vd, V(widen))
}

static void V(gather)(Column *column, const void *matrix, ptrdiff_t ld, const int *rows)
{
    const int size = column->size;
    const ptrdiff_t padded = column->padded;
    double *gram = column->gram;
    /* Only the lower triangle is fetched, a tile of rows at a time: the reads are the cost. */
    for (int a = 0; a < size; a += vd_tile) {
        const REAL *row[vd_tile];
        const int end = a + vd_tile < size ? a + vd_tile : size;
        for (int r = 0; r < vd_tile; r++) {
            row[r] = (const REAL *)matrix + rows[a + r < size ? a + r : a] * ld;
            memset(gram + (a + r + 1) * padded - PAD, 0, PAD * sizeof *gram);
        }
        for (int b = 0; b < end; b++)
            for (int r = 0; r < vd_tile; r++) gram[b * padded + a + r] = row[r][rows[b]];
    }
    for (int a = 0; a < size; a += vd_tile)
        for (int b = 0; b < a; b += vd_tile)
            vd_transpose(gram + a * padded + b, padded, gram + b * padded + a, padded);
    for (int a = size; a % vd_tile; a++)
        for (int b = 0; b < size; b++) gram[b * padded + a] = 0;
}

static int V(outside)(int *found, const void *values, const Box *box, int n)
{
    const REAL *value = values, *centre = box->centre, *half = box->half;
    const VEC offset = V(all)((REAL)box->offset);
    int count = 0;
    for (int i = 0; i < n; i += V(width)) {
        VEC distance = V(abs)(V(load)(value + i) - V(load)(centre + i));
        for (unsigned bits = V(above)(distance, V(load)(half + i) + offset); bits; bits &= bits - 1)
            found[count++] = i + lowest_bit(bits);
    }
    return count;
}

static double V(commit)(void *row, const void *values, const Box *box, const void *scale, double relaxation,
                        int n)
{
    REAL *stored = row;
    const REAL *value = values, *centres = box->centre, *half = box->half, *scales = scale;
    const VEC offset = V(all)((REAL)box->offset), stretch = V(all)((REAL)relaxation);
    VEC change = V(all)(0);
    for (int i = 0; i < n; i += V(width)) {
        VEC old = V(load)(stored + i), centre = V(load)(centres + i), limit = V(load)(half + i) + offset;
        /* The margin keeps the result inside the exact box, whatever was rounded on the way. */
        if (MARGIN > 0) limit = V(max)(limit * (1 - MARGIN) - V(abs)(centre) * MARGIN, V(all)(0));
        VEC updated = centre + V(clip)(old - centre + stretch * (V(load)(value + i) - old), limit);
        VEC step = (updated - old) * V(load)(scales + i);
        change += step * step;
        V(store)(stored + i, updated);
    }
    return V(sum)(change);
}

static void V(mirror)(void *matrix, ptrdiff_t ld, int first, int n)
{
    const REAL *rows = (REAL *)matrix + first * ld;
    REAL *columns = (REAL *)matrix + first;
    for (int i = 0; i < n; i += V(tile)) {
        if (i + 4 * V(tile) < n)
            for (int r = 0; r < V(tile); r++) PREFETCH(columns + (i + 3 * V(tile) + r) * ld);
        if (i < first || i >= first + PANEL)
            for (int r = 0; r < PANEL; r += V(tile)) V(transpose)(columns + i * ld + r, ld, rows + r * ld + i, ld);
    }
}

static void V(transpose_wide)(double *out, const void *rows, ptrdiff_t ld, int n)
{
    REAL tile[V(tile) * PANEL];
    for (ptrdiff_t i = 0; i < n; i += V(tile)) {
        for (int r = 0; r < PANEL; r += V(tile)) V(transpose)(tile + r, PANEL, (const REAL *)rows + r * ld + i, ld);
        for (int e = 0; e < V(tile) * PANEL; e += vd_width) vd_store(out + i * PANEL + e, V(widen)(tile + e));
    }
}

static void V(load_row)(void *out, const double *values, const int *index, double factor, int n)
{
    REAL *restrict stored = out;
    if (index)
        for (int i = 0; i < n; i++) stored[i] = (REAL)(factor * values[index[i]]);
    else
        for (int i = 0; i < n; i++) stored[i] = (REAL)(factor * values[i]);
}

static const Storage V(storage) = {
    V(combine), V(combine_wide), V(gather), V(outside), V(commit), V(mirror), V(transpose_wide), V(load_row),
};

#undef REAL
#undef VEC
#undef MARGIN
