/* The hot loops, compiled once for each SIMD level and reached through one table. */
#ifndef SGLASSO_KERNELS_H
#define SGLASSO_KERNELS_H

#include <stddef.h>

/* Dense rows are padded with zeros to a multiple of PANEL entries, short vectors to a multiple of PAD. */
enum { PANEL = 16, PAD = 8, WIDEST_MIRROR = 64 };

typedef struct Storage Storage;

/* A row of a sparse matrix. */
typedef struct {
    int size, capacity;
    int *index;
    double *value; /* owns the allocation that holds index too */
} Row;

/* Sums over part of R = omega @ W - I, with each variable scaled so that W has a unit diagonal. */
typedef struct {
    double cross;        /* of R_ij R_ji */
    double squares;      /* of R_ij**2 */
    double dual_squares; /* of W_ij**2 */
} ResidualSums;

/* One column's problem on its working set. The formulas are in column/column.pxi. */
typedef struct {
    int size, padded; /* of the working set, and that rounded up to PAD */
    /* The data, with one entry for each member i. */
    const Storage *storage;
    void *gram; /* W on the working set, of the storage's type, with `stride` entries a row */
    ptrdiff_t stride;
    double *target;           /* S_ij */
    double *threshold;        /* w_ij (l1_ij + u_i / 2) */
    double *weight;           /* w_ij */
    double *metric;           /* omega_ii, by which errors are weighed */
    double *inverse_diagonal; /* 1 / W_ii, the preconditioner */
    double l12, own_weight, variance; /* the last two are w_jj and S_jj + w_jj l1_jj */
    /* The iterate. */
    double *beta, *residual; /* residual = target - gram @ beta */
    double theta, degree;    /* omega_jj, and d_j / omega_jj */
    double face_error, entry_error; /* of the entries that are not zero, and of those that are */
    /* Conjugate gradients. */
    double *sign, *gradient, *direction, *image; /* image = gram @ direction */
    void *scratch;                               /* two rows of the storage's type */
} Column;

/* Entry i may be half[i] + offset away from centre[i]. */
typedef struct {
    const void *centre, *half;
    double offset;
} Box;

/* Small problems side by side, one in each SIMD lane: entry (i, j) of lane l is at (i*p + j)*lanes + l. */
typedef struct {
    int p;
    const double *weight; /* p by p, shared by the lanes */
    double *S, *l1, *W, *beta, *omega, *scratch; /* p by p */
    double *u, *theta;                           /* p */
    double *l12, *change, *gap, *trace_and_penalty;
    double *pivots; /* p, whose product is det omega */
} Lanes;

/* Loops over a dense matrix that is stored as float or as double. */
struct Storage {
    /* out = coefficients @ matrix[rows, :n]; the _wide form adds and returns doubles */
    void (*combine)(void *out, const void *matrix, ptrdiff_t ld, const int *rows,
                    const double *coefficients, int count, int n);
    void (*combine_wide)(double *out, const void *matrix, ptrdiff_t ld, const int *rows,
                         const double *coefficients, int count, int n);
    /* column.gram = matrix[rows][:, rows] */
    void (*gather)(Column *column, const void *matrix, ptrdiff_t ld, const int *rows);
    /* out = column.gram @ x */
    void (*multiply)(double *out, const Column *column, const double *x);
    /* Moves one entry of column.beta, and the residual with it. */
    void (*step_entry)(Column *column, int entry, double step);
    /* Lists the i for which values[i] is outside the box, and returns their number. */
    int (*outside)(int *found, const void *values, const Box *box, int n);
    /* row += relaxation * (values - row), clipped to the box. Returns sum((step * scale)**2). */
    double (*commit)(void *row, const void *values, const Box *box, const void *scale, double relaxation,
                     int n);
    /* matrix[start:n, first:first + width] = matrix[first:first + width, start:n].T */
    void (*mirror)(void *matrix, ptrdiff_t ld, int first, int width, int start, int n);
    /* out[:n, :PANEL] = rows[:PANEL, :n].T */
    void (*transpose_wide)(double *out, const void *rows, ptrdiff_t ld, int n);
    /* out = factor * values[index], or factor * values if index is NULL */
    void (*load)(void *out, const double *values, const int *index, double factor, int n);
};

typedef struct {
    const char *name;
    int lanes;
    const Storage *single, *full;

    double (*dot)(const double *x, const double *y, int n);
    void (*axpy)(double *y, double a, const double *x, int n);
    /* Adds to `sums` the pairs of a variable in the panel at `first` and a later one. `above` is R[panel].T from
     * row `first` on, `columns` is W[:, panel], and `roots` holds sqrt(W_jj). */
    void (*panel_residual)(ResidualSums *sums, const Row *omega, const double *above, const double *columns,
                           const double *roots, int first, int p);
    /* The largest relative asymmetry in PANEL rows, from the diagonal on; infinite if one is not finite. */
    double (*asymmetry)(const double *matrix, const double *roots, int p, int first);
    /* Lists the i in [first, n) with abs(row[i]) > half[i] + offset, and returns their number. */
    int (*links)(int *found, const double *row, const double *half, double offset, int first, int n);

    void (*column_residual)(Column *column);
    int (*column_measure)(Column *column);
    int (*column_descend)(Column *column, double curvature, double tolerance);

    void (*lanes_sweep)(Lanes *lanes, int passes);
    void (*lanes_certify)(Lanes *lanes);
} Kernels;

/* The levels that this CPU runs, best first; NULL after the last. */
const Kernels *supported_kernels(int rank);

#endif
