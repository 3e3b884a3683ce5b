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


cdef int without_forced_zeros(const Problem* problem, int variable, int* found, int count) noexcept nogil:
    # Among the whole problem's variables, like the next two.
    if problem.zeros == NULL:
        return count
    cdef const unsigned char* is_zero = problem.zeros + variable * problem.n_variables
    cdef int kept = 0, e
    for e in range(count):
        found[kept] = found[e]
        kept += not is_zero[found[e]]
    return kept


cdef int list_over_own_limits(
    const Problem* problem, const double* half, double shift, int variable, int first, int* found
) noexcept nogil:
    # Those from `first` on with |S_ij| > T_ij + shift, for a dense source. `half` is half of each u, or NULL.
    cdef const double* row = stored_row(&problem.source, variable)
    cdef Py_ssize_t start = variable * problem.n_variables
    cdef const double* l1_row = problem.l1_matrix + start if problem.l1_matrix != NULL else NULL
    cdef const double* weight_row = problem.weights + start if problem.weights != NULL else NULL
    cdef double offset = problem.l1 + (half[variable] if half != NULL else 0)
    cdef int count = kernels.own_links(found, row, l1_row, weight_row, half, offset, shift, first, problem.n_variables)
    return without_forced_zeros(problem, variable, found, count)


cdef int list_links(
    const Problem* problem, const double* half, double shift, int variable, int first, int* found
) noexcept nogil:
    # The same for any penalty.
    if has_own_limits(problem):
        return list_over_own_limits(problem, half, shift, variable, first, found)
    cdef const double* row = stored_row(&problem.source, variable)
    cdef int count = kernels.links(found, row, half, problem.l1 + half[variable] + shift, first, problem.n_variables)
    return without_forced_zeros(problem, variable, found, count)


cdef struct Screen:
    # One thread's part of the screen of the whole problem: every parts-th strip of rows.
    const Problem* problem
    const double* half_multiplier
    int* parent
    int* found
    int components
    Strip strip  # its matrix is NULL unless S has yet to be checked


cdef void unite_row(Screen* screen, int j) noexcept nogil:
    cdef const Problem* problem = screen.problem
    cdef const Source* source = &problem.source
    cdef const double* half = screen.half_multiplier
    cdef int* found = screen.found
    cdef int* parent = screen.parent
    cdef int count = 0, i, e
    cdef Py_ssize_t entry
    if source.kind != DENSE_SOURCE:
        for entry in range(source.entries.row_start[j], source.entries.row_start[j + 1]):
            i = found[count] = source.entries.columns[entry]
            if i > j:
                count += fabs(source.entries.values[entry]) > threshold_at(problem, j, i, half[i] + half[j])
    elif source.marks == NULL:
        count = list_links(problem, half, 0, j, j + 1, found)
    else:
        count = without_forced_zeros(problem, j, found, list_marked(source, j, found))
    for e in range(count):
        i = found[e]
        if parent[i] == parent[j]:
            continue
        if source.marks == NULL or fabs(stored_row(source, j)[i]) > half[i] + (problem.l1 + half[j]):
            screen.components -= unite_sets(parent, i, j)


cdef bint screen_part(Screen* screen, int part, int parts, StopCheck* stop) noexcept nogil:
    # False if S turns out not to be finite and symmetric.
    cdef const Source* source = &screen.problem.source
    cdef int p = screen.problem.p, first = part * STRIP, j
    cdef bint is_unchecked = screen.strip.matrix != NULL
    if source.kind != DENSE_SOURCE and source.entries.row_start == NULL:
        return True
    while first < p and (is_unchecked or screen.components > 1) and not (first and should_stop(stop)):
        if is_unchecked and not kernels.check_strip(&screen.strip, first) <= NEGLIGIBLE_ASYMMETRY:
            return False
        for j in range(first, min(first + STRIP, p)):
            if screen.components > 1:
                unite_row(screen, j)
        first += parts * STRIP
    return True
