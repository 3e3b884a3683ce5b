# A problem: S and the penalty, on the variables of one connected component.

# Newton's method takes fourth powers of the entries, so variances lie between this and its inverse.
cdef double LARGEST_VARIANCE = 1e60
LIMITS = {"asymmetry": ROUNDING_ASYMMETRY, "negligible_asymmetry": NEGLIGIBLE_ASYMMETRY, "variance": LARGEST_VARIANCE}


cdef struct Problem:
    int p
    int* variables  # their numbers in the whole problem
    Py_ssize_t n_variables  # of the whole problem
    bint in_order  # whether the variables are 0, 1, 2, ...
    Source source
    # The penalty. Its matrices are those of the whole problem.
    double l1, l12
    bint penalize_diagonal
    const double* l1_matrix  # NULL if l1 is one number
    const double* weights  # NULL for all ones
    const unsigned char* zeros  # NULL for none


cdef Problem blank_problem(int* variables, int p) noexcept:
    # The whole problem, as yet without S or a penalty. It points into `variables`, which it numbers.
    cdef Problem problem
    cdef int j
    memset(&problem, 0, sizeof(Problem))
    problem.p = problem.n_variables = p
    problem.variables = variables
    for j in range(p):
        variables[j] = j
    problem.in_order = True
    return problem


cdef Problem view_problem(penalty, int* variables, int p) except *:
    # It points into `penalty` too.
    cdef Problem problem = blank_problem(variables, p)
    problem.l12 = penalty.l12
    problem.penalize_diagonal = penalty.penalize_diagonal
    problem.weights = matrix_data(penalty.weights)
    if isinstance(penalty.l1, float):
        problem.l1 = penalty.l1
    else:
        problem.l1_matrix = matrix_data(penalty.l1)
    if penalty.zeros is not None:
        problem.zeros = <const unsigned char*>array_data(penalty.zeros, 1)
    return problem


cdef void restrict_problem(Problem* problem, int* variables, int p) noexcept nogil:
    # From the whole problem to some of its variables. Call it again if their order changes.
    cdef int j
    problem.p, problem.variables, problem.in_order = p, variables, True
    for j in range(p):
        problem.in_order &= variables[j] == j
    problem.source.index = variables
    if problem.in_order:
        problem.source.index = NULL


cdef inline bint has_own_limits(const Problem* problem) noexcept nogil:
    # Whether the pairs that may be linked differ in their penalty.
    return problem.l1_matrix != NULL or problem.weights != NULL


cdef inline bint is_uniform(const Problem* problem) noexcept nogil:
    return not has_own_limits(problem) and problem.zeros == NULL


cdef inline bint weights_matter(const Problem* problem) noexcept nogil:
    # Beyond their product with l1.
    return problem.weights != NULL and problem.l12 > 0


cdef inline Py_ssize_t offset_of(const Problem* problem, int i, int j) noexcept nogil:
    return problem.variables[i] * problem.n_variables + problem.variables[j]


cdef inline double covariance_at(const Problem* problem, int i, int j) noexcept nogil:
    return source_entry(&problem.source, i, j)


cdef inline bint is_forced_zero(const Problem* problem, int i, int j) noexcept nogil:
    return problem.zeros != NULL and problem.zeros[offset_of(problem, i, j)]


cdef inline double weight_at(const Problem* problem, int i, int j) noexcept nogil:
    if i == j and not problem.penalize_diagonal:
        return 0
    return 1 if problem.weights == NULL else problem.weights[offset_of(problem, i, j)]


cdef inline double threshold_at(const Problem* problem, int i, int j, double mean_multiplier) noexcept nogil:
    # T_ij = w_ij (l1_ij + (u_i + u_j) / 2), the half-width of the box around S_ij.
    if is_forced_zero(problem, i, j):
        return INFINITY
    cdef double l1 = problem.l1 if problem.l1_matrix == NULL else problem.l1_matrix[offset_of(problem, i, j)]
    return weight_at(problem, i, j) * (l1 + mean_multiplier)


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


cdef inline double least_multiplier(const Problem* problem, int j) noexcept nogil:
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


cdef double row_trace_and_penalty(const Problem* problem, const Row* omega, int j) noexcept nogil:
    cdef double total = problem.l12 * weighted_degree(problem, omega, j) ** 2, entry, term
    cdef int e, i
    for e in range(omega[j].size):
        i, entry = omega[j].index[e], omega[j].value[e]
        if i <= j:
            term = covariance_at(problem, j, i) * entry + threshold_at(problem, j, i, 0) * fabs(entry)
            total += term if i == j else 2 * term
    return total


cdef double trace_and_penalty(const Problem* problem, const Row* omega) noexcept nogil:
    # The objective without -log det.
    cdef double total = 0
    cdef int j
    for j in range(problem.p):
        total += row_trace_and_penalty(problem, omega, j)
    return total


cdef inline double dual_diagonal(const Problem* problem, const double* u, int j) noexcept nogil:
    return covariance_at(problem, j, j) + threshold_at(problem, j, j, u[j])


cdef void cold_multipliers(const Problem* problem, double* u) noexcept nogil:
    # Any u >= 0 is feasible. On a free diagonal the least is 0, which would leave W no room to leave S.
    cdef int j
    for j in range(problem.p):
        u[j] = least_multiplier(problem, j) or 2 * problem.l12 * isolated_precision(problem, j)


cdef void multipliers_of_degrees(const Problem* problem, const Row* omega, double* u) noexcept nogil:
    cdef int j
    for j in range(problem.p):
        u[j] = 2 * problem.l12 * weighted_degree(problem, omega, j)
