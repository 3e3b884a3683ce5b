# Ordering a component so that each panel of variables is a tight cluster, next to the one before it.
#
# Consecutive columns then read the same rows of W, and a row of a sparse W lies in few blocks.

cdef enum:
    # Candidates that are compared for each place. More would make hubs quadratic.
    MOST_CANDIDATES = 512


cdef inline double link_strength(const Problem* problem, const NearPairs* links, int j, int e) noexcept nogil:
    # How far the pair is beyond its reach. Links that come without a reach hold that already.
    cdef int i = links.rows[j].index[e]
    cdef double excess = fabs(links.rows[j].value[e])
    if links.reach == NULL:
        return excess
    excess = excess - links.reach[i] - links.reach[j]
    return excess - threshold_at(problem, j, i, 0) if has_own_limits(problem) else excess


cdef void find_cluster_order(Component* component, const NearPairs* links, int* order) noexcept nogil:
    # The order is incomplete if the component was interrupted.
    cdef int p = component.problem.p, mark = component.arena.count
    cdef double* affinity = allocate_doubles(&component.arena, 2 * <size_t>p)
    # For each variable, the last cluster that had it as a candidate, plus one; -1 once it is placed.
    cdef int* seen_by = allocate_ints(&component.arena, p)
    cdef double* own = affinity + p  # the part of its affinity that is to that cluster
    cdef int candidates[MOST_CANDIDATES]
    cdef int count = 0, unplaced = 0, slot, cluster, best, e, i, j
    cdef double excess, score, highest
    for slot in range(p):
        if slot % 256 == 0 and interruption(component) != RUNNING:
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
        for e in range(links.rows[j].size):
            i, excess = links.rows[j].index[e], link_strength(&component.problem, links, j, e)
            if seen_by[i] < 0 or not excess > 0:
                continue
            if seen_by[i] != cluster and count < MOST_CANDIDATES:
                candidates[count], seen_by[i], own[i] = i, cluster, 0
                count += 1
            affinity[i] += excess * excess
            own[i] += excess * excess
    release_to(&component.arena, mark)


cdef void order_by_clusters(Component* component, NearPairs* near) noexcept nogil:
    cdef int p = component.problem.p, mark = component.arena.count
    cdef int* order = allocate_ints(&component.arena, p)
    find_cluster_order(component, near, order)
    if interruption(component) == RUNNING:
        interleave_panels(component, order)
        permute_with_near_pairs(component, order, near)
    release_to(&component.arena, mark)
