# Proximal Newton on the primal: choose the free entries, minimise the model, search along the step.

# A step whose squared length in omega's own metric is below this needs no line search.
cdef double SHORT_STEP = 0.05
# The share of the predicted fall that a step must achieve, and the shortest step that is tried.
cdef double ARMIJO = 1e-3, SHORTEST_STEP = 1e-10
# Steps that neither halve the decrement nor lower the objective by LEAST_FALL, after which rounding is to blame.
cdef int MOST_IDLE_STEPS = 15
cdef double LEAST_FALL = 1e-3


cdef struct Trial:
    Row* omega
    double* u


cdef inline double newton_bytes(const Dual* dual) noexcept nogil:
    # Beyond W.
    return 2.0 * dual.ld * dual.ld * sizeof(double)


cdef inline bint is_free(const Model* m, int i, int j) noexcept nogil:
    cdef const Component* component = m.component
    cdef double slope = covariance_at(&component.problem, j, i) - (<double*>m.dual.W)[j * m.dual.ld + i]
    if m.work.omega[j * m.dual.ld + i] != 0:
        return True
    return fabs(slope) > threshold_at(&component.problem, j, i, (m.dual.u[i] + m.dual.u[j]) / 2)


cdef void lay_out_model(Model* m, double* v) noexcept nogil:
    cdef Py_ssize_t n = m.free.size
    m.free.column = m.free.row + n
    m.free.omega, m.free.slope, m.free.lasso, m.free.weight = v, v + n, v + 2 * n, v + 3 * n
    m.point = ModelPoint(v + 4 * n, v + 5 * n, v + 6 * n, v + 7 * n)
    m.cg = ConjugateGradients(v + 8 * n, v + 9 * n, v + 10 * n, v + 11 * n, MOST_MODEL_STEPS)
    m.face = FaceStep(v + 12 * n, v + 13 * n, v + 14 * n, v + 15 * n)


cdef Outcome build_model(Model* m) noexcept nogil:
    cdef Component* component = m.component
    cdef Py_ssize_t ld = m.dual.ld, e = 0
    cdef int p = component.problem.p, i, j
    scatter_rows(component.omega, p, m.work.omega, ld)
    m.free.link_start = <Py_ssize_t*>allocate_zeroed(&component.arena, (p + 2) * sizeof(Py_ssize_t))
    if component.arena.wanted:
        return OUT_OF_MEMORY
    m.free.size = 0
    for j in range(p):
        for i in range(j + 1):
            if is_free(m, i, j):
                m.free.size += 1
                m.free.link_start[j + 2] += 1
                m.free.link_start[i + 2] += i != j
    for j in range(p):
        m.free.link_start[j + 2] += m.free.link_start[j + 1]

    m.free.row = allocate_ints(&component.arena, 2 * m.free.size)
    m.free.link_entry = <Py_ssize_t*>allocate(&component.arena, 2 * m.free.size * sizeof(Py_ssize_t))
    cdef double* vectors = allocate_doubles(&component.arena, MODEL_VECTORS * m.free.size)
    if component.arena.wanted:
        return OUT_OF_MEMORY
    lay_out_model(m, vectors)

    for j in range(p):
        for i in range(j + 1):
            if not is_free(m, i, j):
                continue
            m.free.row[e], m.free.column[e] = i, j
            m.free.omega[e] = m.point.z[e] = m.work.omega[j * ld + i]
            m.free.slope[e] = covariance_at(&component.problem, j, i) - (<double*>m.dual.W)[j * ld + i]
            m.free.lasso[e] = threshold_at(&component.problem, j, i, 0)
            m.free.weight[e] = weight_at(&component.problem, j, i)
            m.free.link_entry[m.free.link_start[j + 1]] = e
            m.free.link_start[j + 1] += 1
            if i != j:
                m.free.link_entry[m.free.link_start[i + 1]] = e
                m.free.link_start[i + 1] += 1
            e += 1
    return interruption(component)


cdef void form_trial(Model* m, double length, Row* out) noexcept nogil:
    cdef Py_ssize_t e
    cdef double entry
    empty_rows(out, m.component.problem.p)
    for e in range(m.free.size):
        entry = m.point.z[e] if length == 1 else m.free.omega[e] + length * m.point.step[e]
        if entry != 0:
            append_pair(out, m.free.row[e], m.free.column[e], entry, &m.component.arena)


cdef void accept_trial(Component* component, Row* trial) noexcept nogil:
    cdef int j
    for j in range(component.problem.p):
        component.omega[j], trial[j] = trial[j], component.omega[j]


cdef bint certify_step(Model* m, Trial trial) noexcept nogil:
    # The dual point of a full step is W - W D W. Unlike a fresh inverse, it meets the optimality
    # conditions to the model's accuracy however ill-conditioned omega is.
    cdef Component* component = m.component
    cdef int p = component.problem.p, first = 0, width
    cdef Dual dual = Dual(m.work.omega, False, True, m.dual.ld, trial.u, True, False, NO_LIMITS)
    cdef double* W = <double*>m.dual.W
    form_trial(m, 1, trial.omega)
    if component.arena.wanted or not update_curvature(m):
        return False
    memcpy(dual.W, W, dual.ld * dual.ld * sizeof(double))
    while first < p:
        if should_stop(&component.stop):
            return False
        width = min(block_width(p), p - first)
        subtract_product(
            "N", first + width, width, p, m.work.product, W + first * dual.ld, m.work.omega + first * dual.ld, dual.ld
        )
        first += width
    multipliers_of_degrees(&component.problem, trial.omega, dual.u)
    cdef double gap = residual_gap(component, trial.omega, &dual) if project_dual(component, &dual) else INFINITY
    if not gap <= target_gap(component):
        return False
    if not is_definite(trial.omega, p, as_spare(&dual), &component.arena, &component.stop):
        return False
    component.gap = gap
    accept_trial(component, trial.omega)
    return True


cdef Outcome search_line(Model* m, Trial trial, bint is_short, double* objective) noexcept nogil:
    # Halves the step until the objective falls enough. One Cholesky factorisation gives both the log
    # determinant and positive definiteness, and is left in m.work.product.
    cdef Component* component = m.component
    cdef double length = 1, expected = linear_change(m), value
    cdef bint falls_enough
    while length > SHORTEST_STEP:
        form_trial(m, length, trial.omega)
        if interruption(component) != RUNNING:
            break
        scatter_rows(trial.omega, component.problem.p, m.work.product, m.dual.ld)
        value = trace_and_penalty(&component.problem, trial.omega)
        value -= dense_log_det(m.work.product, component.problem.p, m.dual.ld, &component.stop)
        falls_enough = expected < 0 and value <= objective[0] + ARMIJO * length * expected
        if isfinite(value) and (is_short or falls_enough):
            objective[0] = value
            accept_trial(component, trial.omega)
            return RUNNING
        length /= 2
    return unless_interrupted(component, STALLED)


cdef Outcome newton_step(Model* m, Trial trial, double* objective, double* decrement) noexcept nogil:
    cdef Component* component = m.component
    cdef Dual* dual = m.dual
    cdef Outcome outcome = build_model(m)
    if outcome != RUNNING:
        return outcome
    cdef double error = minimize_model(m)
    if isnan(error):
        return unless_interrupted(component, STALLED)
    cdef double length = inner_product(m, m.point.step, m.point.curvature)
    decrement[0] = length + error
    if length * length + error <= 2 * target_gap(component) and certify_step(m, trial):
        return CONVERGED
    outcome = search_line(m, trial, length < SHORT_STEP, objective)
    if outcome != RUNNING:
        return outcome
    if is_diverging(component):
        return DIVERGED
    outcome = invert_factored(m.work.product, component.problem.p, dual.ld, &component.arena, &component.stop)
    if outcome == RUNNING:
        memcpy(dual.W, m.work.product, component.problem.p * dual.ld * sizeof(double))
        multipliers_of_degrees(&component.problem, component.omega, dual.u)
    return outcome


cdef Outcome iterate_newton(Model* m, Trial trial, bint may_hand_back) noexcept nogil:
    cdef Component* component = m.component
    cdef int mark = component.arena.count, idle = 0
    cdef double objective = trace_and_penalty(&component.problem, component.omega)
    cdef double decrement = 0, least = INFINITY
    cdef Spare spare = Spare(m.work.product, NULL)
    objective -= sparse_log_det(component.omega, component.problem.p, spare, &component.arena, &component.stop)
    cdef double lowest = objective  # not the last one, since rounding moves a huge objective up and down for ever
    cdef Outcome outcome = invert_iterate(component, m.dual)
    while outcome == RUNNING:
        if component.n_iter >= component.settings.max_iter:
            return MAX_ITER
        component.n_iter += 1
        outcome = newton_step(m, trial, &objective, &decrement)
        release_to(&component.arena, mark)
        idle = 0 if decrement < least / 2 or objective < lowest - LEAST_FALL else idle + 1
        least, lowest = min(least, decrement), min(lowest, objective)
        if outcome == RUNNING and idle >= MOST_IDLE_STEPS:
            return STALLED
        # Such a model alone has cost more than the whole solve was expected to.
        if outcome == RUNNING and may_hand_back and m.cg.steps_left == 0:
            return TOO_SLOW
    return outcome


cdef Outcome run_newton(Component* component, Dual* dual, bint may_hand_back) noexcept nogil:
    # The iterate must be positive definite, and stays so.
    cdef Arena* arena = &component.arena
    cdef int mark = arena.count
    cdef Py_ssize_t ld = dual.ld
    cdef Model m
    m.component, m.dual = component, dual
    m.work.omega, m.work.product = allocate_doubles(arena, ld * ld), allocate_doubles(arena, ld * ld)
    m.work.degree, m.work.product_column = allocate_doubles(arena, ld), allocate_doubles(arena, ld)
    m.work.neighbors, m.work.coefficients = allocate_ints(arena, ld), allocate_doubles(arena, ld)
    cdef Trial trial = Trial(allocate_rows(arena, component.problem.p), allocate_doubles(arena, ld))
    # Block ascent can leave such an iterate when it breaks down on a singular S, and no step would lead back from it.
    if is_diverging(component):
        start_diagonal(component)
    cdef Outcome outcome = OUT_OF_MEMORY if arena.wanted else iterate_newton(&m, trial, may_hand_back)
    free_rows(trial.omega, component.problem.p, arena)
    release_to(arena, mark)
    return OUT_OF_MEMORY if arena.wanted else outcome
