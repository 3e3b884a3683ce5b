# Block-coordinate ascent with one small problem in each SIMD lane. The loops are in kernels/lanes.h.

cdef enum:
    # Lanes treat every entry as if it were not zero, which beyond this size costs more than they save.
    LARGEST_IN_LANES = 24
    MOST_LANES = 8
    # Coordinate passes for a column: more make a sweep dearer, and save few.
    LANE_PASSES = 2
    # Sweeps after which a problem leaves its lane for the methods that suit hard ones.
    LANE_SWEEPS = 60

# A threshold that nothing reaches, but whose product with zero is still zero.
cdef double FORBIDDEN = 1e150


cdef struct LaneGroup:
    # The problems that share the lanes.
    Lanes lanes
    Py_ssize_t problem[MOST_LANES]  # -1 for a lane that is free
    int sweeps[MOST_LANES]
    double previous[MOST_LANES]  # the change in the sweep before
    bint is_due[MOST_LANES]  # whether the last sweep makes a certificate worth reading


cdef void open_lanes(Lanes* lanes, const Problem* problem, Arena* arena) noexcept nogil:
    cdef int p = problem.p, i, j
    cdef Py_ssize_t matrix = p * p * MOST_LANES, vector = p * MOST_LANES
    cdef double* weight = allocate_doubles(arena, p * p)
    lanes.S = allocate_doubles(arena, 6 * matrix + 7 * vector)
    if arena.wanted:
        return
    lanes.p, lanes.weight = p, weight
    lanes.l1, lanes.W, lanes.beta = lanes.S + matrix, lanes.S + 2 * matrix, lanes.S + 3 * matrix
    lanes.omega, lanes.scratch, lanes.u = lanes.S + 4 * matrix, lanes.S + 5 * matrix, lanes.S + 6 * matrix
    lanes.theta, lanes.pivots, lanes.l12 = lanes.u + vector, lanes.u + 2 * vector, lanes.u + 3 * vector
    lanes.change, lanes.gap = lanes.u + 4 * vector, lanes.u + 5 * vector
    lanes.trace_and_penalty = lanes.u + 6 * vector
    for i in range(p):
        for j in range(p):
            weight[i * p + j] = weight_at(problem, i, j)


cdef void load_lane(Lanes* lanes, int lane, const Problem* problem) noexcept nogil:
    # The same start as cold_dual's.
    cdef int p = problem.p, width = kernels.lanes, i, j
    cdef double u[LARGEST_IN_LANES]
    cdef Py_ssize_t e
    cold_multipliers(problem, u)
    cdef double factor = 1 - feasible_shrinkage(problem, u, True)
    cdef bint uniform = is_uniform(problem)
    lanes.l12[lane] = problem.l12
    for j in range(p):
        for i in range(p):
            e = (j * p + i) * width + lane
            lanes.S[e] = problem.source.rows[j * p + i]
            lanes.W[e] = factor * problem.source.rows[j * p + i]
            lanes.l1[e] = problem.l1 if uniform else min(threshold_at(problem, j, i, 0), FORBIDDEN)
            lanes.beta[e] = 0
        e = (j * p + j) * width + lane
        lanes.l1[e] = threshold_at(problem, j, j, 0)
        lanes.W[e] = dual_diagonal(problem, u, j)
        lanes.u[j * width + lane] = u[j]
        lanes.theta[j * width + lane] = 1 / lanes.W[e]


cdef Outcome check_small(const Problem* problem, double* symmetric) noexcept nogil:
    # What `solve` checks in Python. Leaves the symmetrised matrix in `symmetric`.
    cdef Py_ssize_t p = problem.p, i, j
    cdef double a, b
    for j in range(p):
        for i in range(j + 1):
            a, b = problem.source.rows[j * p + i], problem.source.rows[i * p + j]
            if a - b != 0 and not fabs(a - b) < ROUNDING_ASYMMETRY * (
                sqrt(fabs(problem.source.rows[i * p + i] * problem.source.rows[j * p + j])) + min(fabs(a), fabs(b))
            ):
                return INVALID_INPUT
            symmetric[j * p + i] = symmetric[i * p + j] = (a + b) / 2
    for j in range(p):
        if check_variance(problem, j) != RUNNING:
            return check_variance(problem, j)
    return RUNNING
