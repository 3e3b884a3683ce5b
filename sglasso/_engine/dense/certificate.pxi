# The certificate for a dense W: the bound of problem/bound.pxi, which costs less than a sweep. Far from the
# optimum that gives nothing, and the duality gap itself takes two factorisations.

# Beyond this size, an unfinished solve is spared the factorisations if the residual gives a bound.
cdef int LARGEST_EXACT_GAP = 3000


cdef double snap_to_support(Component* component, const Row* omega, Dual* dual, const double* roots) noexcept nogil:
    # Returns the Frobenius distance between a W that is exactly on the boundary and what the storage holds.
    cdef const Problem* problem = &component.problem
    cdef double exact, error, square_error = 0
    cdef int j, e, i
    for j in range(problem.p):
        if j % 64 == 63 and should_stop(&component.stop):
            return INFINITY
        for e in range(omega[j].size):
            i = omega[j].index[e]
            if i <= j:
                exact = boundary_entry(problem, dual.u, i, j, omega[j].value[e], &error)
                store_entry(dual.W, j * dual.ld + i, exact, dual.single)
                store_entry(dual.W, i * dual.ld + j, exact, dual.single)
                error += fabs(load_entry(dual.W, j * dual.ld + i, dual.single) - exact)
                square_error += 2 * (error / (roots[i] * roots[j])) ** 2
    return sqrt(square_error) + problem.source.rounding * problem.p


cdef struct Residual:
    # Every second panel's share of the sums over R = omega @ W - I. R is never stored whole.
    const Row* omega
    const Dual* dual
    const double* roots
    int p, first
    double* scratch
    StopCheck stop
    ResidualSums sums


cdef void sum_residual(void* argument) noexcept nogil:
    cdef Residual* part = <Residual*>argument
    cdef const Row* omega = part.omega
    cdef const Dual* dual = part.dual
    cdef const Storage* storage = storage_of(dual.single)
    cdef const double* roots = part.roots
    cdef int p = part.p, first = part.first, length, height, j, r, e
    cdef double* rows = part.scratch  # R[panel, first:]
    cdef double* rows_transposed = rows + PANEL * dual.ld
    cdef double* columns = rows + 2 * PANEL * dual.ld  # W[:, panel]
    cdef ResidualSums sums = ResidualSums(0, 0, 0)
    cdef double entry, inverse_root
    while first < p:
        if first > PANEL and should_stop(&part.stop):
            sums.cross = INFINITY
            break
        length, height = dual.ld - first, min(PANEL, p - first)
        for r in range(height):
            j = first + r
            storage.combine_wide(
                rows + r * dual.ld, entry_address(dual.W, first, dual.single), dual.ld,
                omega[j].index, omega[j].value, omega[j].size, length,
            )
            rows[r * dual.ld + r] -= 1
        for e in range(height):
            inverse_root = 1 / roots[first + e]
            for r in range(height):
                entry = rows[r * dual.ld + e]
                sums.cross += entry * rows[e * dual.ld + r]
                sums.squares += (entry * roots[first + r] * inverse_root) ** 2
                entry = load_entry(dual.W, (first + e) * dual.ld + first + r, dual.single)
                sums.dual_squares += (entry * inverse_root / roots[first + r]) ** 2
        if first + PANEL < p:
            kernels.full.transpose_wide(rows_transposed, rows, dual.ld, length)
            storage.transpose_wide(columns, entry_address(dual.W, first * dual.ld, dual.single), dual.ld, dual.ld)
            kernels.panel_residual(&sums, omega, rows_transposed, columns, roots, first, p)
        first += 2 * PANEL
    part.sums = sums


cdef double precise_cross_sum(const Row* omega, const Dual* dual, int p, StopCheck* stop) noexcept nogil:
    # The sum of R_ij R_ji again, in the widest type that the machine has.
    cdef const double* W = <const double*>dual.W
    cdef long double total = 0, upper, lower
    cdef int i, j, e
    for j in range(p):
        if should_stop(stop):
            return INFINITY
        for i in range(j + 1):
            upper = lower = -(i == j)
            for e in range(omega[i].size):
                upper += <long double>omega[i].value[e] * W[j * dual.ld + omega[i].index[e]]
            for e in range(omega[j].size):
                lower += <long double>omega[j].value[e] * W[i * dual.ld + omega[j].index[e]]
            total += (1 if i == j else 2) * upper * lower
    return <double>total


cdef double cross_rounding(ResidualSums sums, const Row* omega, int p, double norm, double eps) noexcept nogil:
    # How far from the truth the sum of R_ij R_ji can be in a type of precision `eps`; `norm` bounds omega's.
    # Its terms cancel when omega is ill-conditioned, and then this is most of the bound.
    cdef int longest = 0, j
    for j in range(p):
        longest = max(longest, omega[j].size)
    cdef double size = sqrt(sums.squares), reach = (longest + 2.0) / 2 * (norm * sqrt(sums.dual_squares) + size)
    size += 2 * DBL_EPSILON * reach
    # The scalar loop has one long sum, and the kernels have many short ones.
    cdef double terms = 16.0 * (p + PANEL) if eps == DBL_EPSILON else (p + 8.0) * p
    return 2 * eps * reach * size + (terms * eps + DBL_EPSILON) * size * size


cdef double residual_gap(Component* component, const Row* omega, Dual* dual) noexcept nogil:
    # W must be symmetric, and feasible off omega's support. It is the caller who shows omega definite.
    cdef const Problem* problem = &component.problem
    cdef int p = problem.p, mark = component.arena.count, j
    cdef Py_ssize_t each = 3 * PANEL * dual.ld
    cdef bint alone = component.stop.partner == NULL, is_undecided
    cdef double* roots = <double*>allocate(&component.arena, (dual.ld + (2 - alone) * each) * sizeof(double))
    if component.arena.wanted:
        return INFINITY
    cdef double* scratch = roots + dual.ld
    cdef double norm = fill_roots(problem, omega, dual.u, roots), rounding
    cdef double r = norm * snap_to_support(component, omega, dual, roots)
    cdef Residual own = Residual(omega, dual, roots, p, 0, scratch, component.stop, ResidualSums(0, 0, 0))
    cdef Residual offered = own
    offered.first, offered.scratch = PANEL, scratch + (not alone) * each
    if r < 1:
        run_in_halves(component.stop.partner, sum_residual, &own, &offered)
        own.sums.cross += offered.sums.cross
        own.sums.squares += offered.sums.squares
        own.sums.dual_squares += offered.sums.dual_squares
        rounding = cross_rounding(own.sums, omega, p, norm, DBL_EPSILON)
        is_undecided = own.sums.cross - rounding < 2 * target_gap(component) < own.sums.cross + rounding
        if is_undecided and not dual.single and LDBL_EPSILON < DBL_EPSILON:
            own.sums.cross = precise_cross_sum(omega, dual, p, &component.stop)
            rounding = cross_rounding(own.sums, omega, p, norm, LDBL_EPSILON)
        # No definite omega has a negative sum, so that gives NaN rather than a bound.
        r += sqrt(own.sums.cross + rounding)
    release_to(&component.arena, mark)
    return residual_bound(r) + multiplier_gap(problem, omega, dual.u) if r < 1 else INFINITY


cdef double dual_objective(Component* component, Dual* dual) noexcept nogil:
    # A lower bound on the minimum: minus infinity unless the projection of W is proven definite.
    cdef const Problem* problem = &component.problem
    cdef double* W = <double*>dual.W
    cdef double diagonal, conjugate = 0, magnitude = 0
    cdef int p = problem.p, j
    if not project_dual(component, dual):
        return -INFINITY
    for j in range(p):
        diagonal = W[j * dual.ld + j] - 2 * DBL_EPSILON * threshold_at(problem, j, j, dual.u[j])
        W[j * dual.ld + j] = (1 - rounding_margin(p) - p * problem.source.rounding) * diagonal
        magnitude += 2 * fabs(log(diagonal))
        if dual.u[j] != 0:
            conjugate += dual.u[j] / (4 * problem.l12) * dual.u[j]
    cdef double log_det = dense_log_det(W, p, dual.ld, &component.stop)
    cdef double value = log_det + p - conjugate - (p + 8) * DBL_EPSILON * (magnitude + fabs(log_det) + p + conjugate)
    return -INFINITY if isnan(value) else value


cdef double primal_objective(Component* component, Spare spare) noexcept nogil:
    # An upper bound on the objective at component.omega; NaN unless that is proven definite.
    cdef const Problem* problem = &component.problem
    cdef const Row* omega = component.omega
    cdef double value = trace_and_penalty(problem, omega)
    cdef Dropping dropping = finest_dropping(True)
    cdef double log_det = sparse_log_det(omega, problem.p, dropping, spare, &component.arena, &component.stop)
    cdef double magnitude = fabs(value) + fabs(log_det)
    cdef int j, e
    for j in range(problem.p):
        magnitude += 2 * fabs(log(diagonal_entry(omega, j)))
        for e in range(omega[j].size):
            magnitude += 2 * fabs(covariance_at(problem, j, omega[j].index[e]) * omega[j].value[e])
    return value - log_det + (2 * (problem.p + 8) * DBL_EPSILON + problem.p * problem.source.rounding) * magnitude


cdef double any_iterate_gap(Component* component, Dual* dual) noexcept nogil:
    # The best bound that the time left allows for the iterate; infinite if there is none. It uses up W.
    cdef double gap = INFINITY, lower = -INFINITY
    if dual.is_filled:
        widen_dual(component, dual)
    if dual.is_filled:
        if component.problem.p <= LARGEST_EXACT_GAP:
            lower = dual_objective(component, dual)
        if project_dual(component, dual):
            gap = residual_gap(component, component.omega, dual)
    dual.single = False
    if gap == INFINITY and cold_dual(component, dual, True) == RUNNING:
        lower = max(lower, dual_objective(component, dual))
    dual.is_filled = False
    if lower == -INFINITY:
        return gap
    cdef double difference = primal_objective(component, as_spare(dual)) - lower
    # Rounding is allowed for, so a negative difference could only be a fault, and bounds nothing.
    return min(gap, difference) if difference >= 0 else gap
