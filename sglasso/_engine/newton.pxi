# Proximal Newton on the primal: choose the free entries, minimise the model, search along the step.

# A step whose squared length in omega's own metric is below this needs no line search.
cdef double SHORT_STEP = 0.05


cdef inline double newton_bytes(const Job* job) noexcept nogil:
    # Beyond W.
    return 2.0 * job.dual.ld * job.dual.ld * sizeof(double)


cdef inline bint is_free(const Model* m, int i, int j) noexcept nogil:
    cdef const Job* job = m.job
    cdef double slope = covariance_at(&job.problem, j, i) - (<double*>job.dual.W)[j * job.dual.ld + i]
    if m.dense_omega[j * job.dual.ld + i] != 0:
        return True
    return fabs(slope) > threshold_at(&job.problem, j, i, (job.dual.u[i] + job.dual.u[j]) / 2)


cdef Outcome build_model(Model* m) noexcept nogil:
    cdef Job* job = m.job
    cdef Py_ssize_t ld = job.dual.ld, e = 0
    cdef int p = job.problem.p, i, j
    scatter_rows(job.omega, p, m.dense_omega, ld)
    m.link_start = <Py_ssize_t*>take(&job.arena, (p + 2) * sizeof(Py_ssize_t))
    if job.arena.wanted:
        return OUT_OF_MEMORY
    m.size = 0
    for j in range(p):
        for i in range(j + 1):
            if is_free(m, i, j):
                m.size += 1
                m.link_start[j + 2] += 1
                m.link_start[i + 2] += i != j
    for j in range(p):
        m.link_start[j + 2] += m.link_start[j + 1]

    m.row = take_ints(&job.arena, 2 * m.size)
    m.link_entry = <Py_ssize_t*>take_raw(&job.arena, 2 * m.size * sizeof(Py_ssize_t))
    m.omega = take_doubles(&job.arena, MODEL_VECTORS * m.size)
    if job.arena.wanted:
        return OUT_OF_MEMORY
    m.column = m.row + m.size
    m.slope, m.lasso, m.weight = m.omega + m.size, m.omega + 2 * m.size, m.omega + 3 * m.size
    m.z, m.curved, m.sign = m.omega + 4 * m.size, m.omega + 5 * m.size, m.omega + 6 * m.size
    m.residual, m.direction, m.image = m.omega + 7 * m.size, m.omega + 8 * m.size, m.omega + 9 * m.size
    m.preconditioned, m.before = m.omega + 10 * m.size, m.omega + 11 * m.size
    m.leap, m.step = m.omega + 12 * m.size, m.omega + 13 * m.size
    m.curved_before, m.curved_leap = m.omega + 14 * m.size, m.omega + 15 * m.size

    for j in range(p):
        for i in range(j + 1):
            if not is_free(m, i, j):
                continue
            m.row[e], m.column[e] = i, j
            m.omega[e] = m.z[e] = m.dense_omega[j * ld + i]
            m.slope[e] = covariance_at(&job.problem, j, i) - (<double*>job.dual.W)[j * ld + i]
            m.lasso[e], m.weight[e] = threshold_at(&job.problem, j, i, 0), weight_at(&job.problem, j, i)
            m.link_entry[m.link_start[j + 1]] = e
            m.link_start[j + 1] += 1
            if i != j:
                m.link_entry[m.link_start[i + 1]] = e
                m.link_start[i + 1] += 1
            e += 1
    return interruption(job)


cdef void take_step(Model* m, double length, Row* out) noexcept nogil:
    cdef Py_ssize_t e
    cdef double entry
    empty_rows(out, m.job.problem.p)
    for e in range(m.size):
        entry = m.z[e] if length == 1 else m.omega[e] + length * m.step[e]
        if entry != 0:
            append_pair(out, m.row[e], m.column[e], entry, &m.job.arena)


cdef void adopt(Job* job, Row* trial) noexcept nogil:
    cdef int j
    for j in range(job.problem.p):
        job.omega[j], trial[j] = trial[j], job.omega[j]


cdef bint certify_step(Model* m, Row* trial) noexcept nogil:
    # The dual point of a full step is W - W D W. Unlike a fresh inverse, it meets the optimality
    # conditions to the model's accuracy however ill-conditioned omega is.
    cdef Job* job = m.job
    cdef int p = job.problem.p, first = 0, width
    cdef Dual dual = Dual(m.dense_omega, False, job.dual.ld, m.degree)
    cdef double* W = <double*>job.dual.W
    take_step(m, 1, trial)
    if job.arena.wanted or not update_curved(m):
        return False
    memcpy(dual.W, W, dual.ld * dual.ld * sizeof(double))
    while first < p:
        if must_stop(&job.watch):
            return False
        width = min(block_width(p), p - first)
        subtract_product(
            "N", first + width, width, p, m.product, W + first * dual.ld, m.dense_omega + first * dual.ld, dual.ld
        )
        first += width
    pulls_of_degrees(&job.problem, trial, dual.u)
    cdef double gap = residual_gap(job, trial, &dual) if project_dual(job, &dual) else INFINITY
    cdef Spare spare = Spare(m.dense_omega, False)
    if not (gap <= target_gap(job) and is_definite(trial, p, &spare, &job.arena, &job.watch)):
        return False
    job.gap = gap
    adopt(job, trial)
    return True


cdef Outcome search_line(Model* m, Row* trial, bint is_short, double* objective) noexcept nogil:
    # Halves the step until the objective falls enough. One Cholesky factorisation gives both the log
    # determinant and positive definiteness, and is left in m.product.
    cdef Job* job = m.job
    cdef double length = 1, expected = linear_change(m), value
    while length > 1e-10:
        take_step(m, length, trial)
        if interruption(job) != RUNNING:
            break
        scatter_rows(trial, job.problem.p, m.product, job.dual.ld)
        value = trace_and_penalty(&job.problem, trial)
        value -= dense_log_det(m.product, job.problem.p, job.dual.ld, &job.watch)
        if isfinite(value) and (is_short or (expected < 0 and value <= objective[0] + 1e-3 * length * expected)):
            objective[0] = value
            adopt(job, trial)
            return RUNNING
        length /= 2
    return unless_interrupted(job, STALLED)


cdef Outcome newton_step(Model* m, Row* trial, double* objective, double* decrement) noexcept nogil:
    cdef Job* job = m.job
    cdef Dual* dual = &job.dual
    cdef Outcome outcome = build_model(m)
    if outcome != RUNNING:
        return outcome
    cdef double error = minimize_model(m)
    if isnan(error):
        return unless_interrupted(job, STALLED)
    cdef double length = inner(m, m.step, m.curved)
    decrement[0] = length + error
    if length * length + error <= 2 * target_gap(job) and certify_step(m, trial):
        return CONVERGED
    outcome = search_line(m, trial, length < SHORT_STEP, objective)
    if outcome != RUNNING:
        return outcome
    if is_diverging(job):
        return DIVERGED
    outcome = invert_factored(m.product, job.problem.p, dual.ld, &job.arena, &job.watch)
    if outcome == RUNNING:
        memcpy(dual.W, m.product, job.problem.p * dual.ld * sizeof(double))
        pulls_of_degrees(&job.problem, job.omega, dual.u)
    return outcome


cdef Outcome iterate_newton(Model* m, Row* trial) noexcept nogil:
    cdef Job* job = m.job
    cdef int mark = job.arena.count, idle = 0
    cdef double objective = trace_and_penalty(&job.problem, job.omega), decrement = 0, least = INFINITY, before
    cdef Spare spare = Spare(m.product, False)
    objective -= sparse_log_det(job.omega, job.problem.p, 0, &spare, &job.arena, &job.watch)
    cdef Outcome outcome = invert_iterate(job)
    while outcome == RUNNING:
        if job.n_iter >= job.settings.max_iter:
            return MAX_ITER
        job.n_iter += 1
        before = objective
        outcome = newton_step(m, trial, &objective, &decrement)
        release(&job.arena, mark)
        idle = 0 if decrement < least / 2 or objective < before - 1e-3 else idle + 1
        least = min(least, decrement)
        if outcome == RUNNING and idle >= 15:
            return STALLED
    return outcome


cdef Outcome run_newton(Job* job) noexcept nogil:
    # job.omega must be positive definite, and stays so.
    cdef int mark = job.arena.count
    cdef Py_ssize_t ld = job.dual.ld
    cdef Model m
    m.job = job
    m.dense_omega = take_doubles(&job.arena, ld * ld)
    m.product = take_doubles(&job.arena, ld * ld)
    m.degree, m.line = take_doubles(&job.arena, ld), take_doubles(&job.arena, ld)
    m.nodes = take_ints(&job.arena, ld)
    cdef Row* trial = take_rows(&job.arena, job.problem.p)
    cdef Outcome outcome = OUT_OF_MEMORY if job.arena.wanted else iterate_newton(&m, trial)
    free_rows(trial, job.problem.p, &job.arena)
    release(&job.arena, mark)
    return OUT_OF_MEMORY if job.arena.wanted else outcome
