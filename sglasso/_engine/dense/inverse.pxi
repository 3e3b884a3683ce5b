# The problem with no penalty.

cdef Outcome invert_covariance(Component* component, Dual* dual) noexcept nogil:
    # With no penalty, the solution is the inverse of S.
    cdef double* W = <double*>dual.W
    cdef int p = component.problem.p, i, j
    cdef Outcome outcome = cold_dual(component, dual, True)
    if outcome != RUNNING:
        return outcome
    dual.is_filled = False
    if isnan(dense_log_det(W, p, dual.ld, &component.stop)):
        return unless_interrupted(component, STALLED)
    outcome = invert_factored(W, p, dual.ld, &component.arena, &component.stop)
    if outcome != RUNNING:
        return outcome
    empty_rows(component.omega, p)
    for j in range(p):
        if should_stop(&component.stop):
            start_diagonal(component)
            return TIME_LIMIT
        reserve_row(&component.omega[j], p, &component.arena)
        for i in range(p):
            if W[j * dual.ld + i] != 0:
                append_entry(&component.omega[j], i, W[j * dual.ld + i], &component.arena)
    if cold_dual(component, dual, True) != RUNNING:
        return TIME_LIMIT
    component.gap = residual_gap(component, component.omega, dual)
    if component.gap <= target_gap(component) and iterate_is_definite(component, as_spare(dual)):
        return CONVERGED
    return unless_interrupted(component, STALLED)
