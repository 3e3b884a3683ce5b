# One connected component of a problem, read in place from the caller's matrices, and the state of its solve.

# Asymmetry up to this share of sqrt(|S_ii S_jj|) + |S_ij| is taken for rounding, even float32's.
cdef double ROUNDING_ASYMMETRY = 1e-5
# Newton's method takes fourth powers of the entries, so variances lie between this and its inverse.
cdef double LARGEST_VARIANCE = 1e60
LIMITS = {"asymmetry": ROUNDING_ASYMMETRY, "variance": LARGEST_VARIANCE}


cdef struct Problem:
    int p
    const int* variables  # positions in the matrices below
    Py_ssize_t stride
    bint in_order  # whether the variables are 0, 1, 2, ...
    const double* S
    const double* l1_matrix  # NULL if l1 is one number
    const double* weights  # NULL for all ones
    const unsigned char* zeros  # NULL for none
    double l1, l12
    bint penalize_diagonal


cdef inline bint is_uniform(const Problem* problem) noexcept nogil:
    return problem.l1_matrix == NULL and problem.weights == NULL and problem.zeros == NULL


cdef inline Py_ssize_t offset_of(const Problem* problem, int i, int j) noexcept nogil:
    return problem.variables[i] * problem.stride + problem.variables[j]


cdef inline double covariance_at(const Problem* problem, int i, int j) noexcept nogil:
    return problem.S[offset_of(problem, i, j)]


cdef inline bint is_forced_zero(const Problem* problem, int i, int j) noexcept nogil:
    return problem.zeros != NULL and problem.zeros[offset_of(problem, i, j)]


cdef inline double weight_at(const Problem* problem, int i, int j) noexcept nogil:
    if i == j and not problem.penalize_diagonal:
        return 0
    return 1 if problem.weights == NULL else problem.weights[offset_of(problem, i, j)]


cdef inline double threshold_at(const Problem* problem, int i, int j, double pull) noexcept nogil:
    # T_ij = w_ij (l1_ij + pull), where the pull of the degrees is (u_i + u_j) / 2.
    if is_forced_zero(problem, i, j):
        return INFINITY
    cdef double l1 = problem.l1 if problem.l1_matrix == NULL else problem.l1_matrix[offset_of(problem, i, j)]
    return weight_at(problem, i, j) * (l1 + pull)


cdef inline double isolated_precision(const Problem* problem, int j) noexcept nogil:
    # The minimiser of -log(x) + slope * x + l12 * (w_jj * x)**2, in a form without cancellation.
    cdef double slope = covariance_at(problem, j, j) + threshold_at(problem, j, j, 0)
    cdef double quadratic = 4 * problem.l12 * weight_at(problem, j, j) ** 2
    cdef double total = fabs(slope) + sqrt(slope * slope + 2 * quadratic)
    return 2 / total if slope >= 0 else total / quadratic


cdef inline Outcome check_variance(const Problem* problem, int j) noexcept nogil:
    cdef double precision = isolated_precision(problem, j)
    if 1 / LARGEST_VARIANCE <= precision <= LARGEST_VARIANCE:
        return RUNNING
    return NO_SOLUTION if covariance_at(problem, j, j) <= 0 and not isfinite(precision) else INVALID_INPUT


cdef inline double least_pull(const Problem* problem, int j) noexcept nogil:
    # u_j of a variable with no edge, which no solution falls below.
    return 2 * problem.l12 * weight_at(problem, j, j) * isolated_precision(problem, j)


cdef double weighted_degree(const Problem* problem, const Row* omega, int j) noexcept nogil:
    cdef double total = 0
    cdef int e
    if problem.weights == NULL and problem.penalize_diagonal:
        for e in range(omega[j].size):
            total += fabs(omega[j].value[e])
        return total
    for e in range(omega[j].size):
        total += weight_at(problem, j, omega[j].index[e]) * fabs(omega[j].value[e])
    return total


cdef double trace_and_penalty(const Problem* problem, const Row* omega) noexcept nogil:
    # The objective without -log det.
    cdef double total = 0, row_total, entry, term
    cdef int j, e, i
    for j in range(problem.p):
        row_total = problem.l12 * weighted_degree(problem, omega, j) ** 2
        for e in range(omega[j].size):
            i, entry = omega[j].index[e], omega[j].value[e]
            if i <= j:
                term = covariance_at(problem, j, i) * entry + threshold_at(problem, j, i, 0) * fabs(entry)
                row_total += term if i == j else 2 * term
        total += row_total
    return total


cdef enum Method:
    AUTO, BLOCK, NEWTON

cdef struct Settings:
    double tol
    int max_iter
    Method method


cdef struct Dual:
    void* W  # ld by ld, padded with zeros
    bint single  # whether W holds floats rather than doubles
    Py_ssize_t ld
    double* u


cdef inline double read(const void* values, Py_ssize_t i, bint single) noexcept nogil:
    return (<const float*>values)[i] if single else (<const double*>values)[i]


cdef inline void write(void* values, Py_ssize_t i, double value, bint single) noexcept nogil:
    if single:
        (<float*>values)[i] = <float>value
    else:
        (<double*>values)[i] = value


cdef inline void* shifted(const void* values, Py_ssize_t i, bint single) noexcept nogil:
    return <char*>values + i * (sizeof(float) if single else sizeof(double))


cdef inline const Storage* storage_of(const Dual* dual) noexcept nogil:
    return kernels.single if dual.single else kernels.full


cdef struct Job:
    Problem problem
    Settings settings
    Arena arena
    Watch watch
    Row* omega  # the iterate: both triangles and the diagonal
    Dual dual
    bint has_dual  # whether dual.W has been filled
    bint is_warm  # whether omega came from the caller
    double gap
    int n_iter


cdef inline double target_gap(const Job* job) noexcept nogil:
    return job.settings.tol * job.problem.p


cdef Outcome interruption(Job* job) noexcept nogil:
    if job.arena.wanted:
        return OUT_OF_MEMORY
    return TIME_LIMIT if must_stop(&job.watch) else RUNNING


cdef inline Outcome unless_interrupted(Job* job, Outcome outcome) noexcept nogil:
    # A factorisation that was cut short looks like one that failed.
    cdef Outcome cause = interruption(job)
    return outcome if cause == RUNNING else cause
