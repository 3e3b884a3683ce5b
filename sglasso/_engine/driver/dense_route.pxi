# A component's way through the methods that share a dense W, and the certificate of whatever comes out.

# Up to this size, factors are multiplied out into a float64 block at once: it is small, and every path can read it.
cdef int LARGEST_EAGER_BLOCK = 600
LIMITS["eager_block"] = LARGEST_EAGER_BLOCK
# Seconds past the time limit that may go to making the iterate definite and bounding its gap.
cdef double GRACE = 0.4


cdef struct Context:
    # What the whole problem has to offer a component. Each may be NULL.
    const CsrView* start  # a precision matrix
    const History* history
    KeptStripes* kept_stripes
    bint is_unscreened  # whether the kept stripes are to go on, with all the variables and no near pairs
    const double* half_multiplier  # half of each variable's least u


cdef inline bint has_blend(const Context* context) noexcept nogil:
    return context.history != NULL and context.history.blend != NULL


cdef Outcome run_sweeps_then_newton(
    Component* component, Dual* dual, NearPairs* near, HandOver hand_over
) noexcept nogil:
    # TOO_SLOW if Newton's method took over in the hope of being sooner, and is not.
    cdef const Problem* problem = &component.problem
    cdef bint is_unpenalized = is_uniform(problem) and problem.l1 == 0 and problem.l12 == 0
    cdef bint may_hand_back = False
    cdef Outcome outcome
    if component.settings.method != NEWTON and not is_unpenalized:
        outcome = run_dense(component, dual, near, hand_over)
        if outcome not in (TOO_SLOW, STALLED, BREAKDOWN, DIVERGED):
            return outcome
        if outcome == DIVERGED or hand_over == NEVER:
            return STALLED
        may_hand_back = outcome == TOO_SLOW and hand_over == IF_SOONER
    dual.single = dual.is_filled = False
    outcome = prepare_doubles(component, dual)
    if outcome != RUNNING:
        return outcome
    if is_unpenalized:
        return invert_covariance(component, dual)
    make_definite(component, as_spare(dual))
    outcome = run_newton(component, dual, may_hand_back)
    return STALLED if outcome in (BREAKDOWN, DIVERGED) else outcome


cdef Outcome run_dense_methods(Component* component, Dual* dual, NearPairs* near) noexcept nogil:
    cdef double bytes_for_newton = newton_bytes(dual) + bytes_for_doubles(component, dual)
    if component.settings.method in (BLOCK, NEWTON) or not affords(&component.arena, bytes_for_newton):
        return run_sweeps_then_newton(component, dual, near, NEVER)
    cdef Outcome outcome = run_sweeps_then_newton(component, dual, near, IF_SOONER)
    if outcome != TOO_SLOW:
        return outcome
    component.is_warm, dual.is_filled = True, False
    return run_sweeps_then_newton(component, dual, NULL, AS_LAST_RESORT)


cdef inline bint is_unfinished(Component* component, Outcome outcome) noexcept nogil:
    # Whether the iterate will be returned without having been certified.
    if component.arena.wanted or shared_read(component.stop.cancelled):
        return False
    return outcome in (STALLED, MAX_ITER, TIME_LIMIT)


cdef Outcome certify_unfinished(Component* component, Dual* dual, Outcome outcome) noexcept nogil:
    component.stop.deadline += GRACE
    make_definite(component, as_spare(dual))
    component.gap = INFINITY
    if not affords(&component.arena, 1.5 * bytes_for_doubles(component, dual)):
        return outcome
    if prepare_doubles(component, dual) != RUNNING:
        return outcome
    component.gap = any_iterate_gap(component, dual)
    if component.gap <= target_gap(component):
        return CONVERGED
    if component.gap == INFINITY and not component.arena.wanted and proves_no_solution(component, as_spare(dual)):
        return NO_SOLUTION
    return outcome


cdef Outcome prepare_source(Component* component, Dual* dual, const Context* context) noexcept nogil:
    # For a start that will read S whole.
    cdef Problem* problem = &component.problem
    cdef Outcome outcome = RUNNING
    if problem.source.kind == FACTOR_SOURCE:
        cold_multipliers(problem, dual.u)
        if problem.p > LARGEST_EAGER_BLOCK and component.settings.method != NEWTON and suits_single(component, dual.u):
            outcome = load_copy(component, dual)
        else:
            outcome = prepare_doubles(component, dual)
        memset(dual.u, 0, problem.p * sizeof(double))
    if outcome == RUNNING:
        order_for_cache(component, dual, context.half_multiplier)
    return outcome


cdef Outcome finish_densely(
    Component* component, Dual* dual, NearPairs* near, const Context* context, Outcome outcome
) noexcept nogil:
    # Runs the methods if the outcome so far is RUNNING, and closes the dual.
    if outcome == RUNNING:
        outcome = interruption(component)
    if outcome == RUNNING:
        if component.is_warm and has_blend(context) and not dual.is_filled:
            recall_dual(component, dual, context.history)
        if component.n_iter < component.settings.max_iter:
            outcome = run_dense_methods(component, dual, near)
        else:
            outcome = MAX_ITER
    if outcome == CONVERGED and context.history != NULL and dual.is_filled:
        remember_dual(&component.problem, dual, context.history)
    if is_unfinished(component, outcome):
        outcome = certify_unfinished(component, dual, outcome)
    close_dual(component, dual)
    return outcome


cdef Outcome solve_densely(Component* component, NearPairs* near, const Context* context) noexcept nogil:
    # `near` is NULL, or few.
    cdef Dual dual = open_dual(component, near == NULL)
    cdef Outcome outcome = interruption(component)
    if outcome == RUNNING and near == NULL:
        outcome = prepare_source(component, &dual, context)
    return finish_densely(component, &dual, near, context, outcome)
