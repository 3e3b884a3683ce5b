# A whole problem of several graphs. Each graph has a Solver, which holds its S, its components and its result. They all
# get the same components, and those are solved here, by however many threads call `work`.

@cython.final
cdef class JointSolver(Interruptible):
    """Call `screen` for each part; `group` and `plan` once; `work` on each thread; then each Solver's `result`."""

    cdef list solvers
    cdef Solver leader  # the first of them, whose forests, budget and team serve all
    cdef void** members  # the same, for use without the GIL
    cdef const double[::1] weights
    cdef int n_graphs
    cdef Coupling coupling

    def __init__(self, list solvers, const double[::1] weights, str kind, double strength):
        cdef int k
        self.solvers, self.leader, self.weights, self.n_graphs = solvers, solvers[0], weights, len(solvers)
        self.coupling = Coupling(COUPLINGS[kind], strength)
        self.members = <void**>malloc(self.n_graphs * sizeof(void*))
        if self.members == NULL:
            raise MemoryError
        for k in range(self.n_graphs):
            self.members[k] = <void*><Solver?>solvers[k]

    def __dealloc__(self):
        free(self.members)

    cdef Graph* allocate_graphs(self, Arena* arena) noexcept nogil:
        # Each with its whole problem.
        cdef Graph* each = <Graph*>allocate_zeroed(arena, self.n_graphs * sizeof(Graph))
        cdef int k
        if each == NULL:
            return NULL
        for k in range(self.n_graphs):
            each[k].problem, each[k].weight = (<Solver>self.members[k]).problem, self.weights[k]
            if (<Solver>self.members[k]).start.row_start != NULL:
                each[k].start = &(<Solver>self.members[k]).start
        return each

    def screen(self, int part):
        """Raises TimeoutError if the time runs out."""
        cdef int* parent = self.leader.forests + part * <size_t>self.leader.problem.p
        cdef StopCheck stop = self.stop_check(self.leader.deadline)
        cdef Outcome outcome = OUT_OF_MEMORY
        cdef Arena arena
        cdef Graphs graphs
        with nogil:
            open_arena(&arena, NULL)
            each = self.allocate_graphs(&arena)
            if each != NULL:
                open_graphs(&graphs, each, self.n_graphs, self.coupling, &arena)
                outcome = screen_graphs(&graphs, parent, part, self.leader.parts, &arena, &stop)
            release_to(&arena, 0)
        self.raise_interruption()
        if outcome == OUT_OF_MEMORY:
            raise MemoryError(f"The screen needs {arena.wanted:,.0f} bytes")
        if outcome == TIME_LIMIT and not shared_read(&self.cancelled):
            raise TimeoutError

    def group(self):
        """The components' sizes, largest first. Only the first Solver may have more than one part."""
        cdef Solver solver
        sizes = self.leader.group()
        for solver in self.solvers[1:]:
            memcpy(solver.forests, self.leader.forests, solver.problem.p * sizeof(int))
            solver.group()
        return sizes

    def plan(self, double room, int n_threads, int n_leaders):
        for solver in self.solvers:
            solver.plan(room, n_threads if solver is self.leader else 1, n_leaders)

    def work(self):
        """Solves components until none is left, and then helps the other threads with theirs."""
        cdef Component component
        cdef unsigned mode
        component.settings = self.leader.settings
        component.stop = self.stop_check(self.leader.deadline)
        component.stop.seat = take_seat(&self.leader.team)
        cdef bint leads = component.stop.seat < self.leader.team.seats + self.leader.n_leaders
        with nogil:
            mode = flush_subnormals()
            while leads and self.solve_next(&component):
                pass
            serve_team(&component.stop)
            restore_subnormals(mode)
        self.raise_interruption()

    cdef bint solve_next(self, Component* component) noexcept nogil:
        cdef Shared number = shared_add(&self.leader.next_component, 1)
        if number >= self.leader.n_components or shared_read(&self.cancelled):
            return False
        cdef int first = self.leader.first[number], size = self.leader.first[number + 1] - first, k
        cdef Outcome outcome = OUT_OF_MEMORY
        open_arena(&component.arena, &self.leader.budget)
        cdef Graph* each = self.allocate_graphs(&component.arena)
        if each != NULL:
            for k in range(self.n_graphs):
                restrict_problem(&each[k].problem, &self.leader.order[first], size)
                each[k].omega = (<Solver>self.members[k]).rows + first
            outcome = solve_joint_component(component, each, self.n_graphs, self.coupling)
        for k in range(self.n_graphs):
            (<Solver>self.members[k]).reports[number] = Report(
                outcome, component.n_iter, 0, component.gap, 0, component.arena.wanted
            )
            if outcome < NO_SOLUTION:
                self.measure_graph(k, &each[k], number)
            if each != NULL:
                free_source_block(&each[k].problem.source, size, &component.arena)
        release_to(&component.arena, 0)
        if outcome >= NO_SOLUTION:
            shared_swap(&self.cancelled, 1)
        if outcome >= NO_SOLUTION or shared_add(&self.leader.finished, 1) + 1 == self.leader.n_components:
            dismiss_team(&self.leader.team)
        return True

    cdef void measure_graph(self, int k, const Graph* graph, Shared number) noexcept nogil:
        cdef const Problem* problem = &graph.problem
        cdef int j
        (<Solver>self.members[k]).reports[number].trace_and_penalty = trace_and_penalty(problem, graph.omega)
        for j in range(problem.p):
            (<Solver>self.members[k]).degrees[problem.variables[j]] = weighted_degree(problem, graph.omega, j)
