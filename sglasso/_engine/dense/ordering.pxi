# Reordering a large, well-linked component, so that consecutive columns read many of the same rows of W.

cdef enum:
    # Below this size W stays in the cache in any order.
    LEAST_SIZE_TO_REORDER = 700
    # With fewer links for each variable, neighbours share too few rows to repay the pass over S.
    LEAST_LINKS_TO_REORDER = 50
    # Rows from which the links are counted: more are surer, and cost those problems that do not qualify.
    SAMPLED_ROWS = 32

# How much more a variable's links count than those of the one placed before it. Nearer to 1 suits a larger cache.
cdef double RECENCY = 1.1


cdef inline int find_links(const Problem* problem, const double* half_multiplier, int j, int* found) noexcept nogil:
    # Among all the variables of the whole problem.
    cdef int variable = problem.variables[j]
    cdef double offset = problem.l1 + half_multiplier[variable]
    return kernels.links(found, stored_row(&problem.source, variable), half_multiplier, offset, 0, problem.n_variables)


cdef void order_for_cache(
    Component* component, const double* half_multiplier, int* variables, int* position
) noexcept nogil:
    # Each next variable is the one most strongly linked to those just placed. `variables` and `position` are
    # those of the problem and its partition.
    cdef Problem* problem = &component.problem
    cdef int p = problem.p, mark = component.arena.count, slot, best, e, i
    cdef double links = 0, recency = 1, excess
    cdef const double* row
    if p < LEAST_SIZE_TO_REORDER or not is_uniform(problem) or problem.source.kind != DENSE_SOURCE:
        return
    cdef int* found = allocate_ints(&component.arena, problem.n_variables)
    cdef double* affinity = allocate_doubles(&component.arena, p)
    for e in range(0 if component.arena.wanted else SAMPLED_ROWS):
        links += find_links(problem, half_multiplier, e * (p // SAMPLED_ROWS), found) / <double>SAMPLED_ROWS
    for slot in range(p - 1 if links > LEAST_LINKS_TO_REORDER else 0):
        if slot % 256 == 255:
            for i in range(slot, p):
                affinity[i] /= recency
            recency = 1
            if should_stop(&component.stop):
                break
        recency *= RECENCY
        row = stored_row(&problem.source, variables[slot])
        for e in range(find_links(problem, half_multiplier, slot, found)):
            i = found[e]
            excess = fabs(row[i]) - problem.l1 - half_multiplier[i] - half_multiplier[variables[slot]]
            if position_beside(&problem.source.partition, i, variables[slot]) >= 0:
                affinity[position[i]] += recency * excess * excess
        best, excess = slot + 1, 0
        for i in range(slot + 1, p):
            if affinity[i] > excess:
                best, excess = i, affinity[i]
        variables[slot + 1], variables[best] = variables[best], variables[slot + 1]
        affinity[best] = affinity[slot + 1]
        position[variables[best]], position[variables[slot + 1]] = best, slot + 1
    release_to(&component.arena, mark)
    restrict_problem(problem, variables, p)
