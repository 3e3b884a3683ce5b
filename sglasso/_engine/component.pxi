# Solving one connected component: choose the method, hand over, and certify whatever comes out.

# Seconds past the time limit that may go to making the iterate definite and bounding its gap.
cdef double GRACE = 0.4


cdef void shrink_off_diagonal(Row* omega, int p, double factor) noexcept nogil:
    cdef int j, e
    for j in range(p):
        for e in range(omega[j].size):
            if omega[j].index[e] != j:
                omega[j].value[e] *= factor


cdef void make_definite(Job* job) noexcept nogil:
    # Shrinks omega towards its diagonal as far as needed, and a little further to leave the boundary.
    cdef int p = job.problem.p
    cdef double shrinkage = 1e-3
    if iterate_is_definite(job):
        return
    while shrinkage < 1 and not job.arena.wanted:
        shrink_off_diagonal(job.omega, p, 1 - shrinkage)
        if iterate_is_definite(job):
            shrink_off_diagonal(job.omega, p, 1 - shrinkage)
            return
        shrinkage *= 5
    start_diagonal(job)


cdef Outcome invert_covariance(Job* job) noexcept nogil:
    # With no penalty, the solution is the inverse of S.
    cdef double* W = <double*>job.dual.W
    cdef int p = job.problem.p, i, j
    cdef Outcome outcome = cold_dual(job, True, NULL)
    if outcome != RUNNING:
        return outcome
    job.has_dual = False
    if isnan(dense_log_det(W, p, job.dual.ld, &job.watch)):
        return unless_interrupted(job, STALLED)
    outcome = invert_factored(W, p, job.dual.ld, &job.arena, &job.watch)
    if outcome != RUNNING:
        return outcome
    empty_rows(job.omega, p)
    for j in range(p):
        if must_stop(&job.watch):
            start_diagonal(job)
            return TIME_LIMIT
        reserve(&job.omega[j], p, &job.arena)
        for i in range(p):
            if W[j * job.dual.ld + i] != 0:
                append(&job.omega[j], i, W[j * job.dual.ld + i], &job.arena)
    job.gap = residual_gap(job, job.omega, &job.dual) if cold_dual(job, True, NULL) == RUNNING else INFINITY
    return CONVERGED if job.gap <= target_gap(job) and iterate_is_definite(job) else unless_interrupted(job, STALLED)


cdef Outcome run_methods(Job* job) noexcept nogil:
    cdef const Problem* problem = &job.problem
    cdef Method method = job.settings.method
    cdef Outcome outcome
    if is_uniform(problem) and problem.l1 == 0 and problem.l12 == 0:
        return invert_covariance(job)
    if method != NEWTON:
        outcome = run_block(job)
        if outcome == DIVERGED:
            return STALLED
        if outcome not in (TOO_SLOW, STALLED, BREAKDOWN):
            return outcome
        if not may_hand_over(job):
            return STALLED
    make_definite(job)
    outcome = run_newton(job)
    return STALLED if outcome in (BREAKDOWN, DIVERGED) else outcome


cdef Outcome certify_unfinished(Job* job, Outcome outcome) noexcept nogil:
    job.watch.deadline += GRACE
    make_definite(job)
    job.gap = any_iterate_gap(job)
    if job.gap <= target_gap(job):
        return CONVERGED
    return NO_SOLUTION if job.gap == INFINITY and not job.arena.wanted and proves_no_solution(job) else outcome


cdef Outcome solve_component(Job* job, const Start* start) noexcept nogil:
    # Fills job.omega, which the caller provides empty, with a positive definite matrix unless it fails.
    cdef int p = job.problem.p, mark = job.arena.count
    cdef Py_ssize_t ld = padded_length(p)
    cdef double deadline = job.watch.deadline
    job.gap = job.n_iter = job.has_dual = job.is_warm = 0
    if start.values == NULL or p == 1:
        start_diagonal(job)
    else:
        start_warm(job, start)
    if p == 1:
        if start.history != NULL:
            remember_isolated(&job.problem, start)
        job.gap = isolated_gap(&job.problem)
        return OUT_OF_MEMORY if job.arena.wanted else CONVERGED if job.gap <= target_gap(job) else STALLED

    job.dual = Dual(take_raw(&job.arena, ld * ld * sizeof(double)), False, ld, take_doubles(&job.arena, p))
    cdef Outcome outcome = interruption(job)
    if outcome == RUNNING:
        if job.is_warm and start.blend != NULL:
            recall_dual(job, start)
        outcome = run_methods(job) if job.settings.max_iter else MAX_ITER
    if outcome == CONVERGED and start.history != NULL and job.has_dual:
        remember_dual(job, start)
    if outcome in (STALLED, MAX_ITER, TIME_LIMIT) and not (job.arena.wanted or shared_read(job.watch.cancelled)):
        outcome = certify_unfinished(job, outcome)
    job.watch.deadline = deadline
    release(&job.arena, mark)
    return OUT_OF_MEMORY if job.arena.wanted else outcome
