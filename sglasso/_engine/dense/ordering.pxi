# Reordering a large, well-linked component, so that consecutive columns read many of the same rows of W.

cdef enum:
    # Below this size W stays in the cache in any order.
    LEAST_SIZE_TO_REORDER = 700
    # With fewer links for each variable, neighbours share too few rows to repay the pass over S.
    LEAST_LINKS_TO_REORDER = 50
    # From this many entries in a row, a warm start tells which rows a column will read, and S need not be searched.
    LEAST_ENTRIES_TO_FOLLOW = 5

# How much more a variable's links count than those of the one placed before it. Nearer to 1 suits a larger cache.
cdef double RECENCY = 1.2
# A link's strength is capped, so that sums of them stay finite floats.
cdef double MOST_STRENGTH = 1e30


cdef struct LinkFinder:
    # Reads rows of a warm start, of a dense source, or of a copy of the component's block.
    const Problem* problem
    const double* half_multiplier  # for each variable of the whole problem, half of its least u
    const Row* start  # an iterate whose entries stand in for the links; NULL for none
    const double* scale  # of that iterate's entries, for each variable
    const float* copy  # NULL for none
    Box box  # around zero, for the copy
    Py_ssize_t ld
    int* found
    double* excess  # of each link that was found


cdef int find_links(LinkFinder* finder, int j) noexcept nogil:
    cdef const Problem* problem = finder.problem
    cdef const double* half = finder.half_multiplier
    cdef int variable = problem.variables[j], kept = 0, count, e, i
    cdef double offset = problem.l1 + half[variable]
    if finder.start != NULL:
        for e in range(finder.start[j].size):
            i = finder.found[e] = finder.start[j].index[e]
            finder.excess[e] = finder.start[j].value[e] * finder.scale[i] * finder.scale[j]
        return finder.start[j].size
    if finder.copy != NULL:
        finder.box.offset = offset
        count = kernels.single.outside(finder.found, finder.copy + j * finder.ld, &finder.box, finder.ld)
        for e in range(count):
            i = finder.found[e]
            finder.excess[e] = fabs(finder.copy[j * finder.ld + i]) - offset - half[problem.variables[i]]
        return count
    for e in range(list_links(problem, half, variable, 0, finder.found)):
        i = position_beside(&problem.source.partition, finder.found[e], variable)
        if i >= 0:
            offset = threshold_at(problem, j, i, half[variable] + half[finder.found[e]])
            finder.found[kept], finder.excess[kept] = i, fabs(covariance_at(problem, j, i)) - offset
            kept += 1
    return kept


cdef struct Strengths:
    # A row of floats for each variable: the squares of its links' excesses, and zero elsewhere.
    LinkFinder finder  # with scratch for each worker
    Py_ssize_t scratch_length
    float* rows


cdef void fill_strengths(void* argument, Chunk chunk) noexcept nogil:
    cdef Strengths* strengths = <Strengths*>argument
    cdef LinkFinder finder = strengths.finder
    cdef double unit = isolated_precision(finder.problem, 0)
    cdef float* row
    cdef int j, e
    finder.found += chunk.worker * strengths.scratch_length
    finder.excess += chunk.worker * strengths.scratch_length
    for j in range(chunk.first, chunk.end):
        row = strengths.rows + j * finder.ld
        memset(row, 0, finder.ld * sizeof(float))
        for e in range(find_links(&finder, j)):
            row[finder.found[e]] = <float>min((unit * finder.excess[e]) ** 2, MOST_STRENGTH)


cdef int strongest(const float* affinity, Py_ssize_t length) noexcept nogil:
    # Floats that are not negative are ordered as their bits are, and the compiler makes vectors of integers' maxima.
    cdef int bits[4 * PANEL]
    cdef int highest = -1, best = 0, first = 0, width, top, i
    while first < length:
        width, top = min(4 * PANEL, length - first), -1
        memcpy(bits, affinity + first, width * sizeof(float))
        for i in range(width):
            top = max(top, bits[i])
        for i in range(width if top > highest else 0):
            if bits[i] > highest:
                best, highest = first + i, bits[i]
        first += width
    return best


cdef bint choose_order(Component* component, Strengths* strengths, int n_workers, int* order) noexcept nogil:
    # Each next variable is the one most strongly linked to those just placed. False if that would not pay.
    cdef Py_ssize_t ld = strengths.finder.ld
    cdef int p = component.problem.p, slot, i
    cdef double links = 0
    cdef double[2] factors = [1 / RECENCY, 1]
    cdef const void* terms[2]
    cdef float* affinity = <float*>allocate_doubles(&component.arena, ld)
    cdef float* updated = affinity + ld
    if component.arena.wanted:
        return False
    for i in range(SAMPLED_ROWS):
        links += find_links(&strengths.finder, i * (p // SAMPLED_ROWS)) / <double>SAMPLED_ROWS
    for i in range(p):
        order[i] = i
    if links <= LEAST_LINKS_TO_REORDER and strengths.finder.start == NULL:
        return False
    if not share_chunks(&component.stop, fill_strengths, strengths, p, ROWS_AT_ONCE, n_workers):
        return False
    for i in range(p, ld):
        affinity[i] = -INFINITY
    for slot in range(1, p):
        affinity[order[slot - 1]] = -INFINITY
        terms[0], terms[1] = affinity, strengths.rows + order[slot - 1] * ld
        kernels.single.combine(updated, terms, factors, 2, ld)
        affinity, updated = updated, affinity
        order[slot] = strongest(affinity, ld)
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


cdef void order_for_cache(Component* component, Dual* dual, const double* half_multiplier) noexcept nogil:
    # Before W is filled, because it borrows W's room.
    cdef const Problem* problem = &component.problem
    cdef Arena* arena = &component.arena
    cdef int mark = arena.count, j
    cdef bint is_readable = dual.has_copy or (problem.source.kind == DENSE_SOURCE and problem.source.block == NULL)
    if problem.p < LEAST_SIZE_TO_REORDER or half_multiplier == NULL or not is_readable:
        return
    cdef Py_ssize_t n = max(problem.n_variables, dual.ld)
    cdef int n_workers = affordable_workers(&component.stop, arena, problem.p // ROWS_AT_ONCE, 12.0 * n)
    cdef float* zeros = <float*>allocate_doubles(arena, dual.ld)
    cdef int* order = allocate_ints(arena, problem.p)
    cdef LinkFinder finder = LinkFinder(
        problem, half_multiplier, NULL, NULL, NULL, Box(zeros, zeros + dual.ld, 0), dual.ld,
        allocate_ints(arena, n_workers * n), allocate_doubles(arena, n_workers * n),
    )
    cdef double* scale = allocate_doubles(arena, problem.p)
    if count_entries(component.omega, problem.p) > LEAST_ENTRIES_TO_FOLLOW * problem.p and not arena.wanted:
        for j in range(problem.p):
            scale[j] = 1 / sqrt(diagonal_entry(component.omega, j) * isolated_precision(problem, 0))
        finder.start, finder.scale = component.omega, scale
    elif dual.has_copy and not arena.wanted:
        finder.copy = covariance_copy(dual)
        for j in range(problem.p):
            zeros[dual.ld + j] = <float>half_multiplier[problem.variables[j]]
    cdef Strengths strengths = Strengths(finder, n, <float*>dual.W)
    cdef bint is_well_linked = choose_order(component, &strengths, n_workers, order)
    if (is_well_linked or problem.p >= LEAST_SIZE_TO_BATCH_ANY) and not arena.wanted:
        interleave_panels(component, order)
        permute_component(component, order, NULL)
        if dual.has_copy:
            permute_copy(dual, order, problem.p)
    release_to(arena, mark)
