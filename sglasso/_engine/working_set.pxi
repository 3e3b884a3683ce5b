# Growing a column's working set by the entries that violate their box the most.

cdef double find_violators(Sweeper* s, stored* fitted, int j, const Box* box) noexcept nogil:
    # Lists the entries outside the working set that want to enter it, and returns their error.
    cdef Row members = s.sets[j]
    cdef const stored* centre = <const stored*>box.centre
    cdef const stored* half = <const stored*>box.half
    cdef int* found = s.found
    cdef int e, i, count = 0
    cdef double excess, total = 0, offset = box.offset
    # The members are hidden from the search; commit_column gives the support its values.
    for e in range(members.size):
        s.column.image[e] = fitted[members.index[e]]
        fitted[members.index[e]] = centre[members.index[e]]
    fitted[j] = centre[j]
    count = storage_of(&s.job.dual).outside(found, fitted, box, s.job.dual.ld)
    for e in range(members.size):
        fitted[members.index[e]] = <stored>s.column.image[e]
    for e in range(count):
        i = found[e]
        excess = fabs(fitted[i] - centre[i]) - half[i] - offset
        total += excess * excess * s.theta[i]
        s.scores[e] = <float>(excess * excess * s.inverse_diagonal[i] * s.inverse_diagonal[j])
    s.n_violators = count
    return total * s.column.theta


cdef int keep_worst(int* index, const float* scores, int count, int wanted) noexcept nogil:
    # Keeps about `wanted` of the highest scores, in their order, by bisecting on the score.
    if count <= wanted:
        return count
    cdef float low = 0, high = 0, cut = 0
    cdef int e, above, kept = 0, _turn
    for e in range(count):
        high = max(high, scores[e])
    for _turn in range(24):
        cut = (low + high) / 2
        above = 0
        for e in range(count):
            above += scores[e] >= cut
        if above > wanted + wanted // 4:
            low = cut
        elif above < wanted - wanted // 4:
            high = cut
        else:
            break
    else:
        cut = low
    for e in range(count):
        index[kept] = index[e]
        kept += scores[e] >= cut
    return kept


cdef inline double excess_at(const Sweeper* s, const Box* box, int i) noexcept nogil:
    cdef bint single = s.job.dual.single
    cdef double distance = fabs(read(s.fitted, i, single) - read(box.centre, i, single))
    return distance - read(box.half, i, single) - box.offset


cdef int keep_prox_support(Sweeper* s, int j, const Box* box, int count) noexcept nogil:
    # A first working set: the entries that survive the prox, which is exact when A is diagonal.
    cdef int e, i, kept = 0, weighted = 0
    cdef double weight
    for e in range(count):
        i = s.found[e]
        weight = weight_at(&s.job.problem, j, i)
        if weight > 0:
            s.points[weighted] = Breakpoint(excess_at(s, box, i) / weight, weight * weight / s.diagonal[i])
            weighted += 1
    cdef double level = prox_level(s.points, weighted, s.column.l12 * s.column.theta, 0)
    for e in range(count):
        i = s.found[kept] = s.found[e]
        kept += excess_at(s, box, i) >= level * weight_at(&s.job.problem, j, i)
    return kept


cdef bint grow_working_set(Sweeper* s, int j, const Box* box) noexcept nogil:
    cdef Row* members = &s.sets[j]
    cdef int count = keep_worst(s.found, s.scores, s.n_violators, max(15, 2 * members.size // 3))
    if members.size == 0 and s.column.l12 > 0:
        count = keep_prox_support(s, j, box, count)
    if not reserve(members, members.size + count, &s.job.arena):
        return False
    cdef int old = members.size - 1, slot = members.size + count - 1
    members.size += count
    while count:
        if old >= 0 and members.index[old] > s.found[count - 1]:
            members.index[slot], members.value[slot] = members.index[old], members.value[old]
            old -= 1
        else:
            count -= 1
            members.index[slot], members.value[slot] = s.found[count], 0
        slot -= 1
    return True
