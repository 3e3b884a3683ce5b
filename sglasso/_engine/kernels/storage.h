/* The members of Storage. Included once for each type, with REAL, VEC, V(name) and MARGIN defined. */

#define GRAM_PAD ((int)V(width) > (int)PAD ? (int)V(width) : (int)PAD)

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
    const ptrdiff_t stride = column->stride = (size + GRAM_PAD - 1) / GRAM_PAD * GRAM_PAD;
    REAL *gram = column->gram;
    /* Only one triangle is fetched, a tile of rows at a time: the reads are the cost. */
    for (int a = 0; a < size; a += V(tile)) {
        const int height = a + V(tile) < size ? V(tile) : size - a;
        const REAL *row[V(tile)];
        for (int r = 0; r < V(tile); r++) {
            row[r] = (const REAL *)matrix + rows[r < height ? a + r : a] * ld;
            memset(gram + (a + r + 1) * stride - GRAM_PAD, 0, GRAM_PAD * sizeof *gram);
        }
        if (height == V(tile))
            for (int b = 0; b < a + height; b++)
                for (int r = 0; r < V(tile); r++) gram[b * stride + a + r] = row[r][rows[b]];
        else
            for (int r = 0; r < height; r++)
                for (int b = 0; b < size; b++) gram[b * stride + a + r] = row[r][rows[b]];
    }
    for (int a = 0; a < size; a += V(tile))
        for (int b = 0; b < a; b += V(tile)) V(transpose)(gram + a * stride + b, stride, gram + b * stride + a, stride);
}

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
                        int n)
{
    REAL *stored = row;
    const REAL *value = values, *centres = box->centre, *half = box->half, *scales = scale;
    const VEC offset = V(all)((REAL)box->offset), stretch = V(all)((REAL)relaxation);
    VEC change = V(all)(0);
    for (int i = 0; i < n; i += V(width)) {
        VEC old = V(load)(stored + i), centre = V(load)(centres + i);
        VEC limit = V(safe_limit)(V(load)(half + i) + offset, centre);
        VEC updated = centre + V(clip)(old - centre + stretch * (V(load)(value + i) - old), limit);
        VEC step = (updated - old) * V(load)(scales + i);
        change += step * step;
        V(store)(stored + i, updated);
    }
    return V(sum)(change);
}

/* Whole lines are written without being read first. */
static void V(mirror_past_cache)(REAL *columns, const REAL *rows, ptrdiff_t ld, int first, int width, int start, int n)
{
    enum { tallest = 1024 / sizeof(REAL) };
    REAL tile[tallest * WIDEST_MIRROR];
    for (int i = start; i < n; i += tallest) {
        const int height = n - i < tallest ? n - i : tallest;
        for (int c = 0; c < width; c += V(tile))
            for (int r = 0; r < height; r += V(tile))
                V(transpose)(tile + r * width + c, width, rows + c * ld + i + r, ld);
        for (int r = 0; r < height; r++)
            if (i + r < first || i + r >= first + width)
                for (int c = 0; c < width; c += V(width))
                    V(stream)(columns + (i + r) * ld + c, V(load)(tile + r * width + c));
    }
    finish_streaming();
}

static void V(mirror)(void *matrix, ptrdiff_t ld, int first, int width, int start, int n)
{
    const REAL *rows = (REAL *)matrix + first * ld;
    REAL *columns = (REAL *)matrix + first;
    if ((double)ld * ld * sizeof(REAL) > BEYOND_CACHE) {
        V(mirror_past_cache)(columns, rows, ld, first, width, start, n);
        return;
    }
    for (int i = start; i < n; i += V(tile)) {
        if (i >= first && i < first + width) continue;
        for (int c = 0; c < width; c += V(tile)) {
            if (i + 3 * V(tile) <= n && c * sizeof(REAL) % 64 == 0)
                for (int r = 0; r < V(tile); r++) PREFETCH(columns + (i + 2 * V(tile) + r) * ld + c);
            V(transpose)(columns + i * ld + c, ld, rows + c * ld + i, ld);
        }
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

static const Storage V(storage) = {
    V(combine), V(combine_wide), V(gather), V(multiply), V(step_entry),
    V(outside), V(commit), V(mirror), V(transpose_wide), V(load_row),
    V(gather_blocks), V(combine_blocks), V(outside_blocks), V(expand_row), V(commit_blocks), V(mirror_tile),
    V(row_residual),
};

#undef REAL
#undef VEC
#undef MARGIN
