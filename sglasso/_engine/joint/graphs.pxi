# Several graphs on the same variables, and the search of one column for the pairs that want an edge in any of them.
#
# The objective is sum(a_k F_k(omega_k)) + c sum over i != j of P(omega_1,ij ... omega_K,ij), where F_k is that of one
# graph. In the dual, each pair's K numbers a_k (W_k,ij - S_k,ij) lie in the dual set of its penalty. That set holds the
# graphs' own boxes, so only a pair that is outside one of those needs a closer look.

# Boxes are narrowed by this factor, so that whatever is found inside one is there despite rounding.
cdef double NARROWED = 1 - 8 * DBL_EPSILON

cdef struct Graph:
    Problem problem
    double weight  # a_k
    Row* omega
    const CsrView* start  # a precision matrix of the whole problem, or NULL
    # The ascent.
    Dual dual
    Row* sets  # each column's working set, which is the same in all graphs, with -omega[:, j] as the values
    double* theta  # omega_jj
    double* root_theta
    double* diagonal  # W_jj
    double change  # the sweep's squared step, on the scale of the gap
    # Padded vectors with an entry for each variable i, as seen from one column j.
    double* centre  # S_ij
    double* half  # u_i / 2, narrowed
    double* limit  # T_ij, if the penalty is not uniform
    double* fitted
    Box box
    ActiveSet active
    int* outside
    int n_outside

cdef struct Graphs:
    Graph* each
    int count
    int p
    Py_ssize_t length  # of the padded vectors
    PairProblem pair
    # The variables whose pairs with one column need a closer look, and a flag for each variable that is among them.
    int* listed
    int n_listed
    unsigned char* is_listed

cdef enum:
    GRAPH_VECTORS = 10


cdef void open_graphs(Graphs* graphs, Graph* each, int count, Coupling coupling, Arena* arena) noexcept nogil:
    # Each must have its problem.
    cdef Py_ssize_t n = padded_length(each.problem.p)
    cdef double* room = allocate_doubles(arena, (GRAPH_VECTORS * <size_t>count + 1) * n)
    cdef PairProblem pair = open_pair_problem(coupling, count, arena)
    cdef Graph* graph
    cdef int k
    graphs[0] = Graphs(each, count, each.problem.p, n, pair, <int*>room, 0, <unsigned char*>(<int*>room + n))
    if arena.wanted:
        return
    room += n
    for k in range(count):
        graph = &each[k]
        graph.centre, graph.half, graph.limit, graph.fitted = room, room + n, room + 2 * n, room + 3 * n
        graph.theta, graph.root_theta, graph.dual.u = room + 4 * n, room + 5 * n, room + 6 * n
        graph.active, graph.outside = ActiveSet(0, <int*>(room + 7 * n), room + 8 * n), <int*>(room + 7 * n) + n
        graph.diagonal = room + 9 * n
        room += GRAPH_VECTORS * n


cdef inline Component* focus_on(Component* component, const Graph* graph) noexcept nogil:
    # The graphs take turns in one Component, and so share its memory and its clock.
    component.problem, component.omega = graph.problem, graph.omega
    return component


cdef inline double* row_of_dual(const Graph* graph, int j) noexcept nogil:
    return <double*>graph.dual.W + j * graph.dual.ld


cdef inline void set_multiplier(Graph* graph, int j, double multiplier) noexcept nogil:
    graph.dual.u[j], graph.half[j] = multiplier, NARROWED * multiplier / 2


cdef void find_outside(Graph* graph, int j, const double* values, int first, int end) noexcept nogil:
    # The variables whose values are outside the box around `centre`. Both bounds are whole panels.
    cdef const Problem* problem = &graph.problem
    cdef int i
    if is_uniform(problem):
        graph.box = Box(graph.centre, graph.half, NARROWED * problem.l1 + graph.half[j])
    else:
        for i in range(first, min(end, problem.p)):
            graph.limit[i] = NARROWED * threshold_at(problem, j, i, graph.half[i] + graph.half[j])
        graph.box = Box(graph.centre, graph.limit, 0)
    cdef Box part = Box(graph.centre + first, <const double*>graph.box.half + first, graph.box.offset)
    graph.n_outside = kernels.full.outside(graph.outside, values + first, &part, end - first)
    for i in range(graph.n_outside):
        graph.outside[i] += first


cdef inline void list_variable(Graphs* graphs, int i) noexcept nogil:
    if not graphs.is_listed[i]:
        graphs.listed[graphs.n_listed], graphs.is_listed[i] = i, True
        graphs.n_listed += 1


cdef void clear_listed(Graphs* graphs) noexcept nogil:
    cdef int e
    for e in range(graphs.n_listed):
        graphs.is_listed[graphs.listed[e]] = False
    graphs.n_listed = 0


cdef void list_outside_any(Graphs* graphs, int first, int end) noexcept nogil:
    # Adds those from `first` to `end` that find_outside found in any graph.
    cdef const Graph* graph
    cdef int k, e
    for k in range(graphs.count):
        graph = &graphs.each[k]
        for e in range(graph.n_outside):
            if first <= graph.outside[e] < end:
                list_variable(graphs, graph.outside[e])


cdef void list_linked(Graphs* graphs, int j, int end) noexcept nogil:
    # Starts the list with the variables before `end` that any graph links to j. `fitted` gets row j of each omega.
    cdef Graph* graph
    cdef int k, e, i
    clear_listed(graphs)
    for k in range(graphs.count):
        graph = &graphs.each[k]
        memset(graph.fitted, 0, graphs.length * sizeof(double))
        for e in range(graph.omega[j].size):
            i = graph.omega[j].index[e]
            graph.fitted[i] = graph.omega[j].value[e]
            if i < end and i != j:
                list_variable(graphs, i)


cdef double excess_of_pair(Graphs* graphs, int i) noexcept nogil:
    # How far the fitted values are outside the pair's dual set, for the boxes that find_outside left.
    cdef const Graph* graph
    cdef int k
    for k in range(graphs.count):
        graph = &graphs.each[k]
        graphs.pair.pull[k] = graph.weight * (graph.centre[i] - graph.fitted[i])
        graphs.pair.threshold[k] = graph.weight * ((<const double*>graph.box.half)[i] + graph.box.offset)
    return pull_in_excess(&graphs.pair)
