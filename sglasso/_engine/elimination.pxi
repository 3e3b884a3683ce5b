# Positive definiteness and log det of a sparse symmetric matrix.
#
# Nodes of low degree are eliminated one by one; what is left when that stops paying goes to LAPACK.

cdef struct Spare:
    # A dense matrix of the component's size that may be overwritten if there is no room for another.
    double* matrix
    bint used


cdef inline double rounding_margin(int p) noexcept nogil:
    # A factorisation is exact for a matrix within this share of the diagonal. So with the diagonal lowered by
    # it, success proves definiteness, and the log determinant is a lower bound.
    return (p + 4.0) * p * DBL_EPSILON


cdef struct Elimination:
    Row* rows  # off-diagonal entries among the nodes that are left
    double* pivots
    int* position  # of each node in the pivot's row, plus one
    int* visited
    Arena* arena
    Spare* spare  # NULL for none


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
                append(row, links.index[slot], -factor * links.value[slot], state.arena)
    for a in range(links.size):
        state.position[links.index[a]] = 0
    links.size = 0


cdef double remainder_log_det(Elimination* state, const int* nodes, int count, Watch* watch) noexcept nogil:
    cdef Py_ssize_t ld = count
    cdef double* dense
    cdef Row* row
    cdef int i, e
    if state.spare == NULL or affords(state.arena, ld * ld * sizeof(double)):
        dense = take_doubles(state.arena, ld * ld)
    else:
        dense, state.spare.used = state.spare.matrix, True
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
    return dense_log_det(dense, count, ld, watch)


cdef double eliminate_all(Elimination* state, int* nodes, int count, Watch* watch) noexcept nogil:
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
            if not state.pivots[node] > 0 or state.arena.wanted or (i % 64 == 63 and must_stop(watch)):
                return NAN
            total += log(state.pivots[node])
            eliminate(state, node)
        if 16 * (count - kept) < count:
            most_links += 1 + most_links / 4
        count = kept
    return total + remainder_log_det(state, nodes, count, watch) if count else total


cdef double sparse_log_det(
    const Row* matrix, int p, double margin, Spare* spare, Arena* arena, Watch* watch
) noexcept nogil:
    # Of the matrix with its diagonal lowered by the share `margin`.
    # NaN if that is not positive definite, memory ran out, or the watch said stop.
    if arena.wanted:
        return NAN
    cdef int mark = arena.count, i, e
    cdef Elimination state = Elimination(
        take_rows(arena, p), take_doubles(arena, p), take_ints(arena, p), take_ints(arena, p), arena, spare
    )
    cdef int* nodes = take_ints(arena, p)
    cdef double total = NAN
    if not arena.wanted:
        for i in range(p):
            nodes[i] = i
            reserve(&state.rows[i], matrix[i].size, arena)
            for e in range(matrix[i].size):
                if matrix[i].index[e] == i:
                    state.pivots[i] = (1 - margin) * matrix[i].value[e]
                else:
                    append(&state.rows[i], matrix[i].index[e], matrix[i].value[e], arena)
    if not arena.wanted:
        total = eliminate_all(&state, nodes, p, watch)
    free_rows(state.rows, p, arena)
    release(arena, mark)
    if arena.wanted and spare != NULL:
        arena.wanted, spare.used = 0, True
        scatter_rows(matrix, p, spare.matrix, p)
        for i in range(p):
            spare.matrix[i * (p + <Py_ssize_t>1)] *= 1 - margin
        return dense_log_det(spare.matrix, p, p, watch)
    return NAN if arena.wanted else total


cdef inline double diagonal_entry(const Row* matrix, int i) noexcept nogil:
    cdef int e
    for e in range(matrix[i].size):
        if matrix[i].index[e] == i:
            return matrix[i].value[e]
    return 0


cdef inline double scaled_row_sum(const Row* row, const double* scale) noexcept nogil:
    cdef double total = 0
    cdef int e
    for e in range(row.size):
        total += fabs(row.value[e]) * scale[row.index[e]]
    return total


cdef bint is_dominant(const Row* matrix, int p, double* diagonal, double* scale) noexcept nogil:
    # Looks for a positive scaling under which the diagonal dominates every row, by Gauss-Seidel.
    cdef double growth = INFINITY, before, step, rounding
    cdef int i, _attempt
    for i in range(p):
        diagonal[i] = diagonal_entry(matrix, i)
        if not 0 < diagonal[i] < INFINITY:
            return False
        scale[i] = 1 / sqrt(diagonal[i])
    for _attempt in range(12):
        for i in range(p):
            rounding = 4 * DBL_EPSILON * (matrix[i].size + 2)
            if not scaled_row_sum(&matrix[i], scale) < (2 - rounding) * diagonal[i] * scale[i]:
                break
        else:
            return True
        before, growth = growth, 0
        for i in range(p):
            step = (sqrt(diagonal[i]) + scaled_row_sum(&matrix[i], scale)) / diagonal[i] - 2 * scale[i]
            scale[i] += step
            growth += step * sqrt(diagonal[i])
        if growth > before:
            break
    return False


cdef bint is_definite(const Row* matrix, int p, Spare* spare, Arena* arena, Watch* watch) noexcept nogil:
    cdef int mark = arena.count
    cdef double* scratch = take_doubles(arena, 2 * p)
    cdef bint dominant = not arena.wanted and is_dominant(matrix, p, scratch, scratch + p)
    release(arena, mark)
    return dominant or isfinite(sparse_log_det(matrix, p, rounding_margin(p), spare, arena, watch))
