# One column's problem on its working set. With A = W without row and column j, theta = omega_jj and
# beta = -omega[:, j] / theta, minimise
#
#     -log(theta) + theta q + l12 (theta n)**2,   where n = w_jj + sum(w |beta|)
#     and q = S_jj + w_jj l1_jj + beta' A beta - 2 beta' s + 2 sum(t |beta|),   t_i = w_i (l1_i + u_i / 2).
#
# Coordinate steps bring entries in, and conjugate gradients settle those that are in. Errors are sums of
# squared gradients times theta_i theta_j, which is on the scale of the duality gap and has no units.

cdef enum:
    COLUMN_VECTORS = 13


cdef void lay_out_column(Column* column, double* vectors, Py_ssize_t length) noexcept nogil:
    column.target = vectors
    column.threshold = vectors + length
    column.weight = vectors + 2 * length
    column.metric = vectors + 3 * length
    column.inverse_diagonal = vectors + 4 * length
    column.beta = vectors + 5 * length
    column.residual = vectors + 6 * length
    column.sign = vectors + 7 * length
    column.gradient = vectors + 8 * length
    column.direction = vectors + 9 * length
    column.image = vectors + 10 * length
    column.scratch = vectors + 11 * length


cdef void admit_entries(Column* column) noexcept nogil:
    # One exact coordinate step on each entry that is zero and should not be.
    cdef double ridge = column.l12 * column.theta, n = column.degree, limit, weight, step
    cdef int i
    for i in range(column.size):
        if column.beta[i] != 0:
            continue
        weight = column.weight[i]
        limit = column.threshold[i] + ridge * weight * n
        if fabs(column.residual[i]) > limit:
            step = soft(column.residual[i], limit) / (1 / column.inverse_diagonal[i] + ridge * weight * weight)
            n += weight * fabs(step)
            column.storage.step_entry(column, i, step)


cdef Outcome solve_column(Column* column, double tolerance, int most_rounds, double* work, Watch* watch) noexcept nogil:
    # Adds its multiplications to `work`.
    cdef double ridge
    cdef int turn, steps
    cdef bint entering
    kernels.column_residual(column)
    if not kernels.column_measure(column):
        return BREAKDOWN
    for turn in range(most_rounds):
        # An entry that wants to enter does, however slightly: the graph is read from the exact zeros.
        entering = column.entry_error > (tolerance / 4 if turn else 0)
        if not entering and column.face_error + column.entry_error <= tolerance:
            break
        if column.size > 100 and must_stop(watch):
            return TIME_LIMIT
        if entering:
            admit_entries(column)
            if not kernels.column_measure(column):
                return BREAKDOWN
        # Newton's curvature lets theta follow beta. Holding theta is slower, but always descends.
        ridge = column.l12 * column.theta
        if turn < 12 or turn % 4:
            ridge /= 1 + 2 * ridge * column.theta * column.degree * column.degree
        steps = kernels.column_descend(column, ridge, max(tolerance / 2, 1e-4 * column.face_error))
        if steps < 0 or not kernels.column_measure(column):
            return BREAKDOWN
        work[0] += (steps + 1.0) * column.padded * (column.size + 50)
    return RUNNING
