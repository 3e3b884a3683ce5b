# Block-coordinate ascent on a sparse W: where it starts, how much it drops, and when it stops.
#
# It starts from the soft-thresholded S, which is feasible but need not be definite. If that breaks down, a second
# attempt adds enough to the diagonal to make it dominant, and takes that back sweep by sweep. A third does that
# slowly, and without loose columns or over-relaxation.

cdef enum SparseAttempt:
    THRESHOLDED, SHIFTED, SAFEGUARDED

cdef enum:
    # Sweeps after which a method that can take over does. By then the problem has shown itself to be hard.
    MOST_SWEEPS_WITH_ALTERNATIVE = 150

# The level starts here, and falls by at most this factor in a sweep. Coarse sweeps are cheap, and settle the graph.
cdef double FIRST_LEVEL = 5e-3, MOST_LEVEL_STEP = 20
# What is dropped may in the end be this share of the target. A larger one keeps W smaller, and risks a sweep.
cdef double DROPPED_PER_TARGET = 0.8
# What is dropped falls a little slower than the level's square, so the level aims at this share of the goal.
cdef double DROPPED_MARGIN = 0.4
# The share of the diagonal's shift that a sweep keeps in the second and third attempts, and the last shift.
cdef double SHIFT_KEPT = 0.4, SAFEGUARDED_SHIFT_KEPT = 0.8, LAST_SHIFT = 1e-3
# Two links of one variable give a pair that W must keep if their scaled product is over this.
cdef double SURE_FILL = 1e-4


cdef double least_sparse_bytes(const Ascent* a) noexcept nogil:
    # What the widest hub needs for its neighbours' part of W, and for its own Gram matrix.
    cdef const Problem* problem = &a.component.problem
    cdef const double* diagonal = a.columns.diagonal
    cdef const Row* near
    cdef double most = 0, strong, value
    cdef int j, e
    for j in range(problem.p):
        near, strong = &a.near.rows[j], 0
        if near.size <= most:
            continue
        for e in range(near.size):
            value = thresholded(problem, a.columns.u, j, near, e)
            strong += value * value > SURE_FILL * diagonal[j] * diagonal[near.index[e]]
        most = max(most, strong)
    return most * most * (entry_size(a.single) + sizeof(double))


cdef double start_sparse(Ascent* a, SparseDual* dual, bint is_shifted) noexcept nogil:
    # Returns the shift of the diagonal, as a multiple of each variable's scale.
    cdef Component* component = a.component
    cdef const Problem* problem = &component.problem
    cdef const Row* near
    cdef double* diagonal = a.columns.diagonal
    cdef double shift = 0, value, total
    cdef int j, e
    empty_sparse_dual(component, dual)
    seed_columns(a, component.is_warm)
    start_multipliers(component, a.near, dual.u)
    a.single = dual.single = suits_single(component, dual.u)
    for j in range(problem.p):
        diagonal[j] = dual_diagonal(problem, dual.u, j)
    if not affords(&component.arena, least_sparse_bytes(a)):
        record_shortage(&component.arena, least_sparse_bytes(a))
    for j in range(problem.p):
        if j % 256 == 0 and interruption(component) != RUNNING:
            return 0
        near, total = &a.near.rows[j], 0
        for e in range(near.size):
            value = thresholded(problem, dual.u, j, near, e)
            if value != 0:
                set_sparse_entry(dual, j, near.index[e], value, &component.arena)
                total += fabs(value) / sqrt(diagonal[j] * diagonal[near.index[e]])
        if is_shifted:
            shift = max(shift, total * diagonal[j] * isolated_precision(problem, j))
    for j in range(problem.p):
        diagonal[j] += shift / isolated_precision(problem, j)
        set_sparse_entry(dual, j, j, diagonal[j], &component.arena)
    dual.is_filled = True
    refresh_lines(a)
    return shift


cdef inline double level_for(const SparseSweep* sweep, double goal) noexcept nogil:
    # At which about `goal` would be dropped.
    return sweep.level * sqrt(DROPPED_MARGIN * goal / sweep.dropped) if sweep.dropped > goal else sweep.level


cdef struct Fill:
    double level, blocks


cdef double final_work(const SparseSweep* sweep, Fill earlier, Fill now, double allowed) noexcept nogil:
    # Of a sweep at the last level, if W goes on growing by the same power of the level.
    if not (now.level < earlier.level / 2 and now.blocks > earlier.blocks):
        return sweep.work
    cdef double power = log(now.blocks / earlier.blocks) / log(earlier.level / now.level)
    return sweep.work * pow(now.level / level_for(sweep, allowed), power)


cdef Outcome remove_shift(SparseSweep* sweep, double shift, bint is_inexact) noexcept nogil:
    # Each column lowers its own diagonal entry, which keeps W definite if the column has a solution.
    cdef Ascent* a = sweep.ascent
    cdef const Problem* problem = &a.component.problem
    cdef Outcome outcome = RUNNING
    cdef int j
    cdef Progress unknown = new_progress()
    cdef double kept = SHIFT_KEPT if is_inexact else SAFEGUARDED_SHIFT_KEPT
    a.plan = inexact_plan(a, &unknown) if is_inexact else safeguarded_plan(INFINITY)
    while shift > 0 and outcome == RUNNING:
        shift = kept * shift if shift > LAST_SHIFT else 0
        for j in range(problem.p):
            a.columns.variance[j] = covariance_at(problem, j, j) + threshold_at(problem, j, j, 0)
            a.columns.variance[j] += shift / isolated_precision(problem, j)
        sweep.level = FIRST_LEVEL * min(max(shift, LAST_SHIFT), 1.0)
        if a.component.n_iter >= a.component.settings.max_iter:
            return MAX_ITER
        outcome = sweep_sparse(sweep, INFINITY)
    return outcome


cdef Outcome ascend_sparse(SparseSweep* sweep, bint is_inexact, double most_work, bint has_alternative) noexcept nogil:
    cdef Ascent* a = sweep.ascent
    cdef Component* component = a.component
    cdef SparseDual* dual = sweep.dual
    cdef Progress progress = new_progress()
    cdef double allowed = DROPPED_PER_TARGET * target_gap(component), work
    cdef Fill earlier, fill = Fill(0, 0)
    cdef Outcome outcome
    while component.n_iter < component.settings.max_iter:
        a.plan = next_plan(a, &progress, is_inexact)
        outcome = sweep_sparse(sweep, 2 * most_work)
        if outcome != RUNNING:
            return outcome
        dual.is_feasible = not near_pairs_fell_short(a)
        if not has_room_to_finish(a):
            return OUT_OF_MEMORY
        record_change(&progress, a)
        narrow_if_idle(&sweep.batches, &progress)
        if dual.is_feasible and sweep.dropped < 2 * allowed and is_certificate_due(a, &progress, 1):
            assemble_precision(a)
            component.gap = sparse_residual_gap(component, dual)
            record_gap(&progress, a)
            if component.gap <= target_gap(component):
                if component.settings.uncertified or iterate_is_definite(component, NO_SPARE):
                    return CONVERGED
                return unless_interrupted(component, BREAKDOWN)
            allowed = min(allowed, sweep.dropped or allowed) / 2
        earlier, fill = fill, Fill(sweep.level, count_blocks(dual, component.problem.p))
        work = final_work(sweep, earlier, fill, allowed)
        sweep.level = max(level_for(sweep, allowed), sweep.level / MOST_LEVEL_STEP)

        if dual.single and has_outgrown_single(a, &progress):
            widen_sparse_dual(component, dual)
            a.single = False
            refresh_lines(a)
            if component.arena.wanted:
                return OUT_OF_MEMORY
        if progress.since_best >= IDLE_BEFORE_GIVING_UP:
            return BREAKDOWN if is_inexact else STALLED
        if work > most_work or (has_alternative and progress.sweeps >= MOST_SWEEPS_WITH_ALTERNATIVE):
            return TOO_SLOW
    return MAX_ITER


cdef Outcome run_sparse(
    Component* component, NearPairs* near, SparseDual* dual, SparseAttempt attempt, double most_work,
    bint has_alternative,
) noexcept nogil:
    # One attempt. It stops as TOO_SLOW when a sweep would take more than `most_work`. Unless it converges,
    # the iterate need not be positive definite afterwards.
    cdef int mark = component.arena.count
    cdef Ascent a
    cdef SparseSweep sweep
    cdef double shift = 0
    open_ascent(&a, component, dual.u, allocate_rows(&component.arena, component.problem.p))
    open_sparse_sweep(&sweep, &a, dual)
    if attempt == SAFEGUARDED:
        sweep.batches.most_runs = 1
    a.near, sweep.level = near, FIRST_LEVEL
    if not component.arena.wanted:
        shift = start_sparse(&a, dual, attempt != THRESHOLDED)
    cdef Outcome outcome = interruption(component)
    if outcome == RUNNING:
        outcome = remove_shift(&sweep, shift, attempt != SAFEGUARDED)
    if outcome == RUNNING:
        outcome = ascend_sparse(&sweep, attempt != SAFEGUARDED, most_work, has_alternative)
    if outcome == TOO_SLOW:
        component.handed_change = max(a.change, sweep.dropped)
    if outcome != CONVERGED and not component.arena.wanted:
        assemble_precision(&a)
    close_sparse_sweep(&sweep)
    close_ascent(&a)
    release_to(&component.arena, mark)
    return OUT_OF_MEMORY if component.arena.wanted else outcome
