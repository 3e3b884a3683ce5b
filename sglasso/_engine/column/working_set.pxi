# Growing a column's working set by the entries that violate their box the most.

cdef enum:
    # A set grows by this many entries, or by two thirds if that is more. Faster growth saves rounds, and
    # gathers entries that will not stay.
    LEAST_GROWTH = 15
    BISECTIONS = 24  # a float's digits


cdef inline void hide_members(Ascent* a, stored* fitted, int j, const Box* box) noexcept nogil:
    # Puts the working set and the diagonal in the middle of the box, where no search for violators finds them.
    cdef Row members = a.columns.sets[j]
    cdef const stored* centre = <const stored*>box.centre
    cdef int e
    for e in range(members.size):
        a.hidden[e] = fitted[members.index[e]]
        fitted[members.index[e]] = centre[members.index[e]]
    fitted[j] = centre[j]


cdef inline void restore_members(Ascent* a, stored* fitted, int j) noexcept nogil:
    cdef Row members = a.columns.sets[j]
    cdef int e
    for e in range(members.size):
        fitted[members.index[e]] = <stored>a.hidden[e]


cdef double score_violators(Ascent* a, const stored* fitted, int j, const Box* box) noexcept nogil:
    # Returns their error.
    cdef const stored* centre = <const stored*>box.centre
    cdef const stored* half = <const stored*>box.half
    cdef const double* inverse_diagonal = a.columns.inverse_diagonal
    cdef double excess, total = 0, offset = box.offset
    cdef int e, i
    for e in range(a.violators.count):
        i = a.violators.index[e]
        excess = fabs(fitted[i] - centre[i]) - half[i] - offset
        total += excess * excess * a.columns.theta[i]
        a.violators.score[e] = <float>(excess * excess * inverse_diagonal[i] * inverse_diagonal[j])
    return total * a.column.theta


cdef int keep_worst(int* index, const float* scores, int count, int wanted) noexcept nogil:
    # Keeps about `wanted` of the highest scores, in their order, by bisecting on the score.
    if count <= wanted:
        return count
    cdef float low = 0, high = 0, cut = 0
    cdef int e, above, kept = 0, _turn
    for e in range(count):
        high = max(high, scores[e])
    for _turn in range(BISECTIONS):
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


cdef inline double excess_at(const Ascent* a, const Box* box, int i) noexcept nogil:
    cdef double distance = fabs(load_entry(a.lines.fitted, i, a.single) - load_entry(box.centre, i, a.single))
    return distance - load_entry(box.half, i, a.single) - box.offset


cdef int keep_prox_support(Ascent* a, int j, const Box* box, int count) noexcept nogil:
    # A first working set: the entries that survive the prox, which is exact when A is diagonal.
    cdef const Problem* problem = &a.component.problem
    cdef int* index = a.violators.index
    cdef Breakpoint* points = a.violators.points
    cdef int e, i, kept = 0, weighted = 0
    cdef double weight
    for e in range(count):
        i = index[e]
        weight = weight_at(problem, j, i)
        if weight > 0:
            points[weighted] = Breakpoint(excess_at(a, box, i) / weight, weight * weight / a.columns.diagonal[i])
            weighted += 1
    cdef double level = prox_level(points, weighted, a.column.l12 * a.column.theta, 0)
    for e in range(count):
        i = index[kept] = index[e]
        kept += excess_at(a, box, i) >= level * weight_at(problem, j, i)
    return kept


cdef bint grow_working_set(Ascent* a, int j, const Box* box) noexcept nogil:
    # The violators must be in order.
    cdef Row* members = &a.columns.sets[j]
    cdef const int* entering = a.violators.index
    cdef int wanted = max(<int>LEAST_GROWTH, 2 * members.size // 3)
    cdef int count = keep_worst(a.violators.index, a.violators.score, a.violators.count, wanted)
    if members.size == 0 and a.column.l12 > 0:
        count = keep_prox_support(a, j, box, count)
    if not reserve_row(members, members.size + count, &a.component.arena):
        return False
    cdef int old = members.size - 1, slot = members.size + count - 1
    members.size += count
    while count:
        if old >= 0 and members.index[old] > entering[count - 1]:
            members.index[slot], members.value[slot] = members.index[old], members.value[old]
            old -= 1
        else:
            count -= 1
            members.index[slot], members.value[slot] = entering[count], 0
        slot -= 1
    return True
