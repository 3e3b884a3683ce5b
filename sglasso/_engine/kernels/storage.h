/* The members of Storage. Included once for each type, with REAL, VEC, V(name), VEC_PICKS and MARGIN defined. */

#define GRAM_PAD ((int)V(width) > (int)PAD ? (int)V(width) : (int)PAD)

/* The sum runs over up to eight rows a pass, so that `out` is read and written few times. */
#define COMBINE_PASS(vec, read, row_at, rows_now)                                             \
    for (; count - done >= rows_now; done += rows_now) {                                      \
        const REAL *row[rows_now];                                                            \
        vec factor[rows_now];                                                                 \
        for (int r = 0; r < rows_now; r++) {                                                  \
            row[r] = row_at(done + r);                                                        \
            factor[r] = JOIN(vec, all)(coefficients[done + r]);                               \
        }                                                                                     \
        for (int i = 0; i < n; i += JOIN(vec, width)) {                                       \
            vec sum = done ? JOIN(vec, load)(total + i) : JOIN(vec, all)(0);                  \
            for (int r = 0; r < rows_now; r++) sum += factor[r] * read(row[r] + i);           \
            JOIN(vec, store)(total + i, sum);                                                 \
        }                                                                                     \
    }
#define COMBINE(vec, read, row_at)                       \
    int done = 0;                                        \
    if (count == 0) memset(total, 0, n * sizeof *total); \
    COMBINE_PASS(vec, read, row_at, 8)                   \
    COMBINE_PASS(vec, read, row_at, 4)                   \
    COMBINE_PASS(vec, read, row_at, 3)                   \
    COMBINE_PASS(vec, read, row_at, 2)                   \
    COMBINE_PASS(vec, read, row_at, 1)
#define LISTED_ROW(r) rows[r]
#define INDEXED_ROW(r) ((const REAL *)matrix + index[r] * ld)

static void V(combine)(void *out, const void *const *rows, const double *coefficients, int count, int n)
{
    REAL *total = out;
    COMBINE(VEC, V(load), LISTED_ROW)
}

static void V(combine_wide)(double *total, const void *matrix, ptrdiff_t ld, const int *index,
                            const double *coefficients, int count, int n)
{
    COMBINE(vd, V(widen), INDEXED_ROW)
}

static void V(multiply_rows)(void *out, const void *matrix, ptrdiff_t ld, int height, const int *index,
                             const double *coefficients, int count)
{
    enum { together = 4 };
    for (int r = 0; r < height; r += together) {
        const REAL *row[together];
        REAL sum[together] = {0};
        for (int k = 0; k < together; k++) row[k] = (const REAL *)matrix + (r + k < height ? r + k : r) * ld;
        for (int e = 0; e < count; e++)
            for (int k = 0; k < together; k++) sum[k] += (REAL)coefficients[e] * row[k][index[e]];
        for (int k = 0; k < together && r + k < height; k++) ((REAL *)out)[r + k] = sum[k];
    }
}

#include "gather.h"

/* out = gram @ x, with several sums in flight so that they do not wait for each other */
#define MULTIPLY_PASS(vectors)                                                                     \
    for (; stride - i >= vectors * V(width); i += vectors * V(width)) {                            \
        VEC even[vectors], odd[vectors];                                                           \
        const REAL *row = (const REAL *)column->gram + i;                                          \
        for (int v = 0; v < vectors; v++) even[v] = odd[v] = V(all)(0);                            \
        for (int r = 0; r < column->size; r += 2, row += 2 * stride)                               \
            for (int v = 0; v < vectors; v++) {                                                    \
                even[v] += factors[r] * V(load)(row + v * V(width));                               \
                odd[v] += factors[r + 1] * V(load)(row + stride + v * V(width));                   \
            }                                                                                      \
        for (int v = 0; v < vectors; v++) V(store)(sums + i + v * V(width), even[v] + odd[v]);     \
    }

static void V(multiply)(double *out, const Column *column, const double *x)
{
    const ptrdiff_t stride = column->stride;
    REAL *restrict factors = column->scratch, *restrict sums = factors + stride;
    int i = 0;
    for (int r = 0; r < column->padded; r += PAD)
        for (int l = 0; l < PAD; l++) factors[r + l] = (REAL)x[r + l];
    MULTIPLY_PASS(4)
    MULTIPLY_PASS(3)
    MULTIPLY_PASS(2)
    MULTIPLY_PASS(1)
    for (i = 0; i < column->padded; i += vd_width) vd_store(out + i, V(widen)(sums + i));
}

static void V(step_entry)(Column *column, int entry, double step)
{
    const REAL *row = (const REAL *)column->gram + entry * column->stride;
    column->beta[entry] += step;
    for (int i = 0; i < column->padded; i += vd_width)
        vd_store(column->residual + i, vd_load(column->residual + i) - step * V(widen)(row + i));
}

static void V(add_multipliers)(void *out, const void *fixed, const void *weight, const void *half, double offset,
                               int first, int end)
{
    for (int i = first; i < end; i += V(width)) {
        VEC part = V(load)((const REAL *)half + i) + (REAL)offset;
        if (weight) part *= V(load)((const REAL *)weight + i);
        V(store)((REAL *)out + i, V(load)((const REAL *)fixed + i) + part);
    }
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

/* The margin keeps a clipped value inside the exact box, whatever was rounded on the way. */
INLINE VEC V(safe_limit)(VEC limit, VEC centre)
{
    return V(max)(limit * (1 - MARGIN) - V(abs)(centre) * MARGIN, V(all)(0));
}

static double V(commit)(void *row, const void *values, const Box *box, const void *scale, double relaxation,
                        int first, int end)
{
    REAL *stored = row;
    const REAL *value = values, *centres = box->centre, *half = box->half, *scales = scale;
    const VEC offset = V(all)((REAL)box->offset), stretch = V(all)((REAL)relaxation);
    VEC change = V(all)(0);
    for (int i = first; i < end; i += V(width)) {
        VEC old = V(load)(stored + i), centre = V(load)(centres + i);
        VEC limit = V(safe_limit)(V(load)(half + i) + offset, centre);
        VEC updated = centre + V(clip)(old - centre + stretch * (V(load)(value + i) - old), limit);
        VEC step = (updated - old) * V(load)(scales + i);
        change += step * step;
        V(store)(stored + i, updated);
    }
    return V(sum)(change);
}

static void V(mirror_row)(void *matrix, ptrdiff_t ld, int j, int n)
{
    const REAL *row = (REAL *)matrix + j * ld;
    REAL *column = (REAL *)matrix + j;
    UNROLL for (int i = 0; i < n; i++) column[i * ld] = row[i];
}

/* Whole lines are written without being read first. */
static void V(transpose_past_cache)(REAL *out, ptrdiff_t out_ld, const REAL *rows, ptrdiff_t ld, int height, int width)
{
    enum { widest = 1024 / sizeof(REAL), tallest = 4 * PANEL };
    REAL tile[widest * tallest];
    for (int i = 0; i < width; i += widest)
        for (int top = 0; top < height; top += tallest) {
            const int across = width - i < widest ? width - i : widest;
            const int down = height - top < tallest ? height - top : tallest;
            for (int r = 0; r < down; r += V(tile))
                for (int c = 0; c < across; c += V(tile))
                    V(transpose)(tile + c * down + r, down, rows + (top + r) * ld + i + c, ld);
            for (int c = 0; c < across; c++)
                for (int r = 0; r < down; r += V(width))
                    V(stream)(out + (i + c) * out_ld + top + r, V(load)(tile + c * down + r));
        }
    finish_streaming();
}

static void V(transpose_panels)(void *destination, ptrdiff_t out_ld, const void *source, ptrdiff_t ld, int height,
                                int width)
{
    const REAL *rows = source;
    REAL *out = destination;
    if ((double)out_ld * out_ld * sizeof(REAL) > BEYOND_CACHE) {
        V(transpose_past_cache)(out, out_ld, rows, ld, height, width);
        return;
    }
    for (int top = 0; top < height; top += PANEL)
        for (int i = 0; i < width; i += V(tile))
            for (int r = top; r < top + PANEL; r += V(tile)) {
                if (i + 3 * V(tile) <= width && r * sizeof(REAL) % 64 == 0)
                    for (int c = 0; c < V(tile); c++) PREFETCH(out + (i + 2 * V(tile) + c) * out_ld + r);
                V(transpose)(out + i * out_ld + r, out_ld, rows + r * ld + i, ld);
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

#include "blocks.h"
#include "stripes.h"

static const Storage V(storage) = {
    V(combine), V(combine_wide), V(multiply_rows), V(gather), V(mirror_row), V(multiply), V(step_entry),
    V(add_multipliers), V(outside), V(commit), V(transpose_panels), V(transpose_wide), V(load_row),
    V(gather_blocks), V(combine_blocks), V(outside_blocks), V(expand_row), V(prefetch_rows), V(commit_blocks),
    V(mirror_tile), V(append_tile), V(row_residual),
    V(unfold_square), V(relax_stripe), V(mark_stripe), V(stripe_residual),
};

#undef REAL
#undef VEC
#undef MARGIN
