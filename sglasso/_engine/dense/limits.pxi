# The boxes of a penalty that is not uniform: T_ij = fixed_ij + w_ij (u_i + u_j) / 2, where fixed_ij = w_ij l1_ij.
#
# Beside a W of floats, both are kept as matrices of floats. Beside one of doubles, each column's are read anew.

# Floats are rounded down by this factor, so that a box that is made of them lies inside the true one.
cdef double ROUNDED_DOWN = 1 - 4 * FLT_EPSILON

cdef struct Limits:
    float* fixed  # NULL for none
    float* weights  # NULL if they do not matter
    size_t n_bytes


cdef Limits NO_LIMITS = Limits(NULL, NULL, 0)


cdef void load_penalty_row(
    const Problem* problem, int j, int first, int end, stored* fixed, stored* weights
) noexcept nogil:
    # A forced zero gets the widest box. `weights` is filled only if they matter.
    cdef Py_ssize_t start = problem.variables[j] * problem.n_variables
    cdef const int* variables = problem.variables
    cdef double factor = ROUNDED_DOWN if stored is float else 1
    cdef double widest = widest_box(stored is float), l1 = problem.l1
    cdef const double* l1_row = problem.l1_matrix + start if problem.l1_matrix != NULL else NULL
    cdef const double* weight_row = problem.weights + start if problem.weights != NULL else NULL
    cdef const unsigned char* zero_row = problem.zeros + start if problem.zeros != NULL else NULL
    cdef double limit
    cdef int i
    for i in range(first, end):
        limit = factor * (l1 if l1_row == NULL else l1_row[variables[i]])
        limit *= 1 if weight_row == NULL else weight_row[variables[i]]
        limit += 0 if zero_row == NULL else widest * zero_row[variables[i]]
        fixed[i] = <stored>(limit if limit < widest else widest)
    if not weights_matter(problem):
        return
    for i in range(first, end):
        limit = factor * weight_row[variables[i]]
        weights[i] = <stored>(limit if limit < widest else widest)


cdef struct LimitsLoad:
    const Problem* problem
    Limits limits
    Py_ssize_t ld


cdef void load_limit_rows(void* argument, Chunk chunk) noexcept nogil:
    cdef LimitsLoad load = (<LimitsLoad*>argument)[0]
    cdef int p = load.problem.p, j
    cdef float* weights = NULL
    for j in range(chunk.first, chunk.end):
        memset(load.limits.fixed + j * load.ld + p, 0, (load.ld - p) * sizeof(float))
        if load.limits.weights != NULL:
            weights = load.limits.weights + j * load.ld
            memset(weights + p, 0, (load.ld - p) * sizeof(float))
        load_penalty_row(load.problem, j, 0, p, load.limits.fixed + j * load.ld, weights)


cdef void free_limits(Limits* limits, Arena* arena) noexcept nogil:
    free_charged(arena, limits.fixed, limits.n_bytes)
    limits[0] = NO_LIMITS


cdef bint load_limits(Component* component, Limits* limits, Py_ssize_t ld) noexcept nogil:
    # Whether floats can serve: false if they need these, and there was no room or no time.
    cdef const Problem* problem = &component.problem
    cdef size_t n_bytes = (1 + weights_matter(problem)) * problem.p * ld * sizeof(float)
    if is_uniform(problem) or limits.fixed != NULL:
        return True
    if not affords(&component.arena, 1.5 * n_bytes):
        return False
    limits[0] = Limits(<float*>charged_block(&component.arena, n_bytes), NULL, n_bytes)
    if limits.fixed != NULL and weights_matter(problem):
        limits.weights = limits.fixed + problem.p * ld
    cdef LimitsLoad load = LimitsLoad(problem, limits[0], ld)
    if limits.fixed != NULL and not share_chunks(&component.stop, load_limit_rows, &load, problem.p, ROWS_AT_ONCE):
        free_limits(limits, &component.arena)
    return limits.fixed != NULL


cdef void open_limits(Ascent* a, const Limits* limits, int j, int first, int end) noexcept nogil:
    cdef const Problem* problem = &a.component.problem
    cdef double* read = a.lines.penalty
    if a.single:
        a.lines.fixed = limits.fixed + j * a.length
        a.lines.weight = limits.weights + j * a.length if weights_matter(problem) else NULL
    else:
        load_penalty_row(problem, j, first, min(end, problem.p), read, read + a.length)
        a.lines.fixed, a.lines.weight = read, read + a.length if weights_matter(problem) else NULL
