# Where dense block-coordinate ascent starts: at once from a likely W, or from one that is proven definite.

cdef enum HandOver:
    # When the sweeps give way to Newton's method.
    NEVER
    AS_LAST_RESORT
    IF_SOONER

cdef enum:
    # A warm start's inverse is worth having if it costs no more than about this many passes along W's rows.
    INVERSE_IN_SWEEPS = 20
    # Sweeps in search of a definite W, after which Newton's method, which needs none, is the better bet.
    SEARCH_SWEEPS = 200
    # The most sweeps for one shift of the diagonal.
    SWEEPS_PER_SHIFT = 20

# Shifts of the diagonal, as multiples of each variable's scale: the first that is tried, the least that counts as
# definite, and the one beyond which the variances are lost to rounding.
cdef double FIRST_SHIFT = 1e-2, LEAST_SHIFT = 1e-9, LARGEST_SHIFT = 1e18
# The change at which W is central enough to take some of the shift back.
cdef double CENTRED_CHANGE = 0.01


cdef Outcome continue_in_doubles(DenseSweep* sweep) noexcept nogil:
    cdef Component* component = sweep.ascent.component
    cdef Dual* dual = sweep.dual
    cdef bint was_filled = dual.is_filled
    if not make_roomy(component, dual):
        return OUT_OF_MEMORY
    if was_filled:
        widen_dual(component, dual)
    dual.single = dual.has_copy = False
    if was_filled and not dual.is_filled:
        return TIME_LIMIT
    return prepare_doubles(component, dual) if sweep.ascent.near == NULL else RUNNING


cdef Outcome start_inexact(DenseSweep* sweep) noexcept nogil:
    cdef Ascent* a = sweep.ascent
    cdef Component* component = a.component
    cdef Dual* dual = sweep.dual
    cdef int p = component.problem.p
    cdef Outcome outcome = RUNNING
    cdef double passes = count_entries(component.omega, p) + PASSES_PER_COLUMN * p
    cdef bint may_invert = component.is_warm and dual.is_roomy and not (dual.is_filled or dual.has_copy)
    seed_columns(a, component.is_warm)
    if may_invert and <double>p * p < INVERSE_IN_SWEEPS * passes:
        outcome = invert_iterate(component, dual)
    if outcome != RUNNING:
        return outcome
    a.is_resumed = dual.is_filled and not component.handed_change
    if not dual.is_filled and a.near != NULL:
        start_multipliers(component, a.near, dual.u)
    elif not dual.is_filled:
        cold_multipliers(&component.problem, dual.u)

    cdef bint floats_serve = suits_single(component, dual.u)
    if floats_serve and a.near == NULL:
        floats_serve = load_limits(component, &dual.limits, dual.ld)
    if not floats_serve:
        outcome = continue_in_doubles(sweep)
    elif dual.is_filled and not dual.single:
        narrow_dual(dual)
    else:
        dual.single = True
    if outcome == RUNNING and dual.single and a.near == NULL:
        if dual.is_filled or not dual.is_roomy or component.problem.source.kind == FACTOR_SOURCE:
            outcome = load_copy(component, dual)
    if outcome != RUNNING or dual.is_filled:
        return outcome
    return cold_dual(component, dual, True) if a.near == NULL else thresholded_dual(component, dual, a.near)


cdef bint stays_definite(DenseSweep* sweep, double shift) noexcept nogil:
    # Whether W is positive definite with its diagonal lowered by `shift` times each variable's scale.
    cdef Component* component = sweep.ascent.component
    cdef const double* diagonal = sweep.ascent.columns.diagonal
    cdef double* W = <double*>sweep.dual.W
    cdef Py_ssize_t ld = sweep.dual.ld
    cdef int i, j
    for j in range(component.problem.p):
        W[j * ld + j] = diagonal[j] - shift / isolated_precision(&component.problem, j)
    cdef bint definite = isfinite(dense_log_det(W, component.problem.p, ld, &component.stop))
    for j in range(component.problem.p):
        W[j * ld + j] = diagonal[j]
        for i in range(j):
            W[i * ld + j] = W[j * ld + i]
    return definite


cdef void shift_diagonal(DenseSweep* sweep, double old, double new) noexcept nogil:
    cdef const Problem* problem = &sweep.ascent.component.problem
    cdef Columns columns = sweep.ascent.columns
    cdef double scale
    cdef int j
    for j in range(problem.p):
        scale = 1 / isolated_precision(problem, j)
        columns.variance[j] = covariance_at(problem, j, j) + threshold_at(problem, j, j, 0) + new * scale
        columns.diagonal[j] += (new - old) * scale
        columns.inverse_diagonal[j] = 1 / columns.diagonal[j]
        (<double*>sweep.dual.W)[j * sweep.dual.ld + j] = columns.diagonal[j]


cdef Outcome start_definite(DenseSweep* sweep, HandOver hand_over) noexcept nogil:
    # Finds a feasible, positive definite W even for an indefinite S: add to S's diagonal until the cold
    # start is definite, then alternate sweeps with taking back as much as leaves W definite.
    cdef Ascent* a = sweep.ascent
    cdef Component* component = a.component
    cdef Dual* dual = sweep.dual
    cdef double shift = 0, step
    cdef int last_sweep = component.n_iter + SEARCH_SWEEPS, _turn
    a.near, dual.is_filled = NULL, False
    seed_columns(a, False)
    cdef Outcome outcome = continue_in_doubles(sweep)
    if outcome == RUNNING:
        outcome = cold_dual(component, dual, False)
    if outcome != RUNNING:
        return outcome
    follow_dual(sweep)
    a.plan = safeguarded_plan(INFINITY)
    while not stays_definite(sweep, LEAST_SHIFT - shift / 2):
        if should_stop(&component.stop):
            return TIME_LIMIT
        if shift > LARGEST_SHIFT:
            return DIVERGED
        shift = max(4 * shift, FIRST_SHIFT)
    shift_diagonal(sweep, 0, shift)
    while shift > 0:
        for _turn in range(SWEEPS_PER_SHIFT):
            if component.n_iter >= component.settings.max_iter:
                return MAX_ITER
            outcome = sweep_dense(sweep)
            if outcome != RUNNING:
                return outcome
            if a.change < CENTRED_CHANGE:
                break
        assemble_precision(a)
        if component.arena.wanted:
            return OUT_OF_MEMORY
        if is_diverging(component) and (iterate_is_definite(component, as_spare(dual)) or not dual.is_filled):
            return DIVERGED
        if component.n_iter > last_sweep and hand_over != NEVER:
            return STALLED
        step = shift
        while not stays_definite(sweep, 2 * step):
            step /= 2
            if step * SINGULAR_PRECISION < max(shift, 1.0) or should_stop(&component.stop):
                return unless_interrupted(component, DIVERGED if shift < LEAST_SHIFT else BREAKDOWN)
        shift_diagonal(sweep, shift, shift - step)
        shift -= step
    return RUNNING
