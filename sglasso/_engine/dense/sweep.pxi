# One sweep over a dense W: each column in turn is solved, and becomes a row and column of W.
#
# After a whole sweep W is symmetric and feasible, because every entry was last written, and clipped to its
# box, when both of its multipliers u_i and u_j had their final values.

cdef enum:
    # What a column costs beyond its active rows, in passes along a row.
    PASSES_PER_COLUMN = 8
    # Mirroring more columns at once touches fewer pages, but each member of a set has more to catch up on.
    # One more panel is mirrored for this many variables per member.
    VARIABLES_PER_MIRRORED_PANEL = 200

cdef struct DenseSweep:
    Ascent* ascent
    Dual* dual
    int first, width  # of the columns that have yet to be mirrored

cdef struct Span:
    # Part of a loop along W's rows or columns.
    DenseSweep* sweep
    int start, end


cdef void over_range(DenseSweep* sweep, HalfLoop function, Py_ssize_t work) noexcept nogil:
    cdef Partner* partner = sweep.ascent.component.stop.partner
    cdef Span own = Span(sweep, 0, sweep.dual.ld), offered = own
    if partner == NULL or work < LEAST_SHARED_WORK:
        function(&own)
    else:
        own.end = offered.start = own.end // (2 * PANEL) * PANEL
        run_in_halves(partner, function, &own, &offered)


cdef void combine_span(void* argument) noexcept nogil:
    # fitted = W @ beta
    cdef Span span = (<Span*>argument)[0]
    cdef Ascent* a = span.sweep.ascent
    cdef Dual* dual = span.sweep.dual
    storage_of(dual.single).combine(
        entry_address(a.lines.fitted, span.start, dual.single), entry_address(dual.W, span.start, dual.single),
        dual.ld, a.active.index, a.active.beta, a.active.count, span.end - span.start,
    )


cdef void mirror_span(void* argument) noexcept nogil:
    cdef Span span = (<Span*>argument)[0]
    cdef Dual* dual = span.sweep.dual
    storage_of(dual.single).mirror(dual.W, dual.ld, span.sweep.first, span.sweep.width, span.start, span.end)


cdef inline void catch_up(stored* W, Py_ssize_t ld, const int* rows, int count, int first, int j) noexcept nogil:
    # Columns are mirrored a panel at a time, so other rows lack those of j's panel that came before j.
    cdef Py_ssize_t m, e
    for m in range(first, j):
        for e in range(count):
            W[rows[e] * ld + m] = W[m * ld + rows[e]]


cdef void fill_box(Ascent* a, int j, double half_multiplier, Box* box) noexcept nogil:
    # The half-widths of the box around S's column, for this u_j / 2.
    cdef const Problem* problem = &a.component.problem
    cdef int i
    if a.near != NULL:
        box.half, box.offset = a.lines.half_width, near_box_offset(a, j, half_multiplier)
    elif is_uniform(problem):
        box.half, box.offset = a.lines.half_width, problem.l1 + half_multiplier
    else:
        for i in range(problem.p):
            (<double*>a.lines.limit)[i] = threshold_at(problem, j, i, a.columns.u[i] / 2 + half_multiplier)
        box.half, box.offset = a.lines.limit, 0


cdef double find_violators(Ascent* a, stored* fitted, int j, const Box* box) noexcept nogil:
    # Lists the entries outside the working set that want to enter it, and returns their error.
    hide_members(a, fitted, j, box)
    a.violators.count = storage_of(a.single).outside(a.violators.index, fitted, box, a.length)
    restore_members(a, fitted, j)
    if a.near != NULL:
        confirm_violators(a, fitted, j, box)
    return score_violators(a, fitted, j, box)


cdef void commit_column(DenseSweep* sweep, stored* W, int j, const Box* box) noexcept nogil:
    cdef Ascent* a = sweep.ascent
    cdef stored* row = W + j * a.length
    cdef double change = place_support(a, row, j, box)
    cdef Py_ssize_t i
    change += storage_of(a.single).commit(row, a.lines.fitted, box, a.lines.root_theta, a.plan.relaxation, a.length)
    row[j] = <stored>finish_column(a, j, change)
    for i in range(sweep.first, sweep.first + sweep.width):
        W[i * a.length + j] = row[i]


cdef Outcome update_column(DenseSweep* sweep, stored* W, int j) noexcept nogil:
    cdef Ascent* a = sweep.ascent
    cdef Row* members = &a.columns.sets[j]
    cdef stored* fitted = <stored*>a.lines.fitted
    cdef Box box
    cdef Outcome outcome
    cdef double violation
    cdef int _round
    box.centre = a.lines.centre
    if a.near != NULL:
        open_near_box(a, <stored*>a.lines.centre, j)
    elif a.single:
        box.centre = covariance_copy(sweep.dual) + j * a.length
    else:
        load_covariance_row(&a.component.problem, j, a.lines.centre, 1, False)
    if a.plan.seeds_from_dual:
        # A start that was extrapolated along a path already shows most of the entries that will enter.
        memcpy(fitted, W + j * a.length, a.length * sizeof(stored))
        fill_box(a, j, a.columns.u[j] / 2, &box)
        find_violators(a, fitted, j, &box)
        if a.violators.count and members.size and not grow_working_set(a, j, &box):
            return OUT_OF_MEMORY
    for _round in range(a.plan.most_rounds):
        if not load_column(a, j, <const stored*>box.centre):
            return OUT_OF_MEMORY
        catch_up(W, a.length, members.index, members.size, sweep.first, j)
        a.column.storage.gather(&a.column, W, a.length, members.index)
        outcome = solve_loaded_column(a, j)
        if outcome != RUNNING:
            return outcome
        over_range(sweep, combine_span, a.active.count * a.length)
        a.work += <double>(a.active.count + PASSES_PER_COLUMN) * a.length
        fill_box(a, j, column_half_multiplier(&a.column), &box)
        violation = find_violators(a, fitted, j, &box)
        if a.violators.count and not grow_working_set(a, j, &box):
            return OUT_OF_MEMORY
        if is_column_settled(a, j, violation):
            break
    commit_column(sweep, W, j, &box)
    if a.near != NULL:
        close_near_box(a, <stored*>a.lines.centre, j)
    return RUNNING


cdef Outcome sweep_dense(DenseSweep* sweep) noexcept nogil:
    cdef Ascent* a = sweep.ascent
    cdef Dual* dual = sweep.dual
    cdef Outcome outcome = RUNNING
    cdef int p = a.component.problem.p, j
    cdef double members = count_entries(a.columns.sets, p) / p + 2
    cdef int width = min(PANEL * max(1, <int>(p / (VARIABLES_PER_MIRRORED_PANEL * members))), WIDEST_MIRROR)
    a.component.n_iter += 1
    a.change = a.work = sweep.first = 0
    while sweep.first < p:
        sweep.width = min(width, dual.ld - sweep.first)
        for j in range(sweep.first, min(sweep.first + sweep.width, p)):
            if j % PANEL == 0 and should_stop(&a.component.stop):
                return TIME_LIMIT
            if dual.single:
                outcome = update_column(sweep, <float*>dual.W, j)
            else:
                outcome = update_column(sweep, <double*>dual.W, j)
            if outcome != RUNNING:
                return outcome
        over_range(sweep, mirror_span, 2 * sweep.width * dual.ld)
        sweep.first += sweep.width
    return RUNNING if isfinite(a.change) else BREAKDOWN


cdef void follow_dual(DenseSweep* sweep) noexcept nogil:
    # Needed whenever W is replaced or changes type.
    cdef Ascent* a = sweep.ascent
    cdef int j
    a.single = sweep.dual.single
    for j in range(a.component.problem.p):
        a.columns.diagonal[j] = load_entry(dual_row(sweep.dual, j), j, a.single)
    refresh_lines(a)
