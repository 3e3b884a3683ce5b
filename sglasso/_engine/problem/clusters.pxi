# Ordering a component so that each panel of variables is a tight cluster, next to the one before it.
#
# A row of a sparse W then lies in few blocks, and consecutive columns read the same rows.

cdef enum:
    # Candidates that are compared for each place. More would make hubs quadratic.
    MOST_CANDIDATES = 512


cdef void order_by_clusters(Component* component, NearPairs* near) noexcept nogil:
    cdef const Problem* problem = &component.problem
    cdef int p = problem.p, mark = component.arena.count
    cdef int* order = allocate_ints(&component.arena, p)
    cdef double* affinity = allocate_doubles(&component.arena, 2 * <size_t>p)
    # For each variable, the last cluster that had it as a candidate, plus one; -1 once it is placed.
    cdef int* seen_by = allocate_ints(&component.arena, p)
    cdef double* own = affinity + p  # the part of its affinity that is to that cluster
    cdef int candidates[MOST_CANDIDATES]
    cdef int count = 0, unplaced = 0, slot, cluster, best, e, i, j
    cdef double excess, score, highest
    for slot in range(0 if component.arena.wanted else p):
        if slot % 1024 == 1023 and should_stop(&component.stop):
            break
        # Links to earlier clusters count too, so that corners are filled before they become holes.
        best, highest, cluster = -1, 0, slot // PANEL + 1
        for e in range(count):
            score = affinity[candidates[e]] + 2 * own[candidates[e]]
            if score > highest:
                best, highest = e, score
        if best < 0:
            while seen_by[unplaced] < 0:
                unplaced += 1
            j = unplaced
        else:
            count -= 1
            j, candidates[best] = candidates[best], candidates[count]
        if slot % PANEL == 0:
            count = 0
        order[slot], seen_by[j] = j, -1
        for e in range(near.rows[j].size):
            i = near.rows[j].index[e]
            excess = fabs(near.rows[j].value[e]) - near.reach[i] - near.reach[j]
            if has_own_limits(problem):
                excess -= threshold_at(problem, j, i, 0) - problem.slack
            if seen_by[i] < 0 or not excess > 0:
                continue
            if seen_by[i] != cluster and count < MOST_CANDIDATES:
                candidates[count], seen_by[i], own[i] = i, cluster, 0
                count += 1
            affinity[i] += excess * excess
            own[i] += excess * excess
    if interruption(component) == RUNNING:
        if p >= LEAST_SIZE_TO_BATCH_ANY:
            interleave_panels(component, order)
        for j in range(p):
            affinity[j] = near.reach[order[j]]
        memcpy(near.reach, affinity, p * sizeof(double))
        permute_component(component, order, near.rows)
    release_to(&component.arena, mark)
