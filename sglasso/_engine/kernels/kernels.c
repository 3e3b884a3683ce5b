/* One SIMD level's table. The build compiles this once for each level, with LEVEL as its name. */
#include "kernels.h"
#include "simd.h"

/* Bytes beyond which a matrix will not be in any cache when it is next read. */
#define BEYOND_CACHE 64e6

#define PASTE(a, b) a##_##b
#define JOIN(a, b) PASTE(a, b)
#define QUOTE(a) #a
#define TEXT(a) QUOTE(a)
#define V(name) JOIN(VEC, name)

/* It reads up to a vector beyond the last id, where the row's values lie. */
static int find_block(const BlockRow *row, int id)
{
    for (int b = 0; b < row->count; b += vf_width) {
        const unsigned bits = ints_equal(row->id + b, id);
        if (bits) return b + lowest_bit(bits) < row->count ? b + lowest_bit(bits) : row->count;
    }
    return row->count;
}

#define REAL float
#define VEC vf
#define VEC_PICKS HAS_PICKS
#define MARGIN (3 * FLT_EPSILON)
#include "storage.h"

#define REAL double
#define VEC vd
#define VEC_PICKS 0
#define MARGIN (4 * DBL_EPSILON)
#include "storage.h"

#include "column.h"
#include "lanes.h"
#include "scan.h"
#include "screen.h"
#include "steps.h"

static double dot(const double *x, const double *y, int n)
{
    vd even = vd_all(0), odd = vd_all(0);
    int i = 0;
    for (; i + 2 * vd_width <= n; i += 2 * vd_width) {
        even += vd_load(x + i) * vd_load(y + i);
        odd += vd_load(x + i + vd_width) * vd_load(y + i + vd_width);
    }
    double total = vd_sum(even + odd);
    for (; i < n; i++) total += x[i] * y[i];
    return total;
}

static void prefetch(const void *start, size_t n_bytes)
{
    for (size_t b = 0; b < n_bytes; b += 64) PREFETCH((const char *)start + b);
}

/* n is a multiple of PANEL. */
static void axpy(double *y, double a, const double *x, int n)
{
    for (int i = 0; i < n; i += vd_width) vd_store(y + i, vd_load(y + i) + a * vd_load(x + i));
}

static void panel_residual(ResidualSums *sums, const Row *omega, const double *above, const double *columns,
                           const double *roots, int first, int p)
{
    enum { vectors = PANEL / vd_width };
    vd cross = vd_all(0), lower[vectors], upper[vectors], dual[vectors];
    for (int v = 0; v < vectors; v++) lower[v] = upper[v] = dual[v] = vd_all(0);
    for (ptrdiff_t j = first + PANEL; j < p; j++) {
        const Row row = omega[j];
        const double variance = roots[j] * roots[j], inverse = 1 / variance;
        vd below[vectors];
        for (int v = 0; v < vectors; v++) below[v] = vd_all(0);
        for (int e = 0; e < row.size; e++)
            for (int v = 0; v < vectors; v++)
                below[v] += row.value[e] * vd_load(columns + (ptrdiff_t)row.index[e] * PANEL + v * vd_width);
        for (int v = 0; v < vectors; v++) {
            const vd mirrored = vd_load(above + (j - first) * PANEL + v * vd_width);
            const vd entry = vd_load(columns + j * PANEL + v * vd_width);
            cross += below[v] * mirrored;
            lower[v] += below[v] * below[v] * variance;
            upper[v] += mirrored * mirrored * inverse;
            dual[v] += entry * entry * inverse;
        }
    }
    sums->cross += 2 * vd_sum(cross);
    for (int v = 0; v < vectors; v++) {
        const vd root = vd_load(roots + first + v * vd_width), variance = root * root;
        sums->squares += vd_sum(lower[v] / variance + upper[v] * variance);
        sums->dual_squares += 2 * vd_sum(dual[v] / variance);
    }
}

const Kernels JOIN(kernels, LEVEL) = {
    TEXT(LEVEL), vd_width, &vf_storage, &vd_storage,
    dot, axpy, panel_residual, check_strip, list_marks, links, own_links, screen_tile, find_block, prefetch,
    column_residual, column_measure, column_descend,
    weigh_candidates, box_pairs, plan_pairs,
    lanes_sweep, lanes_certify,
};
