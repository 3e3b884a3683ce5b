# The C kernels, which kernels.h describes, and the two types in which they store a matrix.

cdef extern from "kernels.h" nogil:
    enum: PANEL, PAD, STRIP, MARKS_IN_WORD, GROUP, WIDEST_STRIPE, TERMS_AT_ONCE, RESIDUAL_TERMS

    ctypedef struct Storage

    ctypedef struct Row:
        int size, capacity
        int* index
        double* value

    ctypedef struct ResidualSums:
        double cross, squares, dual_squares

    ctypedef struct Column:
        int size, padded
        const Storage* storage
        void* gram
        Py_ssize_t stride
        void* scratch
        double* target
        double* threshold
        double* weight
        double* metric
        double* inverse_diagonal
        double* beta
        double* residual
        double* sign
        double* gradient
        double* direction
        double* image
        double l12, own_weight, variance
        double theta, degree, face_error, entry_error

    ctypedef struct Box:
        const void* centre
        const void* half
        double offset

    ctypedef struct BlockRow:
        int count, capacity
        int* id
        void* values

    ctypedef struct BlockSet:
        int count
        int* id
        unsigned char* is_touched

    void touch_block(BlockSet* touched, int id)

    ctypedef struct Tiles:
        int count, capacity
        int* id
        unsigned* rows
        unsigned* lanes
        void* values
        int* slot

    ctypedef struct BlockStep:
        void* old
        void* fitted
        const void* scale
        double relaxation, level
        BlockRow* row
        double change, dropped

    ctypedef struct RowSums:
        double squares, sizes, dual_squares

    ctypedef struct Pair:
        int row, column
        double covariance, target, slope, last_move, low, high, fitted

    ctypedef struct Candidate:
        double target, slope, covariance
        int index

    ctypedef struct StepTerms:
        double* u
        double* theta
        double* inverse_diagonal
        double l1, active_share, margin

    ctypedef struct RowWeights:
        double product, degree, slopes
        int n_edges

    ctypedef struct Stripe:
        void* lines
        int first, width, p
        Py_ssize_t* row_start
        int* index
        void* beta
        void* root_theta
        double relaxation
        int first_relaxed
        Pair* pairs
        int n_pairs

    ctypedef struct Boxes:
        void* limits
        void* roots
        double rounding

    ctypedef struct Tile:
        const float* rows
        const float* columns
        int height, width, n, is_diagonal
        float rounding
        float* partial

    ctypedef struct Strip:
        const double* matrix
        const double* roots
        int p
        const double* half
        uint32_t* marks
        Py_ssize_t marks_ld

    ctypedef struct Lanes:
        int p
        const double* weight
        double* S
        double* l1
        double* W
        double* beta
        double* omega
        double* scratch
        double* u
        double* theta
        double* l12
        double* change
        double* gap
        double* trace_and_penalty
        double* pivots

    ctypedef struct Storage:
        void (*combine)(void*, const void**, const double*, int, int) noexcept nogil
        void (*combine_wide)(double*, const void*, Py_ssize_t, const int*, const double*, int, int) noexcept nogil
        void (*multiply_rows)(void*, const void*, Py_ssize_t, int, const int*, const double*, int) noexcept nogil
        void (*gather)(Column*, const void**, const int*) noexcept nogil
        void (*mirror_row)(void*, Py_ssize_t, int, int) noexcept nogil
        void (*step_entry)(Column*, int, double) noexcept nogil
        void (*add_multipliers)(void*, const void*, const void*, const void*, double, int, int) noexcept nogil
        int (*outside)(int*, const void*, const Box*, int) noexcept nogil
        double (*commit)(void*, const void*, const Box*, const void*, double, int, int) noexcept nogil
        void (*transpose)(void*, Py_ssize_t, const void*, Py_ssize_t, int, int) noexcept nogil
        void (*transpose_wide)(double*, const void*, Py_ssize_t, int) noexcept nogil
        void (*load)(void*, const double*, const int*, double, int) noexcept nogil
        void (*gather_blocks)(Column*, const void**, const int*, int*, const void**) noexcept nogil
        void (*combine_blocks)(void*, BlockSet*, const void**, const double*, int) noexcept nogil
        int (*outside_blocks)(int*, const void*, const Box*, const BlockSet*) noexcept nogil
        void (*expand_row)(void*, BlockSet*, Tiles*, const BlockRow*) noexcept nogil
        void (*prefetch_rows)(const BlockRow*, unsigned) noexcept nogil
        void (*commit_blocks)(BlockStep*, const Box*, BlockSet*, Tiles*, int) noexcept nogil
        void (*mirror_tile)(BlockRow*, const void*, unsigned, int) noexcept nogil
        void (*append_tile)(BlockRow*, const void*, unsigned, int) noexcept nogil
        void (*row_residual)(
            RowSums*, double*, BlockSet*, const BlockRow*, const Row*, int, const double*
        ) noexcept nogil
        void (*unfold_square)(void*, const void*, const void*, int) noexcept nogil
        double (*relax_stripe)(const Stripe*) noexcept nogil
        void (*mark_stripe)(uint64_t*, const Stripe*, const uint16_t*, const Boxes*) noexcept nogil
        void (*stripe_residual)(RowSums*, const Stripe*, const double*, const double*) noexcept nogil

    ctypedef struct Kernels:
        const char* name
        int lanes
        const Storage* single
        const Storage* full
        double (*dot)(const double*, const double*, int) noexcept nogil
        void (*axpy)(double*, double, const double*, int) noexcept nogil
        void (*panel_residual)(
            ResidualSums*, const Row*, const double*, const double*, const double*, int, int
        ) noexcept nogil
        double (*check_strip)(const Strip*, int) noexcept nogil
        int (*list_marks)(int*, const uint32_t*, int, int) noexcept nogil
        int (*links)(int*, const double*, const double*, double, int, int) noexcept nogil
        int (*own_links)(
            int*, const double*, const double*, const double*, const double*, double, double, int, int
        ) noexcept nogil
        int (*screen_tile)(int*, const Tile*) noexcept nogil
        int (*find_block)(const BlockRow*, int) noexcept nogil
        void (*prefetch)(const void*, size_t) noexcept nogil
        void (*column_residual)(Column*) noexcept nogil
        int (*column_measure)(Column*) noexcept nogil
        int (*column_descend)(Column*, double, double) noexcept nogil
        RowWeights (*weigh_candidates)(double*, const Candidate*, int, int, const StepTerms*) noexcept nogil
        void (*box_pairs)(Pair*, int, const StepTerms*) noexcept nogil
        double (*plan_pairs)(Pair*, int, const StepTerms*) noexcept nogil
        void (*lanes_sweep)(Lanes*, int) noexcept nogil
        void (*lanes_certify)(Lanes*) noexcept nogil

    const Kernels* supported_kernels(int rank)

cdef const Kernels* kernels = supported_kernels(0)


# The type of W's entries. Code that is not worth compiling twice takes a void* and the flag `single` instead.
ctypedef fused stored:
    float
    double


cdef inline const Storage* storage_of(bint single) noexcept nogil:
    return kernels.single if single else kernels.full


cdef inline size_t entry_size(bint single) noexcept nogil:
    return sizeof(float) if single else sizeof(double)


cdef inline double load_entry(const void* values, Py_ssize_t i, bint single) noexcept nogil:
    return (<const float*>values)[i] if single else (<const double*>values)[i]


cdef inline void store_entry(void* values, Py_ssize_t i, double value, bint single) noexcept nogil:
    if single:
        (<float*>values)[i] = <float>value
    else:
        (<double*>values)[i] = value


cdef inline void* entry_address(const void* values, Py_ssize_t i, bint single) noexcept nogil:
    return <char*>values + i * entry_size(single)


def simd_levels():
    """The SIMD levels that this build and CPU can run, best first."""
    levels = []
    while supported_kernels(len(levels)) != NULL:
        levels.append(supported_kernels(len(levels)).name.decode())
    return levels


def simd_level():
    return kernels.name.decode()


def use_simd_level(name):
    """Switch level, so that tests and benchmarks reach each one. No solve may be running."""
    global kernels
    kernels = supported_kernels(simd_levels().index(name))
