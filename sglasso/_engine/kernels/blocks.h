/* Loops over a sparse W, whose rows are lists of blocks. Included by storage.h, once for each type.
 *
 * A `line` is a dense, padded vector that is zero outside the blocks of a BlockSet.
 */

#define EACH_VECTOR(v) for (int v = 0; v < PANEL; v += V(width))
/* One more level of expansion, so that VEC is replaced before it is pasted. */
#define SELECT(type, test, yes, no) CHOOSE(type, test, yes, no)
#define BLOCK(values, number) ((REAL *)(values) + (ptrdiff_t)(number) * PANEL)

static void V(combine_blocks)(void *line, BlockSet *touched, const void *const *rows, const double *coefficients,
                              int count)
{
    BlockSet set = *touched;
    for (int b = 0; b < set.count; b++) EACH_VECTOR(v) V(store)(BLOCK(line, set.id[b]) + v, V(all)(0));
    for (int r = 0; r < count; r++) {
        const BlockRow row = *(const BlockRow *)rows[r];
        const VEC factor = V(all)((REAL)coefficients[r]);
        for (int b = 0; b < row.count; b++) {
            const int id = row.id[b];
            REAL *sum = BLOCK(line, id);
            touch_block(&set, id);
            EACH_VECTOR(v) V(store)(sum + v, V(load)(sum + v) + factor * V(load)(BLOCK(row.values, b) + v));
        }
    }
    touched->count = set.count;
}

static int V(outside_blocks)(int *found, const void *line, const Box *box, const BlockSet *touched)
{
    const VEC offset = V(all)((REAL)box->offset);
    int count = 0;
    for (int b = 0; b < touched->count; b++) EACH_VECTOR(v) {
        const int i = touched->id[b] * PANEL + v;
        const VEC distance = V(abs)(V(load)((const REAL *)line + i) - V(load)((const REAL *)box->centre + i));
        for (unsigned bits = V(above)(distance, V(load)((const REAL *)box->half + i) + offset); bits; bits &= bits - 1)
            found[count++] = i + lowest_bit(bits);
    }
    return count;
}

/* The block's place among the tiles, where a new one starts as zeros. */
INLINE int V(tile_of)(Tiles *tiles, int id)
{
    if (!tiles->slot[id]) {
        REAL *tile = BLOCK(tiles->values, tiles->count * PANEL);
        for (int e = 0; e < PANEL * PANEL; e += V(width)) V(store)(tile + e, V(all)(0));
        tiles->id[tiles->count] = id;
        tiles->rows[tiles->count] = tiles->lanes[tiles->count] = 0;
        tiles->slot[id] = ++tiles->count;
    }
    return tiles->slot[id] - 1;
}

static void V(expand_row)(void *line, BlockSet *touched, Tiles *tiles, const BlockRow *row)
{
    for (int b = 0; b < row->count; b++) {
        const int id = row->id[b];
        unsigned lanes = 0;
        EACH_VECTOR(v) {
            const VEC value = V(load)(BLOCK(row->values, b) + v);
            V(store)(BLOCK(line, id) + v, value);
            lanes |= V(above)(V(abs)(value), V(all)(0)) << v;
        }
        touch_block(touched, id);
        if (lanes) tiles->rows[V(tile_of)(tiles, id)] |= lanes;
    }
}

static void V(commit_blocks)(BlockStep *step, const Box *box, BlockSet *touched, Tiles *tiles, int lane)
{
    REAL *olds = step->old, *values = step->fitted;
    const REAL *centres = box->centre, *half = box->half, *scales = step->scale;
    const VEC offset = V(all)((REAL)box->offset), stretch = V(all)((REAL)step->relaxation), zero = V(all)(0);
    const VEC to_enter = V(all)((REAL)step->level), to_stay = V(all)((REAL)(step->level / 2));
    VEC change = zero, dropped = zero;
    int count = 0;
    for (int b = 0; b < touched->count; b++) {
        const int id = touched->id[b];
        REAL *out = BLOCK(step->row->values, count);
        unsigned lanes = 0;
        EACH_VECTOR(v) {
            const int i = id * PANEL + v;
            const VEC old = V(load)(olds + i), centre = V(load)(centres + i), scale = V(load)(scales + i);
            const VEC value = V(load)(values + i), size = V(abs)(value * scale);
            const VEC limit = V(safe_limit)(V(load)(half + i) + offset, centre);
            /* Two levels keep entries near them from flickering in and out. */
            const VEC level = SELECT(VEC, old != zero, to_stay, to_enter);
            /* An entry that enters was not behind, only absent, so it is not over-relaxed. */
            const VEC relaxed = SELECT(VEC, old != zero, old + stretch * (value - old), value);
            const VEC wanted = SELECT(VEC, size > level, relaxed, zero);
            const VEC clipped = centre + V(clip)(wanted - centre, limit);
            const VEC updated = SELECT(VEC, V(abs)(wanted - centre) > limit, clipped, wanted);
            const VEC move = (updated - old) * scale;
            change += move * move;
            dropped += SELECT(VEC, size > level, zero, size * size);
            lanes |= V(above)(V(abs)(updated), zero) << v;
            V(store)(out + v, updated);
            V(store)(olds + i, zero);
            V(store)(values + i, zero);
        }
        touched->is_touched[id] = 0;
        if (!lanes) continue;
        const int slot = V(tile_of)(tiles, id);
        tiles->rows[slot] |= lanes;
        tiles->lanes[slot] |= 1u << lane;
        memcpy(BLOCK(tiles->values, slot * PANEL + lane), out, PANEL * sizeof *out);
        step->row->id[count++] = id;
    }
    touched->count = 0;
    step->row->count = count;
    step->change = V(sum)(change);
    step->dropped = V(sum)(dropped);
}

static void V(prefetch_rows)(const BlockRow *rows, unsigned lanes)
{
    for (; lanes; lanes &= lanes - 1) {
        const BlockRow *row = rows + lowest_bit(lanes);
        for (int b = 0; b <= row->count && b < 4 * PANEL; b += PANEL) PREFETCH(row->id + b);
    }
}

static void V(mirror_tile)(BlockRow *rows, const void *tile, unsigned lanes, int id)
{
    REAL transposed[PANEL * PANEL];
    REAL *targets[PANEL];
    for (unsigned left = lanes; left; left &= left - 1) {
        BlockRow *row = rows + lowest_bit(left);
        const int b = find_block(row, id);
        if (b == row->count) row->id[row->count++] = id;
        targets[lowest_bit(left)] = BLOCK(row->values, b);
        PREFETCH(BLOCK(row->values, b));
    }
    for (int r = 0; r < PANEL; r += V(tile))
        for (int c = 0; c < PANEL; c += V(tile))
            if (lanes >> r & ((1u << V(tile)) - 1))
                V(transpose)(transposed + r * PANEL + c, PANEL, (const REAL *)tile + c * PANEL + r, PANEL);
    for (; lanes; lanes &= lanes - 1)
        memcpy(targets[lowest_bit(lanes)], BLOCK(transposed, lowest_bit(lanes)), PANEL * sizeof *transposed);
}

static void V(append_tile)(BlockRow *rows, const void *tile, unsigned lanes, int id)
{
    for (; lanes; lanes &= lanes - 1) {
        BlockRow *row = rows + lowest_bit(lanes);
        row->id[row->count] = id;
        memcpy(BLOCK(row->values, row->count++), BLOCK(tile, lowest_bit(lanes)), PANEL * sizeof(REAL));
    }
}

static void V(row_residual)(RowSums *sums, double *line, BlockSet *touched, const BlockRow *W, const Row *omega, int j,
                            const double *inverse_roots)
{
    BlockSet set = *touched;
    vd squares = vd_all(0), sizes = vd_all(0), dual_squares = vd_all(0);
    touch_block(&set, j / PANEL);
    line[j] = -1;
    for (int e = 0; e < omega->size; e++) {
        const BlockRow row = W[omega->index[e]];
        const vd factor = vd_all(omega->value[e]);
        for (int b = 0; b < row.count; b++) {
            const int id = row.id[b];
            double *sum = line + (ptrdiff_t)id * PANEL;
            touch_block(&set, id);
            for (int v = 0; v < PANEL; v += vd_width)
                vd_store(sum + v, vd_load(sum + v) + factor * V(widen)(BLOCK(row.values, b) + v));
        }
    }
    for (int b = 0; b < set.count; b++) {
        for (int i = set.id[b] * PANEL; i < (set.id[b] + 1) * PANEL; i += vd_width) {
            const vd entry = vd_load(line + i) * vd_load(inverse_roots + i);
            squares += entry * entry;
            sizes += vd_abs(entry);
            vd_store(line + i, vd_all(0));
        }
        set.is_touched[set.id[b]] = 0;
    }
    for (int b = 0; b < W[j].count; b++)
        for (int v = 0; v < PANEL; v += vd_width) {
            const vd entry = V(widen)(BLOCK(W[j].values, b) + v) * vd_load(inverse_roots + W[j].id[b] * PANEL + v);
            dual_squares += entry * entry;
        }
    *sums = (RowSums){vd_sum(squares), vd_sum(sizes), vd_sum(dual_squares)};
}

#undef EACH_VECTOR
#undef SELECT
#undef BLOCK
