# The log determinant of a sparse symmetric matrix.
#
# Nodes of low degree are eliminated one by one; what is left when that stops paying goes to LAPACK.

cdef struct Spare:
    # A dense matrix of the component's size that may be overwritten if there is no room for another.
    double* matrix  # NULL for none
    bint* is_intact  # cleared when that happens; NULL if nobody needs to know


cdef Spare NO_SPARE = Spare(NULL, NULL)


cdef inline double* overwrite_spare(Spare spare) noexcept nogil:
    if spare.is_intact != NULL:
        spare.is_intact[0] = False
    return spare.matrix


cdef struct Elimination:
    Row* rows  # off-diagonal entries among the nodes that are left
    double* pivots
    int* position  # of each node in the pivot's row, plus one
    int* visited
    Arena* arena
    Spare spare


cdef void eliminate(Elimination* state, int node) noexcept nogil:
    cdef Row* links = &state.rows[node]
    cdef Row* row
    cdef int a, e, kept, other, slot
    cdef double factor
    for a in range(links.size):
        state.position[links.index[a]] = a + 1
        state.visited[a] = -1
    for a in range(links.size):
        row = &state.rows[links.index[a]]
        factor = links.value[a] / state.pivots[node]
        state.pivots[links.index[a]] -= factor * links.value[a]
        kept = 0
        for e in range(row.size):
            other = row.index[e]
            slot = state.position[other] - 1
            row.index[kept] = other
            row.value[kept] = row.value[e]
            if slot >= 0:
                row.value[kept] -= factor * links.value[slot]
                state.visited[slot] = a
            kept += other != node
        row.size = kept
        for slot in range(links.size):
            if slot != a and state.visited[slot] != a:
                append_entry(row, links.index[slot], -factor * links.value[slot], state.arena)
    for a in range(links.size):
        state.position[links.index[a]] = 0
    links.size = 0


cdef double remainder_log_det(Elimination* state, const int* nodes, int count, StopCheck* stop) noexcept nogil:
    cdef Py_ssize_t ld = count
    cdef double* dense
    cdef Row* row
    cdef int i, e
    if state.spare.matrix == NULL or affords(state.arena, ld * ld * sizeof(double)):
        dense = allocate_doubles(state.arena, ld * ld)
    else:
        dense = overwrite_spare(state.spare)
        memset(dense, 0, ld * ld * sizeof(double))
    if state.arena.wanted:
        return NAN
    for i in range(count):
        state.position[nodes[i]] = i
    for i in range(count):
        row = &state.rows[nodes[i]]
        dense[i * ld + i] = state.pivots[nodes[i]]
        for e in range(row.size):
            dense[i * ld + state.position[row.index[e]]] = row.value[e]
    return dense_log_det(dense, count, ld, stop)


cdef double eliminate_all(Elimination* state, int* nodes, int count, StopCheck* stop) noexcept nogil:
    cdef double total = 0, most_links = 1, mean_links = count_entries(state.rows, count) / count
    cdef int kept, i, node
    # A node costs about 60 * links**2 of LAPACK's flops here, and count**2 there.
    while count > 0 and 60 * most_links * (most_links + mean_links) < <double>count * count:
        kept = 0
        for i in range(count):
            node = nodes[i]
            if state.rows[node].size > most_links:
                nodes[kept] = node
                kept += 1
                continue
            if not state.pivots[node] > 0 or state.arena.wanted or (i % 64 == 63 and should_stop(stop)):
                return NAN
            total += log(state.pivots[node])
            eliminate(state, node)
        if 16 * (count - kept) < count:
            most_links += 1 + most_links / 4
        count = kept
    return total + remainder_log_det(state, nodes, count, stop) if count else total


cdef double sparse_log_det(
    const Row* matrix, int p, double margin, Spare spare, Arena* arena, StopCheck* stop
) noexcept nogil:
    # Of the matrix with its diagonal lowered by the share `margin`.
    # NaN if that is not positive definite, memory ran out, or told to stop.
    if arena.wanted:
        return NAN
    cdef int mark = arena.count, i, e
    cdef Elimination state = Elimination(
        allocate_rows(arena, p), allocate_doubles(arena, p), allocate_ints(arena, p), allocate_ints(arena, p),
        arena, spare,
    )
    cdef int* nodes = allocate_ints(arena, p)
    cdef double total = NAN
    if not arena.wanted:
        for i in range(p):
            nodes[i] = i
            reserve_row(&state.rows[i], matrix[i].size, arena)
            for e in range(matrix[i].size):
                if matrix[i].index[e] == i:
                    state.pivots[i] = (1 - margin) * matrix[i].value[e]
                else:
                    append_entry(&state.rows[i], matrix[i].index[e], matrix[i].value[e], arena)
    if not arena.wanted:
        total = eliminate_all(&state, nodes, p, stop)
    free_rows(state.rows, p, arena)
    release_to(arena, mark)
    if arena.wanted and spare.matrix != NULL:
        arena.wanted = 0
        scatter_rows(matrix, p, overwrite_spare(spare), p)
        for i in range(p):
            spare.matrix[i * (p + <Py_ssize_t>1)] *= 1 - margin
        return dense_log_det(spare.matrix, p, p, stop)
    return NAN if arena.wanted else total
