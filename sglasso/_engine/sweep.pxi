# One sweep of block-coordinate ascent: each column in turn is solved, and becomes a row and column of W.
#
# After a whole sweep W is symmetric and feasible, because every entry was last written, and clipped to its
# box, when both of its pulls u_i and u_j had their final values.

cdef struct Span:
    # Part of a loop along W's rows or columns.
    Sweeper* s
    int count, start, end


cdef void over_range(Sweeper* s, Half function, int count, Py_ssize_t work) noexcept nogil:
    cdef Span own = Span(s, count, 0, s.job.dual.ld), offered = own
    if s.job.watch.partner == NULL or work < LEAST_SHARED_WORK:
        function(&own)
    else:
        own.end = offered.start = own.end // (2 * PANEL) * PANEL
        share(s.job.watch.partner, function, &own, &offered)


cdef void combine_span(void* argument) noexcept nogil:
    cdef Span span = (<Span*>argument)[0]
    cdef Sweeper* s = span.s
    cdef Dual* dual = &s.job.dual
    storage_of(dual).combine(
        shifted(s.fitted, span.start, dual.single), shifted(dual.W, span.start, dual.single), dual.ld,
        s.found, s.column.image, span.count, span.end - span.start,
    )


cdef void mirror_span(void* argument) noexcept nogil:
    cdef Span span = (<Span*>argument)[0]
    cdef Dual* dual = &span.s.job.dual
    storage_of(dual).mirror(dual.W, dual.ld, span.s.first, span.s.width, span.start, span.end)


cdef inline void catch_up(stored* W, Py_ssize_t ld, const int* rows, int count, int first, int j) noexcept nogil:
    # Columns are mirrored a panel at a time, so other rows lack those of j's panel that came before j.
    cdef Py_ssize_t m, e
    for m in range(first, j):
        for e in range(count):
            W[rows[e] * ld + m] = W[m * ld + rows[e]]


cdef bint resize_column(Sweeper* s, int size) noexcept nogil:
    cdef Column* c = &s.column
    c.size, c.padded = size, (size + PAD - 1) // PAD * PAD
    c.storage = storage_of(&s.job.dual)
    if size > s.gram_capacity:
        free_gram(s)
        s.gram_capacity = min(padded_length(size + size // 2), s.job.dual.ld)
        c.gram = charged_block(&s.job.arena, s.gram_capacity * s.gram_capacity * sizeof(double))
        return c.gram != NULL
    return True


cdef void load_column(Sweeper* s, stored* W, int j, const stored* centre) noexcept nogil:
    cdef const Problem* problem = &s.job.problem
    cdef const double* u = s.job.dual.u
    cdef const int* index = s.sets[j].index
    cdef Column* c = &s.column
    cdef double l1 = problem.l1
    cdef int size = c.size, e, i
    for e in range(size):
        i = index[e]
        c.beta[e], c.target[e], c.weight[e] = s.sets[j].value[e], centre[i], 1
        c.threshold[e], c.metric[e], c.inverse_diagonal[e] = l1 + u[i] / 2, s.theta[i], s.inverse_diagonal[i]
    if not is_uniform(problem):
        for e in range(size):
            c.threshold[e] = threshold_at(problem, j, index[e], u[index[e]] / 2)
            c.weight[e] = weight_at(problem, j, index[e])
    for e in range(size, c.padded):
        c.beta[e] = c.target[e] = c.threshold[e] = c.weight[e] = c.metric[e] = c.inverse_diagonal[e] = 0
    c.variance = s.variance[j]
    c.own_weight = weight_at(problem, j, j)
    catch_up(W, s.job.dual.ld, index, size, s.first, j)
    c.storage.gather(c, W, s.job.dual.ld, index)


cdef void fit_column(Sweeper* s, int j) noexcept nogil:
    # fitted = A @ beta. Zeros that have no wish to enter leave the working set.
    cdef Dual* dual = &s.job.dual
    cdef Column c = s.column
    cdef Row members = s.sets[j]
    cdef double pull = c.l12 * c.theta * c.degree, beta
    cdef int e, i, kept = 0, active = 0
    for e in range(c.size):
        i, beta = members.index[e], c.beta[e]
        s.found[active] = members.index[kept] = i
        c.image[active] = members.value[kept] = beta
        active += beta != 0
        kept += (beta != 0) | (fabs(c.residual[e]) > c.threshold[e] + pull * c.weight[e])
    s.sets[j].size = kept
    over_range(s, combine_span, active, active * dual.ld)
    s.work += (active + 8.0) * dual.ld


cdef void fill_box(Sweeper* s, int j, double pull, Box* box) noexcept nogil:
    # The box around S's column, if u_j / 2 is `pull`.
    cdef const Problem* problem = &s.job.problem
    cdef int i
    if is_uniform(problem):
        box.half, box.offset = s.half_limit, problem.l1 + pull
    else:
        for i in range(problem.p):
            (<double*>s.limit)[i] = threshold_at(problem, j, i, s.job.dual.u[i] / 2 + pull)
        box.half, box.offset = s.limit, 0


cdef void commit_column(Sweeper* s, stored* W, int j, const Box* box) noexcept nogil:
    cdef Dual* dual = &s.job.dual
    cdef Column* c = &s.column
    cdef Row members = s.sets[j]
    cdef stored* row = W + j * dual.ld
    cdef stored* fitted = <stored*>s.fitted
    cdef const stored* centre = <const stored*>box.centre
    cdef const stored* half = <const stored*>box.half
    cdef double pull = 2 * c.l12 * c.theta * c.degree, offset = box.offset, edge, change = 0
    cdef double diagonal = c.variance + c.own_weight * pull
    cdef int e, i

    # The support goes exactly to the edge of the box; only the entries off it are over-relaxed.
    for e in range(members.size):
        i = members.index[e]
        if members.value[e] != 0:
            edge = centre[i] - copysign(half[i] + offset, members.value[e])
            change += (edge - row[i]) ** 2 * s.theta[i]
            row[i] = fitted[i] = <stored>edge
    row[j] = centre[j]
    change += storage_of(dual).commit(row, fitted, box, s.root_theta, s.relaxation, dual.ld)
    row[j] = <stored>diagonal
    for i in range(s.first, s.first + s.width):
        W[i * dual.ld + j] = row[i]

    s.change += c.theta * (change + c.theta * (diagonal - s.diagonal[j]) ** 2)
    if c.l12 > 0:
        s.change += (pull - dual.u[j]) ** 2 / (4 * c.l12)
    s.theta[j], s.diagonal[j], s.inverse_diagonal[j], dual.u[j] = c.theta, diagonal, 1 / diagonal, pull
    (<stored*>s.half_limit)[j] = <stored>(pull / 2)
    (<stored*>s.root_theta)[j] = <stored>sqrt(c.theta)


cdef Outcome update_column(Sweeper* s, stored* W, int j) noexcept nogil:
    cdef Job* job = s.job
    cdef Box box
    cdef Outcome outcome
    cdef double error, tolerance
    cdef int _turn
    if stored is float:
        box.centre = s.covariance_copy + j * job.dual.ld
    else:
        load_covariance_row(&job.problem, j, s.centre, 1, kernels.full)
        box.centre = s.centre
    if s.foresee:
        # A start that was extrapolated along a path already shows most of the entries that will enter.
        memcpy(s.fitted, W + j * job.dual.ld, job.dual.ld * sizeof(stored))
        fill_box(s, j, job.dual.u[j] / 2, &box)
        find_violators(s, <stored*>s.fitted, j, &box)
        if s.n_violators and s.sets[j].size and not grow_working_set(s, j, &box):
            return OUT_OF_MEMORY
    for _turn in range(s.most_rounds):
        if not resize_column(s, s.sets[j].size):
            return OUT_OF_MEMORY
        load_column(s, W, j, <const stored*>box.centre)
        tolerance = max(s.tolerance, (4 * DBL_EPSILON * s.theta[j] * s.diagonal[j]) ** 2 * s.column.size)
        outcome = solve_column(&s.column, tolerance, s.most_rounds, &s.work, &job.watch)
        if outcome != RUNNING:
            return outcome
        fit_column(s, j)
        fill_box(s, j, s.column.l12 * s.column.theta * s.column.degree, &box)
        error = find_violators(s, <stored*>s.fitted, j, &box)
        if s.n_violators and not grow_working_set(s, j, &box):
            return OUT_OF_MEMORY
        # Slight violators wait for the next sweep, unless they are the column's first.
        if error <= 10 * tolerance and (s.column.size or not s.n_violators):
            break
    commit_column(s, W, j, &box)
    return RUNNING


cdef Outcome sweep(Sweeper* s) noexcept nogil:
    cdef Job* job = s.job
    cdef Outcome outcome = RUNNING
    cdef int p = job.problem.p, j
    # Mirroring more columns at once touches fewer pages, but each member of a set has more to catch up on.
    cdef double members = count_entries(s.sets, p) / p + 2
    cdef int width = min(PANEL * max(1, <int>(p / (200 * members))), WIDEST_MIRROR)
    s.change = s.work = s.first = 0
    while s.first < p:
        s.width = min(width, job.dual.ld - s.first)
        for j in range(s.first, min(s.first + s.width, p)):
            if j % PANEL == 0 and must_stop(&job.watch):
                return TIME_LIMIT
            if job.dual.single:
                outcome = update_column(s, <float*>job.dual.W, j)
            else:
                outcome = update_column(s, <double*>job.dual.W, j)
            if outcome != RUNNING:
                return outcome
        over_range(s, mirror_span, 0, 2 * s.width * job.dual.ld)
        s.first += s.width
    return RUNNING if isfinite(s.change) else BREAKDOWN


cdef void assemble_precision(Sweeper* s) noexcept nogil:
    # Each pair takes its support from its later column, which is the one that W agrees with.
    cdef Job* job = s.job
    cdef int* cursor = s.found
    cdef Row* earlier
    cdef int j, e, i
    cdef double entry, other
    empty_rows(job.omega, job.problem.p)
    for j in range(job.problem.p):
        cursor[j] = 0
        reserve(&job.omega[j], s.sets[j].size + 1, &job.arena)
        for e in range(s.sets[j].size):
            i = s.sets[j].index[e]
            entry = -s.theta[j] * s.sets[j].value[e]
            if i > j or entry == 0:
                continue
            earlier = &s.sets[i]
            while cursor[i] < earlier.size and earlier.index[cursor[i]] < j:
                cursor[i] += 1
            if cursor[i] < earlier.size and earlier.index[cursor[i]] == j:
                other = -s.theta[i] * earlier.value[cursor[i]]
                if other * entry > 0:
                    entry = (entry + other) / 2
            append_pair(job.omega, i, j, entry, &job.arena)
        append(&job.omega[j], j, s.theta[j], &job.arena)
