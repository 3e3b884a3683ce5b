# What the near pairs tell of a component before it is solved: how many links it has, and how tangled they are.
#
# All of a row's pairs step at once. That overshoots by about the row's *tangle*: the sum, for one of its earlier
# neighbours, of the links to the others. Links here are the excess of |S_ij| over the reach, as correlations.

cdef enum:
    # The rows whose tangle is measured, and the most neighbours that stand for all of each.
    MEASURED_ROWS = 48
    MEASURED_NEIGHBOURS = 8

# The stripes bear a mean tangle of at most this, and at most this for each link, since few links leave less to gain.
# The degrees of an l12 penalty push back against a tangle, so it may have this many times as much.
cdef double MOST_TANGLE = 2, MOST_TANGLE_PER_LINK = 0.018, TANGLE_WITH_L12 = 2

cdef struct Outlook:
    double links  # for each variable
    bint is_tangled  # beyond what the stripes bear
    Ranked* strengths  # each variable's sum of links

cdef struct LinkReader:
    const Problem* problem
    const NearPairs* near
    double* scale  # for each variable, what makes its links correlations
    Row links  # of the row that was read last


cdef void measure_links(LinkReader* reader, int j, Row pairs) noexcept nogil:
    # `pairs` are near pairs of row j, and may be the reader's own row.
    cdef const double* reach = reader.near.reach
    cdef Row* links = &reader.links
    cdef int e, i
    links.size = min(pairs.size, links.capacity)
    for e in range(links.size):
        i = links.index[e] = pairs.index[e]
        links.value[e] = max(fabs(pairs.value[e]) - reach[i] - reach[j], 0.0) * reader.scale[j] * reader.scale[i]


cdef void read_links(LinkReader* reader, int j) noexcept nogil:
    # From its near pairs if they are listed, and otherwise from a dense S.
    if reader.near.rows != NULL:
        measure_links(reader, j, reader.near.rows[j])
    else:
        read_dense_row(reader.problem, j, &reader.links)
        measure_links(reader, j, reader.links)


cdef void add_up_links(LinkReader* reader, int j, Ranked* strengths, int* counts) noexcept nogil:
    # Row j's part of the sums. Only one triangle of a dense S is read, so there a link counts for both its variables.
    cdef const Row* links = &reader.links
    cdef int e
    if reader.near.rows != NULL:
        read_links(reader, j)
    else:
        read_later_pairs(reader.problem, j, &reader.links)
        measure_links(reader, j, reader.links)
        for e in range(links.size):
            strengths[links.index[e]].size += links.value[e]
            counts[links.index[e]] += 1
    counts[j] += links.size
    for e in range(links.size):
        strengths[j].size += links.value[e]


cdef double tangle_of_row(
    LinkReader* reader, const Ranked* strengths, int j, int* seen_by, int* earlier
) noexcept nogil:
    # The last two are scratch, and `seen_by` does not hold j + 1.
    cdef const Row* links = &reader.links
    cdef double total = 0
    cdef int count = 0, turn, e
    read_links(reader, j)
    for e in range(links.size):
        if strengths[links.index[e]].size >= strengths[j].size and seen_by[links.index[e]] != j + 1:
            earlier[count], seen_by[links.index[e]] = links.index[e], j + 1
            count += 1
    cdef int n_measured = min(count, MEASURED_NEIGHBOURS)
    for turn in range(n_measured):
        read_links(reader, earlier[<Py_ssize_t>turn * count // n_measured])
        for e in range(links.size):
            total += links.value[e] * (seen_by[links.index[e]] == j + 1)
    return total / max(n_measured, 1)


cdef bint is_tangled(LinkReader* reader, const Ranked* strengths, int* counts, double entries) noexcept nogil:
    # By the rows of evenly spaced entries. Behind each row's number of links, `counts` has two more vectors of zeros.
    cdef int p = reader.problem.p, n_measured = 0, j
    cdef double most = min(MOST_TANGLE, MOST_TANGLE_PER_LINK * entries / p), passed = 0, total = 0
    if reader.problem.l12 > 0:
        most *= TANGLE_WITH_L12
    for j in range(p):
        passed += counts[j]
        if passed * MEASURED_ROWS > (n_measured + 0.5) * entries:
            total += tangle_of_row(reader, strengths, j, counts + p, counts + 2 * <size_t>p)
            n_measured += 1
        if total > MEASURED_ROWS * most:  # The other rows could only add to it.
            break
    return total > n_measured * most


cdef Outlook outlook_of(Component* component, const NearPairs* near) noexcept nogil:
    # Its strengths stay in the arena.
    cdef const Problem* problem = &component.problem
    cdef Arena* arena = &component.arena
    cdef Ranked* strengths = <Ranked*>allocate_zeroed(arena, problem.p * sizeof(Ranked))
    cdef int p = problem.p, mark = arena.count, j
    cdef LinkReader reader = LinkReader(problem, near, allocate_doubles(arena, p), allocate_whole_row(problem, arena))
    cdef int* counts = allocate_ints(arena, 3 * <size_t>p)
    cdef double entries = 0
    cdef bint tangled = False
    if not arena.wanted:
        for j in range(p):
            reader.scale[j], strengths[j].index = sqrt(isolated_precision(problem, j)), j
        for j in range(p):
            if j % 256 == 255 and should_stop(&component.stop):
                break
            add_up_links(&reader, j, strengths, counts)
        for j in range(p):
            entries += counts[j]
        tangled = is_tangled(&reader, strengths, counts, entries)
    release_to(arena, mark)
    return Outlook(entries / p, tangled, strengths)
