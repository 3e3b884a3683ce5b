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
    # Newton's curvature lets theta follow beta, and is quick. Holding theta always descends, so after this many
    # rounds every HOLDING_INTERVAL-th does that.
    NEWTON_ROUNDS = 12
    HOLDING_INTERVAL = 4
    # From this size a round takes long enough to look at the clock.
    LEAST_SIZE_TO_POLL = 100
    # What a conjugate-gradient step costs beyond its product, as extra rows of the Gram matrix.
    STEP_OVERHEAD = 50

# The share of the tolerance that entries at zero may keep, and that conjugate gradients aim for. Smaller shares
# take more steps in a round, and larger ones more rounds.
cdef double ENTRY_SHARE = 0.25
cdef double FACE_SHARE = 0.5
# The most that one round reduces the error, since entries that enter next may undo any more.
cdef double ROUND_REDUCTION = 1e-4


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
            step = soft_threshold(column.residual[i], limit)
            step /= 1 / column.inverse_diagonal[i] + ridge * weight * weight
            n += weight * fabs(step)
            column.storage.step_entry(column, i, step)


cdef Outcome solve_column(
    Column* column, double tolerance, int most_rounds, double* work, StopCheck* stop
) noexcept nogil:
    # Adds its multiplications to `work`.
    cdef double ridge
    cdef int turn, steps
    cdef bint entering
    kernels.column_residual(column)
    if not kernels.column_measure(column):
        return BREAKDOWN
    for turn in range(most_rounds):
        # An entry that wants to enter does, however slightly: the graph is read from the exact zeros.
        entering = column.entry_error > (ENTRY_SHARE * tolerance if turn else 0)
        if not entering and column.face_error + column.entry_error <= tolerance:
            break
        if column.size > LEAST_SIZE_TO_POLL and should_stop(stop):
            return TIME_LIMIT
        if entering:
            admit_entries(column)
            if not kernels.column_measure(column):
                return BREAKDOWN
        ridge = column.l12 * column.theta
        if turn < NEWTON_ROUNDS or turn % HOLDING_INTERVAL:
            ridge /= 1 + 2 * ridge * column.theta * column.degree * column.degree
        steps = kernels.column_descend(column, ridge, max(FACE_SHARE * tolerance, ROUND_REDUCTION * column.face_error))
        if steps < 0 or not kernels.column_measure(column):
            return BREAKDOWN
        work[0] += (steps + 1.0) * column.padded * (column.size + STEP_OVERHEAD)
    return RUNNING
