# A run of columns on a dense W: each in turn is solved, and gives a new row.
#
# W itself stays as it was, unless the run is alone in its batch. So other rows lack the run's new columns, and
# the new rows supply those entries.

cdef enum:
    # What a column costs beyond its active rows, in passes along a row.
    PASSES_PER_COLUMN = 8
    # A column of S is fetched ahead up to this length. A longer one would push the Gram matrix out of the cache.
    LONGEST_PREFETCHED = 4096

cdef struct DenseRun:
    Ascent* ascent
    const Dual* dual
    int first
    void* rows  # its new ones


cdef struct Span:
    int first, end


cdef Span point_at_rows(const DenseRun* run, stored* W, const int* index, int count, int j) noexcept nogil:
    # Returns where in the list the run's new rows are.
    cdef const void** rows = run.ascent.rows
    cdef Py_ssize_t ld = run.ascent.length
    cdef int e
    for e in range(count):
        rows[e] = W + index[e] * ld
    if run.first == j:
        return Span(0, 0)
    cdef int first = count_below(index, count, run.first), end = first
    while end < count and index[end] < j:
        rows[end] = <stored*>run.rows + (index[end] - run.first) * ld
        end += 1
    return Span(first, end)


cdef void gather_gram(const DenseRun* run, stored* W, int j) noexcept nogil:
    cdef Ascent* a = run.ascent
    cdef Row members = a.columns.sets[j]
    cdef Span new = point_at_rows(run, W, members.index, members.size, j)
    a.column.storage.gather(&a.column, a.rows, members.index)
    cdef stored* gram = <stored*>a.column.gram
    cdef const stored* row
    cdef Py_ssize_t stride = a.column.stride, e, other
    # It read most pairs from the later member's row.
    for e in range(new.first, new.end):
        row = <const stored*>a.rows[e]
        for other in range(e // PAD * PAD, members.size):
            gram[e * stride + other] = gram[other * stride + e] = row[members.index[other]]


cdef void fit_column(const DenseRun* run, stored* W, int j) noexcept nogil:
    # fitted = W @ beta
    cdef Ascent* a = run.ascent
    cdef ActiveSet active = a.active
    cdef stored* fitted = <stored*>a.lines.fitted
    point_at_rows(run, W, active.index, active.count, j)
    a.column.storage.combine(fitted, a.rows, active.beta, active.count, a.length)
    a.column.storage.multiply_rows(
        fitted + run.first, run.rows, a.length, j - run.first, active.index, active.beta, active.count
    )
    a.work += <double>(active.count + PASSES_PER_COLUMN) * a.length


cdef void open_box(Ascent* a, const Dual* dual, stored* centre, int j, int first, int end, Box* box) noexcept nogil:
    # Column j of S and of the penalty, at least from `first` to `end`.
    cdef int p = a.component.problem.p
    box.centre = centre
    if a.near != NULL:
        open_near_box(a, centre, j)
    elif a.single:
        box.centre = covariance_copy(dual) + j * a.length
    else:
        load_source_span(&a.component.problem.source, p, j, first, min(end, p), centre)
    if a.near == NULL and not is_uniform(&a.component.problem):
        open_limits(a, &dual.limits, j, first, end)


cdef void fill_box(Ascent* a, int j, double half_multiplier, int first, int end, Box* box) noexcept nogil:
    # The half-widths of the box around S's column, for this u_j / 2.
    cdef const Problem* problem = &a.component.problem
    if a.near != NULL:
        box.half, box.offset = a.lines.half_width, near_box_offset(a, j, half_multiplier)
    elif is_uniform(problem):
        box.half, box.offset = a.lines.half_width, problem.l1 + half_multiplier
    elif problem.l12 == 0:
        box.half, box.offset = a.lines.fixed, 0
    else:
        storage_of(a.single).add_multipliers(
            a.lines.limit, a.lines.fixed, a.lines.weight, a.lines.half_width, half_multiplier, first, end
        )
        box.half, box.offset = a.lines.limit, 0


cdef double find_violators(Ascent* a, stored* fitted, int j, const Box* box) noexcept nogil:
    # Lists the entries outside the working set that want to enter it, and returns their error.
    hide_members(a, fitted, j, box)
    a.violators.count = storage_of(a.single).outside(a.violators.index, fitted, box, a.length)
    restore_members(a, fitted, j)
    if a.near != NULL:
        confirm_violators(a, fitted, j, box)
    return score_violators(a, fitted, j, box)


cdef void copy_old_row(const DenseRun* run, const stored* W, stored* out, int j) noexcept nogil:
    cdef Py_ssize_t ld = run.ascent.length, m
    if out != W + j * ld:
        memcpy(out, W + j * ld, ld * sizeof(stored))
    for m in range(run.first, j):
        out[m] = (<const stored*>run.rows)[(m - run.first) * ld + j]


cdef void commit_column(const DenseRun* run, stored* W, int j, const Box* box) noexcept nogil:
    cdef Ascent* a = run.ascent
    cdef stored* row = <stored*>run.rows + (j - run.first) * a.length
    cdef Py_ssize_t m
    copy_old_row(run, W, row, j)
    cdef double change = place_support(a, row, j, box, 0, a.length)
    row[j] = (<const stored*>box.centre)[j]
    change += a.column.storage.commit(row, a.lines.fitted, box, a.lines.root_theta, a.plan.relaxation, 0, a.length)
    row[j] = <stored>finish_column(a, j, change)
    for m in range(run.first, j):
        (<stored*>run.rows)[(m - run.first) * a.length + j] = row[m]


cdef void prefetch_column(const DenseRun* run, int j) noexcept nogil:
    # What load_column reads, so that it arrives while the column before is solved.
    cdef const Ascent* a = run.ascent
    cdef Row members = a.columns.sets[j]
    kernels.prefetch(members.index, members.size * sizeof(int))
    kernels.prefetch(members.value, members.size * sizeof(double))
    if a.near == NULL and a.single and a.length <= LONGEST_PREFETCHED:
        kernels.prefetch(covariance_copy(run.dual) + j * a.length, a.length * sizeof(float))


cdef Outcome update_column(const DenseRun* run, stored* W, int j) noexcept nogil:
    cdef Ascent* a = run.ascent
    cdef Row* members = &a.columns.sets[j]
    cdef stored* fitted = <stored*>a.lines.fitted
    cdef Box box
    cdef Outcome outcome
    cdef double violation
    cdef bint is_last_of_run = (j + 1) % PANEL == 0 or j + 1 == a.component.problem.p
    cdef int turn
    open_box(a, run.dual, <stored*>a.lines.centre, j, 0, a.length, &box)
    if a.plan.seeds_from_dual:
        # A start that was extrapolated along a path already shows most of the entries that will enter.
        copy_old_row(run, W, fitted, j)
        fill_box(a, j, a.columns.u[j] / 2, 0, a.length, &box)
        find_violators(a, fitted, j, &box)
        if a.violators.count and members.size and not grow_working_set(a, j, &box):
            return OUT_OF_MEMORY
    for turn in range(a.plan.most_rounds):
        if not load_column(a, j, <const stored*>box.centre):
            return OUT_OF_MEMORY
        gather_gram(run, W, j)
        if turn == 0 and not is_last_of_run:
            prefetch_column(run, j + 1)
        outcome = solve_loaded_column(a, j)
        if outcome != RUNNING:
            return outcome
        fit_column(run, W, j)
        fill_box(a, j, column_half_multiplier(&a.column), 0, a.length, &box)
        violation = find_violators(a, fitted, j, &box)
        if a.violators.count and not grow_working_set(a, j, &box):
            return OUT_OF_MEMORY
        if is_column_settled(a, j, violation):
            break
    commit_column(run, W, j, &box)
    if a.near != NULL:
        close_near_box(a, <stored*>a.lines.centre, j)
    return RUNNING
