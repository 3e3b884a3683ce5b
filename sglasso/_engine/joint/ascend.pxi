# One component of several graphs: where the ascent starts, its attempts, and when each stops.
#
# The first attempt starts from a W that is definite if S is semi-definite, solves columns loosely, and over-relaxes. If
# that fails, a safeguarded one starts from a diagonal W, which then stays definite whatever S is.

# The least share by which the first W is shrunk from S towards its diagonal, even if that leaves the dual set. Less
# would be closer to feasible, and closer to singular.
cdef double LEAST_SHRINKAGE = 0.01
# The first ceiling is this many times the precisions that the start suggests, and it rises by the second factor. A low
# ceiling costs sweeps to raise. Under a high one, a W that is not yet feasible gets nearly singular, and moves slowly.
cdef double CEILING_HEADROOM = 10, CEILING_RISE = 4


cdef void seed_working_sets(JointAscent* a) noexcept nogil:
    # From the omegas.
    cdef Graphs* graphs = &a.graphs
    cdef Graph* graph
    cdef int j, k, e
    for j in range(graphs.p):
        list_linked(graphs, j, graphs.p)
        sort_ints(graphs.listed, graphs.n_listed)
        for k in range(graphs.count):
            graph = &graphs.each[k]
            graph.theta[j], graph.root_theta[j] = graph.fitted[j], sqrt(graph.fitted[j])
            graph.sets[j].size = 0
            for e in range(graphs.n_listed):
                append_entry(&graph.sets[j], graphs.listed[e], -graph.fitted[graphs.listed[e]], &a.component.arena)


cdef bint start_all_warm(Component* component, Graphs* graphs) noexcept nogil:
    # False unless each graph has a start that is worth keeping.
    cdef Graph* graph
    cdef int k
    for k in range(graphs.count):
        graph = &graphs.each[k]
        if graph.start == NULL:
            return False
        empty_rows(graph.omega, graphs.p)
        start_warm(focus_on(component, graph), graph.start, False)
        if not component.is_warm:
            return False
    return True


cdef double likely_shrinkage(const Graphs* graphs, const Graph* graph) noexcept nogil:
    # A share by which a semi-definite S can move towards its diagonal within the dual set. Fusion gives no such room.
    cdef const Problem* problem = &graph.problem
    cdef double shrinkage = feasible_shrinkage(problem, graph.dual.u, True), largest = 0
    cdef int j
    for j in range(problem.p):
        largest = max(largest, covariance_at(problem, j, j))
    if graphs.pair.coupling.kind == GROUP_COUPLING and largest > 0:
        shrinkage += graphs.pair.coupling.strength / (sqrt(graphs.count) * graph.weight * largest)
    return min(max(shrinkage, LEAST_SHRINKAGE), 1.0)


cdef Outcome start_graph_dual(JointAscent* a, Graph* graph, bint is_inexact) noexcept nogil:
    cdef Component* component = focus_on(a.component, graph)
    cdef Outcome outcome
    cdef double shrinkage = 1
    cdef int j
    if a.pace.is_resumed:
        outcome = invert_iterate(component, &graph.dual)
    else:
        cold_multipliers(&graph.problem, graph.dual.u)
        if is_inexact:
            shrinkage = likely_shrinkage(&a.graphs, graph)
        outcome = fill_dual(component, shrink_rows, Filling(&graph.problem, &graph.dual, NULL, 1 - shrinkage))
    if outcome != RUNNING:
        return outcome
    a.ceiling = max(a.ceiling, CEILING_HEADROOM * max(1 / shrinkage, largest_scaled_precision(component)))
    for j in range(a.graphs.p):
        graph.diagonal[j] = row_of_dual(graph, j)[j]
        set_multiplier(graph, j, graph.dual.u[j])
    return RUNNING


cdef Outcome start_joint_ascent(JointAscent* a, bint is_warm, bint is_inexact) noexcept nogil:
    cdef Graphs* graphs = &a.graphs
    cdef double p = graphs.p, passes = 0
    cdef Outcome outcome = RUNNING
    cdef int k
    for k in range(graphs.count):
        if not is_warm:
            start_diagonal(focus_on(a.component, &graphs.each[k]))
        passes += (count_entries(graphs.each[k].omega, graphs.p) + PASSES_PER_COLUMN * p) / graphs.count
        graphs.each[k].dual.is_filled = False
    if a.component.arena.wanted:
        return OUT_OF_MEMORY
    seed_working_sets(a)
    a.pace.is_resumed = is_warm and p * p < INVERSE_IN_SWEEPS * passes
    a.ceiling, a.has_faces = 0, False
    for k in range(graphs.count):
        if outcome == RUNNING:
            outcome = start_graph_dual(a, &graphs.each[k], is_inexact)
    return OUT_OF_MEMORY if a.component.arena.wanted else outcome


cdef Outcome raise_ceiling(JointAscent* a) noexcept nogil:
    assemble_graphs(&a.graphs, &a.component.arena)
    if a.component.arena.wanted:
        return OUT_OF_MEMORY
    if all_descend_for_ever(&a.graphs) and are_all_definite(a.component, &a.graphs):
        return NO_SOLUTION
    a.ceiling *= CEILING_RISE
    return RUNNING if a.ceiling < CEILING_RISE * SINGULAR_PRECISION else DIVERGED


cdef Outcome certify_graphs(JointAscent* a) noexcept nogil:
    cdef Component* component = a.component
    assemble_graphs(&a.graphs, &component.arena)
    component.gap = joint_gap(component, &a.graphs, False)
    if not component.gap <= target_gap(component):
        return interruption(component)
    return CONVERGED if are_all_definite(component, &a.graphs) else unless_interrupted(component, BREAKDOWN)


cdef Outcome attempt_jointly(JointAscent* a, bint is_warm, bint is_inexact) noexcept nogil:
    cdef Component* component = a.component
    cdef Progress progress = new_progress()
    cdef Outcome outcome = start_joint_ascent(a, is_warm, is_inexact)
    while outcome == RUNNING:
        if component.n_iter >= component.settings.max_iter:
            return MAX_ITER
        a.pace.plan = next_plan(&a.pace, &progress, is_inexact)
        outcome = sweep_graphs(a)
        if outcome != RUNNING:
            return outcome
        record_change(&progress, &a.pace)
        if a.meets_ceiling:
            if a.pace.change < CENTRED_CHANGE or progress.sweeps >= SWEEPS_PER_SHIFT:
                outcome, progress = raise_ceiling(a), new_progress()
        elif is_certificate_due(&a.pace, &progress, 1):
            outcome = certify_graphs(a)
            record_gap(&progress, &a.pace)
        if outcome == RUNNING and progress.since_best >= IDLE_BEFORE_GIVING_UP:
            return STALLED
    return outcome


cdef Outcome certify_unfinished_graphs(JointAscent* a, Outcome outcome) noexcept nogil:
    cdef Component* component = a.component
    cdef bint has_dual = True
    cdef int k
    component.stop.deadline += GRACE
    assemble_graphs(&a.graphs, &component.arena)
    make_all_definite(component, &a.graphs)
    for k in range(a.graphs.count):
        has_dual &= a.graphs.each[k].dual.is_filled
    component.gap = joint_gap(component, &a.graphs, True) if has_dual else INFINITY
    if component.gap <= target_gap(component):
        return CONVERGED
    if component.gap == INFINITY and not component.arena.wanted and proves_no_joint_solution(component, &a.graphs):
        return NO_SOLUTION
    return outcome


cdef Outcome ascend_jointly(JointAscent* a) noexcept nogil:
    cdef bint is_warm = start_all_warm(a.component, &a.graphs)
    cdef Outcome outcome = attempt_jointly(a, is_warm, True)
    if is_warm and outcome in (BREAKDOWN, DIVERGED):
        outcome = attempt_jointly(a, False, True)
    # A W that has all but stopped moving has stalled on rounding, and a second attempt would only come back to it.
    if outcome in (BREAKDOWN, DIVERGED) or (outcome == STALLED and a.pace.change > DBL_EPSILON):
        outcome = attempt_jointly(a, False, False)
    if outcome in (BREAKDOWN, DIVERGED):
        outcome = STALLED
    return certify_unfinished_graphs(a, outcome) if is_unfinished(a.component, outcome) else outcome


cdef Outcome solve_linked_graphs(Component* component, Graph* each, int count, Coupling coupling) noexcept nogil:
    cdef Arena* arena = &component.arena
    cdef int mark = arena.count, p = each.problem.p, k
    cdef JointAscent a
    memset(&a, 0, sizeof(JointAscent))
    open_graphs(&a.graphs, each, count, coupling, arena)
    cdef Py_ssize_t ld = a.graphs.length
    cdef double* matrices = <double*>allocate(arena, count * dual_bytes(ld, True))
    cdef Row* sets = allocate_rows(arena, count * p)
    a.component = a.pace.component = component
    a.scores = <float*>allocate(arena, p * sizeof(float))
    a.column.parts = <ColumnPart*>allocate(arena, count * sizeof(ColumnPart))
    a.column.pair, a.column.n_graphs, a.column.l12 = &a.graphs.pair, count, each.problem.l12
    cdef Outcome outcome = OUT_OF_MEMORY if arena.wanted else RUNNING
    for k in range(count):
        if outcome == RUNNING:
            each[k].dual = Dual(matrices + k * ld * ld, False, False, ld, each[k].dual.u, True, False, NO_LIMITS)
            each[k].sets, a.column.parts[k].graph = sets + k * p, &each[k]
            outcome = form_block(&each[k].problem.source, p, arena, &component.stop)
    if outcome == RUNNING:
        outcome = ascend_jointly(&a)
    close_joint_column(&a.column, arena)
    free_rows(sets, count * p, arena)
    release_to(arena, mark)
    return outcome


cdef Outcome solve_joint_component(Component* component, Graph* each, int count, Coupling coupling) noexcept nogil:
    # Fills each omega with a positive definite matrix, unless it fails. The caller frees the sources' blocks.
    cdef double deadline = component.stop.deadline, closed_form_gap = 0
    cdef Outcome outcome
    cdef int k
    component.gap, component.n_iter = INFINITY, 0
    for k in range(count):
        start_diagonal(focus_on(component, &each[k]))
    if each.problem.p == 1:
        for k in range(count):
            closed_form_gap += each[k].weight * isolated_gap(&each[k].problem) / count
        component.gap = closed_form_gap
        outcome = CONVERGED if component.gap <= target_gap(component) else STALLED
    else:
        outcome = solve_linked_graphs(component, each, count, coupling)
    component.stop.deadline = deadline
    return OUT_OF_MEMORY if component.arena.wanted else outcome
