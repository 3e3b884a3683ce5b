# The steps of a column's update that do not depend on how W is stored. A sweep calls them in this order, and
# between them gathers the Gram matrix, adds up the fitted column, lists the violators and writes to W.

# Violators whose error is under this many tolerances wait for the next sweep rather than cost another round.
cdef double SLIGHT_VIOLATION = 10


cdef bint load_column(Ascent* a, int j, const stored* centre) noexcept nogil:
    # All of the column's problem but the Gram matrix. False if there is no room for that.
    cdef const Problem* problem = &a.component.problem
    cdef Columns columns = a.columns
    cdef Row members = columns.sets[j]
    cdef Column* c = &a.column
    cdef double l1 = problem.l1
    cdef int size = members.size, e, i
    c.size, c.padded, c.storage = size, (size + PAD - 1) // PAD * PAD, storage_of(a.single)
    if size > a.gram_capacity:
        free_gram(a)
        a.gram_capacity = min(padded_length(size + size // 2), a.length)
        c.gram = charged_block(&a.component.arena, a.gram_capacity * a.gram_capacity * sizeof(double))
        if c.gram == NULL:
            return False
    for e in range(size):
        i = members.index[e]
        c.beta[e], c.target[e], c.weight[e] = members.value[e], centre[i], 1
        c.threshold[e] = l1 + columns.u[i] / 2
        c.metric[e], c.inverse_diagonal[e] = columns.theta[i], columns.inverse_diagonal[i]
    if not is_uniform(problem):
        for e in range(size):
            i = members.index[e]
            if a.lines.weight != NULL:
                c.weight[e] = (<const stored*>a.lines.weight)[i]
            c.threshold[e] = (<const stored*>a.lines.fixed)[i] + c.weight[e] * columns.u[i] / 2
    for e in range(size, c.padded):
        c.beta[e] = c.target[e] = c.threshold[e] = c.weight[e] = c.metric[e] = c.inverse_diagonal[e] = 0
    c.variance, c.own_weight = columns.variance[j], weight_at(problem, j, j)
    return True


cdef inline double column_tolerance(const Ascent* a, int j) noexcept nogil:
    # No finer than rounding allows.
    cdef double rounding = 4 * DBL_EPSILON * a.columns.theta[j] * a.columns.diagonal[j]
    return max(a.plan.tolerance, rounding * rounding * a.column.size)


cdef inline double column_half_multiplier(const Column* c) noexcept nogil:
    # u_j / 2
    return c.l12 * c.theta * c.degree


cdef inline double column_diagonal(const Column* c) noexcept nogil:
    # W_jj
    return c.variance + c.own_weight * (2 * column_half_multiplier(c))


cdef Outcome solve_loaded_column(Ascent* a, int j) noexcept nogil:
    # Fills a.active. Zeros that have no wish to enter leave the working set.
    cdef double tolerance = column_tolerance(a, j)
    cdef Outcome outcome = solve_column(&a.column, tolerance, a.plan.most_rounds, &a.work, &a.component.stop)
    if outcome != RUNNING:
        return outcome
    cdef const Column* c = &a.column
    cdef Row members = a.columns.sets[j]
    cdef ActiveSet active = a.active
    cdef double half_multiplier = column_half_multiplier(c), beta
    cdef int e, i, count = 0
    # Once a set has settled it has no zero, and plain copies are much quicker than the loop below.
    while count < c.size and c.beta[count] != 0:
        count += 1
    cdef int kept = count
    memcpy(members.value, c.beta, count * sizeof(double))
    memcpy(active.beta, c.beta, count * sizeof(double))
    memcpy(active.index, members.index, count * sizeof(int))
    for e in range(count, c.size):
        i, beta = members.index[e], c.beta[e]
        if beta != 0:
            active.index[count], active.beta[count] = i, beta
            count += 1
        elif not fabs(c.residual[e]) > c.threshold[e] + half_multiplier * c.weight[e]:
            continue
        members.index[kept], members.value[kept] = i, beta
        kept += 1
    a.columns.sets[j].size, a.active.count = kept, count
    return RUNNING


cdef inline bint is_column_settled(const Ascent* a, int j, double violation) noexcept nogil:
    # A column's first violators never wait.
    return violation <= SLIGHT_VIOLATION * column_tolerance(a, j) and (a.column.size or not a.violators.count)


cdef double place_support(Ascent* a, stored* row, int j, const Box* box, int first, int end) noexcept nogil:
    # Puts the support from `first` to `end` exactly on the edge of the box, in W's row and in the fitted column, so
    # that only the entries off it are over-relaxed. Returns the weighted square of the step.
    cdef Row members = a.columns.sets[j]
    cdef stored* fitted = <stored*>a.lines.fitted
    cdef const stored* centre = <const stored*>box.centre
    cdef const stored* half = <const stored*>box.half
    cdef double offset = box.offset, edge, change = 0
    cdef int e, i
    for e in range(members.size):
        i = members.index[e]
        if members.value[e] != 0 and first <= i < end:
            edge = centre[i] - copysign(half[i] + offset, members.value[e])
            change += (edge - row[i]) ** 2 * a.columns.theta[i]
            row[i] = fitted[i] = <stored>edge
    return change


cdef double finish_column(Ascent* a, int j, double change) noexcept nogil:
    # Takes the weighted square of the step off the diagonal, and returns W_jj.
    cdef Column* c = &a.column
    cdef Columns columns = a.columns
    cdef double multiplier = 2 * column_half_multiplier(c), diagonal = column_diagonal(c)
    a.change += c.theta * (change + c.theta * (diagonal - columns.diagonal[j]) ** 2)
    if c.l12 > 0:
        a.change += (multiplier - columns.u[j]) ** 2 / (4 * c.l12)
    settle_column(a, j, Settled(c.theta, multiplier, diagonal))
    return diagonal
