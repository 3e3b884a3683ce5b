# The *active* pairs, listed by stripe: the edges, and the pairs that are about to be edges. All lie below the diagonal.
# kernels.h describes a Pair.
#
# New ones come as *marks*: a word for each row, with a bit for each of the stripe's columns.

# Pairs that are no longer active stay listed up to this share. Each costs a little in every pass, but dropping them
# moves the whole list, and many would be back after the next pass.
cdef double MOST_INACTIVE_SHARE = 0.1

cdef struct PairList:
    Pair* pairs  # by row
    int count
    size_t n_bytes
    double bytes_wanted  # zero, unless it could not grow

cdef struct ActivePairs:
    Component* component
    const StripedDual* dual
    PairList* lists  # one for each stripe
    Shared* counts  # for each variable, on either side of the diagonal
    uint64_t* marks  # for each worker


cdef ActivePairs open_active_pairs(Component* component, const StripedDual* dual) noexcept nogil:
    cdef Arena* arena = &component.arena
    cdef PairList* lists = <PairList*>allocate_zeroed(arena, dual.n_stripes * sizeof(PairList))
    cdef Shared* counts = <Shared*>allocate_zeroed(arena, dual.length * sizeof(Shared))
    cdef uint64_t* marks = <uint64_t*>allocate(arena, dual.n_workers * dual.length * sizeof(uint64_t))
    return ActivePairs(component, dual, lists, counts, marks)


cdef void close_active_pairs(ActivePairs* active) noexcept nogil:
    cdef int s
    if active.lists != NULL:
        for s in range(active.dual.n_stripes):
            free_charged(&active.component.arena, active.lists[s].pairs, active.lists[s].n_bytes)


cdef double count_pairs(const ActivePairs* active) noexcept nogil:
    # It also tells the component if a list has run out of memory.
    cdef Arena* arena = &active.component.arena
    cdef double total = 0
    cdef int s
    for s in range(active.dual.n_stripes):
        total += active.lists[s].count
        arena.wanted = max(arena.wanted, active.lists[s].bytes_wanted)
    return total


cdef inline uint64_t* marks_of(const ActivePairs* active, int worker) noexcept nogil:
    return active.marks + worker * active.dual.length


cdef int count_above_row(const PairList* own, int row) noexcept nogil:
    cdef int low = 0, high = own.count, middle
    while low < high:
        middle = (low + high) // 2
        if own.pairs[middle].row < row:
            low = middle + 1
        else:
            high = middle
    return low


cdef bint make_room(const ActivePairs* active, PairList* own, size_t count) noexcept nogil:
    # Any thread may call it, so it charges the budget through an arena of its own.
    cdef Arena arena
    open_arena(&arena, active.component.arena.budget)
    grow_block(&arena, <void**>&own.pairs, &own.n_bytes, count * sizeof(Pair), own.count * sizeof(Pair))
    own.bytes_wanted = max(own.bytes_wanted, arena.wanted)
    return not arena.wanted


cdef inline uint64_t mark_of(int column, int first) noexcept nogil:
    return <uint64_t>1 << (column - first)


cdef inline void count_pairs_of(const ActivePairs* active, int variable, int change) noexcept nogil:
    # Other stripes count too. A shared addition waits for all earlier reads, so it stays out of the loops that read S.
    if change:
        shared_add(&active.counts[variable], change)


cdef void count_marked(const ActivePairs* active, const uint64_t* marks, int first) noexcept nogil:
    cdef int in_column[WIDEST_STRIPE]
    cdef uint64_t left
    cdef int row, lane
    memset(in_column, 0, sizeof(in_column))
    for row in range(first, active.component.problem.p):
        left = marks[row]
        count_pairs_of(active, row, count_bits(left))
        while left:
            lane = highest_bit(left)
            in_column[lane] += 1
            left ^= mark_of(lane, 0)
    for lane in range(active.dual.width):
        count_pairs_of(active, first + lane, in_column[lane])


cdef void activate_marked(const ActivePairs* active, int stripe, uint64_t* marks) noexcept nogil:
    # Merges in the marked pairs that are not active yet, with their exact S_ij and no box.
    cdef const Problem* problem = &active.component.problem
    cdef PairList* own = &active.lists[stripe]
    cdef int first = stripe * active.dual.width, old = own.count - 1, slot = own.count, row, column, e
    for e in range(own.count):
        marks[own.pairs[e].row] &= ~mark_of(own.pairs[e].column, first)
    for row in range(first, problem.p):
        if marks[row]:
            slot += count_bits(marks[row])
    if not make_room(active, own, slot):
        return
    count_marked(active, marks, first)
    own.count, row = slot, problem.p
    while slot > old + 1:
        row -= 1
        if not marks[row]:
            continue
        while old >= 0 and own.pairs[old].row > row:
            own.pairs[slot - 1] = own.pairs[old]
            slot, old = slot - 1, old - 1
        while marks[row]:
            column = first + highest_bit(marks[row])
            marks[row] ^= mark_of(column, first)
            slot -= 1
            own.pairs[slot] = Pair(row, column, covariance_at(problem, column, row), 0, 0, 0, NAN, NAN, 0)


cdef void drop_inactive(const ActivePairs* active, PairList* own) noexcept nogil:
    cdef int kept = 0, inactive = 0, e
    for e in range(own.count):
        inactive += own.pairs[e].slope == 0
    if inactive <= MOST_INACTIVE_SHARE * own.count:
        return
    for e in range(own.count):
        if own.pairs[e].slope == 0:
            count_pairs_of(active, own.pairs[e].row, -1)
            count_pairs_of(active, own.pairs[e].column, -1)
        else:
            own.pairs[kept] = own.pairs[e]
            kept += 1
    own.count = kept
