# Solving one connected component: choose the method, hand over, and certify whatever comes out.

METHODS = {"auto": AUTO, "block": BLOCK, "newton": NEWTON}

# Seconds past the time limit that may go to making the iterate definite and bounding its gap.
cdef double GRACE = 0.4


cdef Settings read_settings(settings) except *:
    return Settings(settings.tol, settings.max_iter, METHODS[settings.method])


cdef Outcome run_dense_methods(Component* component, Dual* dual) noexcept nogil:
    cdef const Problem* problem = &component.problem
    cdef Method method = component.settings.method
    cdef bint may_hand_over = method == AUTO and affords(&component.arena, newton_bytes(dual))
    cdef Outcome outcome
    if is_uniform(problem) and problem.l1 == 0 and problem.l12 == 0:
        return invert_covariance(component, dual)
    if method != NEWTON:
        outcome = run_dense(component, dual, may_hand_over)
        if outcome not in (TOO_SLOW, STALLED, BREAKDOWN, DIVERGED):
            return outcome
        if outcome == DIVERGED or not may_hand_over:
            return STALLED
    make_definite(component, as_spare(dual))
    outcome = run_newton(component, dual)
    return STALLED if outcome in (BREAKDOWN, DIVERGED) else outcome


cdef inline bint is_unfinished(Component* component, Outcome outcome) noexcept nogil:
    # Whether the iterate will be returned without having been certified.
    if component.arena.wanted or shared_read(component.stop.cancelled):
        return False
    return outcome in (STALLED, MAX_ITER, TIME_LIMIT)


cdef Outcome certify_unfinished(Component* component, Dual* dual, Outcome outcome) noexcept nogil:
    component.stop.deadline += GRACE
    make_definite(component, as_spare(dual))
    component.gap = any_iterate_gap(component, dual)
    if component.gap <= target_gap(component):
        return CONVERGED
    if component.gap == INFINITY and not component.arena.wanted and proves_no_solution(component, as_spare(dual)):
        return NO_SOLUTION
    return outcome


cdef Outcome solve_densely(Component* component, const History* history) noexcept nogil:
    cdef Outcome outcome = form_block(&component.problem.source, component.problem.p, &component.arena, &component.stop)
    cdef Dual dual = open_dual(component)
    if outcome == RUNNING:
        outcome = interruption(component)
    if outcome == RUNNING:
        if component.is_warm and history != NULL and history.blend != NULL:
            recall_dual(component, &dual, history)
        outcome = run_dense_methods(component, &dual) if component.settings.max_iter else MAX_ITER
    if outcome == CONVERGED and history != NULL and dual.is_filled:
        remember_dual(&component.problem, &dual, history)
    return certify_unfinished(component, &dual, outcome) if is_unfinished(component, outcome) else outcome


cdef Outcome solve_isolated(Component* component, const History* history) noexcept nogil:
    if history != NULL:
        remember_isolated(&component.problem, history)
    component.gap = isolated_gap(&component.problem)
    return CONVERGED if component.gap <= target_gap(component) else STALLED


cdef Outcome solve_component(Component* component, const CsrView* start, const History* history) noexcept nogil:
    # Fills component.omega with a positive definite matrix, unless it fails. `start` and `history` may be NULL.
    cdef int mark = component.arena.count
    cdef double deadline = component.stop.deadline
    cdef Source source = component.problem.source
    cdef Outcome outcome
    component.gap = component.n_iter = component.is_warm = 0
    if start == NULL or component.problem.p == 1:
        start_diagonal(component)
    else:
        start_warm(component, start, history != NULL and history.blend != NULL)
    outcome = solve_isolated(component, history) if component.problem.p == 1 else solve_densely(component, history)
    component.stop.deadline, component.problem.source = deadline, source
    release_to(&component.arena, mark)
    return OUT_OF_MEMORY if component.arena.wanted else outcome
