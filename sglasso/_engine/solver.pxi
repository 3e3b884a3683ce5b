# A whole problem: screened, then its components solved by however many threads call `work`.

METHODS = {"auto": AUTO, "block": BLOCK, "newton": NEWTON}


cdef const double* matrix_data(const double[:, ::1] matrix):
    if matrix is None:
        return NULL
    return &matrix[0, 0]


cdef Problem read_penalty(penalty, const int[::1] variables):
    # The result points into `penalty` and `variables`, which must outlive it.
    cdef Problem problem
    cdef const unsigned char[:, ::1] zeros
    memset(&problem, 0, sizeof(Problem))
    problem.p = problem.stride = variables.shape[0]
    problem.variables = &variables[0]
    problem.in_order = True
    problem.l12 = penalty.l12
    problem.penalize_diagonal = penalty.penalize_diagonal
    problem.weights = matrix_data(penalty.weights)
    if isinstance(penalty.l1, float):
        problem.l1 = penalty.l1
    else:
        problem.l1_matrix = matrix_data(penalty.l1)
    if penalty.zeros is not None:
        zeros = penalty.zeros.view(np.uint8)
        problem.zeros = &zeros[0, 0]
    return problem


cdef Settings read_settings(settings):
    return Settings(settings.tol, settings.max_iter, METHODS[settings.method])


cdef struct Report:
    Outcome outcome
    int n_iter
    double gap, trace_and_penalty, bytes_wanted


cdef class Solver(Interruptible):
    """Call `screen` for each part, `group` and `plan` once, `work` on each thread, then `result`."""

    cdef readonly bint variances_are_good
    cdef Problem problem
    cdef Settings settings
    cdef Start start
    cdef double deadline
    cdef list borrowed
    cdef double[::1] half_pull, degrees
    cdef int[:, ::1] forests
    cdef int[::1] order, local_index, first
    cdef Row* rows  # of omega, in the order of the components
    cdef Report* reports
    cdef int n_components
    cdef Shared next_component
    cdef Budget budget
    cdef Partner partner
    cdef bint has_partner

    def __init__(self, S, penalty, settings, int parts):
        cdef int p = len(S), j
        variables = np.arange(p, dtype=np.intc)
        self.deadline = seconds() + settings.time_left
        self.borrowed = [S, penalty, variables]
        self.problem = read_penalty(penalty, variables)
        self.problem.S = matrix_data(S)
        self.settings = read_settings(settings)
        self.half_pull, self.degrees = np.empty(p), np.empty(p)
        self.forests = np.empty((parts, p), dtype=np.intc)
        self.order, self.local_index, self.first = np.empty((3, p + 1), dtype=np.intc)
        self.start.component, self.start.local_index = &self.forests[0, 0], &self.local_index[0]
        self.variances_are_good = True
        for j in range(p):
            self.half_pull[j] = least_pull(&self.problem, j) / 2
            self.variances_are_good &= check_variance(&self.problem, j) == RUNNING
        self.rows = <Row*>calloc(p, sizeof(Row))
        self.reports = <Report*>calloc(p, sizeof(Report))
        if self.rows == NULL or self.reports == NULL:
            raise MemoryError

    def __dealloc__(self):
        free_rows(self.rows, self.problem.p, NULL)
        free(self.rows)
        free(self.reports)

    def start_from(self, const Py_ssize_t[::1] row_start, const int[::1] columns, const double[::1] values):
        self.borrowed += [row_start, columns, values]
        self.start.row_start, self.start.columns, self.start.values = &row_start[0], &columns[0], &values[0]

    def use_history(self, float[:, :, ::1] history, const double[::1] blend, int next_slot):
        self.borrowed += [history, blend]
        self.start.history, self.start.next_slot = &history[0, 0, 0], next_slot
        if blend.shape[0]:
            self.start.blend = &blend[0]

    def screen(self, int part):
        cdef int[::1] found = np.empty(self.problem.p, dtype=np.intc)
        cdef int* parent = &self.forests[part, 0]
        cdef Watch watch = self.watch(INFINITY)
        cdef int j
        with nogil:
            for j in range(self.problem.p):
                parent[j] = j
            join_linked(&self.problem, &self.half_pull[0], parent, &found[0], part, self.forests.shape[0], &watch)
        self.raise_interruption()

    def group(self):
        """The components' sizes, largest first, which is the order in which they are solved."""
        cdef int p = self.problem.p, j, part, component, size, count, slot = 0
        cdef int* parent = &self.forests[0, 0]
        for part in range(1, self.forests.shape[0]):
            merge_forest(parent, &self.forests[part, 0], p)
        # A counting sort by size, then by root. A root's size gives way to its component's next slot.
        cdef int[::1] sizes = np.zeros(2 * p + 1, dtype=np.intc)
        cdef int* of_size = &sizes[p]
        for j in range(p):
            parent[j] = find_root(parent, j)
            sizes[parent[j]] += 1
        for j in range(p):
            of_size[sizes[j]] += 1
        falling = []
        for size in range(p, 0, -1):
            count, of_size[size] = of_size[size], slot
            for j in range(count):
                self.first[len(falling)] = slot
                slot += size
                falling.append(size)
        self.n_components = len(falling)
        self.first[self.n_components] = p
        for j in range(p):
            if parent[j] == j:
                size, sizes[j] = sizes[j], of_size[sizes[j]]
                of_size[size] += size
            self.order[sizes[parent[j]]] = j
            sizes[parent[j]] += 1
        for component in range(self.n_components):
            for slot in range(self.first[component], self.first[component + 1]):
                self.local_index[self.order[slot]] = slot - self.first[component]
        return falling

    def plan(self, double room, bint with_partner):
        """The threads may hold `room` bytes in all. With a partner, the first to run out helps with the largest."""
        self.budget, self.has_partner = Budget(room, 0), with_partner

    def work(self):
        """Solves components until none is left."""
        cdef Job job
        cdef unsigned mode
        job.problem, job.settings, job.watch = self.problem, self.settings, self.watch(self.deadline)
        with nogil:
            mode = flush_subnormals()
            while self.solve_next(&job):
                pass
            if self.has_partner:
                assist(&self.partner, &job.watch)
            restore_subnormals(mode)
        self.raise_interruption()

    cdef bint solve_next(self, Job* job) noexcept nogil:
        cdef Shared component = shared_add(&self.next_component, 1)
        if component >= self.n_components or shared_read(&self.cancelled):
            return False
        cdef int first = self.first[component], j
        job.problem.p = self.first[component + 1] - first
        job.problem.variables = &self.order[first]
        job.omega = self.rows + first
        job.watch.partner = &self.partner if component == 0 and self.has_partner else NULL
        open_arena(&job.arena, &self.budget)
        order_for_cache(
            &job.problem, &self.half_pull[0], self.start.component, &self.order[first], &self.local_index[0],
            &job.arena, &job.watch,
        )
        job.problem.in_order = True
        for j in range(job.problem.p):
            job.problem.in_order &= job.problem.variables[j] == j
        cdef Outcome outcome = solve_component(job, &self.start)
        if component == 0:
            shared_swap(&self.partner.dismissed, 1)
        self.reports[component] = Report(
            outcome, job.n_iter, job.gap, trace_and_penalty(&job.problem, job.omega), job.arena.wanted
        )
        for j in range(job.problem.p):
            self.degrees[job.problem.variables[j]] = weighted_degree(&job.problem, job.omega, j)
        if outcome >= NO_SOLUTION:
            shared_swap(&self.cancelled, 1)
        return True

    def result(self):
        """The totals, the worst outcome, and omega or, after a failure, the variables at fault."""
        cdef Report total = self.reports[0]
        cdef Report* report
        cdef int component, worst = 0
        for component in range(1, self.n_components):
            report = &self.reports[component]
            total.gap += report.gap
            total.trace_and_penalty += report.trace_and_penalty
            total.n_iter = max(total.n_iter, report.n_iter)
            if report.outcome > total.outcome:
                total.outcome, total.bytes_wanted, worst = report.outcome, report.bytes_wanted, component
        if total.outcome < NO_SOLUTION and total.gap <= self.settings.tol * self.problem.p:
            total.outcome = CONVERGED
        result = <dict>total
        if total.outcome < NO_SOLUTION:
            result.update(csr=self.compressed_rows(), degrees=self.degrees.base)
        else:
            result["culprits"] = np.sort(self.order[self.first[worst]:self.first[worst + 1]])
        return result

    cdef tuple compressed_rows(self):
        cdef int p = self.problem.p, slot, j, e, i
        cdef Py_ssize_t size = <Py_ssize_t>count_entries(self.rows, p)
        cdef double[::1] values = np.empty(size)
        cdef int[::1] columns = np.empty(size, dtype=np.intc), slots = np.empty(p, dtype=np.intc)
        cdef Py_ssize_t[::1] cursor = np.zeros(p + 2, dtype=np.intp)
        for slot in range(p):
            slots[self.order[slot]] = slot
            cursor[self.order[slot] + 2] = self.rows[slot].size
        for j in range(p):
            cursor[j + 2] += cursor[j + 1]
        # Writing the transpose, which is the same matrix, leaves each row sorted.
        for j in range(p):
            slot = slots[j]
            for e in range(self.rows[slot].size):
                i = self.order[slot - self.local_index[j] + self.rows[slot].index[e]]
                columns[cursor[i + 1]], values[cursor[i + 1]] = j, self.rows[slot].value[e]
                cursor[i + 1] += 1
        return cursor.base[:p + 1], columns.base, values.base
