# Showing a large, well-conditioned sparse matrix positive definite by conjugate gradients from random vectors.
#
# Suppose that A has a unit eigenvector v whose eigenvalue is not positive. While all the steps of conjugate gradients
# on A y = x are positive, the residual's part along v cannot shrink. So if the residual falls to delta, |v'x| was at
# most delta. For x uniform in the cube [-1, 1]**p, that has a probability of at most sqrt(2) delta (Ball's bound on
# the sections of a cube). With four such x and delta = 2**-17, a matrix that is not definite passes with a
# probability under 2**-64.

cdef enum:
    N_STARTS = 4
    # Steps before it gives up. About 8 sqrt(condition number) are needed, and each costs a product with the matrix.
    MOST_GRADIENT_STEPS = 300

cdef double SMALL_RESIDUAL = 2.0 ** -17

cdef struct Gradients:
    # Each vector has N_STARTS numbers for each variable. The matrix is scaled to a unit diagonal.
    const Row* matrix
    int p
    double* scale
    double* residual
    double* direction
    double* scaled  # the direction, times the scale
    double* image  # the matrix times the direction


cdef inline double random_number(uint64_t count) noexcept nogil:
    # The generator SplitMix64, as a number in [-1, 1).
    cdef uint64_t bits = (count + 1) * 0x9E3779B97F4A7C15ULL
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return ((bits ^ (bits >> 31)) >> 11) * DBL_EPSILON - 1


cdef void multiply_directions(void* argument, Chunk chunk) noexcept nogil:
    cdef const Gradients* cg = <Gradients*>argument
    cdef double total[N_STARTS]
    cdef Row row
    cdef Py_ssize_t j, e, k
    for j in range(chunk.first, chunk.end):
        row = cg.matrix[j]
        memset(total, 0, sizeof(total))
        for e in range(row.size):
            for k in range(N_STARTS):
                total[k] += row.value[e] * cg.scaled[<Py_ssize_t>row.index[e] * N_STARTS + k]
        for k in range(N_STARTS):
            cg.image[j * N_STARTS + k] = cg.scale[j] * total[k]


cdef inline double start_product(const Gradients* cg, const double* x, const double* y, int k) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(cg.p):
        total += x[j * N_STARTS + k] * y[j * N_STARTS + k]
    return total


cdef double step_from_start(Gradients* cg, int k, double* square) noexcept nogil:
    # One step of conjugate gradients. `square` is the residual's. Returns the step's length, which may be NaN.
    cdef double length = square[0] / start_product(cg, cg.direction, cg.image, k), before = square[0]
    cdef Py_ssize_t j, at
    square[0] = 0
    for j in range(cg.p):
        at = j * N_STARTS + k
        cg.residual[at] -= length * cg.image[at]
        square[0] += cg.residual[at] * cg.residual[at]
    cdef double kept = square[0] / before
    for j in range(cg.p):
        at = j * N_STARTS + k
        cg.direction[at] = cg.residual[at] + kept * cg.direction[at]
        cg.scaled[at] = cg.scale[j] * cg.direction[at]
    return length


cdef bint residuals_vanish(Gradients* cg, double product_rounding, StopCheck* stop) noexcept nogil:
    cdef double square[N_STARTS]
    cdef double rounding[N_STARTS]  # the most that it can have taken from the residual's part along v
    cdef double size, length
    cdef int left = N_STARTS, k, _step
    cdef bint is_done[N_STARTS]
    for k in range(N_STARTS):
        square[k], rounding[k], is_done[k] = start_product(cg, cg.residual, cg.residual, k), 0, False
    for _step in range(MOST_GRADIENT_STEPS):
        if not share_chunks(stop, multiply_directions, cg, cg.p, 4 * ROWS_AT_ONCE):
            return False
        for k in range(N_STARTS):
            if is_done[k]:
                continue
            size = sqrt(start_product(cg, cg.direction, cg.direction, k)) + sqrt(square[k])
            length = step_from_start(cg, k, &square[k])
            rounding[k] += size * (length * product_rounding + 4 * DBL_EPSILON)
            if not (length > 0 and rounding[k] < SMALL_RESIDUAL / 4):
                return False
            is_done[k] = sqrt(square[k]) < SMALL_RESIDUAL / 2
            left -= is_done[k]
        if left == 0:
            return True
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
