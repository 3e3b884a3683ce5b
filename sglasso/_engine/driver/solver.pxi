# A whole problem: screened, then its components solved by however many threads call `work`.

cdef struct Report:
    Outcome outcome
    int n_iter
    double gap, trace_and_penalty, bytes_wanted


cdef class Solver(Interruptible):
    """Call `screen` for each part; `group` and `plan` once; `work` on each thread; `result`."""

    cdef readonly bint variances_are_good
    # What is given.
    cdef Problem problem
    cdef Settings settings
    cdef double deadline
    cdef CsrView start
    cdef History history
    cdef list borrowed  # the objects that those point into
    # The components.
    cdef double[::1] half_multiplier  # half of each variable's least u
    cdef int[:, ::1] forests  # one for each part of the screen; the first ends up naming each variable's component
    cdef int[::1] order  # the variables, component by component
    cdef int[::1] first  # where each component starts in `order`
    cdef int[::1] position  # of each variable within its component
    cdef int n_components
    # What the threads share.
    cdef Shared next_component
    cdef Budget budget
    cdef Partner partner
    cdef bint has_partner
    # The result.
    cdef Row* rows  # of omega, as in `order`
    cdef Report* reports
    cdef double[::1] degrees

    def __init__(self, source, penalty, settings, int parts):
        cdef int p = len(source.variances), j
        variables = np.arange(p, dtype=np.intc)
        self.deadline = seconds() + settings.time_left
        self.borrowed = [source, penalty, variables]
        self.problem = view_problem(penalty, variables)
        self.problem.source = view_source(source)
        self.settings = read_settings(settings)
        self.half_multiplier, self.degrees = np.empty(p), np.empty(p)
        self.forests = np.empty((parts, p), dtype=np.intc)
        self.order, self.position, self.first = np.empty((3, p + 1), dtype=np.intc)
        self.problem.source.partition = Partition(&self.forests[0, 0], &self.position[0])
        self.variances_are_good = True
        for j in range(p):
            self.half_multiplier[j] = least_multiplier(&self.problem, j) / 2
            self.variances_are_good &= check_variance(&self.problem, j) == RUNNING
        self.rows = <Row*>calloc(p, sizeof(Row))
        self.reports = <Report*>calloc(p, sizeof(Report))
        if self.rows == NULL or self.reports == NULL:
            raise MemoryError

    def __dealloc__(self):
        free_rows(self.rows, self.problem.p, NULL)
        free(self.rows)
        free(self.reports)

    def start_from(self, precision):
        self.borrowed.append(precision)
        self.start = view_csr(precision)

    def use_history(self, float[:, :, ::1] points, const double[::1] blend, int next_slot):
        self.borrowed += [points, blend]
        self.history.points, self.history.next_slot = &points[0, 0, 0], next_slot
        if blend.shape[0]:
            self.history.blend = &blend[0]

    def use_near_pairs(self, const double[::1] reach, pairs):
        """`pairs` is None for a source that can list its own."""
        self.borrowed += [reach, pairs]
        self.problem.source.reach = &reach[0]
        if pairs is not None:
            self.problem.source.entries = view_csr(pairs)

    def unite(self, const int[:, ::1] links):
        """Adds links that were found outside the core, after `screen`."""
        cdef Py_ssize_t e
        for e in range(links.shape[0]):
            unite_sets(&self.forests[0, 0], links[e, 0], links[e, 1])

    def screen(self, int part):
        cdef int[::1] found = np.empty(self.problem.p, dtype=np.intc)
        cdef int* parent = &self.forests[part, 0]
        cdef StopCheck stop = self.stop_check(INFINITY)
        cdef int j
        with nogil:
            for j in range(self.problem.p):
                parent[j] = j
            unite_linked(&self.problem, &self.half_multiplier[0], parent, &found[0], part, self.forests.shape[0], &stop)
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
                self.position[self.order[slot]] = slot - self.first[component]
        return falling

    def plan(self, double room, bint with_partner):
        """The threads may hold `room` bytes in all. With a partner, the first to run out helps with the largest."""
        self.budget, self.has_partner = Budget(room, 0), with_partner

    def work(self):
        """Solves components until none is left."""
        cdef Component component
        cdef unsigned mode
        component.problem, component.settings = self.problem, self.settings
        component.stop = self.stop_check(self.deadline)
        with nogil:
            mode = flush_subnormals()
            while self.solve_next(&component):
                pass
            if self.has_partner:
                serve_as_partner(&self.partner, &component.stop)
            restore_subnormals(mode)
        self.raise_interruption()

    cdef bint solve_next(self, Component* component) noexcept nogil:
        cdef Shared number = shared_add(&self.next_component, 1)
        if number >= self.n_components or shared_read(&self.cancelled):
            return False
        cdef int first = self.first[number], j
        cdef Problem* problem = &component.problem
        restrict_problem(problem, &self.order[first], self.first[number + 1] - first)
        component.omega = self.rows + first
        component.stop.partner = &self.partner if number == 0 and self.has_partner else NULL
        open_arena(&component.arena, &self.budget)
        cdef Context context = Context(NULL, NULL, &self.half_multiplier[0])
        if self.start.row_start != NULL:
            context.start = &self.start
        if self.history.points != NULL:
            context.history = &self.history
        cdef Outcome outcome = solve_component(component, context)
        if number == 0:
            shared_swap(&self.partner.dismissed, 1)
        cdef double linear = trace_and_penalty(problem, component.omega)
        self.reports[number] = Report(outcome, component.n_iter, component.gap, linear, component.arena.wanted)
        for j in range(problem.p):
            self.degrees[problem.variables[j]] = weighted_degree(problem, component.omega, j)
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
                i = self.order[slot - self.position[j] + self.rows[slot].index[e]]
                columns[cursor[i + 1]], values[cursor[i + 1]] = j, self.rows[slot].value[e]
                cursor[i + 1] += 1
        return cursor.base[:p + 1], columns.base, values.base
