# Upper bounds on the suboptimality of a positive definite omega, from a feasible dual point (W, u).
#
# Put W on the boundary of its box wherever omega is not zero, and let r**2 = tr((omega W - I)**2). If r < 1,
#
#     gap <= r**2 / (2 (1 - r)) + sum((u_j - 2 l12 d_j)**2) / (4 l12).
#
# That costs less than a sweep. Far from the optimum, r >= 1, and the gap takes two factorisations.
# Both bounds include the worst that rounding can have done. Norms are taken with W's diagonal scaled to one.

# Precisions beyond this many times the inverse variance have no correct digits left to certify.
cdef double SINGULAR_PRECISION = 1e12
# Beyond this size, an unfinished solve is spared the factorisations if the residual gives a bound.
cdef int LARGEST_EXACT_GAP = 3000


cdef double proven_log_det(Job* job, const Row* omega) noexcept nogil:
    # A lower bound; NaN unless omega is proven definite. If memory is short, this costs the job its W.
    cdef Spare spare = Spare(<double*>job.dual.W, False)
    cdef int p = job.problem.p
    cdef double value = sparse_log_det(omega, p, rounding_margin(p), &spare, &job.arena, &job.watch)
    job.has_dual &= not spare.used
    return value


cdef bint iterate_is_definite(Job* job) noexcept nogil:
    # If memory is short, this costs the job its W.
    cdef Spare spare = Spare(<double*>job.dual.W, False)
    cdef bint definite = is_definite(job.omega, job.problem.p, &spare, &job.arena, &job.watch)
    job.has_dual &= not spare.used
    return definite


cdef double snap_to_support(Job* job, const Row* omega, Dual* dual, const double* roots) noexcept nogil:
    # Returns the Frobenius distance between the snapped W and what its storage holds.
    cdef const Problem* problem = &job.problem
    cdef double limit, centre, exact, error, square_error = 0
    cdef int j, e, i
    for j in range(problem.p):
        if j % 64 == 63 and must_stop(&job.watch):
            return INFINITY
        for e in range(omega[j].size):
            i = omega[j].index[e]
            if i <= j:
                limit = threshold_at(problem, j, i, (dual.u[i] + dual.u[j]) / 2)
                centre = covariance_at(problem, j, i)
                exact = centre + copysign(limit, omega[j].value[e])
                write(dual.W, j * dual.ld + i, exact, dual.single)
                write(dual.W, i * dual.ld + j, exact, dual.single)
                error = fabs(read(dual.W, j * dual.ld + i, dual.single) - exact)
                error += DBL_EPSILON * (2 * limit + fabs(exact))
                square_error += 2 * (error / (roots[i] * roots[j])) ** 2
    return sqrt(square_error)


cdef struct Residual:
    # Every second panel's share of the sums over R = omega @ W - I. R is never stored whole.
    const Row* omega
    const Dual* dual
    const double* roots
    int p, first
    double* scratch
    Watch watch
    ResidualSums sums


cdef void sum_residual(void* argument) noexcept nogil:
    cdef Residual* part = <Residual*>argument
    cdef const Row* omega = part.omega
    cdef const Dual* dual = part.dual
    cdef const Storage* storage = storage_of(dual)
    cdef const double* roots = part.roots
    cdef int p = part.p, first = part.first, length, height, j, r, e
    cdef double* rows = part.scratch  # R[panel, first:]
    cdef double* rows_transposed = rows + PANEL * dual.ld
    cdef double* columns = rows + 2 * PANEL * dual.ld  # W[:, panel]
    cdef ResidualSums sums = ResidualSums(0, 0, 0)
    cdef double entry, inverse_root
    while first < p:
        if first > PANEL and must_stop(&part.watch):
            sums.cross = INFINITY
            break
        length, height = dual.ld - first, min(PANEL, p - first)
        for r in range(height):
            j = first + r
            storage.combine_wide(
                rows + r * dual.ld, shifted(dual.W, first, dual.single), dual.ld,
                omega[j].index, omega[j].value, omega[j].size, length,
            )
            rows[r * dual.ld + r] -= 1
        for e in range(height):
            inverse_root = 1 / roots[first + e]
            for r in range(height):
                entry = rows[r * dual.ld + e]
                sums.cross += entry * rows[e * dual.ld + r]
                sums.squares += (entry * roots[first + r] * inverse_root) ** 2
                entry = read(dual.W, (first + e) * dual.ld + first + r, dual.single)
                sums.dual_squares += (entry * inverse_root / roots[first + r]) ** 2
        if first + PANEL < p:
            kernels.full.transpose_wide(rows_transposed, rows, dual.ld, length)
            storage.transpose_wide(columns, shifted(dual.W, first * dual.ld, dual.single), dual.ld, dual.ld)
            kernels.panel_residual(&sums, omega, rows_transposed, columns, roots, first, p)
        first += 2 * PANEL
    part.sums = sums


cdef double precise_cross_sum(const Row* omega, const Dual* dual, int p, Watch* watch) noexcept nogil:
    # The sum of R_ij R_ji again, in the widest type that the machine has.
    cdef const double* W = <const double*>dual.W
    cdef long double total = 0, upper, lower
    cdef int i, j, e
    for j in range(p):
        if must_stop(watch):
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


cdef double multiplier_gap(const Problem* problem, const Row* omega, const double* u) noexcept nogil:
    # The part of the gap that comes from u.
    cdef double total = 0, wanted, distance
    cdef int j
    for j in range(problem.p):
        if problem.l12 == 0:
            total += 0 if u[j] == 0 else INFINITY
            continue
        wanted = 2 * problem.l12 * weighted_degree(problem, omega, j)
        distance = fabs(u[j] - wanted) + (omega[j].size + 2) * DBL_EPSILON / 2 * wanted
        total += distance / (4 * problem.l12) * distance
    return total


cdef double residual_gap(Job* job, const Row* omega, Dual* dual) noexcept nogil:
    # W must be symmetric, and feasible off omega's support. It is the caller who shows omega definite.
    cdef const Problem* problem = &job.problem
    cdef int p = problem.p, mark = job.arena.count, j
    cdef Py_ssize_t each = 3 * PANEL * dual.ld
    cdef bint alone = job.watch.partner == NULL, is_undecided
    cdef double* roots = <double*>take_raw(&job.arena, (dual.ld + (2 - alone) * each) * sizeof(double))
    if job.arena.wanted:
        return INFINITY
    cdef double* scratch = roots + dual.ld
    cdef double norm = 0, rounding
    for j in range(p):
        roots[j] = sqrt(dual_diagonal(problem, dual.u, j))
    for j in range(p):
        norm = max(norm, roots[j] * scaled_row_sum(&omega[j], roots))
    # A diagonal entry of W that is not positive makes this NaN or infinite.
    cdef double r = norm * snap_to_support(job, omega, dual, roots)
    cdef Residual own = Residual(omega, dual, roots, p, 0, scratch, job.watch, ResidualSums(0, 0, 0)), offered = own
    offered.first, offered.scratch = PANEL, scratch + (not alone) * each
    if r < 1:
        share(job.watch.partner, sum_residual, &own, &offered)
        own.sums.cross += offered.sums.cross
        own.sums.squares += offered.sums.squares
        own.sums.dual_squares += offered.sums.dual_squares
        rounding = cross_rounding(own.sums, omega, p, norm, DBL_EPSILON)
        is_undecided = own.sums.cross - rounding < 2 * target_gap(job) < own.sums.cross + rounding
        if is_undecided and not dual.single and LDBL_EPSILON < DBL_EPSILON:
            own.sums.cross = precise_cross_sum(omega, dual, p, &job.watch)
            rounding = cross_rounding(own.sums, omega, p, norm, LDBL_EPSILON)
        # No definite omega has a negative sum, so that gives NaN rather than a bound.
        r += sqrt(own.sums.cross + rounding)
    release(&job.arena, mark)
    return r * r / (2 * (1 - r)) + multiplier_gap(problem, omega, dual.u) if r < 1 else INFINITY


cdef double dual_objective(Job* job) noexcept nogil:
    # A lower bound on the minimum: minus infinity unless the projection of W is proven definite.
    cdef const Problem* problem = &job.problem
    cdef Dual* dual = &job.dual
    cdef double* W = <double*>dual.W
    cdef double diagonal, conjugate = 0, magnitude = 0
    cdef int p = problem.p, j
    if not project_dual(job, dual):
        return -INFINITY
    for j in range(p):
        diagonal = W[j * dual.ld + j] - 2 * DBL_EPSILON * threshold_at(problem, j, j, dual.u[j])
        W[j * dual.ld + j] = (1 - rounding_margin(p)) * diagonal
        magnitude += 2 * fabs(log(diagonal))
        if dual.u[j] != 0:
            conjugate += dual.u[j] / (4 * problem.l12) * dual.u[j]
    cdef double log_det = dense_log_det(W, p, dual.ld, &job.watch)
    cdef double value = log_det + p - conjugate - (p + 8) * DBL_EPSILON * (magnitude + fabs(log_det) + p + conjugate)
    return -INFINITY if isnan(value) else value


cdef double primal_objective(Job* job) noexcept nogil:
    # An upper bound on the objective at job.omega; NaN unless that is proven definite.
    cdef const Problem* problem = &job.problem
    cdef const Row* omega = job.omega
    cdef double value = trace_and_penalty(problem, omega), log_det = proven_log_det(job, omega)
    cdef double magnitude = fabs(value) + fabs(log_det)
    cdef int j, e
    for j in range(problem.p):
        magnitude += 2 * fabs(log(diagonal_entry(omega, j)))
        for e in range(omega[j].size):
            magnitude += 2 * fabs(covariance_at(problem, j, omega[j].index[e]) * omega[j].value[e])
    return value - log_det + 2 * (problem.p + 8) * DBL_EPSILON * magnitude


cdef double largest_scaled_precision(const Job* job, const Row* omega) noexcept nogil:
    # About the condition number of omega, whatever the units.
    cdef double largest = 0
    cdef int j
    for j in range(job.problem.p):
        largest = max(largest, diagonal_entry(omega, j) / isolated_precision(&job.problem, j))
    return largest


cdef double isolated_gap(const Problem* problem) noexcept nogil:
    # The closed form is right to its last digits, unless the penalty cancels a negative variance.
    cdef double variance = covariance_at(problem, 0, 0)
    if variance >= 0:
        return 0
    cdef double r = 8 * DBL_EPSILON * (threshold_at(problem, 0, 0, least_pull(problem, 0)) - variance)
    r *= isolated_precision(problem, 0)
    return r * r / (2 * (1 - r)) if r < 1 else INFINITY


cdef double any_iterate_gap(Job* job) noexcept nogil:
    # The best bound that the time left allows for job.omega; infinite if there is none.
    cdef double gap = INFINITY, lower = -INFINITY
    if job.has_dual:
        widen_dual(job)
    if job.has_dual:
        if job.problem.p <= LARGEST_EXACT_GAP:
            lower = dual_objective(job)
        if project_dual(job, &job.dual):
            gap = residual_gap(job, job.omega, &job.dual)
    job.dual.single = False
    if gap == INFINITY and cold_dual(job, True, NULL) == RUNNING:
        lower = max(lower, dual_objective(job))
    job.has_dual = False
    if lower == -INFINITY:
        return gap
    cdef double difference = primal_objective(job) - lower
    # Rounding is allowed for, so a negative difference could only be a fault, and bounds nothing.
    return min(gap, difference) if difference >= 0 else gap
