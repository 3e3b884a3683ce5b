# The proximal step on omega, between two passes over W.
#
# A pass leaves f_jc, what row j's equation of omega W = I makes of W_jc, for each active pair with c < j. That
# estimates the inverse of omega, so S - f is the gradient. Each pair takes the coordinate step of row j's lasso:
#
#     omega_jc = soft(target, slope T_jc),    target = omega_jc + slope (f_jc - S_jc),    slope = omega_jj / W_cc.
#
# All pairs move at once. They are tied together only by u, which is settled here, and by the diagonal. kernels/steps.h
# has the loops over pairs.

# The slope is divided by this in the first step from no edge, which would overshoot wherever links are correlated.
cdef double FIRST_DAMPING = 1.3
# A pair at zero is active from this share of its threshold, since u may fall within a step. Lower ones cost time.
cdef double ACTIVE_SHARE = 0.95
# Each u_j moves as if its neighbours' moved by this share as much. The true share is between -1 and 1.
cdef double NEIGHBOURS_SHARE = 0.5
cdef enum:
    MOST_ROUNDS_TO_SETTLE = 40
    # The rows that one thread gathers at a time. Each such chunk searches all the earlier stripes' lists.
    ROWS_TO_GATHER = 4 * WIDEST_STRIPE

cdef struct Step:
    Component* component
    const ActivePairs* active
    double* u
    # For each variable.
    double* variance  # S_jj + w_jj l1
    double* least_u
    double* next_u
    double* theta  # omega_jj
    double* inverse_diagonal  # 1 / W_jj
    double* unsettled  # its part of the gap that comes from u
    int* n_edges
    StepTerms terms  # as the kernels read them
    # The rows' candidates, and their entries of omega at the present u.
    Py_ssize_t* first_candidate
    Candidate* candidates
    double* entries
    size_t candidate_bytes, entry_bytes


cdef inline double uniform_threshold(const Step* step, int i, int j) noexcept nogil:
    return step.component.problem.l1 + (step.u[i] + step.u[j]) / 2


cdef inline double full_slope(const Step* step, const Pair* pair) noexcept nogil:
    return step.theta[pair.row] * step.inverse_diagonal[pair.column]


cdef Step open_step(Component* component, const ActivePairs* active, double* u) noexcept nogil:
    cdef Arena* arena = &component.arena
    cdef const Problem* problem = &component.problem
    cdef size_t p = problem.p
    cdef Step step
    cdef int j
    memset(&step, 0, sizeof(Step))
    step.component, step.active, step.u = component, active, u
    step.variance, step.least_u = allocate_doubles(arena, p), allocate_doubles(arena, p)
    step.next_u, step.unsettled = allocate_doubles(arena, p), allocate_doubles(arena, p)
    step.theta, step.inverse_diagonal = allocate_doubles(arena, p), allocate_doubles(arena, p)
    step.n_edges = allocate_ints(arena, p)
    step.first_candidate = <Py_ssize_t*>allocate_zeroed(arena, (p + 1) * sizeof(Py_ssize_t))
    cdef double margin = 4 * (FLT_EPSILON if active.dual.single else DBL_EPSILON)
    step.terms = StepTerms(u, step.theta, step.inverse_diagonal, problem.l1, ACTIVE_SHARE, margin)
    if arena.wanted:
        return step
    for j in range(problem.p):
        step.variance[j] = covariance_at(problem, j, j) + threshold_at(problem, j, j, 0)
        step.least_u[j] = least_multiplier(problem, j)
    return step


cdef void close_step(Step* step) noexcept nogil:
    free_charged(&step.component.arena, step.candidates, step.candidate_bytes)
    free_charged(&step.component.arena, step.entries, step.entry_bytes)


cdef inline double striped_diagonal(const Step* step, int j) noexcept nogil:
    # W_jj
    return step.variance[j] + (step.u[j] if step.component.problem.penalize_diagonal else 0)


cdef inline int count_candidates(const Step* step, int j) noexcept nogil:
    return <int>(step.first_candidate[j + 1] - step.first_candidate[j])


cdef void gather_rows(void* argument, int item, int _worker) noexcept nogil:
    # Each row gets its candidates first from the lines of the earlier stripes, and then from its own column.
    cdef Step* step = <Step*>argument
    cdef int width = step.active.dual.width, first = item * ROWS_TO_GATHER, s, e
    cdef int end = min(first + ROWS_TO_GATHER, step.component.problem.p)
    cdef Candidate* next[ROWS_TO_GATHER]
    cdef const PairList* own
    cdef const Pair* pair
    # One sweep brings their room into the cache much sooner than the scattered writes below would.
    cdef size_t count = step.first_candidate[end] - step.first_candidate[first]
    memset(step.candidates + step.first_candidate[first], 0, count * sizeof(Candidate))
    for e in range(first, end):
        next[e - first] = step.candidates + step.first_candidate[e]
    for s in range(count_chunks(end, width)):
        own = &step.active.lists[s]
        for e in range(count_above_row(own, first), own.count):
            pair = &own.pairs[e]
            if pair.row >= end:
                break
            next[pair.row - first][0] = Candidate(pair.target, pair.slope, pair.covariance, pair.column)
            next[pair.row - first] += 1
    for s in range(first // width, count_chunks(end, width)):
        own = &step.active.lists[s]
        for e in range(own.count):
            pair = &own.pairs[e]
            next[pair.column - first][0] = Candidate(pair.target, pair.slope, pair.covariance, pair.row)
            next[pair.column - first] += 1


cdef bint gather_candidates(Step* step) noexcept nogil:
    # False if there is no room.
    cdef int p = step.component.problem.p, j
    for j in range(p):
        step.first_candidate[j + 1] = step.first_candidate[j] + step.active.counts[j]
    cdef size_t count = step.first_candidate[p] + 1
    cdef Arena* arena = &step.component.arena
    grow_block(arena, <void**>&step.candidates, &step.candidate_bytes, count * sizeof(Candidate), 0)
    grow_block(arena, <void**>&step.entries, &step.entry_bytes, count * sizeof(double), 0)
    if arena.wanted:
        return False
    share_loop(step.component.stop.seat, gather_rows, step, count_chunks(p, ROWS_TO_GATHER), INT_MAX)
    return True


cdef void weigh_row(Step* step, int j) noexcept nogil:
    # At the present u: omega_jj, the number of edges, and Newton's step towards u_j = 2 l12 d_j.
    cdef const Problem* problem = &step.component.problem
    cdef Py_ssize_t first = step.first_candidate[j]
    cdef RowWeights sums = kernels.weigh_candidates(
        step.entries + first, step.candidates + first, count_candidates(step, j), j, &step.terms
    )
    step.inverse_diagonal[j] = 1 / striped_diagonal(step, j)
    step.theta[j], step.n_edges[j] = (1 - sums.product) * step.inverse_diagonal[j], sums.n_edges
    if problem.l12 == 0:
        return
    cdef double degree = sums.degree, response = sums.slopes * (1 + NEIGHBOURS_SHARE) / 2  # of the degree to u_j
    if problem.penalize_diagonal:
        degree += step.theta[j]
        response += step.theta[j] * step.inverse_diagonal[j]
    cdef double excess = 2 * problem.l12 * degree - step.u[j]
    step.next_u[j] = max(step.u[j] + excess / (1 + 2 * problem.l12 * response), step.least_u[j])
    step.unsettled[j] = excess / (4 * problem.l12) * excess


cdef void weigh_rows(void* argument, int item, int _worker) noexcept nogil:
    cdef Step* step = <Step*>argument
    cdef int j
    for j in range(item * ROWS_AT_ONCE, min((item + 1) * ROWS_AT_ONCE, step.component.problem.p)):
        weigh_row(step, j)


cdef double settle_multipliers(Step* step, double tolerance) noexcept nogil:
    # Returns the part of the gap that still comes from u, or NaN if a diagonal entry is not positive.
    cdef Component* component = step.component
    cdef int p = component.problem.p, turn, j
    cdef double unsettled = 0
    for turn in range(MOST_ROUNDS_TO_SETTLE):
        if turn:
            memcpy(step.u, step.next_u, p * sizeof(double))
        share_loop(component.stop.seat, weigh_rows, step, count_chunks(p, ROWS_AT_ONCE), INT_MAX)
        unsettled = 0
        for j in range(p):
            unsettled += step.unsettled[j]
        if not unsettled > tolerance or should_stop(&component.stop):
            break
    for j in range(p):
        if not (0 < step.theta[j] < INFINITY and 0 < step.inverse_diagonal[j] < INFINITY):
            return NAN
    return unsettled


cdef int copy_edges(const Step* step, int j, int* index, stored* values, double factor) noexcept nogil:
    # Row j's, times the factor. Returns their number.
    cdef Py_ssize_t e = step.first_candidate[j]
    cdef int count = 0
    while count < step.n_edges[j]:
        index[count], values[count] = step.candidates[e].index, <stored>(factor * step.entries[e])
        count += fabs(step.entries[e]) > 0
        e += 1
    return count


cdef void write_precision(const Step* step) noexcept nogil:
    # Of the last step, into the component's iterate.
    cdef Component* component = step.component
    cdef Row* row
    cdef int j
    empty_rows(component.omega, component.problem.p)
    for j in range(component.problem.p):
        row = &component.omega[j]
        if reserve_row(row, step.n_edges[j] + 1, &component.arena):
            row.size = copy_edges(step, j, row.index, row.value, 1)
            append_entry(row, j, step.theta[j], &component.arena)
