# Where the method of stripes starts: the order of the variables, and the first step.
#
# A pair belongs to the equation of its later variable. So the most strongly linked come first: a leaf's equation then
# gives its link to a hub at once, where the hub's would tangle all its leaves. Early rows are also in fewer stripes.

# Half a threshold starts at this many times the reach or more, which is about what the reach was chosen for.
cdef double START_PER_REACH = 1.1


cdef void order_by_strength(Component* component, NearPairs* near, Ranked* strengths) noexcept nogil:
    # `strengths` are in the present order, or NULL if they are yet to be measured.
    cdef int p = component.problem.p, mark = component.arena.count, j
    cdef int* order = allocate_ints(&component.arena, p)
    if strengths == NULL:
        strengths = outlook_of(component, near).strengths
    if interruption(component) == RUNNING:
        qsort(strengths, p, sizeof(Ranked), by_falling_size)
        for j in range(p):
            order[j] = strengths[j].index
        permute_with_near_pairs(component, order, near)
    release_to(&component.arena, mark)


cdef void start_variables(Step* step, const NearPairs* near) noexcept nogil:
    cdef Component* component = step.component
    cdef const Problem* problem = &component.problem
    cdef int j
    memset(step.u, 0, problem.p * sizeof(double))
    if component.is_warm:
        multipliers_of_degrees(problem, component.omega, step.u)
    for j in range(problem.p):
        if problem.l12 > 0:
            if near.reach != NULL:
                step.u[j] = max(step.u[j], 2 * START_PER_REACH * near.reach[j] - problem.l1)
            step.u[j] = max(step.u[j], step.least_u[j])
        step.inverse_diagonal[j] = 1 / striped_diagonal(step, j)
        step.theta[j] = diagonal_entry(component.omega, j) if component.is_warm else step.inverse_diagonal[j]


cdef void plan_from_no_edge(void* argument, Chunk chunk) noexcept nogil:
    # Then W starts at zero, and so does every fitted value.
    cdef const StripedSweep* sweep = <StripedSweep*>argument
    cdef PairList* own = &sweep.active.lists[chunk.number]
    cdef Pair* pair
    cdef int e
    clear_stripe(sweep.dual, chunk.number)
    wake_pairs(sweep, chunk.number, stored_line(sweep.dual, chunk.number, chunk.first), chunk.worker)
    for e in range(own.count):
        pair = &own.pairs[e]
        pair.slope = full_slope(sweep.step, pair) / FIRST_DAMPING
        pair.target = -pair.slope * pair.covariance


cdef void list_iterate(const Step* step, Chunk chunk) noexcept nogil:
    # Makes a stripe's edges active, with a step that leaves them as they are.
    cdef PairList* own = &step.active.lists[chunk.number]
    cdef uint64_t* slots = marks_of(step.active, chunk.worker)  # where each row's next pair goes
    cdef const Row* omega = step.component.omega
    cdef int p = step.component.problem.p, count = 0, is_listed, column, row, e
    cdef double entry
    cdef Pair* pair
    memset(slots, 0, p * sizeof(uint64_t))
    for column in range(chunk.first, chunk.end):
        for e in range(omega[column].size):
            is_listed = (omega[column].index[e] > column) & (omega[column].value[e] != 0)
            slots[omega[column].index[e]] += is_listed
            count += is_listed
    if not make_room(step.active, own, count):
        return
    for row in range(chunk.first, p):
        count_pairs_of(step.active, row, <int>slots[row])
        slots[row], own.count = own.count, own.count + slots[row]
    for column in range(chunk.first, chunk.end):
        count = 0
        for e in range(omega[column].size):
            row, entry = omega[column].index[e], omega[column].value[e]
            if row > column and entry != 0:
                pair = &own.pairs[slots[row]]
                slots[row] += 1
                pair[0] = Pair(row, column, covariance_at(&step.component.problem, column, row), 0, 0, 0, NAN, NAN, 0)
                pair.slope = full_slope(step, pair)
                pair.target = entry + copysign(pair.slope * uniform_threshold(step, row, column), entry)
                count += 1
        count_pairs_of(step.active, column, count)


cdef void plan_from_iterate(void* argument, Chunk chunk) noexcept nogil:
    # With a recalled W, a step as if a pass had just left it. Otherwise W starts at zero, and the iterate holds still.
    cdef const StripedSweep* sweep = <StripedSweep*>argument
    cdef float* lines = <float*>stored_line(sweep.dual, chunk.number, chunk.first)
    list_iterate(sweep.step, chunk)
    if sweep.dual.is_recalled:
        wake_pairs(sweep, chunk.number, lines, chunk.worker)
        plan_stripe(sweep, chunk.number, lines)
    else:
        clear_stripe(sweep.dual, chunk.number)


cdef Outcome start_stripes(StripedSweep* sweep, const NearPairs* near) noexcept nogil:
    # Lists the active pairs and plans the first step.
    cdef Component* component = sweep.component
    start_variables(sweep.step, near)
    write_boxes(sweep)
    share_stripes(component, sweep.dual, plan_from_iterate if component.is_warm else plan_from_no_edge, sweep)
    count_pairs(sweep.active)
    return interruption(component)
