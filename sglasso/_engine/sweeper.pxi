# The state of block-coordinate ascent on one component.

# The type of W's entries.
ctypedef fused stored:
    float
    double


cdef struct Sweeper:
    Job* job
    Row* sets  # each column's working set, in order, with its beta
    double* theta
    double* variance  # S_jj + w_jj l1_jj, plus any shift
    double* diagonal  # of W
    double* inverse_diagonal
    float* covariance_copy  # S, while W holds floats
    double tolerance, relaxation
    int most_rounds
    int first, width  # of the columns that have yet to be mirrored
    bint resumed  # whether W started near a solution
    bint foresee  # whether to take new entries from W as it stands
    double change, work  # of the last sweep
    # Rows of the same type as W.
    void* half_limit  # u / 2
    void* root_theta
    void* fitted
    void* centre
    void* limit
    # Scratch.
    Column column
    Py_ssize_t gram_capacity
    int* found
    int n_violators
    float* scores
    Breakpoint* points


cdef void open_sweeper(Sweeper* s, Job* job) noexcept nogil:
    cdef Py_ssize_t ld = job.dual.ld
    memset(s, 0, sizeof(Sweeper))
    s.job = job
    s.sets = take_rows(&job.arena, job.problem.p)
    s.found = take_ints(&job.arena, ld)
    s.scores = <float*>take_raw(&job.arena, ld * sizeof(float))
    s.points = <Breakpoint*>take_raw(&job.arena, ld * sizeof(Breakpoint))
    cdef double* vectors = take_doubles(&job.arena, (9 + COLUMN_VECTORS) * ld)
    if job.arena.wanted:
        return
    s.theta, s.variance, s.diagonal = vectors, vectors + ld, vectors + 2 * ld
    s.half_limit, s.root_theta, s.fitted = vectors + 3 * ld, vectors + 4 * ld, vectors + 5 * ld
    s.centre, s.limit, s.inverse_diagonal = vectors + 6 * ld, vectors + 7 * ld, vectors + 8 * ld
    lay_out_column(&s.column, vectors + 9 * ld, ld)
    s.column.l12 = job.problem.l12


cdef void free_gram(Sweeper* s) noexcept nogil:
    free_charged(&s.job.arena, s.column.gram, s.gram_capacity * s.gram_capacity * sizeof(double))
    s.column.gram, s.gram_capacity = NULL, 0


cdef void close_sweeper(Sweeper* s) noexcept nogil:
    free_rows(s.sets, s.job.problem.p, &s.job.arena)
    free_gram(s)


cdef void refresh_rows(Sweeper* s) noexcept nogil:
    # Needed whenever W is replaced or changes type.
    cdef Dual* dual = &s.job.dual
    cdef int j
    memset(s.half_limit, 0, 5 * dual.ld * sizeof(double))
    for j in range(s.job.problem.p):
        s.diagonal[j] = read(dual.W, j * dual.ld + j, dual.single)
        s.inverse_diagonal[j] = 1 / s.diagonal[j]
        write(s.half_limit, j, dual.u[j] / 2, dual.single)
        write(s.root_theta, j, sqrt(s.theta[j]), dual.single)
