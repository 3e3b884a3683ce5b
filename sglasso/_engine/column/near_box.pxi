# The box around a column of S that is known only by its near pairs.
#
# Each variable's half-width is its part of the threshold less its reach. So a pair that is not near has a box
# around zero that lies inside its true one. While column j is solved, its near pairs have their true box instead.
# With limits of their own, a half-width is the whole box, since a difference could not give a narrow one exactly.

cdef inline void show_near_pair(Ascent* a, stored* centre, int j, int i, double value) noexcept nogil:
    cdef const Problem* problem = &a.component.problem
    cdef double half = (problem.l1 + a.columns.u[i]) / 2 + a.near.reach[j], fixed
    if not is_uniform(problem):
        fixed = min(threshold_at(problem, j, i, 0), widest_box(a.single))
        (<stored*>a.lines.penalty)[i] = <stored>fixed
        if has_own_limits(problem) or is_forced_zero(problem, j, i):
            half = fixed
    centre[i], a.is_near[i], (<stored*>a.lines.half_width)[i] = <stored>value, True, <stored>half


cdef inline void look_up_pair(Ascent* a, stored* centre, int j, int i) noexcept nogil:
    cdef double value = covariance_at(&a.component.problem, j, i)
    append_entry(&a.near.rows[j], i, value, &a.component.arena)
    show_near_pair(a, centre, j, i, value)


cdef void open_near_box(Ascent* a, stored* centre, int j) noexcept nogil:
    cdef Row near = a.near.rows[j], members = a.columns.sets[j]
    cdef int e
    a.lines.fixed, a.lines.weight = a.lines.penalty, NULL
    for e in range(near.size):
        show_near_pair(a, centre, j, near.index[e], near.value[e])
    for e in range(members.size):
        if not a.is_near[members.index[e]]:
            look_up_pair(a, centre, j, members.index[e])
    (<stored*>a.lines.half_width)[j] = <stored>widest_box(a.single)


cdef inline double near_box_offset(const Ascent* a, int j, double half_multiplier) noexcept nogil:
    cdef const Problem* problem = &a.component.problem
    return 0 if has_own_limits(problem) else half_threshold(problem, 2 * half_multiplier) - a.near.reach[j]


cdef void confirm_violators(Ascent* a, const stored* fitted, int j, const Box* box) noexcept nogil:
    # Looks up those that were judged without their S_ij, and keeps the ones that are outside their true box.
    cdef stored* centre = <stored*>a.lines.centre
    cdef const stored* half = <const stored*>box.half
    cdef int* index = a.violators.index
    cdef int kept = 0, e, i
    for e in range(a.violators.count):
        i = index[kept] = index[e]
        if not a.is_near[i]:
            # A half-width is negative while a reach is too long. That is mended after the sweep, not pair by pair.
            if fabs(fitted[i]) <= max(half[i], 0) + max(<stored>box.offset, 0):
                continue
            look_up_pair(a, centre, j, i)
        kept += fabs(fitted[i] - centre[i]) > half[i] + <stored>box.offset
    a.violators.count = kept


cdef void close_near_box(Ascent* a, stored* centre, int j) noexcept nogil:
    cdef Row near = a.near.rows[j]
    cdef int e, i
    centre[j] = 0
    (<stored*>a.lines.half_width)[j] = <stored>half_width_of(a, j)
    for e in range(near.size):
        i = near.index[e]
        centre[i], a.is_near[i] = 0, False
        (<stored*>a.lines.half_width)[i] = <stored>half_width_of(a, i)


cdef bint near_pairs_fell_short(Ascent* a) noexcept nogil:
    # After a sweep. If they did, they have been extended, and W is not yet known to be feasible.
    if a.near == NULL or not extend_near_pairs(a.component, a.near, a.columns.u):
        return False
    refresh_lines(a)
    return True
