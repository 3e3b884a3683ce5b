# A stack of problems. Small ones are solved side by side in SIMD lanes; larger ones, and any that the lanes
# do not certify soon, go one by one through solve_component.

cdef enum:
    LARGEST_IN_LANES = 24
    MOST_LANES = 8
    LANE_PASSES = 2
    LANE_SWEEPS = 60

# A threshold that nothing reaches, but whose product with zero is still zero.
cdef double FORBIDDEN = 1e150


cdef struct Group:
    # The problems that share the lanes.
    Lanes lanes
    Py_ssize_t problem[MOST_LANES]  # -1 for a lane that is free
    int sweeps[MOST_LANES]
    double previous[MOST_LANES]
    bint ripe[MOST_LANES]  # whether the last sweep makes a certificate worth reading


cdef void open_lanes(Lanes* lanes, const Problem* problem, Arena* arena) noexcept nogil:
    cdef int p = problem.p, i, j
    cdef Py_ssize_t matrix = p * p * MOST_LANES, vector = p * MOST_LANES
    cdef double* weight = take_doubles(arena, p * p)
    lanes.S = take_doubles(arena, 6 * matrix + 7 * vector)
    if arena.wanted:
        return
    lanes.p, lanes.weight = p, weight
    lanes.l1, lanes.W, lanes.beta = lanes.S + matrix, lanes.S + 2 * matrix, lanes.S + 3 * matrix
    lanes.omega, lanes.scratch, lanes.u = lanes.S + 4 * matrix, lanes.S + 5 * matrix, lanes.S + 6 * matrix
    lanes.theta, lanes.pivots, lanes.l12 = lanes.u + vector, lanes.u + 2 * vector, lanes.u + 3 * vector
    lanes.change, lanes.gap = lanes.u + 4 * vector, lanes.u + 5 * vector
    lanes.trace_and_penalty = lanes.u + 6 * vector
    for i in range(p):
        for j in range(p):
            weight[i * p + j] = weight_at(problem, i, j)


cdef void load_lane(Lanes* lanes, int lane, const Problem* problem) noexcept nogil:
    # The same start as cold_dual's.
    cdef int p = problem.p, width = kernels.lanes, i, j
    cdef double u[LARGEST_IN_LANES]
    cdef Py_ssize_t e
    cold_pulls(problem, u)
    cdef double factor = 1 - feasible_shrinkage(problem, u, True)
    cdef bint uniform = is_uniform(problem)
    lanes.l12[lane] = problem.l12
    for j in range(p):
        for i in range(p):
            e = (j * p + i) * width + lane
            lanes.S[e] = problem.S[j * p + i]
            lanes.W[e] = factor * problem.S[j * p + i]
            lanes.l1[e] = problem.l1 if uniform else min(threshold_at(problem, j, i, 0), FORBIDDEN)
            lanes.beta[e] = 0
        e = (j * p + j) * width + lane
        lanes.l1[e] = threshold_at(problem, j, j, 0)
        lanes.W[e] = dual_diagonal(problem, u, j)
        lanes.u[j * width + lane] = u[j]
        lanes.theta[j * width + lane] = 1 / lanes.W[e]


cdef Outcome check_small(const Problem* problem, double* symmetric) noexcept nogil:
    # What `solve` checks in Python. Leaves the symmetrised matrix in `symmetric`.
    cdef Py_ssize_t p = problem.p, i, j
    cdef double a, b
    for j in range(p):
        for i in range(j + 1):
            a, b = problem.S[j * p + i], problem.S[i * p + j]
            if a - b != 0 and not fabs(a - b) < ROUNDING_ASYMMETRY * (
                sqrt(fabs(problem.S[i * p + i] * problem.S[j * p + j])) + min(fabs(a), fabs(b))
            ):
                return INVALID_INPUT
            symmetric[j * p + i] = symmetric[i * p + j] = (a + b) / 2
    for j in range(p):
        if check_variance(problem, j) != RUNNING:
            return check_variance(problem, j)
    return RUNNING


cdef class BatchSolver(Interruptible):
    """Any number of threads call `work`. Results go to the arrays of `out`, by name."""

    cdef Problem shared
    cdef Settings settings
    cdef double deadline
    cdef list borrowed
    cdef const double[:, :, ::1] stack
    cdef const double[::1] l12, l1
    cdef double[:, :, ::1] precision
    cdef double[::1] objective, log_det, gap
    cdef int[::1] n_iter
    cdef unsigned char[::1] outcome
    cdef Shared next_chunk
    cdef Py_ssize_t chunk

    def __init__(self, stack, l12, l1, penalty, settings, out):
        variables = np.arange(stack.shape[1], dtype=np.intc)
        self.deadline = seconds() + settings.time_left
        self.borrowed = [penalty, variables]
        self.shared, self.settings = read_penalty(penalty, variables), read_settings(settings)
        self.stack, self.l12, self.l1 = stack, l12, l1
        self.precision, self.objective, self.log_det = out["precision"], out["objective"], out["log_det"]
        self.gap, self.n_iter, self.outcome = out["gap"], out["n_iter"], out["_codes"]
        self.chunk = 16 if self.shared.p <= LARGEST_IN_LANES else 1

    def work(self):
        cdef Job job
        cdef Group group
        cdef Py_ssize_t p = self.shared.p
        cdef unsigned mode
        cdef bint ready
        job.settings, job.watch = self.settings, self.watch(self.deadline)
        with nogil:
            mode = flush_subnormals()
            open_arena(&job.arena, NULL)
            job.omega = take_rows(&job.arena, p)
            if p <= LARGEST_IN_LANES:
                open_lanes(&group.lanes, &self.shared, &job.arena)
            ready = not job.arena.wanted
            if ready:
                self.drain(&job, &group)
            free_rows(job.omega, p, NULL)
            release(&job.arena, 0)
            restore_subnormals(mode)
        self.raise_interruption()
        if not ready:
            raise MemoryError

    cdef void select(self, Job* job, Py_ssize_t k) noexcept nogil:
        # Until it is solved, a problem's output slot holds its symmetrised input.
        job.problem = self.shared
        job.problem.S, job.problem.l12, job.problem.l1 = &self.precision[k, 0, 0], self.l12[k], self.l1[k]

    cdef bint admit(self, Job* job, Py_ssize_t k) noexcept nogil:
        # Whether problem k is for the lanes. If not, it is dealt with here.
        self.select(job, k)
        job.problem.S = &self.stack[k, 0, 0]
        cdef Outcome outcome = check_small(&job.problem, &self.precision[k, 0, 0])
        self.select(job, k)
        if outcome != RUNNING:
            self.fail(k, outcome)
        elif job.problem.p > LARGEST_IN_LANES or job.settings.method == NEWTON or job.settings.max_iter == 0:
            self.solve_alone(job, k)
        elif job.problem.l12 == 0 and job.problem.l1 == 0 and job.problem.l1_matrix == NULL:
            self.solve_alone(job, k)
        else:
            return True
        return False

    cdef void drain(self, Job* job, Group* group) noexcept nogil:
        # A lane is refilled as soon as it is free.
        cdef Py_ssize_t k = 0, end = 0, count = self.stack.shape[0]
        cdef int lane, busy = 1
        for lane in range(kernels.lanes):
            group.problem[lane] = -1
        while busy and not shared_read(&self.cancelled):
            busy = 0
            for lane in range(kernels.lanes):
                while group.problem[lane] < 0 and k < count and not shared_read(&self.cancelled):
                    if k == end:
                        k = shared_add(&self.next_chunk, 1) * self.chunk
                        end = k + self.chunk
                        continue
                    if self.admit(job, k):
                        load_lane(&group.lanes, lane, &job.problem)
                        group.problem[lane], group.sweeps[lane], group.previous[lane] = k, 0, 0
                    k += 1
                busy += group.problem[lane] >= 0
            if busy:
                self.advance(job, group)

    cdef void advance(self, Job* job, Group* group) noexcept nogil:
        cdef Lanes* lanes = &group.lanes
        cdef double target = job.settings.tol * lanes.p, change
        cdef bint any_ripe = False, stopping = must_stop(&job.watch)
        cdef int lane
        kernels.lanes_sweep(lanes, LANE_PASSES)
        for lane in range(kernels.lanes):
            change = lanes.change[lane]
            group.sweeps[lane] += 1
            group.ripe[lane] = group.problem[lane] >= 0 and (
                change <= target or change * change <= 4 * target * group.previous[lane]
            )
            group.previous[lane] = change
            any_ripe |= group.ripe[lane]
        if any_ripe:
            kernels.lanes_certify(lanes)
        for lane in range(kernels.lanes):
            if group.problem[lane] < 0:
                continue
            if group.ripe[lane] and lanes.gap[lane] <= target:
                self.unload(lanes, lane, group.problem[lane], group.sweeps[lane])
            elif stopping or isnan(lanes.change[lane]) or group.sweeps[lane] >= min(LANE_SWEEPS, job.settings.max_iter):
                self.select(job, group.problem[lane])
                self.solve_alone(job, group.problem[lane])
            else:
                continue
            group.problem[lane] = -1

    cdef void unload(self, const Lanes* lanes, int lane, Py_ssize_t k, int sweeps) noexcept nogil:
        cdef double* out = &self.precision[k, 0, 0]
        cdef double log_det = 0, product = 1
        cdef int width = kernels.lanes, e
        for e in range(lanes.p * lanes.p):
            out[e] = lanes.omega[e * width + lane]
        for e in range(lanes.p):
            product *= lanes.pivots[e * width + lane]
            if e == lanes.p - 1 or not 1e-100 < product < 1e100:
                log_det += log(product)
                product = 1
        self.log_det[k], self.objective[k] = log_det, lanes.trace_and_penalty[lane] - log_det
        self.gap[k], self.n_iter[k], self.outcome[k] = lanes.gap[lane], sweeps, CONVERGED

    cdef void solve_alone(self, Job* job, Py_ssize_t k) noexcept nogil:
        cdef Start cold
        cdef int p = job.problem.p
        cdef Watch untimed = job.watch
        memset(&cold, 0, sizeof(Start))
        job.arena.wanted = 0
        cdef Outcome outcome = solve_component(job, &cold)
        if outcome >= NO_SOLUTION:
            self.fail(k, outcome)
            return
        untimed.deadline = INFINITY
        self.log_det[k] = sparse_log_det(job.omega, p, 0, NULL, &job.arena, &untimed)
        self.objective[k] = trace_and_penalty(&job.problem, job.omega) - self.log_det[k]
        self.gap[k], self.n_iter[k], self.outcome[k] = job.gap, job.n_iter, outcome
        scatter_rows(job.omega, p, &self.precision[k, 0, 0], p)

    cdef void fail(self, Py_ssize_t k, Outcome outcome) noexcept nogil:
        cdef double* out = &self.precision[k, 0, 0]
        cdef Py_ssize_t e
        for e in range(<Py_ssize_t>self.shared.p * self.shared.p):
            out[e] = NAN
        self.log_det[k] = self.objective[k] = NAN
        self.gap[k], self.n_iter[k], self.outcome[k] = INFINITY, 0, outcome
