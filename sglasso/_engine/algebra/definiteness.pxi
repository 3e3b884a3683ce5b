# Proofs that a sparse symmetric matrix is positive definite, rounding included.

# Passes in search of a scaling that makes the diagonal dominant. Each costs as much as a product with the matrix.
cdef int DOMINANCE_PASSES = 12
# Elimination first drops entries at this level, and after each failure at one this many times finer. A coarse
# level is quick, but proves only a matrix that is far from singular. Small matrices are not worth the gamble.
cdef double COARSEST_DROP = 3e-4, DROP_REFINEMENT = 50
cdef int LEAST_SIZE_TO_DROP = 3000


cdef bint is_dominant(const Row* matrix, int p, double* diagonal, double* scale) noexcept nogil:
    # Looks for a positive scaling under which the diagonal dominates every row, by Gauss-Seidel.
    cdef double growth = INFINITY, before, step, rounding
    cdef int i, _attempt
    for i in range(p):
        diagonal[i] = diagonal_entry(matrix, i)
        if not 0 < diagonal[i] < INFINITY:
            return False
        scale[i] = 1 / sqrt(diagonal[i])
    for _attempt in range(DOMINANCE_PASSES):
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


cdef bint is_definite(const Row* matrix, int p, Spare spare, Arena* arena, StopCheck* stop) noexcept nogil:
    cdef int mark = arena.count
    cdef double* scratch = allocate_doubles(arena, 2 * p)
    cdef bint dominant = not arena.wanted and is_dominant(matrix, p, scratch, scratch + p)
    release_to(arena, mark)
    if dominant:
        return True
    cdef double level = COARSEST_DROP
    while p >= LEAST_SIZE_TO_DROP and level > DROP_REFINEMENT * FINEST_DROP:
        if isfinite(factorise_sparse(matrix, p, Dropping(level, 0, BELOW), spare, arena, stop).log_det):
            return True
        level /= DROP_REFINEMENT
    return isfinite(log_det_lower_bound(matrix, p, spare, arena, stop))
