# Reordering a large, well-linked component, so that consecutive columns read many of the same rows of W.

cdef enum:
    # Below this size W stays in the cache in any order.
    LEAST_SIZE_TO_REORDER = 700
    # With fewer links for each variable, neighbours share too few rows to repay the pass over S.
    LEAST_LINKS_TO_REORDER = 50

# How much more a variable's links count than those of the one placed before it. Nearer to 1 suits a larger cache.
cdef double RECENCY = 1.1


cdef struct LinkFinder:
    # Reads rows of a dense source, or of a copy of the component's block.
    const Problem* problem
    const double* half_multiplier  # for each variable of the whole problem, half of its least u
    const float* copy  # NULL for none
    Box box  # around zero, for the copy
    Py_ssize_t ld
    int* found
    double* excess  # of each link that was found


cdef int find_links(LinkFinder* finder, int j) noexcept nogil:
    cdef const Problem* problem = finder.problem
    cdef const double* half = finder.half_multiplier
    cdef const double* row
    cdef int variable = problem.variables[j], kept = 0, count, e, i
    cdef double offset = problem.l1 + half[variable]
    if finder.copy != NULL:
        finder.box.offset = offset
        count = kernels.single.outside(finder.found, finder.copy + j * finder.ld, &finder.box, finder.ld)
        for e in range(count):
            i = finder.found[e]
            finder.excess[e] = fabs(finder.copy[j * finder.ld + i]) - offset - half[problem.variables[i]]
        return count
    row = stored_row(&problem.source, variable)
    for e in range(kernels.links(finder.found, row, half, offset, 0, problem.n_variables)):
        i = finder.found[e]
        finder.excess[kept] = fabs(row[i]) - offset - half[i]
        finder.found[kept] = position_beside(&problem.source.partition, i, variable)
        kept += finder.found[kept] >= 0
    return kept


cdef bint choose_order(Component* component, LinkFinder* finder, int* order) noexcept nogil:
    # Each next variable is the one most strongly linked to those just placed. False if that would not pay.
    cdef int p = component.problem.p, slot, best, e, i
    cdef double links = 0, recency = 1, highest
    cdef int* slot_of = allocate_ints(&component.arena, p)
    cdef double* affinity = allocate_doubles(&component.arena, p)
    for e in range(0 if component.arena.wanted else SAMPLED_ROWS):
        links += find_links(finder, e * (p // SAMPLED_ROWS)) / <double>SAMPLED_ROWS
    if links <= LEAST_LINKS_TO_REORDER:
        return False
    for i in range(p):
        order[i] = slot_of[i] = i
    for slot in range(p - 1):
        if slot % 256 == 255:
            for i in range(slot, p):
                affinity[i] /= recency
            recency = 1
            if should_stop(&component.stop):
                break
        recency *= RECENCY
        for e in range(find_links(finder, order[slot])):
            affinity[slot_of[finder.found[e]]] += recency * finder.excess[e] * finder.excess[e]
        best, highest = slot + 1, 0
        for i in range(slot + 1, p):
            if affinity[i] > highest:
                best, highest = i, affinity[i]
        order[slot + 1], order[best] = order[best], order[slot + 1]
        affinity[best] = affinity[slot + 1]
        slot_of[order[best]], slot_of[order[slot + 1]] = best, slot + 1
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
    # Before W is filled.
    cdef const Problem* problem = &component.problem
    cdef Arena* arena = &component.arena
    cdef int mark = arena.count, j
    cdef bint is_readable = dual.has_copy or (problem.source.kind == DENSE_SOURCE and problem.source.block == NULL)
    if problem.p < LEAST_SIZE_TO_REORDER or half_multiplier == NULL or not (is_uniform(problem) and is_readable):
        return
    cdef Py_ssize_t n = max(problem.n_variables, dual.ld)
    cdef float* zeros = <float*>allocate_doubles(arena, dual.ld)
    cdef int* order = allocate_ints(arena, problem.p)
    cdef LinkFinder finder = LinkFinder(
        problem, half_multiplier, NULL, Box(zeros, zeros + dual.ld, 0), dual.ld,
        allocate_ints(arena, n), allocate_doubles(arena, n),
    )
    if dual.has_copy and not arena.wanted:
        finder.copy = covariance_copy(dual)
        for j in range(problem.p):
            zeros[dual.ld + j] = <float>half_multiplier[problem.variables[j]]
    if choose_order(component, &finder, order):
        permute_component(component, order, NULL)
        if dual.has_copy:
            permute_copy(dual, order, problem.p)
    release_to(arena, mark)
