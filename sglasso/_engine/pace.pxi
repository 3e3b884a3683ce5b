# How hard each sweep works, judged from the changes that earlier sweeps made.
#
# The constants affect only speed. They sit on a flat optimum of the operation count over factor, grid, chain,
# hub, noise and real correlation matrices.

cdef enum:
    REVIEW_INTERVAL = 20

cdef struct Progress:
    int sweeps, since_best
    double previous, best, rate, at_last_review  # of the change in a sweep
    double gap_per_change  # as last measured by a certificate


cdef inline Progress new_progress() noexcept nogil:
    return Progress(0, 0, INFINITY, INFINITY, 1, INFINITY, 0.15)


cdef void record(Progress* progress, double change) noexcept nogil:
    progress.sweeps += 1
    progress.rate = min(change / progress.previous, 1.0) if 0 < progress.previous < INFINITY else 0.1
    progress.previous = change
    progress.since_best += 1
    if change < progress.best:
        progress.best, progress.since_best = change, 0


cdef double next_relaxation(const Sweeper* s, const Progress* progress) noexcept nogil:
    cdef double amplitude = sqrt(progress.rate), factor = s.relaxation, jacobi
    if s.resumed and progress.sweeps < 3:
        return 1.3
    if progress.sweeps < 2:
        return 1.2 if progress.sweeps else 1
    if progress.since_best >= 4:
        return 1 + (factor - 1) * 0.8
    if not 1.2 * (factor - 1) < amplitude < 1:
        return factor
    # Young's formula for the best factor, from the rate seen under the present one.
    jacobi = min((amplitude + factor - 1) ** 2 / (amplitude * factor * factor), 1.0)
    return min(2 / (1 + sqrt(1 - jacobi)), factor + 0.3, 1.8)


cdef inline void pace_carefully(Sweeper* s, double column_change) noexcept nogil:
    s.tolerance, s.relaxation, s.most_rounds, s.foresee = min(1e-4 * column_change, 1e-10), 1, 500, False


cdef void pace_sweep(Sweeper* s, const Progress* progress, bint bold) noexcept nogil:
    # Columns are solved a little better than the change expected of them, and better still without progress.
    cdef double expected = progress.best * min(progress.rate, 0.5) / (1 << 2 * min(progress.since_best, 3))
    cdef double needed = min(target_gap(s.job) / max(progress.gap_per_change, 1.0), progress.best / 10)
    cdef double column_change = max(expected, needed) / s.job.problem.p
    if not bold:
        pace_carefully(s, column_change)
        return
    s.tolerance = min(0.01 * column_change, 1e-5) if s.resumed else min(0.03 * column_change, 5e-4)
    s.relaxation, s.most_rounds = next_relaxation(s, progress), 50
    s.foresee = s.resumed and progress.sweeps == 0


cdef inline bint may_hand_over(Job* job) noexcept nogil:
    return job.settings.method == AUTO and affords(&job.arena, newton_bytes(job))


cdef bint newton_is_sooner(const Sweeper* s, Progress* progress) noexcept nogil:
    # Compares multiplications, not clocks, so that the result does not depend on the machine's load.
    cdef Job* job = s.job
    cdef double p = job.problem.p, decay = log(progress.at_last_review / progress.best) / REVIEW_INTERVAL
    cdef double remaining = log(max(progress.best * progress.gap_per_change / target_gap(job), 2.0))
    cdef double newton_work = 8 * (p * p * p / 2 + 300 * p * (count_entries(s.sets, job.problem.p) + 8 * p))
    progress.at_last_review = progress.best
    if not may_hand_over(job):
        return False
    if remaining > decay * (job.settings.max_iter - job.n_iter) and progress.sweeps >= 4 * REVIEW_INTERVAL:
        return True
    return remaining * s.work > decay * newton_work and progress.sweeps * s.work > newton_work / 20
