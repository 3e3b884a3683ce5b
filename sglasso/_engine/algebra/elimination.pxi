# One factorisation of a sparse symmetric matrix, for its log determinant.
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
    ELIMINATED = -1

cdef enum Side:
    # Where what is factorised lies. The value is the multiple of a dropped entry's size that its diagonals gain.
    BELOW = -1  # which allows for rounding too
    NEAREST = 0
    ABOVE = 1

cdef struct Dropping:
    # For the matrix scaled to a unit diagonal.
    double level
    int until  # the number of nodes left from which nothing is dropped
    Side side

cdef struct Factorised:
    double log_det  # NaN if a pivot was not positive, memory ran out, or told to stop
    bint has_dropped
    double error  # about how far the dropping has moved log_det; measured only for NEAREST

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


cdef inline double kept_share_of_diagonal(Dropping dropping, int p) noexcept nogil:
    return 1 - rounding_margin(p) if dropping.side == BELOW else 1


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
    bint has_dropped
    Probes probes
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


cdef inline double add_fill(Elimination* state, const Row* links, int a, double inverse) noexcept nogil:
    # Gives the row of the pivot's link `a` its new entries. Returns the summed sizes of those that it dropped.
    cdef Row* row = &state.rows[links.index[a]]
    cdef const Probed* probed = state.probes.nodes
    cdef double own_level = state.levels[a], dropped = 0, fill
    cdef double products[N_PROBES]
    cdef int b, k
    for k in range(N_PROBES):
        products[k] = 0
    for b in range(links.size):
        if state.updated_in[b] == a:
            continue
        fill = -(links.value[a] * links.value[b] * inverse)
        if not fabs(fill) < min(own_level, state.levels[b]):
            append_entry(row, links.index[b], fill, state.arena)
            continue
        dropped += fabs(fill)
        if probed != NULL:
            for k in range(N_PROBES):
                products[k] += fill * probed[links.index[b]].start[k]
    if dropped > 0:
        state.has_dropped = True
        if probed != NULL:
            record_dropped(&state.probes, links.index[a], products)
    return dropped


cdef void eliminate(Elimination* state, int node, double level) noexcept nogil:
    cdef Row links = state.rows[node]
    cdef Row* row
    cdef double inverse = 1 / state.pivots[node], dropped
    cdef int a, other
    state.position[node] = ELIMINATED
    for a in range(links.size):
        state.position[links.index[a]], state.updated_in[a] = a + 1, -1
        # A long row is not searched, so it must keep every update; and so must the other side of each.
        state.levels[a] = 0 if is_long(&state.rows[links.index[a]], &links) else level
    for a in range(links.size):
        other = links.index[a]
        row = &state.rows[other]
        if is_long(row, &links):
            state.untidy[other] += links.size
        else:
            update_in_place(state, row, &links, a, links.value[a] * inverse)
        state.updated_in[a] = a
        dropped = add_fill(state, &links, a, inverse)
        state.pivots[other] -= links.value[a] * links.value[a] * inverse - <int>state.dropping.side * dropped
    if state.probes.nodes != NULL:
        record_pivot(&state.probes, node, state.pivots[node])
        for a in range(links.size):
            substitute_forward(&state.probes, node, links.index[a], links.value[a] * inverse)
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
    cdef double total = dense_log_det(remainder.dense, count, count, stop)
    if state.has_dropped and state.probes.nodes != NULL and not isnan(total):
        if not probe_dense_factor(&state.probes, remainder.dense, nodes, count, stop):
            return NAN
    return total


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
        state.pivots[i] = kept_share_of_diagonal(state.dropping, p)
        reserve_row(&state.rows[i], matrix[i].size, state.arena)
        for e in range(matrix[i].size):
            other = matrix[i].index[e]
            if other != i:
                append_entry(&state.rows[i], other, matrix[i].value[e] * (scale[i] * scale[other]), state.arena)
    return total


cdef Elimination open_elimination(int p, Dropping dropping, Spare spare, Arena* arena) noexcept nogil:
    cdef Elimination state
    memset(&state, 0, sizeof(Elimination))
    state.dropping, state.arena, state.spare = dropping, arena, spare
    state.rows = allocate_rows(arena, p)
    state.pivots, state.levels = allocate_doubles(arena, p), allocate_doubles(arena, p)
    state.untidy, state.position = allocate_ints(arena, p), allocate_ints(arena, p)
    state.updated_in = allocate_ints(arena, p)
    if dropping.side == NEAREST and dropping.level > 0 and p > dropping.until:
        state.probes.nodes = <Probed*>allocate(arena, p * sizeof(Probed))
    if state.probes.nodes != NULL:
        start_probes(&state.probes, p)
    return state


cdef Factorised factorise_sparse(
    const Row* matrix, int p, Dropping dropping, Spare spare, Arena* arena, StopCheck* stop
) noexcept nogil:
    if arena.wanted:
        return Factorised(NAN, False, 0)
    cdef int mark = arena.count, i
    cdef Elimination state = open_elimination(p, dropping, spare, arena)
    cdef double* scale = allocate_doubles(arena, p)
    cdef int* nodes = allocate_ints(arena, p)
    cdef double total = NAN
    if not arena.wanted:
        for i in range(p):
            nodes[i] = i
        total = load_scaled(&state, matrix, p, scale)
    if not arena.wanted and not isnan(total):
        total += eliminate_all(&state, nodes, p, stop)
    free_rows(state.rows, p, arena)
    release_to(arena, mark)
    if arena.wanted and spare.matrix != NULL:
        arena.wanted = 0
        scatter_rows(matrix, p, overwrite_spare(spare), p)
        for i in range(p):
            spare.matrix[i * (p + <Py_ssize_t>1)] *= kept_share_of_diagonal(dropping, p)
        return Factorised(dense_log_det(spare.matrix, p, p, stop), False, 0)
    return Factorised(NAN if arena.wanted else total, state.has_dropped, probed_error(&state.probes))
