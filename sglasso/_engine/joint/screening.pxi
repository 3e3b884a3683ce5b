# Exact screening for several graphs. Where a pair's K covariances lie in its dual set at the least multipliers, W may
# be zero in all the graphs. So the components that the other pairs join can be solved apart.

cdef void load_strip(const Problem* problem, int first, int end, double* strip, Py_ssize_t ld) noexcept nogil:
    # strip[:end - first, first:] = S[first:end, first:], of the whole problem.
    cdef const Source* source = &problem.source
    cdef const double* factors
    cdef int p = problem.p, r, i
    if source.kind != FACTOR_SOURCE:
        for r in range(end - first):
            load_source_span(source, p, first + r, first, p, strip + r * ld)
        return
    factors = stored_row(source, first)
    row_products(end - first, p - first, source.row_length, factors, factors, strip + first, ld)
    if source.is_of_ranks:
        for r in range(end - first):
            for i in range(first, p):
                strip[r * ld + i] = entry_of_product(source, strip[r * ld + i])


cdef int unite_linked(Graphs* graphs, int j, int* parent) noexcept nogil:
    # Joins j to the later variables that it is linked to. Returns how many sets fewer there are.
    cdef int n_unions = 0, k, e, i
    for k in range(graphs.count):
        find_outside(&graphs.each[k], j, graphs.each[k].fitted, j // PANEL * PANEL, graphs.length)
    clear_listed(graphs)
    list_outside_any(graphs, j + 1, graphs.p)
    for e in range(graphs.n_listed):
        i = graphs.listed[e]
        if find_root(parent, i) != find_root(parent, j) and excess_of_pair(graphs, i) > 0:
            n_unions += unite_sets(parent, i, j)
    return n_unions


cdef Outcome screen_graphs(
    Graphs* graphs, int* parent, int part, int parts, Arena* arena, StopCheck* stop
) noexcept nogil:
    # One thread's part: every parts-th strip of rows.
    cdef int p = graphs.p, n_components = p, first = part * STRIP, k, j
    cdef Py_ssize_t ld = graphs.length
    cdef double* strips = allocate_doubles(arena, graphs.count * ld * STRIP)
    cdef Graph* graph
    if arena.wanted:
        return OUT_OF_MEMORY
    for k in range(graphs.count):
        graph = &graphs.each[k]
        for j in range(p):
            parent[j] = j
            set_multiplier(graph, j, least_multiplier(&graph.problem, j))
            graph.half[j] -= graph.problem.source.rounding * covariance_at(&graph.problem, j, j) / 2
    while first < p and n_components > 1:
        if first and should_stop(stop):
            return TIME_LIMIT
        for k in range(graphs.count):
            load_strip(&graphs.each[k].problem, first, min(first + STRIP, p), strips + k * ld * STRIP, ld)
        for j in range(first, min(first + STRIP, p)):
            for k in range(graphs.count):
                graphs.each[k].centre = strips + (k * STRIP + j - first) * ld
            n_components -= unite_linked(graphs, j, parent)
        first += parts * STRIP
    return RUNNING
