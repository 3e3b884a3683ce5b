# One sweep of block-coordinate ascent over the K dense matrices W: column j of all of them at a time.

# From this many variables, a graph's share of a column takes long enough to hand it to another thread.
cdef int LEAST_SIZE_TO_SHARE_GRAPHS = 800
LIMITS["shared_graphs_size"] = LEAST_SIZE_TO_SHARE_GRAPHS

cdef struct JointAscent:
    Component* component  # its gap is the mean over the graphs
    Graphs graphs
    JointColumn column
    int j  # the column being solved
    float* scores  # of its violators
    Ascent pace  # only what column/schedule.pxi reads: the plan, and the change as a mean over the graphs
    double ceiling  # on each theta, as a multiple of its value with no edge
    bint meets_ceiling  # in this sweep
    bint has_faces  # whether an earlier sweep has found the columns' faces


cdef inline void for_each_graph(JointAscent* a, LoopBody body) noexcept nogil:
    cdef Seat* seat = a.component.stop.seat if a.graphs.p >= LEAST_SIZE_TO_SHARE_GRAPHS else NULL
    share_loop(seat, body, a, a.graphs.count, a.graphs.count)


cdef void load_centre(void* argument, int k, int _worker) noexcept nogil:
    cdef JointAscent* a = <JointAscent*>argument
    cdef Graph* graph = &a.graphs.each[k]
    load_source_row(&graph.problem.source, a.graphs.p, a.j, graph.centre, 1, False)


cdef void fit_graph(void* argument, int k, int _worker) noexcept nogil:
    # fitted = W @ gamma / theta, and where that is outside the graph's own box.
    cdef JointAscent* a = <JointAscent*>argument
    cdef Graph* graph = &a.graphs.each[k]
    cdef ActiveSet active = graph.active
    kernels.full.combine_wide(
        graph.fitted, graph.dual.W, graph.dual.ld, active.index, active.beta, active.count, a.graphs.length
    )
    find_outside(graph, a.j, graph.fitted, 0, a.graphs.length)


cdef void commit_graph(void* argument, int k, int _worker) noexcept nogil:
    # The support goes to its fitted value, and only the other entries are over-relaxed.
    cdef JointAscent* a = <JointAscent*>argument
    cdef Graph* graph = &a.graphs.each[k]
    cdef const ColumnPart* part = &a.column.parts[k]
    cdef int j = a.j, e, i
    cdef double* row = row_of_dual(graph, j)
    cdef double theta = part.theta, diagonal = (1 + part.quadratic / theta) / theta, change = 0
    cdef Box everywhere = Box(graph.fitted, graph.half, widest_box(False))
    for e in range(graph.active.count):
        i = graph.active.index[e]
        change += (graph.fitted[i] - row[i]) ** 2 * graph.theta[i]
        row[i] = graph.fitted[i]
    graph.fitted[j] = row[j]
    change += kernels.full.commit(
        row, graph.fitted, &everywhere, graph.root_theta, a.pace.plan.relaxation, 0, a.graphs.length
    )
    graph.change += theta * (change + theta * (diagonal - graph.diagonal[j]) ** 2)
    row[j] = graph.diagonal[j] = diagonal
    graph.theta[j], graph.root_theta[j] = theta, sqrt(theta)
    kernels.full.mirror_row(graph.dual.W, graph.dual.ld, j, a.graphs.p)


cdef bint is_zero_in_all(const double* x, int n_graphs, Py_ssize_t stride) noexcept nogil:
    cdef int k
    for k in range(n_graphs):
        if x[k * stride] != 0:
            return False
    return True


cdef void keep_solved_column(JointAscent* a) noexcept nogil:
    # Members that are zero in all the graphs leave the working set.
    cdef JointColumn* column = &a.column
    cdef Graph* graph
    cdef Row* members
    cdef double value, multiplier
    cdef int kept = 0, j = a.j, k, e, i
    for k in range(column.n_graphs):
        a.graphs.each[k].active.count = 0
    for e in range(column.size):
        if is_zero_in_all(column.gamma + e, column.n_graphs, column.stride):
            continue
        i = column.members[e]
        for k in range(column.n_graphs):
            graph, value = &a.graphs.each[k], column.gamma[k * column.stride + e]
            members = &graph.sets[j]
            members.index[kept], members.value[kept] = i, value
            graph.active.index[graph.active.count] = i
            graph.active.beta[graph.active.count] = value / column.parts[k].theta
            graph.active.count += value != 0
        kept += 1
    for k in range(column.n_graphs):
        graph, multiplier = &a.graphs.each[k], 2 * half_multiplier_of(&column.parts[k], column.l12)
        graph.sets[j].size = kept
        if column.l12 > 0:
            graph.change += (multiplier - graph.dual.u[j]) ** 2 / (4 * column.l12)
        set_multiplier(graph, j, multiplier)


cdef double list_violating_pairs(JointAscent* a) noexcept nogil:
    # Lists the variables outside the working set that want to enter it, and returns their error.
    cdef Graphs* graphs = &a.graphs
    cdef Row members = graphs.each.sets[a.j]
    cdef double total = 0, excess, metric
    cdef int count = 0, e, k, i
    clear_listed(graphs)
    list_variable(graphs, a.j)
    for e in range(members.size):
        list_variable(graphs, members.index[e])
    list_outside_any(graphs, 0, graphs.p)
    cdef int n_listed = graphs.n_listed
    clear_listed(graphs)
    for e in range(members.size + 1, n_listed):
        i = graphs.listed[e]
        excess, metric = excess_of_pair(graphs, i), 0
        if excess > 0:
            for k in range(graphs.count):
                metric += graphs.each[k].theta[i] * a.column.parts[k].theta
            metric *= excess * excess / graphs.count
            graphs.listed[count], a.scores[count] = i, <float>metric
            total += metric
            count += 1
    graphs.n_listed = count
    return total


cdef bint admit_violating_pairs(JointAscent* a) noexcept nogil:
    # The worst of them join the working set, which stays in order. False if there is no room.
    cdef Graphs* graphs = &a.graphs
    cdef int* entering = graphs.listed
    cdef int size = graphs.each.sets[a.j].size, k, old, new
    cdef int count = keep_worst(entering, a.scores, graphs.n_listed, max(<int>LEAST_GROWTH, 2 * size // 3))
    cdef Row* members
    sort_ints(entering, count)
    for k in range(graphs.count):
        members, old = &graphs.each[k].sets[a.j], size
        if not reserve_row(members, size + count, &a.component.arena):
            return False
        for new in range(count - 1, -1, -1):
            while old and members.index[old - 1] > entering[new]:
                members.index[old + new], members.value[old + new] = members.index[old - 1], members.value[old - 1]
                old -= 1
            members.index[old + new], members.value[old + new] = entering[new], 0
        members.size += count
    return True


cdef double joint_column_tolerance(const JointAscent* a) noexcept nogil:
    # For the sum over the graphs, and no finer than rounding allows.
    cdef double rounding = 0
    cdef int k
    for k in range(a.graphs.count):
        rounding += (4 * DBL_EPSILON * a.graphs.each[k].theta[a.j] * a.graphs.each[k].diagonal[a.j]) ** 2
    return max(a.graphs.count * a.pace.plan.tolerance, rounding * (a.column.size + 1))


cdef Outcome update_joint_column(JointAscent* a) noexcept nogil:
    cdef JointColumn* column = &a.column
    cdef const Row* members = &a.graphs.each.sets[a.j]
    cdef int most_rounds = a.pace.plan.most_rounds, turn, k
    cdef double tolerance, violation
    cdef Outcome outcome
    for_each_graph(a, load_centre)
    for turn in range(most_rounds):
        if not lay_out_joint_column(column, members.size, &a.component.arena):
            return OUT_OF_MEMORY
        column.members = members.index
        for k in range(column.n_graphs):
            load_column_part(column, k, a.j, a.ceiling)
        tolerance = joint_column_tolerance(a)
        outcome = solve_joint_column(column, tolerance, most_rounds, a.has_faces and turn == 0, &a.component.stop)
        if outcome != RUNNING:
            return outcome
        keep_solved_column(a)
        for_each_graph(a, fit_graph)
        violation = list_violating_pairs(a)
        if a.graphs.n_listed == 0:
            break
        if not admit_violating_pairs(a):
            return OUT_OF_MEMORY
        # Slight violators wait for the next sweep, unless they are a column's first.
        if violation <= SLIGHT_VIOLATION * tolerance and (column.size or turn):
            break
    for_each_graph(a, commit_graph)
    for k in range(column.n_graphs):
        a.meets_ceiling |= column.parts[k].theta >= column.parts[k].ceiling
    return RUNNING


cdef Outcome sweep_graphs(JointAscent* a) noexcept nogil:
    cdef Outcome outcome
    cdef Graph* graph
    cdef int j, k
    a.component.n_iter += 1
    a.meets_ceiling, a.pace.change = False, 0
    for k in range(a.graphs.count):
        a.graphs.each[k].change = 0
    for j in range(a.graphs.p):
        a.j = j
        outcome = TIME_LIMIT if should_stop(&a.component.stop) else update_joint_column(a)
        if outcome != RUNNING:
            return outcome
    a.has_faces = True
    for k in range(a.graphs.count):
        graph = &a.graphs.each[k]
        a.pace.change += graph.weight * graph.change / a.graphs.count
    return RUNNING if isfinite(a.pace.change) else BREAKDOWN
