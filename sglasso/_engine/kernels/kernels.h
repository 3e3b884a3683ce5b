/* The hot loops, compiled once for each SIMD level and reached through one table. */
#ifndef SGLASSO_KERNELS_H
#define SGLASSO_KERNELS_H

#include <stddef.h>
#include <stdint.h>

/* Dense rows are padded with zeros to a multiple of PANEL entries, short vectors to a multiple of PAD. */
enum { PANEL = 16, PAD = 8 };

/* Rows of the caller's matrix that are checked at once: its columns are then read several cache lines at a time. */
enum { STRIP = 32 };

/* Its large entries are marked by a bit each. */
enum { MARKS_IN_WORD = 32 };

/* The screen packs its factors in groups of GROUP variables, and takes up to MOST_DEPTH samples at once. */
enum { GROUP = 48, MOST_DEPTH = 640 };

/* A stripe of W is PANEL, twice that, or WIDEST_STRIPE columns wide. Its rows of beta are padded to TERMS_AT_ONCE. */
enum { WIDEST_STRIPE = 64, TERMS_AT_ONCE = 4 };
/* The terms of a stripe's residual that are added up before they go into a double. More are quicker, and round more. */
enum { RESIDUAL_TERMS = 32 };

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

/* A row of a sparse W: those of its blocks of PANEL entries that are not all zero, in any order. */
typedef struct {
    int count, capacity;
    int *id; /* each block's number; owns the allocation that holds values too */
    void *values;
} BlockRow;

/* The blocks that one column has touched. */
typedef struct {
    int count;
    int *id;                   /* with room for one more than there are blocks */
    unsigned char *is_touched; /* for each block */
} BlockSet;

static inline void touch_block(BlockSet *set, int id)
{
    set->id[set->count] = id;
    set->count += !set->is_touched[id];
    set->is_touched[id] = 1;
}

/* A panel's new rows as square tiles, kept until they are written into W. */
typedef struct {
    int count, capacity;
    int *id;         /* each tile's block */
    unsigned *rows;  /* for each tile, a bit for each variable whose row of W it changes as a column */
    unsigned *lanes; /* and one for each of the panel's rows that is not zero in it */
    void *values;    /* owns the allocation that holds those three too */
    int *slot;       /* for each block, its tile plus one, or zero */
} Tiles;

/* A sparse row's move towards its fitted value. */
typedef struct {
    void *old, *fitted; /* lines, which are cleared */
    const void *scale;
    double relaxation, level; /* entries whose scaled size is under the level are dropped, if the box allows */
    BlockRow *row;            /* the result, with room for every touched block */
    double change, dropped;   /* sums of scaled squares */
} BlockStep;

/* Sums along a row, with each column scaled: of R's squares, of R's sizes, and of W's squares. */
typedef struct {
    double squares, sizes, dual_squares;
} RowSums;

/* A pair below the diagonal that is an edge, or about to be one, in the method of stripes. */
typedef struct {
    int row, column;
    double covariance;
    double target, slope; /* omega_ij = soft(target, slope T_ij) */
    double last_move;     /* what the last step would have added to that without damping */
    double low, high;     /* W_ij is held between these; NaN until it has a box */
    double fitted;        /* what the last pass made of W_ij, before it was held */
} Pair;

/* Such a pair as one of its two rows sees it. */
typedef struct {
    double target, slope, covariance;
    int index;
} Candidate;

/* What the step reads of each variable: u_j, omega_jj and 1 / W_jj. */
typedef struct {
    double *u, *theta, *inverse_diagonal;
    double l1;
    double active_share; /* a pair at zero is active from this share of its threshold */
    double margin;       /* a box that is narrowed by this share of its ends lies inside the exact one, as W is stored */
} StepTerms;

/* Sums over a row's edges: of omega_ij W_ij, of |omega_ij|, of their slopes, and their number. */
typedef struct {
    double product, degree, slopes;
    int n_edges;
} RowWeights;

/* One stripe of W with all its lines, and what a pass over it reads. */
typedef struct {
    void *lines;
    int first, width, p; /* its columns, and the number of its lines */
    ptrdiff_t *row_start;
    int *index;
    void *beta;       /* with those two, the rows of -omega_jk / omega_jj off the diagonal */
    void *root_theta; /* sqrt(omega_jj), by which changes are weighed */
    double relaxation;
    int first_relaxed; /* the lines above this one move just to their fit */
    Pair *pairs; /* the active ones, by row */
    int n_pairs;
} Stripe;

/* What tells whether a pair is well inside its box: that |W_ij - S_ij| <= limits[i] + limits[j], whatever was rounded. */
typedef struct {
    void *limits, *roots; /* stored as W is */
    double rounding;      /* of an entry of the rough S, beside that of its last bit */
} Boxes;

/* Two runs of whole groups. Each group holds n rows of unit factors, then each variable's `reach` and `scale`.
 * A pair is over its limit if its product is larger than reach_i scale_j + scale_i reach_j - rounding. */
typedef struct {
    const float *rows, *columns;
    int height, width, n;
    int is_diagonal; /* if so, most pairs below the diagonal are left out */
    float rounding;
    float *partial; /* height by width, used if n is over MOST_DEPTH */
} Tile;

/* The caller's matrix, for one pass that checks it and marks its large entries. */
typedef struct {
    const double *matrix, *roots; /* the second of the diagonal's sizes */
    int p;
    const double *half; /* NULL for no marks */
    uint32_t *marks;    /* zeros, which get a bit for each |A_ij| > half[i] + half[j] from the diagonal on */
    ptrdiff_t marks_ld;
} Strip;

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
    /* out = coefficients @ rows[:count, :n] */
    void (*combine)(void *out, const void *const *rows, const double *coefficients, int count, int n);
    /* out = coefficients @ matrix[index, :n], added up as doubles */
    void (*combine_wide)(double *out, const void *matrix, ptrdiff_t ld, const int *index,
                         const double *coefficients, int count, int n);
    /* out = matrix[:height, index] @ coefficients */
    void (*multiply_rows)(void *out, const void *matrix, ptrdiff_t ld, int height, const int *index,
                          const double *coefficients, int count);
    /* column.gram = rows[:, members] */
    void (*gather)(Column *column, const void *const *rows, const int *members);
    /* matrix[:n, j] = matrix[j, :n] */
    void (*mirror_row)(void *matrix, ptrdiff_t ld, int j, int n);
    /* out = column.gram @ x */
    void (*multiply)(double *out, const Column *column, const double *x);
    /* Moves one entry of column.beta, and the residual with it. */
    void (*step_entry)(Column *column, int entry, double step);
    /* out = fixed + weight * (half + offset) from first to end; `weight` may be NULL for ones */
    void (*add_multipliers)(void *out, const void *fixed, const void *weight, const void *half, double offset,
                            int first, int end);
    /* Lists the i for which values[i] is outside the box, and returns their number. */
    int (*outside)(int *found, const void *values, const Box *box, int n);
    /* row += relaxation * (values - row) from first to end, clipped to the box. Returns sum((step * scale)**2). */
    double (*commit)(void *row, const void *values, const Box *box, const void *scale, double relaxation,
                     int first, int end);
    /* out[:width, :height] = rows[:height, :width].T, for whole panels */
    void (*transpose)(void *out, ptrdiff_t out_ld, const void *rows, ptrdiff_t ld, int height, int width);
    /* out[:n, :PANEL] = rows[:PANEL, :n].T */
    void (*transpose_wide)(double *out, const void *rows, ptrdiff_t ld, int n);
    /* out = factor * values[index], or factor * values if index is NULL */
    void (*load)(void *out, const double *values, const int *index, double factor, int n);

    /* The same for rows that are BlockRows. `place` is zero for each block, and `found` has PAD for each, and more. */
    void (*gather_blocks)(Column *column, const void *const *rows, const int *members, int *place, const void **found);
    void (*combine_blocks)(void *line, BlockSet *touched, const void *const *rows, const double *coefficients,
                           int count);
    int (*outside_blocks)(int *found, const void *line, const Box *box, const BlockSet *touched);
    /* line = row. The tiles note where it is not zero, since the mirror image must follow it to zero. */
    void (*expand_row)(void *line, BlockSet *touched, Tiles *tiles, const BlockRow *row);
    /* Starts to fetch the parts of a panel of rows that mirror_tile will need. */
    void (*prefetch_rows)(const BlockRow *rows, unsigned lanes);
    /* Empties `touched`, and leaves the new row in this lane of the tiles too. */
    void (*commit_blocks)(BlockStep *step, const Box *box, BlockSet *touched, Tiles *tiles, int lane);
    /* Writes the tile's columns as block `id` of the rows in `lanes`, which must each have room for one more. */
    void (*mirror_tile)(BlockRow *rows, const void *tile, unsigned lanes, int id);
    /* The same for the tile's rows, as a block that none of them has yet. */
    void (*append_tile)(BlockRow *rows, const void *tile, unsigned lanes, int id);
    /* Of row j of R = omega @ W - I. */
    void (*row_residual)(RowSums *sums, double *line, BlockSet *touched, const BlockRow *W, const Row *omega, int j,
                         const double *inverse_roots);

    /* out = square.T, for contiguous squares of `width` a side. Meanwhile it fetches a later square. */
    void (*unfold_square)(void *out, const void *square, const void *later, int width);
    /* One pass over a stripe's entries below the diagonal. Returns the weighted squares of their distances to the fit. */
    double (*relax_stripe)(const Stripe *stripe);
    /* For each row from the stripe's first, a bit for each pair below the diagonal that may not be well inside its box.
     * `lines` and `rough` start at that row. */
    void (*mark_stripe)(uint64_t *marks, const Stripe *stripe, const uint16_t *rough, const Boxes *boxes);
    /* The two sums of squares, over the stripe's columns of R = omega @ W - I and of W. `beta` holds omega. */
    void (*stripe_residual)(RowSums *sums, const Stripe *stripe, const double *roots, const double *inverse_roots);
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
    /* The largest relative asymmetry in STRIP rows, from the diagonal on; infinite if one is not finite. */
    double (*check_strip)(const Strip *strip, int first);
    /* Lists the i in [first, n) whose bit is set, and returns their number. */
    int (*list_marks)(int *found, const uint32_t *marks, int first, int n);
    /* Lists the i in [first, n) with abs(row[i]) > half[i] + offset, and returns their number. */
    int (*links)(int *found, const double *row, const double *half, double offset, int first, int n);
    /* The same for |row| > weight (l1 + half + offset) + shift, rounded down. Those three rows may be NULL. */
    int (*own_links)(int *found, const double *row, const double *l1, const double *weight, const double *half,
                     double offset, double shift, int first, int n);
    /* Lists the pairs that are over their limits as (row, column), and returns their number. */
    int (*screen_tile)(int *pairs, const Tile *tile);
    /* The block's place in the row, or row.count if it is not there. */
    int (*find_block)(const BlockRow *row, int id);
    /* Starts to bring them into the cache. */
    void (*prefetch)(const void *start, size_t n_bytes);

    void (*column_residual)(Column *column);
    int (*column_measure)(Column *column);
    int (*column_descend)(Column *column, double curvature, double tolerance);

    /* Of row j, whose entries of omega it stores. */
    RowWeights (*weigh_candidates)(double *entries, const Candidate *row, int count, int j, const StepTerms *terms);
    /* Sets their boxes. An edge's is the one point on the boundary where it belongs. */
    void (*box_pairs)(Pair *pairs, int count, const StepTerms *terms);
    /* Sets their targets and slopes for the next step, from their fitted values. One that is no longer active gets a
     * slope of zero. Returns the weighted squares of what their boxes held back. */
    double (*plan_pairs)(Pair *pairs, int count, const StepTerms *terms);

    void (*lanes_sweep)(Lanes *lanes, int passes);
    void (*lanes_certify)(Lanes *lanes);
} Kernels;

/* The levels that this CPU runs, best first; NULL after the last. */
const Kernels *supported_kernels(int rank);

#endif
