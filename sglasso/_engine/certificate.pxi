# Upper bounds on the suboptimality of a positive definite omega, from a feasible dual point (W, u).
#
# Put W on the boundary of its box wherever omega is not zero, and let r**2 = tr((omega W - I)**2). If r < 1,
#
#     gap <= r**2 / (2 (1 - r)) + sum((u_j - 2 l12 d_j)**2) / (4 l12).
#
# That costs less than a sweep. Far from the optimum, r >= 1, and the gap takes two factorisations.

# Precisions beyond this many times the inverse variance have no correct digits left to certify.
cdef double SINGULAR_PRECISION = 1e12


cdef double snap_to_support(Job* job, const Row* omega, Dual* dual, double* roots) noexcept nogil:
    # Returns how much r can differ between the snapped W and what its storage holds.
    cdef const Problem* problem = &job.problem
    cdef double exact, error, square_error = 0, norm = 0
    cdef int j, e, i
    for j in range(problem.p):
        roots[j] = sqrt(dual_diagonal(problem, dual.u, j))
        if not roots[j] > 0:
            return INFINITY
    for j in range(problem.p):
        if j % 64 == 63 and must_stop(&job.watch):
            return INFINITY
        norm = max(norm, roots[j] * scaled_row_sum(&omega[j], roots))
        for e in range(omega[j].size):
            i = omega[j].index[e]
            if i <= j:
                exact = threshold_at(problem, j, i, (dual.u[i] + dual.u[j]) / 2)
                exact = covariance_at(problem, j, i) + copysign(exact, omega[j].value[e])
                write(dual.W, j * dual.ld + i, exact, dual.single)
                write(dual.W, i * dual.ld + j, exact, dual.single)
                error = fabs(read(dual.W, j * dual.ld + i, dual.single) - exact) / (roots[i] * roots[j])
                square_error += 2 * (error + DBL_EPSILON) ** 2
    return norm * sqrt(square_error)


cdef struct Residual:
    # Every second panel's share of sum(R * R.T), for R = omega @ W - I. R is never stored whole.
    const Row* omega
    const Dual* dual
    int p, first
    double* scratch
    Watch watch
    double total


cdef void sum_residual(void* argument) noexcept nogil:
    cdef Residual* part = <Residual*>argument
    cdef const Row* omega = part.omega
    cdef const Dual* dual = part.dual
    cdef const Storage* storage = storage_of(dual)
    cdef int p = part.p, first = part.first, length, j, r, e
    cdef double* scratch = part.scratch
    cdef double* rows = scratch  # R[panel, first:]
    cdef double* rows_transposed = scratch + PANEL * dual.ld
    cdef double* columns = scratch + 2 * PANEL * dual.ld  # W[:, panel]
    cdef double total = 0, term
    while first < p:
        if first > PANEL and must_stop(&part.watch):
            total = INFINITY
            break
        length = dual.ld - first
        memset(rows + min(PANEL, p - first) * dual.ld, 0, max(first + PANEL - p, 0) * dual.ld * sizeof(double))
        for j in range(first, min(first + PANEL, p)):
            r = j - first
            storage.combine_wide(
                rows + r * dual.ld, shifted(dual.W, first, dual.single), dual.ld,
                omega[j].index, omega[j].value, omega[j].size, length,
            )
            rows[r * dual.ld + r] -= 1
        for r in range(PANEL):
            for e in range(PANEL):
                total += rows[r * dual.ld + e] * rows[e * dual.ld + r]
        if first + PANEL < p:
            kernels.full.transpose_wide(rows_transposed, rows, dual.ld, length)
            storage.transpose_wide(columns, shifted(dual.W, first * dual.ld, dual.single), dual.ld, dual.ld)
        term = 0
        for j in range(first + PANEL, p):
            term += kernels.panel_dot(
                rows_transposed + (j - first) * PANEL, columns, omega[j].index, omega[j].value, omega[j].size
            )
        total += 2 * term
        first += 2 * PANEL
    part.total = total


cdef double residual_gap(Job* job, const Row* omega, Dual* dual) noexcept nogil:
    # W must be symmetric, and feasible off omega's support. It is the caller who shows omega definite.
    cdef const Problem* problem = &job.problem
    cdef int mark = job.arena.count, j
    cdef Py_ssize_t each = 3 * PANEL * dual.ld
    cdef bint alone = job.watch.partner == NULL
    cdef double* scratch = <double*>take_raw(&job.arena, (2 - alone) * each * sizeof(double))
    if job.arena.wanted:
        return INFINITY
    cdef double r = snap_to_support(job, omega, dual, scratch)
    cdef Residual own = Residual(omega, dual, problem.p, 0, scratch, job.watch, 0)
    cdef Residual offered = Residual(omega, dual, problem.p, PANEL, scratch + (not alone) * each, job.watch, 0)
    if r < 1:
        share(job.watch.partner, sum_residual, &own, &offered)
        r += sqrt(fabs(own.total + offered.total))
    release(&job.arena, mark)
    if not r < 1:
        return INFINITY
    cdef double gap = r * r / (2 * (1 - r))
    if problem.l12 > 0:
        for j in range(problem.p):
            gap += (dual.u[j] - 2 * problem.l12 * weighted_degree(problem, omega, j)) ** 2 / (4 * problem.l12)
    return gap


cdef double dual_objective(Job* job) noexcept nogil:
    # A lower bound on the minimum: minus infinity unless the projection of W is positive definite.
    cdef Dual* dual = &job.dual
    cdef int j
    if not project_dual(job, dual):
        return -INFINITY
    cdef double value = dense_log_det(<double*>dual.W, job.problem.p, dual.ld, &job.watch) + job.problem.p
    if job.problem.l12 > 0:
        for j in range(job.problem.p):
            value -= dual.u[j] ** 2 / (4 * job.problem.l12)
    return -INFINITY if isnan(value) else value


cdef double largest_scaled_precision(const Job* job, const Row* omega) noexcept nogil:
    # About the condition number of omega, whatever the units.
    cdef double largest = 0
    cdef int j
    for j in range(job.problem.p):
        largest = max(largest, diagonal_entry(omega, j) / isolated_precision(&job.problem, j))
    return largest


cdef bint proves_no_solution(Job* job, const Row* omega) noexcept nogil:
    # For a positive definite omega. Without l12, the objective falls for ever along c * omega if this holds.
    if job.problem.l12 == 0 and trace_and_penalty(&job.problem, omega) <= 0:
        return True
    return largest_scaled_precision(job, omega) > SINGULAR_PRECISION


cdef double any_iterate_gap(Job* job) noexcept nogil:
    # The best bound that the time left allows for job.omega; infinite if there is none.
    cdef int p = job.problem.p
    cdef double gap = INFINITY, lower = -INFINITY
    if job.has_dual:
        widen_dual(job)
    if job.has_dual:
        # A large problem is spared the factorisation if the residual gives a bound.
        if p <= 3000:
            lower = dual_objective(job)
        if project_dual(job, &job.dual):
            gap = residual_gap(job, job.omega, &job.dual)
    job.dual.single = False
    if gap == INFINITY and cold_dual(job, True, NULL) == RUNNING:
        lower = max(lower, dual_objective(job))
    job.has_dual = False
    if lower == -INFINITY:
        return gap
    cdef double value = trace_and_penalty(&job.problem, job.omega)
    value -= sparse_log_det(job.omega, p, &job.arena, &job.watch)
    cdef double rounding = 16 * DBL_EPSILON * (fabs(value) + p * largest_scaled_precision(job, job.omega))
    return gap if isnan(value) else min(gap, max(value - lower, 0.0) + rounding)
