# The certificate for a dense W: the bound of problem/bound.pxi, which costs less than a sweep. Far from the
# optimum that gives nothing, and the duality gap itself takes two factorisations.

# Beyond this size, an unfinished solve is spared the factorisations if the residual gives a bound.
cdef int LARGEST_EXACT_GAP = 3000
# A thread is worth its scratch if it gets this many rows of the residual.
cdef int LEAST_SHARED_ROWS = 64
# From this size, one panel in so many tells roughly whether the whole residual will be small enough.
cdef int LEAST_SIZE_TO_SAMPLE = 256, SAMPLING_STRIDE = 7
# The rest is left out if the sample puts the gap over this many targets.
cdef double SAMPLING_MARGIN = 1.5


cdef struct Residual:
    # Sums over R = omega @ W - I, which is never stored whole. Each panel has its own, so that any thread can take it.
    const Problem* problem
    const Row* omega
    Dual* dual
    const double* roots
    double* scratch  # for each worker, three panels
    ResidualSums* sums
    bint takes_sample  # or all the other panels
    double* moved  # the squared distance between a W that is exactly on the boundary and what the storage holds


cdef void snap_to_support(void* argument, Chunk chunk) noexcept nogil:
    # The later variable's row decides for both, so that W stays symmetric.
    cdef Residual* residual = <Residual*>argument
    cdef const Row* omega = residual.omega
    cdef Dual* dual = residual.dual
    cdef double exact, error, square_error = 0
    cdef int j, e, i
    for j in range(chunk.first, chunk.end):
        for e in range(omega[j].size):
            i = omega[j].index[e]
            if i <= j:
                exact = boundary_entry(residual.problem, dual.u, i, j, omega[j].value[e], &error)
                store_entry(dual.W, j * dual.ld + i, exact, dual.single)
                store_entry(dual.W, i * dual.ld + j, exact, dual.single)
                error += fabs(load_entry(dual.W, j * dual.ld + i, dual.single) - exact)
                square_error += 2 * (error / (residual.roots[i] * residual.roots[j])) ** 2
    residual.moved[chunk.number] = square_error


cdef inline bint is_in_sample(int panel) noexcept nogil:
    return panel % SAMPLING_STRIDE == SAMPLING_STRIDE // 2


cdef double sampled_square(const Residual* residual, int n_panels) noexcept nogil:
    # An estimate of r**2. A panel stands for its pairs with itself and all later ones.
    cdef double cross = 0, share = 0
    cdef int k
    for k in range(n_panels):
        if is_in_sample(k):
            cross += residual.sums[k].cross
            share += (2.0 * (n_panels - k) - 1) / n_panels / n_panels
    return cross / share


cdef void sum_residual(void* argument, Chunk chunk) noexcept nogil:
    cdef Residual* residual = <Residual*>argument
    cdef const Row* omega = residual.omega
    cdef const Dual* dual = residual.dual
    cdef const Storage* storage = storage_of(dual.single)
    cdef const double* roots = residual.roots
    cdef int p = residual.problem.p, j, r, e
    cdef int first = chunk.first, length = dual.ld - first, height = chunk.end - first
    cdef double* rows = residual.scratch + chunk.worker * 3 * PANEL * dual.ld  # R[panel, first:]
    cdef double* rows_transposed = rows + PANEL * dual.ld
    cdef double* columns = rows + 2 * PANEL * dual.ld  # W[:, panel]
    cdef ResidualSums sums = ResidualSums(0, 0, 0)
    cdef double entry, inverse_root
    if is_in_sample(chunk.number) != residual.takes_sample:
        return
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
    residual.sums[chunk.number] = sums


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
    cdef double size = sqrt(sums.squares)
    cdef double error_per_eps = (longest + 2.0) / 2 * (norm * sqrt(sums.dual_squares) + size)  # of R
    size += 2 * DBL_EPSILON * error_per_eps
    # The scalar loop has one long sum, and the kernels have many short ones.
    cdef double terms = 16.0 * (p + PANEL) if eps == DBL_EPSILON else (p + 8.0) * p
    return 2 * eps * error_per_eps * size + (terms * eps + DBL_EPSILON) * size * size


cdef double residual_norm(
    Component* component, Residual* residual, double norm, int n_workers, bint may_guess
) noexcept nogil:
    # A bound on r, where `norm` bounds omega's.
    cdef int p = component.problem.p, n_panels = count_chunks(p, PANEL), k
    cdef ResidualSums sums = ResidualSums(0, 0, 0)
    cdef double moved = 0
    if not share_chunks(&component.stop, snap_to_support, residual, p, PANEL, n_workers):
        return INFINITY
    for k in range(n_panels):
        moved += residual.moved[k]
    moved = norm * (sqrt(moved) + component.problem.source.rounding * p)
    if not (moved < 1 and share_chunks(&component.stop, sum_residual, residual, p, PANEL, n_workers)):
        return INFINITY
    cdef double settles_over = 0 if component.settings.uncertified else 2 * SAMPLING_MARGIN * target_gap(component)
    if may_guess and sampled_square(residual, n_panels) > settles_over:
        return moved + sqrt(sampled_square(residual, n_panels))
    residual.takes_sample = False
    if not share_chunks(&component.stop, sum_residual, residual, p, PANEL, n_workers):
        return INFINITY
    for k in range(n_panels):
        sums.cross += residual.sums[k].cross
        sums.squares += residual.sums[k].squares
        sums.dual_squares += residual.sums[k].dual_squares
    cdef double rounding = cross_rounding(sums, residual.omega, p, norm, DBL_EPSILON)
    cdef bint is_undecided = sums.cross - rounding < 2 * target_gap(component) < sums.cross + rounding
    if is_undecided and not residual.dual.single and LDBL_EPSILON < DBL_EPSILON:
        sums.cross = precise_cross_sum(residual.omega, residual.dual, p, &component.stop)
        rounding = cross_rounding(sums, residual.omega, p, norm, LDBL_EPSILON)
    if residual.dual.single and not is_uniform(&component.problem):
        # A box that is too narrow for floats holds the rounded S_ij, which may lie that far outside it.
        moved += norm * FLT_EPSILON * sqrt(sums.dual_squares)
    # No definite omega has a negative sum, so that gives NaN rather than a bound.
    return moved + sqrt(sums.cross + rounding)


cdef double residual_gap(Component* component, const Row* omega, Dual* dual, bint may_guess=False) noexcept nogil:
    # W must be symmetric, and feasible off omega's support. It is the caller who shows omega definite.
    # With `may_guess`, a result over the target, or any of an uncertified fit, may be an estimate and no bound.
    cdef const Problem* problem = &component.problem
    cdef Arena* arena = &component.arena
    cdef int mark = arena.count, n_panels = count_chunks(problem.p, PANEL)
    cdef size_t each = 3 * PANEL * dual.ld * sizeof(double)
    cdef int n_workers = affordable_workers(&component.stop, arena, problem.p // LEAST_SHARED_ROWS, each)
    cdef double* roots = <double*>allocate(arena, (dual.ld + n_panels) * sizeof(double))
    cdef Residual residual = Residual(
        problem, omega, dual, roots, <double*>allocate(arena, n_workers * each),
        <ResidualSums*>allocate(arena, n_panels * sizeof(ResidualSums)), True, roots + dual.ld,
    )
    cdef double r = INFINITY
    if not arena.wanted:
        r = residual_norm(component, &residual, fill_roots(problem, omega, dual.u, roots), n_workers, may_guess)
    release_to(arena, mark)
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
    cdef double rounding = (p + 8) * DBL_EPSILON * (magnitude + fabs(log_det) + p + conjugate)
    cdef double value = log_det + p - conjugate - rounding
    return -INFINITY if isnan(value) else value


cdef double primal_objective(Component* component, Spare spare) noexcept nogil:
    # An upper bound on the objective at component.omega; NaN unless that is proven definite.
    cdef const Problem* problem = &component.problem
    cdef const Row* omega = component.omega
    cdef double value = trace_and_penalty(problem, omega)
    cdef double log_det = log_det_lower_bound(omega, problem.p, spare, &component.arena, &component.stop)
    cdef double magnitude = fabs(value) + fabs(log_det)
    cdef int j, e
    for j in range(problem.p):
        magnitude += 2 * fabs(log(diagonal_entry(omega, j)))
        for e in range(omega[j].size):
            magnitude += 2 * fabs(covariance_at(problem, j, omega[j].index[e]) * omega[j].value[e])
    cdef double relative_rounding = 2 * (problem.p + 8) * DBL_EPSILON + problem.p * problem.source.rounding
    return value - log_det + relative_rounding * magnitude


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
    if gap == INFINITY and cold_dual(component, dual, is_uniform(&component.problem)) == RUNNING:
        lower = max(lower, dual_objective(component, dual))
    dual.is_filled = False
    if lower == -INFINITY:
        return gap
    cdef double difference = primal_objective(component, as_spare(dual)) - lower
    # Rounding is allowed for, so a negative difference could only be a fault, and bounds nothing.
    return min(gap, difference) if difference >= 0 else gap
