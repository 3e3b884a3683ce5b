# Showing a large, well-conditioned sparse matrix positive definite by conjugate gradients from random vectors.
#
# Suppose that A has a unit eigenvector v whose eigenvalue is not positive. While all the steps of conjugate gradients
# on A y = x are positive, the residual's part along v cannot shrink. So if the residual falls to delta, |v'x| was at
# most delta. For x uniform in the cube [-1, 1]**p, that has a probability of at most sqrt(2) delta (Ball's bound on
# the sections of a cube). With eight such x and delta = 2**-9, a matrix that is not definite passes with a
# probability under 2**-64.

cdef enum:
    N_STARTS = 8  # a multiple of PAD. More take fewer steps, and eight fill a line of the cache.
    # Steps before it gives up. About 5 sqrt(condition number) are needed, and each costs a product with the matrix.
    MOST_GRADIENT_STEPS = 300

cdef double SMALL_RESIDUAL = 2.0 ** -9

cdef struct ByStart:
    double of[N_STARTS]

cdef struct Gradients:
    # Each vector has N_STARTS numbers for each variable. The matrix is scaled to a unit diagonal.
    const Row* matrix
    int p
    double* scale
    double* residual
    double* direction
    double* scaled  # the direction, times the scale
    double* image  # the matrix times the direction


cdef inline bint has_vanished(double square) noexcept nogil:
    # The other half is left for rounding.
    return sqrt(square) < SMALL_RESIDUAL / 2


cdef inline double random_number(uint64_t count) noexcept nogil:
    # The generator SplitMix64, as a number in [-1, 1).
    cdef uint64_t bits = (count + 1) * 0x9E3779B97F4A7C15ULL
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return ((bits ^ (bits >> 31)) >> 11) * DBL_EPSILON - 1


cdef void multiply_directions(void* argument, Chunk chunk) noexcept nogil:
    cdef const Gradients* cg = <Gradients*>argument
    cdef const Row* row
    cdef double* out
    cdef Py_ssize_t j, k
    for j in range(chunk.first, chunk.end):
        row, out = &cg.matrix[j], cg.image + j * N_STARTS
        kernels.full.combine_wide(out, cg.scaled, N_STARTS, row.index, row.value, row.size, N_STARTS)
        for k in range(N_STARTS):
            out[k] *= cg.scale[j]


cdef inline ByStart products_by_start(const Gradients* cg, const double* x, const double* y) noexcept nogil:
    cdef ByStart total
    cdef Py_ssize_t j, k
    memset(&total, 0, sizeof(ByStart))
    for j in range(cg.p):
        for k in range(N_STARTS):
            total.of[k] += x[j * N_STARTS + k] * y[j * N_STARTS + k]
    return total


cdef void move_residuals(Gradients* cg, ByStart length) noexcept nogil:
    cdef Py_ssize_t j, k
    for j in range(cg.p):
        for k in range(N_STARTS):
            cg.residual[j * N_STARTS + k] -= length.of[k] * cg.image[j * N_STARTS + k]


cdef void turn_directions(Gradients* cg, ByStart kept) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef ByStart direction
    cdef double scale
    for j in range(cg.p):
        scale = cg.scale[j]
        for k in range(N_STARTS):
            direction.of[k] = cg.residual[j * N_STARTS + k] + kept.of[k] * cg.direction[j * N_STARTS + k]
        for k in range(N_STARTS):
            cg.direction[j * N_STARTS + k] = direction.of[k]
        for k in range(N_STARTS):
            cg.scaled[j * N_STARTS + k] = scale * direction.of[k]


cdef bint residuals_vanish(Gradients* cg, double product_rounding, StopCheck* stop) noexcept nogil:
    # A start whose residual has vanished takes steps of no length from then on.
    cdef ByStart square = products_by_start(cg, cg.residual, cg.residual), before, curvature, extent, length, kept
    cdef ByStart rounding  # the most that it can have taken from the residual's part along v
    cdef double size
    cdef int left, k, _step
    memset(&rounding, 0, sizeof(ByStart))
    for _step in range(MOST_GRADIENT_STEPS):
        if not share_chunks(stop, multiply_directions, cg, cg.p, 4 * ROWS_AT_ONCE):
            return False
        curvature = products_by_start(cg, cg.direction, cg.image)
        extent = products_by_start(cg, cg.direction, cg.direction)
        for k in range(N_STARTS):
            length.of[k] = 0
            if has_vanished(square.of[k]):
                continue
            length.of[k], size = square.of[k] / curvature.of[k], sqrt(extent.of[k]) + sqrt(square.of[k])
            rounding.of[k] += size * (length.of[k] * product_rounding + 4 * DBL_EPSILON)
            if not (length.of[k] > 0 and rounding.of[k] < SMALL_RESIDUAL / 4):
                return False
        move_residuals(cg, length)
        before, square, left = square, products_by_start(cg, cg.residual, cg.residual), 0
        for k in range(N_STARTS):
            left += not has_vanished(square.of[k])
            kept.of[k] = 0 if has_vanished(square.of[k]) else square.of[k] / before.of[k]
        if left == 0:
            return True
        turn_directions(cg, kept)
    return False


cdef bint is_definite_from_random_starts(const Row* matrix, int p, Arena* arena, StopCheck* stop) noexcept nogil:
    # False decides nothing. The vectors come from a fixed seed, so that a solve can be repeated.
    cdef int mark = arena.count, longest = 0
    cdef Py_ssize_t n = <Py_ssize_t>p * N_STARTS, j
    cdef double* scale = allocate_doubles(arena, p + 4 * n)
    if arena.wanted:
        release_to(arena, mark)
        return False
    cdef Gradients cg = Gradients(matrix, p, scale, scale + p, scale + p + n, scale + p + 2 * n, scale + p + 3 * n)
    cdef double norm = 0
    for j in range(p):
        scale[j] = 1 / sqrt(diagonal_entry(matrix, j))
    for j in range(p):
        norm, longest = max(norm, scale[j] * scaled_row_sum(&matrix[j], scale)), max(longest, matrix[j].size)
    for j in range(n):
        cg.residual[j] = cg.direction[j] = random_number(j)
        cg.scaled[j] = scale[j // N_STARTS] * cg.direction[j]
    cdef bint has_passed = residuals_vanish(&cg, (longest + 4) * DBL_EPSILON * norm, stop)
    release_to(arena, mark)
    return has_passed
