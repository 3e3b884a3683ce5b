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

#define REAL float
#define VEC vf
#define MARGIN (3 * FLT_EPSILON)
#include "storage.h"

#define REAL double
#define VEC vd
#define MARGIN 0.0
#include "storage.h"

#include "column.h"
#include "lanes.h"
#include "scan.h"

/* n is a multiple of PANEL. */
static double dot(const double *x, const double *y, int n)
{
    vd even = vd_all(0), odd = vd_all(0);
    for (int i = 0; i < n; i += 2 * vd_width) {
        even += vd_load(x + i) * vd_load(y + i);
        odd += vd_load(x + i + vd_width) * vd_load(y + i + vd_width);
    }
    return vd_sum(even + odd);
}

/* n is a multiple of PANEL. */
static void axpy(double *y, double a, const double *x, int n)
{
    for (int i = 0; i < n; i += vd_width) vd_store(y + i, vd_load(y + i) + a * vd_load(x + i));
}

static double panel_dot(const double *against, const double *panel, const int *rows,
                        const double *coefficients, int count)
{
    enum { vectors = PANEL / vd_width };
    vd sum[vectors], total = vd_all(0);
    for (int v = 0; v < vectors; v++) sum[v] = vd_all(0);
    for (int r = 0; r < count; r++)
        for (int v = 0; v < vectors; v++)
            sum[v] += coefficients[r] * vd_load(panel + (ptrdiff_t)rows[r] * PANEL + v * vd_width);
    for (int v = 0; v < vectors; v++) total += sum[v] * vd_load(against + v * vd_width);
    return vd_sum(total);
}

const Kernels JOIN(kernels, LEVEL) = {
    TEXT(LEVEL), vd_width, &vf_storage, &vd_storage,
    dot, axpy, panel_dot, asymmetry, links,
    column_residual, column_measure, column_descend,
    lanes_sweep, lanes_certify,
};
