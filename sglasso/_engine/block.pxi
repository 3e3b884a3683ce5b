# Block-coordinate ascent on the dual: where it starts and when it stops.
#
# The first attempt is bold: W in float32, loose column solves, over-relaxation, and no proof that W starts
# positive definite. If that breaks down, a careful attempt does without all four. The certificate is the
# same for both, so boldness can cost time but not correctness.

# An S that needs this many times its variances added to become definite has lost them to rounding.
cdef double LARGEST_SHIFT = 1e18
# Sweeps in search of a definite W, after which Newton's method, which needs none, is the better bet.
cdef int SEARCH_SWEEPS = 200


cdef bint suits_single(Job* job) noexcept nogil:
    # Whether float32 saves time, and has the range for the entries, and the resolution for the box around them.
    cdef double least = INFINITY, largest = 0
    cdef int j
    if job.problem.p <= 2 * PANEL or not is_uniform(&job.problem) or job.settings.tol < 1e-11:
        return False
    for j in range(job.problem.p):
        least = min(least, job.problem.l1 + job.dual.u[j])
        largest = max(largest, fabs(covariance_at(&job.problem, j, j)), job.dual.u[j], job.problem.l1)
    return 1e-18 < largest < 1e18 and least > 1e-4 * largest


cdef bint outgrew_single(Sweeper* s) noexcept nogil:
    # Whether the sweep's change is near what rounding alone would give.
    cdef double noise = 0
    cdef int j
    for j in range(s.job.problem.p):
        noise += (FLT_EPSILON * s.theta[j] * s.diagonal[j]) ** 2 * (s.sets[j].size + 1)
    return s.change < 100 * noise or not suits_single(s.job)


cdef void seed_columns(Sweeper* s, bint warm) noexcept nogil:
    cdef Job* job = s.job
    cdef Row* row
    cdef int j, e
    empty_rows(s.sets, job.problem.p)
    for j in range(job.problem.p):
        s.variance[j] = covariance_at(&job.problem, j, j) + threshold_at(&job.problem, j, j, 0)
        s.theta[j] = diagonal_entry(job.omega, j) if warm else isolated_precision(&job.problem, j)
        row = &job.omega[j]
        if not (warm and reserve(&s.sets[j], row.size, &job.arena)):
            continue
        for e in range(row.size):
            if row.index[e] != j:
                append(&s.sets[j], row.index[e], -row.value[e] / s.theta[j], &job.arena)


cdef Outcome start_bold(Sweeper* s) noexcept nogil:
    cdef Job* job = s.job
    cdef Dual* dual = &job.dual
    cdef int p = job.problem.p, j
    cdef Outcome outcome = RUNNING
    # Two matrices of floats fill the room of one of doubles.
    cdef float* copy = <float*>dual.W + dual.ld * dual.ld
    seed_columns(s, job.is_warm)
    # A warm start's inverse is worth having only if it costs no more than a few sweeps.
    if job.is_warm and not job.has_dual and <double>p * p < 20 * (count_entries(job.omega, p) + 8 * p):
        outcome = invert_iterate(job)
    s.resumed = job.has_dual
    if not job.has_dual:
        cold_pulls(&job.problem, dual.u)
    cdef bint single = suits_single(job)
    if single and job.has_dual:
        if not dual.single:
            narrow_dual(dual)
        for j in range(p):
            load_covariance_row(&job.problem, j, copy + j * dual.ld, 1, kernels.single)
    dual.single = single
    s.covariance_copy = copy if single else NULL
    if outcome == RUNNING and not job.has_dual:
        outcome = cold_dual(job, True, s.covariance_copy)
    if outcome == RUNNING and dual.single:
        clear_padding(s.covariance_copy, p, dual.ld, True)
    return outcome


cdef bint stays_definite(Sweeper* s, double shift) noexcept nogil:
    # Whether W is positive definite with its diagonal lowered by `shift` times each variable's scale.
    cdef Job* job = s.job
    cdef double* W = <double*>job.dual.W
    cdef Py_ssize_t ld = job.dual.ld
    cdef int i, j
    for j in range(job.problem.p):
        W[j * ld + j] = s.diagonal[j] - shift / isolated_precision(&job.problem, j)
    cdef bint definite = isfinite(dense_log_det(W, job.problem.p, ld, &job.watch))
    for j in range(job.problem.p):
        W[j * ld + j] = s.diagonal[j]
        for i in range(j):
            W[i * ld + j] = W[j * ld + i]
    return definite


cdef void shift_diagonal(Sweeper* s, double old, double new) noexcept nogil:
    cdef const Problem* problem = &s.job.problem
    cdef double scale
    cdef int j
    for j in range(problem.p):
        scale = 1 / isolated_precision(problem, j)
        s.variance[j] = covariance_at(problem, j, j) + threshold_at(problem, j, j, 0) + new * scale
        s.diagonal[j] += (new - old) * scale
        s.inverse_diagonal[j] = 1 / s.diagonal[j]
        (<double*>s.job.dual.W)[j * s.job.dual.ld + j] = s.diagonal[j]


cdef Outcome start_careful(Sweeper* s) noexcept nogil:
    # Finds a feasible, positive definite W even for an indefinite S: add to S's diagonal until the cold
    # start is definite, then alternate sweeps with taking back as much as leaves W definite.
    cdef Job* job = s.job
    cdef double shift = 0, step
    cdef int last_sweep = job.n_iter + SEARCH_SWEEPS, _turn
    job.dual.single = False
    seed_columns(s, False)
    cdef Outcome outcome = cold_dual(job, False, NULL)
    if outcome != RUNNING:
        return outcome
    refresh_rows(s)
    pace_carefully(s, INFINITY)
    while not stays_definite(s, 1e-9 - shift / 2):
        if must_stop(&job.watch):
            return TIME_LIMIT
        if shift > LARGEST_SHIFT:
            return DIVERGED
        shift = max(4 * shift, 1e-2)
    shift_diagonal(s, 0, shift)
    while shift > 0:
        for _turn in range(20):
            if job.n_iter >= job.settings.max_iter:
                return MAX_ITER
            job.n_iter += 1
            outcome = sweep(s)
            if outcome != RUNNING:
                return outcome
            if s.change < 0.01:
                break
        assemble_precision(s)
        if job.arena.wanted:
            return OUT_OF_MEMORY
        if is_diverging(job) and (iterate_is_definite(job) or not job.has_dual):
            return DIVERGED
        if job.n_iter > last_sweep and may_hand_over(job):
            return TOO_SLOW
        step = shift
        while not stays_definite(s, 2 * step):
            step /= 2
            if step * SINGULAR_PRECISION < max(shift, 1.0) or must_stop(&job.watch):
                return unless_interrupted(job, DIVERGED if shift < 1e-9 else BREAKDOWN)
        shift_diagonal(s, shift, shift - step)
        shift -= step
    return RUNNING


cdef bint is_certified(Sweeper* s, Progress* progress) noexcept nogil:
    # A certificate costs most of a sweep, so it is tried only when the changes predict that it will pass.
    cdef Job* job = s.job
    cdef double expected = s.change * max(progress.rate, 0.01)
    if expected * progress.gap_per_change > target_gap(job):
        return False
    assemble_precision(s)
    job.gap = INFINITY if job.arena.wanted else residual_gap(job, job.omega, &job.dual)
    if expected > 0:
        progress.gap_per_change = min(job.gap, 1.0) / expected
    return job.gap <= target_gap(job)


cdef bint has_room_to_finish(Sweeper* s) noexcept nogil:
    # Omega will be as large as the working sets, so a shortage shows after any sweep, and not only at the end.
    cdef Job* job = s.job
    cdef int p = job.problem.p
    if job.arena.budget == NULL:
        return True
    cdef double n_bytes = 1.5 * ENTRY_BYTES * (count_entries(s.sets, p) - count_entries(job.omega, p))
    if not affords(&job.arena, n_bytes):
        record_shortage(&job.arena, n_bytes)
    return not job.arena.wanted


cdef Outcome ascend(Sweeper* s, bint bold) noexcept nogil:
    cdef Job* job = s.job
    cdef Progress progress = new_progress()
    cdef Outcome outcome
    refresh_rows(s)
    while job.n_iter < job.settings.max_iter:
        pace_sweep(s, &progress, bold)
        job.n_iter += 1
        outcome = sweep(s)
        if outcome != RUNNING:
            return outcome
        if not has_room_to_finish(s):
            return OUT_OF_MEMORY
        record(&progress, s.change / s.relaxation ** 2)
        if is_certified(s, &progress):
            if iterate_is_definite(job):
                return CONVERGED
            return unless_interrupted(job, BREAKDOWN)

        if job.dual.single and (progress.since_best >= 8 or outgrew_single(s)):
            widen_dual(job)
            if not job.has_dual:
                return TIME_LIMIT
            refresh_rows(s)
            progress.gap_per_change = min(progress.gap_per_change, 1.0)
        if progress.since_best >= 3 * REVIEW_INTERVAL:
            return BREAKDOWN if bold else STALLED
        if progress.sweeps % REVIEW_INTERVAL == 0 and newton_is_sooner(s, &progress):
            return TOO_SLOW
    return MAX_ITER


cdef Outcome run_block(Job* job) noexcept nogil:
    # Unless it converges, job.omega need not be positive definite afterwards.
    cdef int mark = job.arena.count
    cdef Sweeper s
    open_sweeper(&s, job)
    cdef Outcome outcome = OUT_OF_MEMORY if job.arena.wanted else start_bold(&s)
    if outcome == RUNNING:
        outcome = ascend(&s, True)
    if outcome == BREAKDOWN and job.is_warm:
        job.is_warm = job.has_dual = False
        outcome = start_bold(&s)
        if outcome == RUNNING:
            outcome = ascend(&s, True)
    if outcome == BREAKDOWN:
        outcome = start_careful(&s)
        if outcome == RUNNING:
            outcome = ascend(&s, False)
    if outcome != CONVERGED and not job.arena.wanted:
        assemble_precision(&s)
    close_sweeper(&s)
    release(&job.arena, mark)
    return OUT_OF_MEMORY if job.arena.wanted else outcome
