# The iterate of several graphs, and its certificate.
#
# For any feasible dual point (W, u), with Y_k = a_k (W_k - S_k), the duality gap is the sum of three parts:
# - for each graph, a_k (tr(omega_k W_k) - log det(omega_k W_k) - p). That is how far omega_k is from solving the
#   problem with W_k for S and no penalty, so the certificate of one graph bounds it;
# - for each pair, its slack: the penalty on its K entries x, less Y' x;
# - for each graph, a_k times the part that comes from u.
#
# The sweeps' W is only nearly feasible. So each pair that has an edge, or is outside a box, is moved to where the first
# two parts are about least. How far that still is from the dual set is then measured, and counted as rounding.

cdef struct Displacement:
    # Of one graph's W.
    Row* old  # for each row, the entries up to the diagonal that were moved
    double* inverse_roots  # of W's diagonal
    double square_error  # the squared distance from a feasible W, with the diagonal scaled to one


cdef bint have_same_face(const PairProblem* pair, const double* x, const double* y) noexcept nogil:
    cdef int k, other
    for k in range(pair.n_graphs):
        if sign_of(x[k]) != sign_of(y[k]):
            return False
        if pair.coupling.kind == GROUP_COUPLING:
            continue
        for other in range(neighbours_of(pair, k).first, k):
            if sign_of(x[k] - x[other]) != sign_of(y[k] - y[other]):
                return False
    return True


cdef void assemble_pair(Graphs* graphs, int j, int member, Arena* arena) noexcept nogil:
    # A pair takes its face from its later column, which is the one that W agrees with.
    cdef int i = graphs.each.sets[j].index[member], k
    cdef Row earlier_set = graphs.each.sets[i]
    cdef int place = count_below(earlier_set.index, earlier_set.size, j)
    cdef bint is_in_both = place < earlier_set.size and earlier_set.index[place] == j
    cdef double* later = graphs.pair.x
    cdef double* earlier = graphs.pair.pull
    for k in range(graphs.count):
        later[k] = -graphs.each[k].sets[j].value[member]
        earlier[k] = -graphs.each[k].sets[i].value[place] if is_in_both else 0
    cdef bint may_average = have_same_face(&graphs.pair, later, earlier)
    for k in range(graphs.count):
        if later[k] != 0:
            append_pair(graphs.each[k].omega, i, j, (later[k] + earlier[k]) / 2 if may_average else later[k], arena)


cdef void assemble_graphs(Graphs* graphs, Arena* arena) noexcept nogil:
    cdef Row members
    cdef int j, k, e
    for k in range(graphs.count):
        empty_rows(graphs.each[k].omega, graphs.p)
    for j in range(graphs.p):
        members = graphs.each.sets[j]
        for e in range(count_below(members.index, members.size, j)):
            assemble_pair(graphs, j, e, arena)
        for k in range(graphs.count):
            append_entry(&graphs.each[k].omega[j], j, graphs.each[k].theta[j], arena)


cdef inline void displace(Graph* graph, Displacement* moved, int i, int j, double value, Arena* arena) noexcept nogil:
    append_entry(&moved.old[j], i, row_of_dual(graph, j)[i], arena)
    row_of_dual(graph, j)[i] = row_of_dual(graph, i)[j] = value


cdef void displace_diagonal(Graph* graph, Displacement* moved, Arena* arena) noexcept nogil:
    cdef double diagonal, limit
    cdef int j
    for j in range(graph.problem.p):
        limit = threshold_at(&graph.problem, j, j, graph.dual.u[j])
        diagonal = dual_diagonal(&graph.problem, graph.dual.u, j)
        displace(graph, moved, j, j, diagonal, arena)
        moved.inverse_roots[j] = 1 / sqrt(diagonal)
        moved.square_error += (DBL_EPSILON * (2 * limit / diagonal + 1)) ** 2


cdef double displace_pair(Graphs* graphs, Displacement* moved, int i, int j, Arena* arena) noexcept nogil:
    # Returns a bound on the pair's slack. `fitted` holds row j of omega.
    cdef PairProblem* pair = &graphs.pair
    cdef Graph* graph
    cdef double rounding = 4 * (graphs.count + 4) * DBL_EPSILON, size = 0, x, shift, entry, error
    cdef bint is_moved = False
    cdef int k
    # A move d of Y adds about d**2 / (2 curvature) to the first part. With the slack, that is least at the prox's Y.
    for k in range(graphs.count):
        graph = &graphs.each[k]
        pair.curvature[k] = graph.weight / (graph.theta[i] * graph.theta[j])
        pair.threshold[k] = graph.weight * threshold_at(&graph.problem, j, i, (graph.dual.u[i] + graph.dual.u[j]) / 2)
        pair.pull[k] = graph.weight * (row_of_dual(graph, j)[i] - graph.centre[i]) + pair.curvature[k] * graph.fitted[i]
    solve_pair(pair)
    for k in range(graphs.count):
        is_moved |= pair.x[k] != 0 or graphs.each[k].fitted[i] != 0
        pair.pull[k] -= pair.curvature[k] * pair.x[k]
        pair.x[k] = graphs.each[k].fitted[i]
        size += fabs(pair.pull[k]) + pair.threshold[k]
    cdef double distance = (1 + rounding) * pull_in_excess(pair) + rounding * size
    cdef double slack = (1 + graphs.count * rounding) * coupling_penalty(pair, pair.x, 1)
    for k in range(graphs.count):
        graph, x, shift = &graphs.each[k], pair.x[k], pair.pull[k] / graphs.each[k].weight
        slack += (pair.threshold[k] + distance + rounding * size) * fabs(x) - pair.pull[k] * x
        entry = graph.centre[i] + shift
        if is_moved:
            displace(graph, &moved[k], i, j, entry, arena)
        error = distance / graph.weight + 4 * DBL_EPSILON * (fabs(shift) + fabs(entry))
        moved[k].square_error += 2 * (error * moved[k].inverse_roots[i] * moved[k].inverse_roots[j]) ** 2
    return slack


cdef double displace_pairs(Graphs* graphs, Displacement* moved, Component* component) noexcept nogil:
    # Returns the sum of the slacks over both triangles; infinite if told to stop.
    cdef Graph* graph
    cdef double slack = 0
    cdef int j, k, e
    for j in range(1, graphs.p):
        if j % ROWS_AT_ONCE == 0 and should_stop(&component.stop):
            return INFINITY
        list_linked(graphs, j, j)
        for k in range(graphs.count):
            graph = &graphs.each[k]
            load_source_span(&graph.problem.source, graphs.p, j, 0, j, graph.centre)
            find_outside(graph, j, row_of_dual(graph, j), 0, count_chunks(j, PANEL) * PANEL)
        list_outside_any(graphs, 0, j)
        for e in range(graphs.n_listed):
            slack += 2 * displace_pair(graphs, moved, graphs.listed[e], j, &component.arena)
    return slack * (1 + <double>graphs.p * graphs.p * DBL_EPSILON)


cdef void put_back(Graph* graph, const Displacement* moved) noexcept nogil:
    cdef int j, e, i
    for j in range(graph.problem.p):
        for e in range(moved.old[j].size):
            i = moved.old[j].index[e]
            row_of_dual(graph, j)[i] = row_of_dual(graph, i)[j] = moved.old[j].value[e]


cdef double gap_to_inverse(Component* component, Graph* graph, double square_error, bint is_last) noexcept nogil:
    # The first part, for one graph. The last certificate of all may use up W, to get a bound far from the optimum.
    cdef Problem* plain = &focus_on(component, graph).problem
    cdef Dual dual = graph.dual
    cdef double difference
    plain.source = dense_source(<const double*>dual.W, dual.ld)
    plain.source.rounding = sqrt(square_error) / plain.p + graph.problem.source.rounding
    plain.l1 = plain.l12 = 0
    plain.l1_matrix, plain.weights, plain.zeros = NULL, NULL, NULL
    dual.u = graph.fitted
    memset(dual.u, 0, plain.p * sizeof(double))
    cdef double gap = residual_gap(component, graph.omega, &dual)
    if not is_last or (plain.p > LARGEST_EXACT_GAP and gap < INFINITY):
        return gap
    difference = primal_objective(component, NO_SPARE)
    difference -= dual_objective(component, &dual)
    return min(gap, difference) if difference >= 0 else gap


cdef double joint_gap(Component* component, Graphs* graphs, bint is_last) noexcept nogil:
    # Divided by the number of graphs. It is the caller who shows each omega definite.
    cdef Arena* arena = &component.arena
    cdef int mark = arena.count, p = graphs.p, count = graphs.count, k
    cdef Displacement* moved = <Displacement*>allocate(arena, count * sizeof(Displacement))
    cdef Row* old = allocate_rows(arena, count * p)
    cdef double* inverse_roots = allocate_doubles(arena, <size_t>count * p)
    cdef Graph* graph
    cdef double gap = INFINITY
    if not arena.wanted:
        for k in range(count):
            moved[k] = Displacement(old + k * p, inverse_roots + k * p, 0)
            displace_diagonal(&graphs.each[k], &moved[k], arena)
        gap = displace_pairs(graphs, moved, component)
        for k in range(count):
            graph = &graphs.each[k]
            if gap < INFINITY:
                gap += graph.weight * multiplier_gap(&graph.problem, graph.omega, graph.dual.u)
                gap += graph.weight * gap_to_inverse(component, graph, moved[k].square_error, is_last)
            put_back(graph, &moved[k])
    free_rows(old, count * p, arena)
    release_to(arena, mark)
    return gap / count if 0 <= gap < INFINITY else INFINITY


cdef bint are_all_definite(Component* component, const Graphs* graphs) noexcept nogil:
    cdef int k
    for k in range(graphs.count):
        if not iterate_is_definite(focus_on(component, &graphs.each[k]), NO_SPARE):
            return False
    return True


cdef void make_all_definite(Component* component, Graphs* graphs) noexcept nogil:
    # Shrinks the omegas towards their diagonals. They all shrink alike, so that ties stay ties.
    cdef double shrinkage = 1e-3
    cdef int k
    while not are_all_definite(component, graphs) and not component.arena.wanted:
        for k in range(graphs.count):
            if shrinkage < 1:
                shrink_off_diagonal(graphs.each[k].omega, graphs.p, 1 - shrinkage)
            else:
                start_diagonal(focus_on(component, &graphs.each[k]))
        if shrinkage >= 1:
            return
        shrinkage *= 5


cdef bint all_descend_for_ever(Graphs* graphs) noexcept nogil:
    # Whether the objective has no minimum along the omegas themselves, if those are positive definite.
    cdef const Graph* graph
    cdef double slope = 0, magnitude = 0, trace, rest
    cdef int j, k, e, i
    if graphs.each.problem.l12 > 0:
        return False
    for j in range(graphs.p):
        list_linked(graphs, j, graphs.p)
        list_variable(graphs, j)
        for e in range(graphs.n_listed):
            i = graphs.listed[e]
            for k in range(graphs.count):
                graph = &graphs.each[k]
                graphs.pair.x[k] = graph.fitted[i]
                trace = graph.weight * covariance_at(&graph.problem, j, i) * graph.fitted[i]
                rest = graph.weight * threshold_at(&graph.problem, j, i, 0) * fabs(graph.fitted[i])
                slope += trace + rest
                magnitude += fabs(trace) + rest
            if i != j:
                rest = coupling_penalty(&graphs.pair, graphs.pair.x, 1)
                slope += rest
                magnitude += rest
    return slope < -singular_margin(graphs.p * graphs.count) * magnitude


cdef bint proves_no_joint_solution(Component* component, Graphs* graphs) noexcept nogil:
    # The omegas must be positive definite. It may use up W.
    cdef int k
    if graphs.pair.coupling.strength > 0:
        return all_descend_for_ever(graphs)
    for k in range(graphs.count):
        if proves_no_solution(focus_on(component, &graphs.each[k]), as_spare(&graphs.each[k].dual)):
            return True
    return False
