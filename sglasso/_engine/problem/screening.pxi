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
                        unite_sets(parent, column + found[e], row + i)

    def roots(self, others):
        """Each variable's component, named by its first member, after merging in the other forests."""
        cdef Forest other
        cdef int j
        for other in others:
            merge_forest(&self.parent[0], &other.parent[0], self.parent.shape[0])
        for j in range(self.parent.shape[0]):
            self.parent[j] = find_root(&self.parent[0], j)
        return self.parent.base
