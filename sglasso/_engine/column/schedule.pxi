# How hard each sweep works, and in which type, judged from the changes that earlier sweeps made.
#
# The constants affect only speed. They sit on a flat optimum of the operation count over factor, grid, chain,
# hub, noise and real correlation matrices.

cdef enum:
    # Sweeps between looks at whether another method would be sooner. Fewer give a noisier rate.
    REVIEW_INTERVAL = 20
    # Sweeps without a new least change, after which batches narrow, over-relaxation backs off, floats give way to
    # doubles, and the attempt is given up.
    IDLE_BEFORE_NARROWING = 2
    IDLE_BEFORE_BACKING_OFF = 4
    IDLE_BEFORE_DOUBLES = 8
    IDLE_BEFORE_GIVING_UP = 60
    # Caps on a column's rounds. An inexact sweep leaves a hard column to the next one.
    INEXACT_ROUNDS = 50
    SAFEGUARDED_ROUNDS = 500

# Guesses at the ratio of one change to the one before, and of the gap to the change, until they are measured.
# Lower ones try the certificate sooner, at the risk of paying for it twice.
cdef double FIRST_RATE = 0.1, BEST_RATE = 0.01, FIRST_GAP_PER_CHANGE = 0.15
# Over-relaxation saves sweeps until it overshoots: in the second sweep, in the first ones from a good start, its
# largest rise in a sweep, its cap, and the share of it that is kept when the changes stop falling.
cdef double SECOND_RELAXATION = 1.2, RESUMED_RELAXATION = 1.3, RELAXATION_RISE = 0.3, MOST_RELAXATION = 1.8
cdef double RELAXATION_KEPT = 0.8
# At the best factor the error's rate is the factor less one. Within this multiple of that, the factor stays.
cdef double RELAXATION_SLACK = 1.2
# Early rates flatter the slowest error, so the factor moves this many times as far as they suggest.
cdef double RELAXATION_LEAD = 2
# A column's tolerance as a share of its expected change, and its cap. Looser columns are quicker, and cost sweeps.
cdef double COLD_SHARE = 0.03, COLD_TOLERANCE = 5e-4
cdef double RESUMED_SHARE = 0.01, RESUMED_TOLERANCE = 1e-5
cdef double SAFEGUARDED_SHARE = 1e-4, SAFEGUARDED_TOLERANCE = 1e-10
# Floats halve the traffic. They serve down to this `tol`, for entries within this factor of one, for boxes of at
# least this share of the largest entry, and while a sweep's change is this many times what rounding would give.
cdef double LEAST_SINGLE_TOL = 1e-11, SINGLE_RANGE = 1e18, LEAST_SINGLE_BOX = 1e-4, SINGLE_HEADROOM = 100


cdef struct Progress:
    int sweeps
    int since_best  # sweeps since the least change
    double previous, best, at_last_review  # changes
    double rate  # of the last change to the one before
    double gap_per_change  # as last measured by a certificate


cdef inline Progress new_progress() noexcept nogil:
    return Progress(0, 0, INFINITY, INFINITY, INFINITY, 1, FIRST_GAP_PER_CHANGE)


cdef void record_change(Progress* progress, const Ascent* a) noexcept nogil:
    cdef double change = a.change / a.plan.relaxation ** 2
    progress.sweeps += 1
    progress.rate = min(change / progress.previous, 1.0) if 0 < progress.previous < INFINITY else FIRST_RATE
    progress.previous = change
    progress.since_best += 1
    if change < progress.best:
        progress.best, progress.since_best = change, 0


cdef inline double next_change(const Ascent* a, const Progress* progress) noexcept nogil:
    # Over-relaxation leaves its overshoot for the next sweep, however fast the changes have fallen so far.
    return a.change * max(progress.rate, BEST_RATE, (a.plan.relaxation - 1) ** 2)


cdef inline bint is_certificate_due(const Ascent* a, const Progress* progress, double optimism) noexcept nogil:
    # A certificate costs most of a sweep, so it is tried only when the changes predict that it will pass.
    # Once W has stopped moving they predict nothing.
    if progress.since_best and a.change <= target_gap(a.component):
        return True
    return next_change(a, progress) * progress.gap_per_change <= optimism * target_gap(a.component)


cdef inline void record_gap(Progress* progress, const Ascent* a) noexcept nogil:
    if next_change(a, progress) > 0:
        progress.gap_per_change = min(a.component.gap, 1.0) / next_change(a, progress)


cdef double next_relaxation(const Ascent* a, const Progress* progress) noexcept nogil:
    cdef double amplitude = sqrt(progress.rate), factor = a.plan.relaxation, jacobi
    if a.is_resumed and progress.sweeps < 3:
        return RESUMED_RELAXATION
    if progress.sweeps < 2:
        return SECOND_RELAXATION if progress.sweeps else 1
    if progress.since_best >= IDLE_BEFORE_BACKING_OFF:
        return 1 + (factor - 1) * RELAXATION_KEPT
    if not RELAXATION_SLACK * (factor - 1) < amplitude < 1:
        return factor
    # Young's formula for the best factor, from the rate seen under the present one.
    jacobi = min((amplitude + factor - 1) ** 2 / (amplitude * factor * factor), 1.0)
    cdef double best = 2 / (1 + sqrt(1 - jacobi))
    cdef double rise = min(RELAXATION_LEAD * (best - factor), RELAXATION_RISE)
    return min(factor + rise, MOST_RELAXATION)


cdef double expected_column_change(const Ascent* a, const Progress* progress) noexcept nogil:
    # A sweep is expected to halve the change at least. Each idle one, up to three, asks four times as much.
    cdef double expected = progress.best * min(progress.rate, 0.5) / (1 << 2 * min(progress.since_best, 3))
    cdef double needed = min(target_gap(a.component) / max(progress.gap_per_change, 1.0), progress.best * FIRST_RATE)
    return max(expected, needed) / a.component.problem.p


cdef inline SweepPlan safeguarded_plan(double column_change) noexcept nogil:
    return SweepPlan(min(SAFEGUARDED_SHARE * column_change, SAFEGUARDED_TOLERANCE), 1, SAFEGUARDED_ROUNDS, False)


cdef SweepPlan inexact_plan(const Ascent* a, const Progress* progress) noexcept nogil:
    cdef double column_change = expected_column_change(a, progress)
    cdef double tolerance = min(COLD_SHARE * column_change, COLD_TOLERANCE)
    if a.is_resumed:
        tolerance = min(RESUMED_SHARE * column_change, RESUMED_TOLERANCE)
    cdef bint seeds_from_dual = a.is_resumed and progress.sweeps == 0
    return SweepPlan(tolerance, next_relaxation(a, progress), INEXACT_ROUNDS, seeds_from_dual)


cdef SweepPlan next_plan(const Ascent* a, const Progress* progress, bint is_inexact) noexcept nogil:
    if is_inexact:
        return inexact_plan(a, progress)
    return safeguarded_plan(expected_column_change(a, progress))


cdef bint suits_single(const Component* component, const double* u) noexcept nogil:
    # Whether floats save time, and have the range for the entries, and the resolution for the box around them.
    cdef const Problem* problem = &component.problem
    cdef double least = INFINITY, largest = 0
    cdef int j
    if problem.p <= 2 * PANEL or component.settings.tol < LEAST_SINGLE_TOL:
        return False
    # Where the boxes differ, some may have no width at all, and the certificate allows for that.
    for j in range(problem.p):
        least = min(least, problem.l1 + u[j] if is_uniform(problem) else dual_diagonal(problem, u, j))
        largest = max(largest, fabs(covariance_at(problem, j, j)), u[j], threshold_at(problem, j, j, 0), problem.l1)
    if not is_uniform(problem):
        return 1 / SINGLE_RANGE < least and largest < SINGLE_RANGE
    return 1 / SINGLE_RANGE < largest < SINGLE_RANGE and least > LEAST_SINGLE_BOX * largest


cdef bint has_outgrown_single(const Ascent* a, const Progress* progress) noexcept nogil:
    cdef Columns columns = a.columns
    cdef double noise = 0
    cdef int j
    for j in range(a.component.problem.p):
        noise += (FLT_EPSILON * columns.theta[j] * columns.diagonal[j]) ** 2 * (columns.sets[j].size + 1)
    if progress.since_best >= IDLE_BEFORE_DOUBLES or a.change < SINGLE_HEADROOM * noise:
        return True
    return not suits_single(a.component, columns.u)
