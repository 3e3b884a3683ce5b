# Block-coordinate ascent on a dense W: its attempts, and when each stops.
#
# The first attempt is inexact: W in float32, loose column solves, over-relaxation, and no proof that W starts
# positive definite. If that breaks down, a safeguarded attempt does without all four. The certificate is the
# same for both, so the first can cost time but not correctness.

cdef enum:
    # Newton's method in multiplications: about this many steps, each with a factorisation, an inverse, and this
    # many passes along a row for each entry.
    NEWTON_STEPS = 8
    NEWTON_PASSES = 300
    # Sweeps hand over only once they have done a twentieth of that work, or cannot finish within max_iter after
    # this many. Sooner would trust a rate that has not settled.
    LEAST_WORK_DIVISOR = 20
    LEAST_SWEEPS_TO_GIVE_UP = 80

# A certificate that can give up after a sample is first tried when the gap is predicted to be this many targets.
cdef double SAMPLING_OPTIMISM = 6


cdef bint is_newton_due(const Ascent* a, Progress* progress, HandOver hand_over) noexcept nogil:
    # Compares multiplications, not clocks, so that the result does not depend on the machine's load.
    cdef const Component* component = a.component
    cdef double p = component.problem.p, decay = log(progress.at_last_review / progress.best) / REVIEW_INTERVAL
    cdef double remaining = log(max(progress.best * progress.gap_per_change / target_gap(component), 2.0))
    cdef double passes = count_entries(a.columns.sets, component.problem.p) + PASSES_PER_COLUMN * p
    cdef double newton_work = NEWTON_STEPS * (p * p * p / 2 + NEWTON_PASSES * p * passes)
    cdef int sweeps_left = component.settings.max_iter - component.n_iter
    cdef bint cannot_finish = remaining > decay * sweeps_left
    progress.at_last_review = progress.best
    if hand_over == AS_LAST_RESORT:
        # The changes can stay level for hundreds of sweeps and then fall, so the sweeps get half of what is left.
        return cannot_finish and progress.sweeps >= sweeps_left
    if cannot_finish and progress.sweeps >= LEAST_SWEEPS_TO_GIVE_UP:
        return True
    cdef bint is_rate_settled = progress.sweeps * a.work > newton_work / LEAST_WORK_DIVISOR
    return is_rate_settled and remaining * a.work > decay * newton_work


cdef Outcome ascend_dense(DenseSweep* sweep, bint is_inexact, HandOver hand_over) noexcept nogil:
    cdef Ascent* a = sweep.ascent
    cdef Component* component = a.component
    cdef Dual* dual = sweep.dual
    cdef Progress progress = new_progress()
    cdef int p = component.problem.p
    cdef bint is_sampled = p >= LEAST_SIZE_TO_SAMPLE
    cdef double optimism = SAMPLING_OPTIMISM if is_sampled else 1
    cdef Outcome outcome
    follow_dual(sweep)
    if component.handed_change:
        progress.previous = progress.best = component.handed_change
        progress.rate, component.handed_change = FIRST_RATE, 0
    while component.n_iter < component.settings.max_iter:
        a.plan = next_plan(a, &progress, is_inexact)
        outcome = sweep_dense(sweep)
        if outcome != RUNNING:
            return outcome
        if not has_room_to_finish(a):
            return OUT_OF_MEMORY
        record_change(&progress, a)
        narrow_if_idle(&sweep.batches, &progress)
        if not near_pairs_fell_short(a) and is_certificate_due(a, &progress, optimism):
            assemble_precision(a)
            component.gap = residual_gap(component, component.omega, dual, is_sampled)
            optimism = sqrt(optimism)
            record_gap(&progress, a)
            if component.gap <= target_gap(component):
                if component.settings.uncertified or shows_definite(component, as_spare(dual)):
                    return CONVERGED
                return unless_interrupted(component, BREAKDOWN)

        if a.near != NULL and count_entries(a.near.rows, p) > 2 * few_near_entries(component):
            # W has outgrown the boxes around zero so widely that reading S whole is the cheaper way.
            a.near = NULL
            if dual.single and load_limits(component, &dual.limits, dual.ld):
                outcome = load_copy(component, dual)
            else:
                outcome = continue_in_doubles(sweep)
            follow_dual(sweep)
        if outcome == RUNNING and dual.single and has_outgrown_single(a, &progress):
            outcome = continue_in_doubles(sweep)
            follow_dual(sweep)
            progress.gap_per_change = min(progress.gap_per_change, 1.0)
        if outcome != RUNNING:
            return outcome
        if progress.since_best >= IDLE_BEFORE_GIVING_UP:
            return BREAKDOWN if is_inexact else STALLED
        if hand_over != NEVER and progress.sweeps % REVIEW_INTERVAL == 0 and is_newton_due(a, &progress, hand_over):
            return TOO_SLOW
    return MAX_ITER


cdef Outcome attempt_inexact(DenseSweep* sweep, HandOver hand_over) noexcept nogil:
    cdef Outcome outcome = start_inexact(sweep)
    return ascend_dense(sweep, True, hand_over) if outcome == RUNNING else outcome


cdef Outcome run_dense(Component* component, Dual* dual, NearPairs* near, HandOver hand_over) noexcept nogil:
    # With near pairs it reads S through them for as long as that serves.
    # Unless it converges, the iterate need not be positive definite afterwards.
    cdef int mark = component.arena.count
    cdef Ascent a
    cdef DenseSweep sweep
    cdef int most_runs = component.most_runs
    sweep.ascent, sweep.dual, sweep.staged, sweep.staged_bytes = &a, dual, NULL, 0
    open_ascent(&a, component, dual.u, allocate_rows(&component.arena, component.problem.p))
    open_batches(&sweep.batches, &a, most_runs, 0)
    a.near = near
    cdef Outcome outcome = OUT_OF_MEMORY if component.arena.wanted else attempt_inexact(&sweep, hand_over)
    if outcome == BREAKDOWN and (component.is_warm or near != NULL):
        # A proof of definiteness that was short of memory may have overwritten the copy too.
        a.near, sweep.batches.most_runs = NULL, most_runs
        component.is_warm = dual.is_filled = dual.has_copy = False
        outcome = attempt_inexact(&sweep, hand_over)
    sweep.batches.most_runs = 1
    if outcome == BREAKDOWN and most_runs > 1:
        dual.is_filled = dual.has_copy = False
        outcome = attempt_inexact(&sweep, hand_over)
    if outcome == BREAKDOWN:
        outcome = start_definite(&sweep, hand_over)
        if outcome == RUNNING:
            outcome = ascend_dense(&sweep, False, hand_over)
    if outcome != CONVERGED and not component.arena.wanted:
        assemble_precision(&a)
    free_staged(&sweep)
    close_batches(&sweep.batches)
    close_ascent(&a)
    release_to(&component.arena, mark)
    return OUT_OF_MEMORY if component.arena.wanted else outcome
