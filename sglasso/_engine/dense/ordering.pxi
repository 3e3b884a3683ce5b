# Reordering a large, well-linked component that has no near pairs: its strongest links stand in for them.

cdef enum:
    # Below this size W stays in the cache in any order.
    LEAST_SIZE_TO_REORDER = 700
    # With fewer links for each variable, neighbours share too few rows to repay the pass over S.
    LEAST_LINKS_TO_REORDER = 50
    # From this many entries in a row, a warm start tells which rows a column will read, and S need not be searched.
    LEAST_ENTRIES_TO_FOLLOW = 5
    # Each variable keeps about this many of its strongest links, and at most twice that. More take longer to order.
    LINKS_KEPT = 64

# A row is first searched down to this share of the weakest link that the row before it kept. A lower share weighs
# more links in vain, and a higher one has more rows searched twice.
cdef double GUESSED_EXCESS = 0.7


cdef struct LinkFinder:
    # Reads rows of a warm start, of a dense source, or of a copy of the component's block.
    const Problem* problem
    const double* half_multiplier  # for each variable of the whole problem, half of its least u
    const Row* start  # an iterate whose entries stand in for the links; NULL for none
    const double* scale  # of that iterate's entries, for each variable
    const float* copy  # NULL for none
    Box box  # around zero, for the copy
    Py_ssize_t ld
    # Scratch of this length, for each worker.
    Py_ssize_t length
    int* found
    float* excess  # of each link that was found
    int* kept  # the places in those two of the strongest
    Row* links  # the result


cdef int find_links(LinkFinder* finder, int j, double least_excess) noexcept nogil:
    # Of S, only those with more than that excess, in the units of finder.excess.
    cdef const Problem* problem = finder.problem
    cdef const double* half = finder.half_multiplier
    cdef int variable = problem.variables[j], kept = 0, count, e, i
    cdef double offset = problem.l1 + half[variable], excess
    cdef double unit = isolated_precision(problem, 0)  # brings an excess within the range of floats
    if finder.start != NULL:
        for e in range(finder.start[j].size):
            i = finder.found[e] = finder.start[j].index[e]
            finder.excess[e] = <float>fabs(finder.start[j].value[e] * finder.scale[i] * finder.scale[j])
        return finder.start[j].size
    if finder.copy != NULL:
        finder.box.offset = offset + least_excess / unit
        count = kernels.single.outside(finder.found, finder.copy + j * finder.ld, &finder.box, finder.ld)
        for e in range(count):
            i = finder.found[e]
            excess = fabs(finder.copy[j * finder.ld + i]) - offset - half[problem.variables[i]]
            finder.excess[e] = <float>(unit * excess)
        return count
    for e in range(list_links(problem, half, least_excess / unit, variable, 0, finder.found)):
        i = position_beside(&problem.source.partition, finder.found[e], variable)
        if i >= 0:
            offset = threshold_at(problem, j, i, half[variable] + half[finder.found[e]])
            excess = fabs(covariance_at(problem, j, i)) - offset
            finder.found[kept], finder.excess[kept] = i, <float>(unit * excess)
            kept += 1
    return kept


cdef void keep_strongest_links(void* argument, Chunk chunk) noexcept nogil:
    cdef LinkFinder finder = (<LinkFinder*>argument)[0]
    cdef Row* row
    cdef double weakest = 0  # of those that the last row kept, if it had more
    cdef int count, j, e
    finder.found += chunk.worker * finder.length
    finder.excess += chunk.worker * finder.length
    finder.kept += chunk.worker * finder.length
    for j in range(chunk.first, chunk.end):
        row, count = &finder.links[j], find_links(&finder, j, GUESSED_EXCESS * weakest)
        if count < LINKS_KEPT and weakest > 0:
            count = find_links(&finder, j, 0)
        for e in range(count):
            finder.kept[e] = e
        row.size = min(keep_worst(finder.kept, finder.excess, count, LINKS_KEPT), row.capacity)
        weakest = INFINITY if count > row.size else 0
        for e in range(row.size):
            row.index[e], row.value[e] = finder.found[finder.kept[e]], finder.excess[finder.kept[e]]
            weakest = min(weakest, row.value[e])


cdef bint choose_order(Component* component, LinkFinder* finder, int n_workers, int* order) noexcept nogil:
    # False if that would not pay.
    cdef int p = component.problem.p, j
    cdef NearPairs strongest = NearPairs(finder.links, NULL)
    cdef double links = 0
    for j in range(SAMPLED_ROWS):
        links += find_links(finder, j * (p // SAMPLED_ROWS), 0) / <double>SAMPLED_ROWS
    for j in range(p):
        order[j] = j
    if links <= LEAST_LINKS_TO_REORDER and finder.start == NULL:
        return False
    if not share_chunks(&component.stop, keep_strongest_links, finder, p, ROWS_AT_ONCE, n_workers):
        return False
    find_cluster_order(component, &strongest, order)
    return True


cdef void permute_copy(Dual* dual, const int* order, int p) noexcept nogil:
    # By way of W's room.
    cdef float* copy = covariance_copy(dual)
    cdef float* out = <float*>dual.W
    cdef const float* row
    cdef Py_ssize_t i, j
    for j in range(p):
        row = copy + order[j] * dual.ld
        for i in range(p):
            out[j * dual.ld + i] = row[order[i]]
    for j in range(p):
        memcpy(copy + j * dual.ld, out + j * dual.ld, p * sizeof(float))


cdef LinkFinder open_link_finder(Component* component, const Dual* dual, int n_workers) noexcept nogil:
    # It reads a dense source, unless it is told of something better.
    cdef Arena* arena = &component.arena
    cdef size_t p = component.problem.p, capacity = 2 * LINKS_KEPT, j
    cdef LinkFinder finder
    memset(&finder, 0, sizeof(LinkFinder))
    finder.problem, finder.ld, finder.length = &component.problem, dual.ld, max(component.problem.n_variables, dual.ld)
    finder.found = allocate_ints(arena, n_workers * finder.length)
    finder.kept = allocate_ints(arena, n_workers * finder.length)
    finder.excess = <float*>allocate(arena, n_workers * finder.length * sizeof(float))
    finder.links = allocate_rows(arena, p)
    cdef int* index = <int*>allocate(arena, p * capacity * sizeof(int))
    cdef double* values = <double*>allocate(arena, p * capacity * sizeof(double))
    if not arena.wanted:
        for j in range(p):
            finder.links[j] = Row(0, capacity, index + j * capacity, values + j * capacity)
    return finder


cdef void read_start(LinkFinder* finder, const Row* omega, double* scale) noexcept nogil:
    cdef int j
    for j in range(finder.problem.p):
        scale[j] = 1 / sqrt(diagonal_entry(omega, j))
    finder.start, finder.scale = omega, scale


cdef void read_copy(LinkFinder* finder, const Dual* dual, float* zeros) noexcept nogil:
    # `zeros` has the length of two rows.
    cdef float* half = zeros + dual.ld
    cdef int j
    for j in range(finder.problem.p):
        half[j] = <float>finder.half_multiplier[finder.problem.variables[j]]
    finder.copy, finder.box = covariance_copy(dual), Box(zeros, half, 0)


cdef void order_for_cache(Component* component, Dual* dual, const double* half_multiplier) noexcept nogil:
    # Before W is filled, because it borrows W's room.
    cdef const Problem* problem = &component.problem
    cdef Arena* arena = &component.arena
    cdef int mark = arena.count, p = problem.p
    cdef bint is_source_whole = problem.source.kind == DENSE_SOURCE and problem.source.block == NULL
    if p < LEAST_SIZE_TO_REORDER or half_multiplier == NULL or not (dual.has_copy or is_source_whole):
        return
    cdef int n_workers = affordable_workers(&component.stop, arena, p // ROWS_AT_ONCE, 12.0 * problem.n_variables)
    cdef LinkFinder finder = open_link_finder(component, dual, n_workers)
    cdef int* order = allocate_ints(arena, p)
    cdef double* scratch = allocate_doubles(arena, dual.ld)
    if arena.wanted:
        release_to(arena, mark)
        return
    finder.half_multiplier = half_multiplier
    if count_entries(component.omega, p) > LEAST_ENTRIES_TO_FOLLOW * p:
        read_start(&finder, component.omega, scratch)
    elif dual.has_copy:
        read_copy(&finder, dual, <float*>scratch)
    cdef bint is_well_linked = choose_order(component, &finder, n_workers, order)
    if (is_well_linked or runs_in_batch(p) > 1) and interruption(component) == RUNNING:
        interleave_panels(component, order)
        permute_component(component, order, NULL)
        if dual.has_copy:
            permute_copy(dual, order, p)
    release_to(arena, mark)
