# A whole problem: screened, then its components solved by however many threads call `work`.

cdef struct Report:
    Outcome outcome
    int n_iter
    int n_striped  # the variables that the method of stripes solved
    double gap, trace_and_penalty, bytes_wanted

cdef struct RowTotals:
    # For each variable of the whole problem.
    const Component* component
    double* degrees
    double* trace_and_penalty


cdef void total_rows(void* argument, int item, int _worker) noexcept nogil:
    cdef const RowTotals* totals = <RowTotals*>argument
    cdef const Problem* problem = &totals.component.problem
    cdef int j
    for j in range(item * ROWS_AT_ONCE, min((item + 1) * ROWS_AT_ONCE, problem.p)):
        totals.degrees[problem.variables[j]] = weighted_degree(problem, totals.component.omega, j)
        totals.trace_and_penalty[problem.variables[j]] = row_trace_and_penalty(problem, totals.component.omega, j)


@cython.final
cdef class Solver(Interruptible):
    """Call `screen` for each part; `group` and `plan` once; `work` on each thread; `result`."""

    cdef readonly bint variances_are_good
    # What is given.
    cdef Problem problem
    cdef Settings settings
    cdef double deadline
    cdef CsrView start
    cdef History history
    cdef KeptStripes* kept_stripes
    cdef list borrowed  # the objects that those point into
    # The components.
    cdef double* half_multiplier  # half of each variable's least u; owns the block that holds the next four
    cdef int* order  # the variables, component by component
    cdef int* first  # where each component starts in `order`
    cdef int* position  # of each variable within its component
    cdef int* forests  # one for each part of the screen; the first ends up naming each variable's component
    cdef int parts
    cdef bint is_unscreened
    cdef Strip strip  # for a dense S that is checked during the screen; its roots own the block
    cdef int n_components
    # What the threads share.
    cdef Shared next_component, finished
    cdef Budget budget
    cdef Team team
    cdef int n_leaders
    # The result.
    cdef Row* rows  # of omega, as in `order`
    cdef Report* reports
    cdef double* degrees
    cdef double* row_terms  # each variable's part of the trace and the penalty

    def __init__(self, source, penalty, settings, int parts):
        self.deadline, self.settings = seconds() + settings.time_left, read_settings(settings)
        self.borrowed = [source, penalty]
        self.problem = view_problem(penalty, self.allocate(len(source.variances), parts), len(source.variances))
        self.take_source(view_source(source))

    cdef int* allocate(self, int p, int parts) except NULL:
        # Returns room for the problem's variables.
        self.parts = parts
        cdef size_t bytes_each = 3 * sizeof(double) + (4 + parts) * sizeof(int)
        self.half_multiplier = <double*>malloc((p + <size_t>1) * bytes_each)
        self.rows = <Row*>calloc(p, sizeof(Row))
        self.reports = <Report*>calloc(p, sizeof(Report))
        if self.half_multiplier == NULL or self.rows == NULL or self.reports == NULL:
            raise MemoryError
        self.degrees = self.half_multiplier + p
        self.row_terms = self.degrees + p
        cdef int* variables = <int*>(self.row_terms + p)
        self.order = variables + p
        self.position = self.order + p
        self.first = self.position + p
        self.forests = self.first + p + 1
        return variables

    cdef void take_source(self, Source source) noexcept:
        cdef int j
        self.problem.source = source
        self.problem.source.partition = Partition(self.forests, self.position)
        self.variances_are_good = True
        for j in range(self.problem.p):
            self.half_multiplier[j] = least_multiplier(&self.problem, j) / 2
            self.variances_are_good &= check_variance(&self.problem, j) == RUNNING

    def __dealloc__(self):
        free_rows(self.rows, self.problem.p, NULL)
        free(self.rows)
        free(self.reports)
        free(self.half_multiplier)
        free(<void*>self.strip.roots)
        close_team(&self.team)

    def start_from(self, precision):
        self.borrowed.append(precision)
        self.start = view_csr(precision)

    def use_history(self, float[:, :, ::1] points, const double[::1] blend, int next_slot):
        self.borrowed += [points, blend]
        self.history.points, self.history.next_slot = &points[0, 0, 0], next_slot
        if blend.shape[0]:
            self.history.blend = &blend[0]

    def use_striped_history(self, StripedHistory history):
        self.borrowed.append(history)
        self.kept_stripes = history.kept_for(self.borrowed[0])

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
            unite_sets(self.forests, links[e, 0], links[e, 1])

    def resume_stripes(self):
        """In place of `screen`, if the striped history has all the variables. `result` is None if they give up."""
        self.is_unscreened = True
        memset(self.forests, 0, self.parts * <size_t>self.problem.p * sizeof(int))

    cpdef check_while_screening(self):
        """For a dense S that may not be finite or symmetric. Any near pairs must have been given their reach."""
        cdef Source* source = &self.problem.source
        cdef int p = self.problem.p, j
        cdef size_t n_words = 0 if has_own_limits(&self.problem) else p * mark_words_per_row(p)
        cdef double* roots = <double*>calloc(2 * sizeof(double) * p + n_words * sizeof(uint32_t), 1)
        if roots == NULL:
            raise MemoryError
        cdef double* half = roots + p
        for j in range(p):
            roots[j] = sqrt(fabs(covariance_at(&self.problem, j, j)))
            half[j] = half_threshold(&self.problem, 2 * self.half_multiplier[j]) * (1 - 2 * DBL_EPSILON)
            half[j] = half[j] if source.reach == NULL else min(half[j], source.reach[j])
        self.strip = Strip(source.rows, roots, p, NULL, NULL, mark_words_per_row(p))
        if n_words:
            self.strip.half, self.strip.marks = half, <uint32_t*>(half + p)
            source.marks = self.strip.marks

    cpdef screen(self, int part):
        """Returns False if S was to be checked, and failed."""
        cdef int p = self.problem.p, j
        cdef int* parent = self.forests + part * <size_t>p
        cdef Screen screen = Screen(&self.problem, self.half_multiplier, parent, NULL, p, self.strip)
        cdef StopCheck stop = self.stop_check(INFINITY)
        cdef bint is_valid
        screen.found = <int*>malloc((p + <size_t>1) * sizeof(int))
        if screen.found == NULL:
            raise MemoryError
        with nogil:
            for j in range(p):
                parent[j] = j
            is_valid = screen_part(&screen, part, self.parts, &stop)
        free(screen.found)
        self.raise_interruption()
        return is_valid

    cpdef group(self):
        """The components' sizes, largest first, which is the order in which they are solved."""
        cdef int p = self.problem.p, j, part, component, size, count, slot = 0
        cdef int* parent = self.forests
        for part in range(1, self.parts):
            merge_forest(parent, parent + part * <size_t>p, p)
        # A counting sort by size, then by root. A root's size gives way to its component's next slot.
        counts = bytearray((2 * <size_t>p + 1) * sizeof(int))
        cdef int* sizes = <int*>array_data(counts, 1)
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

    cpdef plan(self, double room, int n_threads, int n_leaders):
        """So many threads will call `work`, and so many of them take components. They may hold `room` bytes in all."""
        self.budget, self.n_leaders = Budget(room, 0), n_leaders
        open_team(&self.team, n_threads)

    cpdef work(self):
        """Solves components until none is left, and then helps the other threads with theirs."""
        cdef Component component
        cdef unsigned mode
        component.problem, component.settings = self.problem, self.settings
        component.stop = self.stop_check(self.deadline)
        component.stop.seat = take_seat(&self.team)
        with nogil:
            mode = flush_subnormals()
            while component.stop.seat < self.team.seats + self.n_leaders and self.solve_next(&component):
                pass
            serve_team(&component.stop)
            restore_subnormals(mode)
        self.raise_interruption()

    cpdef solve_alone(self, bint is_unchecked):
        """All the steps from `screen` to `work`, on this thread and with no limit on memory."""
        if is_unchecked:
            self.check_while_screening()
        if not self.screen(0):
            return False
        self.group()
        self.plan(INFINITY, 1, 1)
        self.work()
        return True

    cdef bint solve_next(self, Component* component) noexcept nogil:
        cdef Shared number = shared_add(&self.next_component, 1)
        if number >= self.n_components or shared_read(&self.cancelled):
            return False
        cdef int first = self.first[number], j
        cdef Problem* problem = &component.problem
        restrict_problem(problem, &self.order[first], self.first[number + 1] - first)
        component.omega = self.rows + first
        open_arena(&component.arena, &self.budget)
        cdef Context context = Context(NULL, NULL, NULL, self.is_unscreened, self.half_multiplier)
        if self.start.row_start != NULL:
            context.start = &self.start
        if self.history.points != NULL:
            context.history = &self.history
        if number == 0:
            context.kept_stripes = self.kept_stripes
        cdef Outcome outcome = solve_component(component, context)
        cdef RowTotals totals = RowTotals(component, self.degrees, self.row_terms)
        share_loop(component.stop.seat, total_rows, &totals, count_chunks(problem.p, ROWS_AT_ONCE), INT_MAX)
        cdef double linear = 0
        for j in range(problem.p):
            linear += self.row_terms[problem.variables[j]]
        cdef int n_striped = problem.p if component.is_striped else 0
        self.reports[number] = Report(
            outcome, component.n_iter, n_striped, component.gap, linear, component.arena.wanted
        )
        if outcome >= NO_SOLUTION:
            shared_swap(&self.cancelled, 1)
        if outcome >= NO_SOLUTION or shared_add(&self.finished, 1) + 1 == self.n_components:
            dismiss_team(&self.team)
        return True

    cdef Report total_report(self, int* worst) noexcept:
        # With the worst outcome, and which component had it.
        cdef Report total = self.reports[0]
        cdef Report* report
        cdef int component
        worst[0] = 0
        for component in range(1, self.n_components):
            report = &self.reports[component]
            total.gap += report.gap
            total.n_striped += report.n_striped
            total.trace_and_penalty += report.trace_and_penalty
            total.n_iter = max(total.n_iter, report.n_iter)
            if report.outcome > total.outcome:
                total.outcome, total.bytes_wanted, worst[0] = report.outcome, report.bytes_wanted, component
        if total.outcome < NO_SOLUTION and total.gap <= self.settings.tol * self.problem.p:
            total.outcome = CONVERGED
        return total

    def result(self):
        """The totals, the worst outcome, and omega or, after a failure, the variables at fault."""
        cdef int worst, k
        cdef Report total = self.total_report(&worst)
        if self.is_unscreened and self.reports[0].outcome == TOO_SLOW:
            return None
        result = <dict>total
        result["shared_seconds"] = self.team.seats[0].shared_seconds
        if total.outcome < NO_SOLUTION:
            result["csr"], result["degrees"] = self.compressed_rows(), self.copied_degrees()
        else:
            result["culprits"] = np.sort([self.order[k] for k in range(self.first[worst], self.first[worst + 1])])
        return result

    cdef copied_degrees(self):
        degrees = np.empty(self.problem.p)
        memcpy(matrix_data(degrees), self.degrees, self.problem.p * sizeof(double))
        return degrees

    cdef tuple compressed_rows(self):
        cdef int p = self.problem.p, slot, j, e, i
        cdef Py_ssize_t size = <Py_ssize_t>count_entries(self.rows, p)
        arrays = np.zeros(p + 1, np.intp), np.empty(size, np.intc), np.empty(size)
        cdef Py_ssize_t* cursor = <Py_ssize_t*>array_data(arrays[0], sizeof(Py_ssize_t))
        cdef int* columns = <int*>array_data(arrays[1], sizeof(int))
        cdef double* values = matrix_data(arrays[2])
        cdef int* slots = self.forests  # which is no longer needed
        for slot in range(p):
            slots[self.order[slot]] = slot
        for j in range(1, p):
            cursor[j + 1] = cursor[j] + self.rows[slots[j - 1]].size
        # Writing the transpose, which is the same matrix, leaves each row sorted.
        for j in range(p):
            slot = slots[j]
            for e in range(self.rows[slot].size):
                i = self.order[slot - self.position[j] + self.rows[slot].index[e]]
                columns[cursor[i + 1]], values[cursor[i + 1]] = j, self.rows[slot].value[e]
                cursor[i + 1] += 1
        return arrays
