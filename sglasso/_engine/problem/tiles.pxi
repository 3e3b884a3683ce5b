# The compiled parts of screening factors tile by tile; _solving/tiles.py drives them.

cdef enum:
    # Groups along each side of a tile. A tile takes milliseconds, and all its pairs fit in a few megabytes.
    TILE_GROUPS = 16

SCREEN_GROUP = GROUP
# A limit's two factors are capped here, so that their product stays within a float's range.
cdef double LARGEST_LIMIT_FACTOR = 1e18


def pack_factors(
    const double[:, ::1] factors, const double[::1] reach, const double[::1] roots, double unit, float[:, :, ::1] out
):
    """Fills zeroed groups for `candidate_pairs`. `roots` holds each variable's norm, and `unit` the largest of all."""
    cdef Py_ssize_t p = factors.shape[0], n = factors.shape[1], j, k
    cdef double scale
    with nogil:
        for j in range(out.shape[0] * GROUP):
            if j >= p or roots[j] == 0:
                out[j // GROUP, n, j % GROUP] = out[j // GROUP, n + 1, j % GROUP] = <float>LARGEST_LIMIT_FACTOR
                continue
            scale = 1 / roots[j]
            for k in range(n):
                out[j // GROUP, k, j % GROUP] = <float>(factors[j, k] * scale)
            out[j // GROUP, n, j % GROUP] = <float>min(reach[j] * scale / unit, LARGEST_LIMIT_FACTOR)
            out[j // GROUP, n + 1, j % GROUP] = <float>min(unit * scale, LARGEST_LIMIT_FACTOR)


cdef int keep_candidates(
    int* pairs, int count, int row, int column, int height, bint is_diagonal, int* forest
) noexcept nogil:
    # From a tile's numbering to its task's. With a forest, only the pairs that join two of its trees stay.
    cdef int first_column_node = 0 if is_diagonal else height, kept = 0, e, i, j
    for e in range(count):
        i, j = row + pairs[2 * e], column + pairs[2 * e + 1]
        if is_diagonal and i >= j:
            continue
        if forest == NULL or unite_sets(forest, i, first_column_node + j):
            pairs[2 * kept], pairs[2 * kept + 1] = i, j
            kept += 1
    return kept


def candidate_pairs(const float[:, :, ::1] rows, const float[:, :, ::1] columns, bint is_diagonal, double most):
    """Every pair that may be near, given float32's worst rounding, or None if there are over `most`.

    If `most` is negative, only enough of them to connect the same variables.
    """
    cdef int n = rows.shape[1] - 2, side = TILE_GROUPS * GROUP, height = rows.shape[0] * GROUP
    cdef int row, first_column, column, count
    cdef int[:, ::1] pairs = np.empty((side * side, 2), dtype=np.intc)
    cdef float[::1] partial = np.empty(side * side, dtype=np.float32)
    cdef int[::1] forest = np.arange(height + columns.shape[0] * GROUP, dtype=np.intc)
    cdef int* trees = &forest[0] if most < 0 else NULL
    cdef Tile tile = Tile(NULL, NULL, 0, 0, n, False, (n + 16) * FLT_EPSILON, &partial[0])
    cdef double total = 0
    cdef unsigned mode
    found = [np.empty((0, 2), dtype=np.intc)]
    for row in range(0, rows.shape[0], TILE_GROUPS):
        first_column = row if is_diagonal else 0
        for column in range(first_column, columns.shape[0], TILE_GROUPS):
            tile.rows, tile.height = &rows[row, 0, 0], min(side, (rows.shape[0] - row) * GROUP)
            tile.columns, tile.width = &columns[column, 0, 0], min(side, (columns.shape[0] - column) * GROUP)
            tile.is_diagonal = is_diagonal and row == column
            with nogil:
                mode = flush_subnormals()
                count = kernels.screen_tile(&pairs[0, 0], &tile)
                restore_subnormals(mode)
                count = keep_candidates(&pairs[0, 0], count, row * GROUP, column * GROUP, height, is_diagonal, trees)
            total += count
            if 0 <= most < total:
                return None
            if count:
                found.append(np.array(pairs[:count]))
            PyErr_CheckSignals()
    return np.concatenate(found)


def exact_products(const double[:, ::1] factors, const int[:, ::1] pairs, int n_subtracted=0):
    """S_ij for each pair, just as the solver would compute it."""
    cdef double[::1] values = np.empty(pairs.shape[0])
    cdef Py_ssize_t n = factors.shape[1], e
    with nogil:
        for e in range(pairs.shape[0]):
            values[e] = signed_product(&factors[pairs[e, 0], 0], &factors[pairs[e, 1], 0], n, n_subtracted)
    return values.base
