# One sweep over a dense W, batch by batch: its runs are solved, written into W, and reconciled with each other.
#
# After a whole sweep W is symmetric and feasible, because every entry was last written, and clipped to its
# box, when both of its multipliers u_i and u_j had their final values.

cdef enum:
    # Columns of a batch's new rows that one thread writes into W at a time.
    STRIPE = 256
    # With no more variables than this for each member of a set, mirroring each new row at once is quicker than
    # making up for it until the run ends.
    MIRRORED_PER_MEMBER = 16

cdef struct DenseSweep:
    Ascent* ascent
    Dual* dual
    Batches batches
    void* staged  # the batch's new rows, and behind them the transpose of their part within the batch
    size_t staged_bytes
    bint mirrors_each_column


cdef inline void* staged_square(const DenseSweep* sweep) noexcept nogil:
    return entry_address(sweep.staged, sweep.batches.n_runs * PANEL * sweep.dual.ld, sweep.dual.single)


cdef void solve_dense_run(void* argument, int item, int worker) noexcept nogil:
    cdef DenseSweep* sweep = <DenseSweep*>argument
    cdef Batches* batches = &sweep.batches
    cdef const Dual* dual = sweep.dual
    cdef Run* run = &batches.runs[batches.queue[item].index]
    cdef DenseRun rows = DenseRun(begin_run(batches, run, worker), dual, run.first, dual_row(dual, run.first))
    cdef size_t row_bytes = dual.ld * entry_size(dual.single)
    cdef int j = run.first
    if batches.n_runs > 1:
        rows.rows = <char*>sweep.staged + (run.first - batches.first) * row_bytes
        memset(<char*>rows.rows + (run.end - j) * row_bytes, 0, (j + PANEL - run.end) * row_bytes)
    while j < run.end and run.outcome == RUNNING:
        if sweep.mirrors_each_column:
            rows.first, rows.rows = j, dual_row(dual, j)
        if dual.single:
            run.outcome = update_column(&rows, <float*>dual.W, j)
        else:
            run.outcome = update_column(&rows, <double*>dual.W, j)
        if sweep.mirrors_each_column:
            storage_of(dual.single).mirror_row(dual.W, dual.ld, j, rows.ascent.component.problem.p)
        j += 1
    end_run(batches, run, rows.ascent)


cdef void write_span(DenseSweep* sweep, int start, int end) noexcept nogil:
    # Of the new rows, outside the batch: as columns, and as rows unless they are in place.
    cdef const Dual* dual = sweep.dual
    cdef int first = sweep.batches.first, height = sweep.batches.n_runs * PANEL, r
    cdef size_t size = entry_size(dual.single)
    if start >= end:
        return
    cdef char* rows = <char*>dual_row(dual, first) + start * size
    cdef char* new = <char*>sweep.staged + start * size if height > PANEL else rows
    cdef char* columns = <char*>dual_row(dual, start) + first * size
    storage_of(dual.single).transpose(columns, dual.ld, new, dual.ld, height, end - start)
    if new != rows:
        for r in range(height):
            memcpy(rows + r * dual.ld * size, new + r * dual.ld * size, (end - start) * size)


cdef void write_stripe(void* argument, int item, int _worker) noexcept nogil:
    cdef DenseSweep* sweep = <DenseSweep*>argument
    cdef const Dual* dual = sweep.dual
    cdef int first = sweep.batches.first, width = sweep.batches.n_runs * PANEL
    cdef int start = item * STRIPE, end = min(start + STRIPE, dual.ld)
    write_span(sweep, start, min(end, first))
    write_span(sweep, max(start, first + width), end)
    start, end = max(start, first), min(end, first + width)
    if start < end:
        storage_of(dual.single).transpose(
            entry_address(staged_square(sweep), (start - first) * width, dual.single), width,
            entry_address(sweep.staged, start, dual.single), dual.ld, width, end - start,
        )


cdef double reconcile_column(DenseSweep* sweep, Ascent* a, stored* W, int j, int end) noexcept nogil:
    # Gives column j the entries that it would have had with the earlier runs, which end at `end`, had they come
    # first. Returns the weighted square of the step.
    cdef int first = sweep.batches.first, width = sweep.batches.n_runs * PANEL, count = 0, e, i
    cdef const stored* square = <const stored*>staged_square(sweep)
    cdef stored* row = W + j * a.length
    cdef stored* fitted = <stored*>a.lines.fitted
    cdef const Storage* storage = storage_of(a.single)
    cdef Row members = a.columns.sets[j]
    cdef Box box
    cdef bint is_staged
    for e in range(members.size):
        i = members.index[e]
        is_staged = first <= i < first + width and not end <= i < j
        a.rows[count] = square + (i - first) * width if is_staged else W + i * a.length + first
        a.active.beta[count] = members.value[e]
        count += members.value[e] != 0
    memcpy(row + first, square + (j - first) * width, (end - first) * sizeof(stored))
    storage.combine(fitted + first, a.rows, a.active.beta, count, end - first)
    open_box(a, sweep.dual, <stored*>a.lines.centre, j, first, end, &box)
    fill_box(a, j, a.columns.u[j] / 2, first, end, &box)
    cdef double change = place_support(a, row, j, &box, first, end)
    change += storage.commit(row, fitted, &box, a.lines.root_theta, a.plan.relaxation, first, end)
    if a.near != NULL:
        close_near_box(a, <stored*>a.lines.centre, j)
    return a.columns.theta[j] * change


cdef void reconcile_dense_run(void* argument, int item, int worker) noexcept nogil:
    # Writes the run's part of W within the batch, up to itself. The later runs have more to do, and go first.
    cdef DenseSweep* sweep = <DenseSweep*>argument
    cdef const Dual* dual = sweep.dual
    cdef int first = sweep.batches.first, j
    cdef Run* run = &sweep.batches.runs[sweep.batches.n_runs - 1 - item]
    cdef Ascent* a = up_to_date(&sweep.batches, worker)
    cdef const void* own
    for j in range(run.first, run.end):
        own = entry_address(sweep.staged, (j - first) * dual.ld + run.first, dual.single)
        memcpy(entry_address(dual_row(dual, j), run.first, dual.single), own, PANEL * entry_size(dual.single))
        if run.first > first and dual.single:
            run.change += reconcile_column(sweep, a, <float*>dual.W, j, run.first)
        elif run.first > first:
            run.change += reconcile_column(sweep, a, <double*>dual.W, j, run.first)
    storage_of(dual.single).transpose(
        entry_address(dual_row(dual, first), run.first, dual.single), dual.ld,
        entry_address(dual_row(dual, run.first), first, dual.single), dual.ld, PANEL, run.first - first,
    )


cdef void free_staged(DenseSweep* sweep) noexcept nogil:
    free_charged(&sweep.ascent.component.arena, sweep.staged, sweep.staged_bytes)
    sweep.staged, sweep.staged_bytes = NULL, 0


cdef void reserve_staged(DenseSweep* sweep) noexcept nogil:
    # If memory is short, the batches shrink to one run, which needs none.
    cdef Arena* arena = &sweep.ascent.component.arena
    cdef size_t width = sweep.batches.most_runs * PANEL
    cdef size_t n_bytes = width * (sweep.dual.ld + width) * entry_size(sweep.dual.single)
    if width > PANEL and n_bytes > sweep.staged_bytes:
        free_staged(sweep)
        if affords(arena, 2 * n_bytes):
            sweep.staged, sweep.staged_bytes = charged_block(arena, n_bytes), n_bytes
        if sweep.staged == NULL:
            sweep.batches.most_runs = 1


cdef inline bint is_quick_to_mirror(const DenseSweep* sweep) noexcept nogil:
    cdef double p = sweep.ascent.component.problem.p
    return p * p <= MIRRORED_PER_MEMBER * (count_entries(sweep.ascent.columns.sets, <int>p) + 2 * p)


cdef Outcome sweep_dense(DenseSweep* sweep) noexcept nogil:
    cdef Batches* batches = &sweep.batches
    cdef int n_stripes = count_chunks(sweep.dual.ld, STRIPE)
    cdef Outcome outcome
    reserve_staged(sweep)
    sweep.mirrors_each_column = batches.most_runs == 1 and is_quick_to_mirror(sweep)
    begin_sweep(batches)
    while next_batch(batches):
        share_batch(batches, solve_dense_run, sweep, batches.n_runs)
        outcome = settle_batch(batches)
        if outcome != RUNNING:
            return outcome
        if batches.n_runs > 1:
            share_loop(sweep.ascent.component.stop.seat, write_stripe, sweep, n_stripes, n_stripes)
            share_batch(batches, reconcile_dense_run, sweep, batches.n_runs)
        elif not sweep.mirrors_each_column:
            write_span(sweep, 0, batches.first)
            write_span(sweep, batches.first + PANEL, sweep.dual.ld)
        count_batch(batches)
    return RUNNING if isfinite(sweep.ascent.change) else BREAKDOWN


cdef void follow_dual(DenseSweep* sweep) noexcept nogil:
    # Needed whenever W is replaced or changes type.
    cdef Ascent* a = sweep.ascent
    cdef int j
    a.single = sweep.dual.single
    for j in range(a.component.problem.p):
        a.columns.diagonal[j] = load_entry(dual_row(sweep.dual, j), j, a.single)
    refresh_lines(a)
