# Exact screening: variables that no chain of |S_ij| > T_ij at the least multipliers joins can be solved apart.

cdef inline int find_root(int* parent, int i) noexcept nogil:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


cdef inline bint unite_sets(int* parent, int i, int j) noexcept nogil:
    # The lower root wins, so the forest's roots do not depend on the order of the unions.
    i, j = find_root(parent, i), find_root(parent, j)
    parent[max(i, j)] = min(i, j)
    return i != j


cdef void merge_forest(int* parent, const int* other, int size) noexcept nogil:
    cdef int j
    for j in range(size):
        unite_sets(parent, j, other[j])


cdef void unite_linked(
    const Problem* problem, const double* half_multiplier, int* parent, int* found, int part, int parts, StopCheck* stop
) noexcept nogil:
    # For the whole problem; takes every parts-th row.
    cdef const Source* source = &problem.source
    cdef int p = problem.p, components = p, j = part, i, e, count
    cdef Py_ssize_t entry
    cdef double limit
    if source.kind != DENSE_SOURCE and source.entries.row_start == NULL:
        return
    while j < p and components > 1 and not (j // parts % 256 == 255 and should_stop(stop)):
        count = 0
        if source.kind != DENSE_SOURCE:
            for entry in range(source.entries.row_start[j], source.entries.row_start[j + 1]):
                i = found[count] = source.entries.columns[entry]
                limit = threshold_at(problem, j, i, half_multiplier[i] + half_multiplier[j])
                count += i > j and fabs(source.entries.values[entry]) > limit
        elif is_uniform(problem):
            limit = problem.l1 + half_multiplier[j]
            count = kernels.links(found, stored_row(source, j), half_multiplier, limit, j + 1, p)
        else:
            for i in range(j + 1, p):
                found[count] = i
                limit = threshold_at(problem, j, i, half_multiplier[i] + half_multiplier[j])
                count += fabs(stored_row(source, j)[i]) > limit
        for e in range(count):
            if parent[found[e]] != parent[j]:
                components -= unite_sets(parent, found[e], j)
        j += parts
