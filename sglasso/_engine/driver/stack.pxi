# A stack of problems. Small ones are solved side by side in SIMD lanes; larger ones, and any that the lanes
# do not certify soon, go one by one through solve_component.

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
        cdef int[::1] variables = np.empty(stack.shape[1], dtype=np.intc)
        self.deadline = seconds() + settings.time_left
        self.borrowed = [penalty, variables]
        self.shared, self.settings = view_problem(penalty, &variables[0], len(variables)), read_settings(settings)
        self.stack, self.l12, self.l1 = stack, l12, l1
        self.precision, self.objective, self.log_det = out["precision"], out["objective"], out["log_det"]
        self.gap, self.n_iter, self.outcome = out["gap"], out["n_iter"], out["_codes"]
        self.chunk = 16 if self.shared.p <= LARGEST_IN_LANES else 1

    def work(self):
        cdef Component component
        cdef LaneGroup group
        cdef Py_ssize_t p = self.shared.p
        cdef unsigned mode
        cdef bint ready
        component.settings, component.stop = self.settings, self.stop_check(self.deadline)
        with nogil:
            mode = flush_subnormals()
            open_arena(&component.arena, NULL)
            component.omega = allocate_rows(&component.arena, p)
            if p <= LARGEST_IN_LANES:
                open_lanes(&group.lanes, &self.shared, &component.arena)
            ready = not component.arena.wanted
            if ready:
                self.drain(&component, &group)
            free_rows(component.omega, p, NULL)
            release_to(&component.arena, 0)
            restore_subnormals(mode)
        self.raise_interruption()
        if not ready:
            raise MemoryError

    cdef void point_at(self, Component* component, Py_ssize_t k) noexcept nogil:
        # Until it is solved, a problem's output slot holds its symmetrised input.
        component.problem = self.shared
        component.problem.source = dense_source(&self.precision[k, 0, 0], self.shared.p)
        component.problem.l12, component.problem.l1 = self.l12[k], self.l1[k]

    cdef bint admit(self, Component* component, Py_ssize_t k) noexcept nogil:
        # Whether problem k is for the lanes. If not, it is dealt with here.
        self.point_at(component, k)
        component.problem.source.rows = &self.stack[k, 0, 0]
        cdef Outcome outcome = check_small(&component.problem, &self.precision[k, 0, 0])
        self.point_at(component, k)
        if outcome != RUNNING:
            self.fail(k, outcome)
        elif component.problem.p > LARGEST_IN_LANES or self.settings.method == NEWTON or self.settings.max_iter == 0:
            self.solve_alone(component, k)
        elif component.problem.l12 == 0 and component.problem.l1 == 0 and component.problem.l1_matrix == NULL:
            self.solve_alone(component, k)
        else:
            return True
        return False

    cdef void drain(self, Component* component, LaneGroup* group) noexcept nogil:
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
                    if self.admit(component, k):
                        load_lane(&group.lanes, lane, &component.problem)
                        group.problem[lane], group.sweeps[lane], group.previous[lane] = k, 0, 0
                    k += 1
                busy += group.problem[lane] >= 0
            if busy:
                self.advance(component, group)

    cdef void advance(self, Component* component, LaneGroup* group) noexcept nogil:
        cdef Lanes* lanes = &group.lanes
        cdef double target = component.settings.tol * lanes.p, change
        cdef bint any_due = False, stopping = should_stop(&component.stop)
        cdef int most_sweeps = min(<int>LANE_SWEEPS, self.settings.max_iter), lane
        kernels.lanes_sweep(lanes, LANE_PASSES)
        for lane in range(kernels.lanes):
            change = lanes.change[lane]
            group.sweeps[lane] += 1
            group.is_due[lane] = group.problem[lane] >= 0 and (
                change <= target or change * change <= 4 * target * group.previous[lane]
            )
            group.previous[lane] = change
            any_due |= group.is_due[lane]
        if any_due:
            kernels.lanes_certify(lanes)
        for lane in range(kernels.lanes):
            if group.problem[lane] < 0:
                continue
            if group.is_due[lane] and lanes.gap[lane] <= target:
                self.unload(lanes, lane, group.problem[lane], group.sweeps[lane])
            elif stopping or isnan(lanes.change[lane]) or group.sweeps[lane] >= most_sweeps:
                self.point_at(component, group.problem[lane])
                self.solve_alone(component, group.problem[lane])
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

    cdef void solve_alone(self, Component* component, Py_ssize_t k) noexcept nogil:
        cdef int p = component.problem.p
        cdef StopCheck untimed = component.stop
        component.arena.wanted = 0
        cdef Outcome outcome = solve_component(component, Context(NULL, NULL, NULL, False, NULL))
        if outcome >= NO_SOLUTION:
            self.fail(k, outcome)
            return
        untimed.deadline = INFINITY
        self.log_det[k] = sparse_log_det(component.omega, p, NO_SPARE, &component.arena, &untimed)
        self.objective[k] = trace_and_penalty(&component.problem, component.omega) - self.log_det[k]
        self.gap[k], self.n_iter[k], self.outcome[k] = component.gap, component.n_iter, outcome
        scatter_rows(component.omega, p, &self.precision[k, 0, 0], p)

    cdef void fail(self, Py_ssize_t k, Outcome outcome) noexcept nogil:
        cdef double* out = &self.precision[k, 0, 0]
        cdef Py_ssize_t e
        for e in range(<Py_ssize_t>self.shared.p * self.shared.p):
            out[e] = NAN
        self.log_det[k] = self.objective[k] = NAN
        self.gap[k], self.n_iter[k], self.outcome[k] = INFINITY, 0, outcome
