# The method of stripes: a proximal step on omega and a pass over W, in turn, until the certificate holds.
#
# Nothing guarantees that this converges. It does where omega is well conditioned and a variable's neighbours are
# not strongly correlated, and otherwise shows within a few passes that it will not. Another method then takes over.

# u is settled to this share of the last error, or of the first guess at that for each variable. Less costs rounds.
cdef double UNSETTLED_SHARE = 0.01, FIRST_ERROR = 0.01
# An error this many times the one before means divergence.
cdef double DIVERGED_GROWTH = 4
# The gap is taken to be this many times the error until it is measured. Less risks paying for the certificate twice.
cdef double FIRST_GAP_PER_ERROR = 1.5
# The most of a pass's change that is taken to be left for the next one.
cdef double MOST_CHANGE_LEFT = 0.25

cdef struct Errors:
    # Estimates of the gap.
    int passes
    double last, before_last, earlier
    double change  # of the last pass
    double gap_per_error


cdef void record_pass(Errors* errors, PassSums sums, double unsettled) noexcept nogil:
    # What the boxes held back is all left, and of the other entries' change a share.
    cdef double left = min(sums.change / errors.change, MOST_CHANGE_LEFT) if errors.change > 0 else MOST_CHANGE_LEFT
    errors.earlier, errors.before_last = errors.before_last, errors.last
    errors.last = sums.held + left * max(sums.change - sums.held, 0.0) + unsettled
    errors.change = sums.change
    errors.passes += 1


cdef double passes_left(const Errors* errors, double target) noexcept nogil:
    # At the rate of the last two, since the error tends to fall by more and less in turn. Zero until that is known.
    if not errors.last <= DIVERGED_GROWTH * errors.before_last:
        return INFINITY
    if errors.passes < 3:
        return 0
    if not errors.last < errors.earlier:
        return INFINITY
    return 2 * log(errors.gap_per_error * errors.last / target) / log(errors.earlier / errors.last)


cdef Outcome try_certificate(StripedSweep* sweep, Errors* errors) noexcept nogil:
    # RUNNING if the gap is still too large.
    cdef Component* component = sweep.component
    write_precision(sweep.step)
    if component.settings.uncertified:
        component.gap = errors.gap_per_error * errors.last
        return CONVERGED
    component.gap = striped_residual_gap(component, sweep.dual)
    if component.gap <= target_gap(component):
        return CONVERGED if shows_definite(component, NO_SPARE) else unless_interrupted(component, BREAKDOWN)
    if errors.last > 0:
        errors.gap_per_error = max(min(component.gap, 1.0), 2 * target_gap(component)) / errors.last
    return interruption(component)


cdef Outcome step_and_pass(StripedSweep* sweep, Errors* errors, double most_pairs) noexcept nogil:
    cdef Component* component = sweep.component
    cdef double tolerance = UNSETTLED_SHARE * (errors.last if errors.passes else FIRST_ERROR * component.problem.p)
    cdef PassSums sums
    sweep.dual.is_feasible = False
    if not gather_candidates(sweep.step):
        return OUT_OF_MEMORY
    # If a warm start has no W, the first pass only finds it.
    cdef bint holds_still = component.is_warm and not sweep.dual.is_recalled and errors.passes == 0
    cdef double unsettled = settle_multipliers(sweep.step, INFINITY if holds_still else tolerance)
    if isnan(unsettled):
        return BREAKDOWN
    cdef Outcome outcome = sweep_stripes(sweep, &sums, most_pairs)
    if outcome == RUNNING:
        record_pass(errors, sums, unsettled)
    return outcome


cdef Outcome iterate_stripes(StripedSweep* sweep, double patience, double most_pairs) noexcept nogil:
    cdef Component* component = sweep.component
    cdef Errors errors = Errors(0, INFINITY, INFINITY, INFINITY, 0, FIRST_GAP_PER_ERROR)
    cdef Outcome outcome
    while component.n_iter < component.settings.max_iter:
        outcome = step_and_pass(sweep, &errors, most_pairs)
        if outcome == RUNNING and errors.gap_per_error * errors.last <= target_gap(component):
            outcome = try_certificate(sweep, &errors)
        if outcome != RUNNING:
            return outcome
        component.handed_change = errors.last
        if passes_left(&errors, target_gap(component)) > patience:
            return TOO_SLOW
    return MAX_ITER


cdef Outcome run_stripes(
    Component* component, const NearPairs* near, StripedDual* dual, const RoughSource* rough, double patience,
    double most_pairs,
) noexcept nogil:
    # It stops as TOO_SLOW once it expects to need more passes than `patience`. After BREAKDOWN or OUT_OF_MEMORY the
    # iterate is worthless. After anything else but CONVERGED, it need not be positive definite.
    cdef int mark = component.arena.count
    cdef ActivePairs active = open_active_pairs(component, dual)
    cdef Step step = open_step(component, &active, dual.u)
    cdef StripedSweep sweep
    open_striped_sweep(&sweep, &active, &step, dual, rough)
    cdef Outcome outcome = OUT_OF_MEMORY if component.arena.wanted else start_stripes(&sweep, near)
    if outcome == RUNNING:
        outcome = iterate_stripes(&sweep, patience, most_pairs)
    if outcome in (TOO_SLOW, MAX_ITER, TIME_LIMIT) and step.candidates != NULL:
        write_precision(&step)
    close_striped_sweep(&sweep)
    close_step(&step)
    close_active_pairs(&active)
    release_to(&component.arena, mark)
    return OUT_OF_MEMORY if component.arena.wanted else outcome
