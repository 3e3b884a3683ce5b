# Exact screening: variables that no chain of |S_ij| > T_ij at the least pulls joins can be solved apart.

cdef inline int find_root(int* parent, int i) noexcept nogil:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


cdef inline bint join(int* parent, int i, int j) noexcept nogil:
    # The lower root wins, so the forest's roots do not depend on the order of the joins.
    i, j = find_root(parent, i), find_root(parent, j)
    parent[max(i, j)] = min(i, j)
    return i != j


cdef void merge_forest(int* parent, const int* other, int size) noexcept nogil:
    cdef int j
    for j in range(size):
        join(parent, j, other[j])


cdef void join_linked(
    const Problem* problem, const double* half_pull, int* parent, int* found, int part, int parts, Watch* watch
) noexcept nogil:
    # For the whole problem; takes every parts-th row.
    cdef int p = problem.p, components = p, j = part, i, e, count
    cdef const double* row
    while j < p and components > 1 and not (j // parts % 256 == 255 and must_stop(watch)):
        row = problem.S + j * problem.stride
        if is_uniform(problem):
            count = kernels.links(found, row, half_pull, problem.l1 + half_pull[j], j + 1, p)
        else:
            count = 0
            for i in range(j + 1, p):
                found[count] = i
                count += fabs(row[i]) > threshold_at(problem, j, i, half_pull[i] + half_pull[j])
        for e in range(count):
            if parent[found[e]] != parent[j]:
                components -= join(parent, found[e], j)
        j += parts


cdef inline int find_links(const Problem* problem, const double* half_pull, int j, int* found) noexcept nogil:
    # Among all the variables of a uniform problem.
    cdef int variable = problem.variables[j]
    cdef double offset = problem.l1 + half_pull[variable]
    return kernels.links(found, problem.S + variable * problem.stride, half_pull, offset, 0, problem.stride)


cdef void order_for_cache(
    const Problem* problem, const double* half_pull, const int* component, int* variables, int* local_index,
    Arena* arena, Watch* watch,
) noexcept nogil:
    # Reorders a large, well-linked component so that consecutive columns read many of the same rows of W.
    # Each next variable is the one most strongly linked to those just placed.
    cdef int p = problem.p, mark = arena.count, slot, best, e, i
    cdef double links = 0, recency = 1, excess
    cdef const double* row
    if p < 700 or not is_uniform(problem):
        return
    cdef int* found = take_ints(arena, problem.stride)
    cdef double* affinity = take_doubles(arena, p)
    for e in range(0 if arena.wanted else 32):
        links += find_links(problem, half_pull, e * (p // 32), found) / 32.0
    for slot in range(p - 1 if links > 50 else 0):
        if slot % 256 == 255:
            for i in range(slot, p):
                affinity[i] /= recency
            recency = 1
            if must_stop(watch):
                break
        recency *= 1.1
        row = problem.S + variables[slot] * problem.stride
        for e in range(find_links(problem, half_pull, slot, found)):
            i = found[e]
            excess = fabs(row[i]) - problem.l1 - half_pull[i] - half_pull[variables[slot]]
            if component[i] == component[variables[0]]:
                affinity[local_index[i]] += recency * excess * excess
        best, excess = slot + 1, 0
        for i in range(slot + 1, p):
            if affinity[i] > excess:
                best, excess = i, affinity[i]
        variables[slot + 1], variables[best] = variables[best], variables[slot + 1]
        affinity[best] = affinity[slot + 1]
        local_index[variables[best]], local_index[variables[slot + 1]] = best, slot + 1
    release(arena, mark)


cdef class Forest:
    """Connected components, built up from square tiles of a covariance matrix that is never whole."""

    cdef int[::1] parent

    def __init__(self, int size):
        self.parent = np.arange(size, dtype=np.intc)

    def is_joined(self, int row, int column, int width):
        """Whether a tile's variables are all in one component already."""
        cdef int* parent = &self.parent[0]
        cdef int size = self.parent.shape[0], root = find_root(parent, row), i
        for i in range(width):
            if find_root(parent, min(row + i, size - 1)) != root:
                return False
            if find_root(parent, min(column + i, size - 1)) != root:
                return False
        return True

    def join_tile(self, const stored[:, ::1] tile, int row, int column, const stored[::1] half):
        """Joins i and j wherever |S_ij| > half[i] + half[j]. The tile's width is a multiple of 16."""
        cdef int width = tile.shape[1], i, e
        cdef int[::1] found = np.empty(width, dtype=np.intc)
        cdef double[::1] zeros = np.zeros(width)
        cdef Box box = Box(&zeros[0], &half[column], 0)
        cdef const Storage* storage = kernels.full
        cdef int* parent = &self.parent[0]
        if stored is float:
            storage = kernels.single
        with nogil:
            for i in range(min(tile.shape[0], self.parent.shape[0] - row)):
                box.offset = half[row + i]
                for e in range(storage.outside(&found[0], &tile[i, 0], &box, width)):
                    if parent[column + found[e]] != parent[row + i]:
                        join(parent, column + found[e], row + i)

    def roots(self, others):
        """Each variable's component, named by its first member, after merging in the other forests."""
        cdef Forest other
        cdef int j
        for other in others:
            merge_forest(&self.parent[0], &other.parent[0], self.parent.shape[0])
        for j in range(self.parent.shape[0]):
            self.parent[j] = find_root(&self.parent[0], j)
        return self.parent.base
