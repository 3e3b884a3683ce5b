# The log determinant of a sparse symmetric matrix.
#
# Nodes of low degree are eliminated one by one; what is left when that stops paying goes to LAPACK. On a large
# graph the exact factor may be dense, so new entries under a level are dropped. If each dropped entry's size is
# also taken off both its diagonals, what is factorised lies below the matrix, and success is still a proof.

cdef enum:
    # What a sparse update costs in LAPACK's flops.
    SPARSE_UPDATE_FLOPS = 150
    # A row this many times as long as the pivot's gets its updates appended, unsorted and repeats included.
    # Searching it each time would make a star quadratic.
    LONG_ROW = 16
    # With this few nodes left, even a dense remainder takes under a second, so nothing need be dropped.
    LARGEST_EXACT_REMAINDER = 4000
    ELIMINATED = -1

# The level for the log determinant. A tenth of it costs a third more time, and gains about a digit.
cdef double FINEST_DROP = 1e-8


cdef struct Dropping:
    # For the matrix scaled to a unit diagonal.
    double level
    int until  # the number of nodes left from which nothing is dropped
    bint is_lower_bound  # whether to allow for all that is dropped, and for rounding

cdef struct Spare:
    # A dense matrix of the component's size that may be overwritten if there is no room for another.
    double* matrix  # NULL for none
    bint* is_intact  # cleared when that happens; NULL if nobody needs to know


cdef Spare NO_SPARE = Spare(NULL, NULL)


cdef inline double* overwrite_spare(Spare spare) noexcept nogil:
    if spare.is_intact != NULL:
        spare.is_intact[0] = False
    return spare.matrix


cdef inline double rounding_margin(int p) noexcept nogil:
    # A factorisation is exact for a matrix within this share of the diagonal. So with the diagonal lowered by
    # it, success proves definiteness, and the log determinant is a lower bound.
    return (p + 4.0) * p * DBL_EPSILON


cdef inline Dropping finest_dropping(bint is_lower_bound) noexcept nogil:
    return Dropping(FINEST_DROP, LARGEST_EXACT_REMAINDER, is_lower_bound)


cdef struct Elimination:
    # For each node.
    Row* rows  # its entries off the diagonal
    double* pivots
    int* untidy  # how many updates its row has had appended, or has missed, since it was last tidied
    int* position  # in the row that is being worked on, plus one; or zero; or ELIMINATED
    # For each entry of the pivot's row.
    int* updated_in  # the last row in which it was found
    double* levels  # the level under which its fill is dropped
    Dropping dropping
    Arena* arena
    Spare spare


cdef void tidy_row(Elimination* state, int node) noexcept nogil:
    # Adds up repeats, and removes the nodes that are gone.
    cdef Row* row = &state.rows[node]
    cdef int kept = 0, e, other
    for e in range(row.size):
        other = row.index[e]
        if state.position[other] > 0:
            row.value[state.position[other] - 1] += row.value[e]
        elif state.position[other] == 0:
            row.index[kept], row.value[kept] = other, row.value[e]
            kept += 1
            state.position[other] = kept
    for e in range(kept):
        state.position[row.index[e]] = 0
    row.size, state.untidy[node] = kept, 0


cdef inline void update_in_place(Elimination* state, Row* row, const Row* links, int a, double factor) noexcept nogil:
    cdef int* index = row.index
    cdef double* values = row.value
    cdef int kept = 0, e, position
    cdef double value
    for e in range(row.size):
        position, value = state.position[index[e]], values[e]
        if position > 0 and state.updated_in[position - 1] != a:
            value -= factor * links.value[position - 1]
            state.updated_in[position - 1] = a
        index[kept], values[kept] = index[e], value
        kept += position != ELIMINATED
    row.size = kept


cdef inline bint is_long(const Row* row, const Row* links) noexcept nogil:
    return row.size > LONG_ROW * (links.size + 2)


cdef void eliminate(Elimination* state, int node, double level) noexcept nogil:
    cdef Row links = state.rows[node]
    cdef Row* row
    cdef double inverse = 1 / state.pivots[node], fill, dropped, own_level
    cdef int a, b, other
    state.position[node] = ELIMINATED
    for a in range(links.size):
        state.position[links.index[a]], state.updated_in[a] = a + 1, -1
        # A long row is not searched, so it must keep every update; and so must the other side of each.
        state.levels[a] = 0 if is_long(&state.rows[links.index[a]], &links) else level
    for a in range(links.size):
        other = links.index[a]
        row, own_level, dropped = &state.rows[other], state.levels[a], 0
        if is_long(row, &links):
            state.untidy[other] += links.size
        else:
            update_in_place(state, row, &links, a, links.value[a] * inverse)
        state.updated_in[a] = a
        for b in range(links.size):
            if state.updated_in[b] != a:
                fill = links.value[a] * links.value[b] * inverse
                if fabs(fill) < min(own_level, state.levels[b]):
                    dropped += fabs(fill)
                else:
                    append_entry(row, links.index[b], -fill, state.arena)
        state.pivots[other] -= links.value[a] * links.value[a] * inverse + state.dropping.is_lower_bound * dropped
    for a in range(links.size):
        state.position[links.index[a]] = 0
    for a in range(links.size):
        if 2 * state.untidy[links.index[a]] > state.rows[links.index[a]].size:
            tidy_row(state, links.index[a])
    free_rows(&state.rows[node], 1, state.arena)
    state.rows[node] = Row(0, 0, NULL, NULL)


cdef struct Remainder:
    const Elimination* state
    const int* nodes
    double* dense
    Py_ssize_t size


cdef void fill_remainder(void* argument, Chunk chunk) noexcept nogil:
    cdef Remainder* remainder = <Remainder*>argument
    cdef const Elimination* state = remainder.state
    cdef const Row* row
    cdef double* out
    cdef int i, e
    for i in range(chunk.first, chunk.end):
        row, out = &state.rows[remainder.nodes[i]], remainder.dense + i * remainder.size
        memset(out + i, 0, (remainder.size - i) * sizeof(double))
        out[i] = state.pivots[remainder.nodes[i]]
        for e in range(row.size):
            if state.position[row.index[e]] > i:
                out[state.position[row.index[e]]] += row.value[e]


cdef double remainder_log_det(Elimination* state, const int* nodes, int count, StopCheck* stop) noexcept nogil:
    cdef Remainder remainder = Remainder(state, nodes, NULL, count)
    cdef size_t n_bytes = sizeof(double) * count * count
    cdef int i
    if state.spare.matrix == NULL or affords(state.arena, n_bytes):
        remainder.dense = <double*>allocate(state.arena, n_bytes)
    else:
        remainder.dense = overwrite_spare(state.spare)
    for i in range(count):
        state.position[nodes[i]] = i
    if state.arena.wanted or not share_chunks(stop, fill_remainder, &remainder, count, ROWS_AT_ONCE):
        return NAN
    return dense_log_det(remainder.dense, count, count, stop)


cdef double eliminate_all(Elimination* state, int* nodes, int count, StopCheck* stop) noexcept nogil:
    cdef double total = 0, most_links = 1, mean_links = count_entries(state.rows, count) / count
    cdef int left = count, kept, i, node
    # A node costs about links**2 updates here, and count**2 flops in LAPACK.
    while count > 0 and SPARSE_UPDATE_FLOPS * most_links * (most_links + mean_links) < <double>count * count:
        kept = 0
        for i in range(count):
            node = nodes[i]
            if state.rows[node].size > most_links:
                nodes[kept] = node
                kept += 1
                continue
            if not state.pivots[node] > 0 or state.arena.wanted or (left % 64 == 0 and should_stop(stop)):
                return NAN
            if state.untidy[node]:
                tidy_row(state, node)
            total += log(state.pivots[node])
            eliminate(state, node, state.dropping.level if left > state.dropping.until else 0)
            left -= 1
        # Once a round finds few nodes, the next accepts a quarter more links.
        if 16 * (count - kept) < count:
            most_links += 1 + most_links / 4
        count = kept
    return total + remainder_log_det(state, nodes, count, stop) if count else total


cdef double load_scaled(Elimination* state, const Row* matrix, int p, double* scale) noexcept nogil:
    # Returns the log determinant of the diagonal.
    cdef double total = 0, diagonal
    cdef int i, e, other
    for i in range(p):
        diagonal = diagonal_entry(matrix, i)
        total += log(diagonal) if 0 < diagonal < INFINITY else NAN
        scale[i] = 1 / sqrt(diagonal)
    for i in range(p):
        state.pivots[i] = 1 - state.dropping.is_lower_bound * rounding_margin(p)
        reserve_row(&state.rows[i], matrix[i].size, state.arena)
        for e in range(matrix[i].size):
            other = matrix[i].index[e]
            if other != i:
                append_entry(&state.rows[i], other, matrix[i].value[e] * (scale[i] * scale[other]), state.arena)
    return total


cdef double sparse_log_det(
    const Row* matrix, int p, Dropping dropping, Spare spare, Arena* arena, StopCheck* stop
) noexcept nogil:
    # NaN if the matrix is not shown to be positive definite, memory ran out, or told to stop.
    if arena.wanted:
        return NAN
    cdef int mark = arena.count, i
    cdef Row* rows = allocate_rows(arena, p)
    cdef double* numbers = allocate_doubles(arena, 3 * <size_t>p)
    cdef int* nodes = allocate_ints(arena, 4 * <size_t>p)
    cdef Elimination state
    cdef double total = NAN
    if not arena.wanted:
        state = Elimination(rows, numbers, nodes + p, nodes + 2 * p, nodes + 3 * p, numbers + p, dropping, arena, spare)
        for i in range(p):
            nodes[i] = i
        total = load_scaled(&state, matrix, p, numbers + 2 * p)
    if not arena.wanted and not isnan(total):
        total += eliminate_all(&state, nodes, p, stop)
    free_rows(rows, p, arena)
    release_to(arena, mark)
    if arena.wanted and spare.matrix != NULL:
        arena.wanted = 0
        scatter_rows(matrix, p, overwrite_spare(spare), p)
        for i in range(p):
            spare.matrix[i * (p + <Py_ssize_t>1)] *= 1 - dropping.is_lower_bound * rounding_margin(p)
        return dense_log_det(spare.matrix, p, p, stop)
    return NAN if arena.wanted else total
