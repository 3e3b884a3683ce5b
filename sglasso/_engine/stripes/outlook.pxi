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

cdef struct LinkSums:
    # For each variable.
    const LinkReader* reader
    Ranked* strengths
    int* counts


cdef inline double link_of(const LinkReader* reader, int j, int i, double covariance) noexcept nogil:
    cdef const double* reach = reader.near.reach
    return max(fabs(covariance) - reach[i] - reach[j], 0.0) * reader.scale[j] * reader.scale[i]


cdef void measure_links(LinkReader* reader, int j, Row pairs) noexcept nogil:
    # `pairs` are near pairs of row j, and may be the reader's own row.
    cdef Row* links = &reader.links
    cdef int e
    links.size = min(pairs.size, links.capacity)
    for e in range(links.size):
        links.index[e], links.value[e] = pairs.index[e], link_of(reader, j, pairs.index[e], pairs.value[e])


cdef void read_links(LinkReader* reader, int j) noexcept nogil:
    # From its near pairs if they are listed, and otherwise from a dense S.
    if reader.near.rows != NULL:
        measure_links(reader, j, reader.near.rows[j])
    else:
        read_dense_row(reader.problem, j, &reader.links)
        measure_links(reader, j, reader.links)


cdef void add_up_listed_links(void* argument, Chunk chunk) noexcept nogil:
    cdef LinkSums sums = (<LinkSums*>argument)[0]
    cdef Row pairs
    cdef double total
    cdef int j, e
    for j in range(chunk.first, chunk.end):
        pairs, total = sums.reader.near.rows[j], 0
        for e in range(pairs.size):
            total += link_of(sums.reader, j, pairs.index[e], pairs.value[e])
        sums.strengths[j].size, sums.counts[j] = total, pairs.size


cdef void add_up_dense_links(void* argument, Chunk chunk) noexcept nogil:
    # Only one triangle is read, so a link counts for both its variables, and one thread must do all the chunks.
    cdef LinkSums sums = (<LinkSums*>argument)[0]
    cdef Row pairs = sums.reader.links
    cdef double link
    cdef int j, e, i
    for j in range(chunk.first, chunk.end):
        read_later_pairs(sums.reader.problem, j, &pairs)
        sums.counts[j] += pairs.size
        for e in range(pairs.size):
            i = pairs.index[e]
            link = link_of(sums.reader, j, i, pairs.value[e])
            sums.strengths[j].size += link
            sums.strengths[i].size += link
            sums.counts[i] += 1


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


cdef double sampled_near_pairs(Component* component) noexcept nogil:
    # In the mean row of a dense S.
    cdef int mark = component.arena.count, sample
    cdef Row row = allocate_whole_row(&component.problem, &component.arena)
    cdef double total = 0
    if not component.arena.wanted:
        for sample in range(SAMPLED_ROWS):
            read_dense_row(&component.problem, <int>((sample + 0.5) * component.problem.p / SAMPLED_ROWS), &row)
            total += row.size
    release_to(&component.arena, mark)
    return total / SAMPLED_ROWS


cdef Outlook outlook_of(Component* component, const NearPairs* near) noexcept nogil:
    # Its strengths stay in the arena.
    cdef const Problem* problem = &component.problem
    cdef Arena* arena = &component.arena
    cdef Ranked* strengths = <Ranked*>allocate_zeroed(arena, problem.p * sizeof(Ranked))
    cdef int p = problem.p, mark = arena.count, j
    cdef LinkReader reader = LinkReader(problem, near, allocate_doubles(arena, p), allocate_whole_row(problem, arena))
    cdef int* counts = allocate_ints(arena, 3 * <size_t>p)
    cdef LinkSums sums = LinkSums(&reader, strengths, counts)
    cdef double entries = 0
    cdef bint tangled = False
    if not arena.wanted:
        for j in range(p):
            reader.scale[j], strengths[j].index = sqrt(isolated_precision(problem, j)), j
        if near.rows != NULL:
            share_chunks(&component.stop, add_up_listed_links, &sums, p, ROWS_AT_ONCE)
        else:
            share_chunks(&component.stop, add_up_dense_links, &sums, p, ROWS_AT_ONCE, 1)
        for j in range(p):
            entries += counts[j]
        tangled = is_tangled(&reader, strengths, counts, entries)
    release_to(arena, mark)
    return Outlook(entries / p, tangled, strengths)
