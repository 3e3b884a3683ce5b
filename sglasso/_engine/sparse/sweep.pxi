# One sweep over a sparse W, batch by batch. Where two runs of a batch meet, the later one's entries stand: they
# lie far apart, so those are few and small.
#
# W stays exactly feasible: each entry was last written when both its multipliers were final, and an entry that
# was not touched is zero, with S_ij inside its threshold.

# Once the rows of a sweep take this share of the memory, they stand for the rest, and the solve is given up if all
# would take this multiple of it. A smaller share is quicker, and more easily misled by one dense cluster.
cdef double TELLING_SHARE = 0.02, HOPELESS_MULTIPLE = 1.25
# Each worker takes about this many shares of the rows that a batch writes to, so that they finish together.
cdef int SHARES_PER_WORKER = 3


cdef struct SparseSweep:
    Ascent* ascent
    SparseDual* dual
    Batches batches
    SparseScratch* scratch  # for each worker
    SparseRun* runs  # as in the batch
    int capacity  # of those
    int n_shares
    double level, dropped, work, stored  # as in a run, for the last sweep


cdef void open_scratch_of(void* argument, int item, int _worker) noexcept nogil:
    open_sparse_scratch(&(<SparseSweep*>argument).scratch[item], worker_at(&(<SparseSweep*>argument).batches, item))


cdef void open_sparse_sweep(SparseSweep* sweep, Ascent* a, SparseDual* dual) noexcept nogil:
    cdef Arena* arena = &a.component.arena
    cdef Batches* batches = &sweep.batches
    memset(sweep, 0, sizeof(SparseSweep))
    sweep.ascent, sweep.dual = a, dual
    open_batches(batches, a, a.component.most_runs, 3 * sizeof(double) * a.length)
    sweep.scratch = <SparseScratch*>allocate_zeroed(arena, batches.n_workers * sizeof(SparseScratch))
    sweep.runs = <SparseRun*>allocate_zeroed(arena, batches.most_runs * sizeof(SparseRun))
    sweep.n_shares = 1 if batches.most_runs == 1 else SHARES_PER_WORKER * batches.n_workers
    if not arena.wanted:
        sweep.capacity = batches.most_runs
        share_batch(batches, open_scratch_of, sweep, batches.n_workers)
        collect_shortages(batches)


cdef void close_sparse_sweep(SparseSweep* sweep) noexcept nogil:
    cdef Arena* arena = &sweep.ascent.component.arena
    cdef int k
    for k in range(sweep.capacity):
        free_tiles(&sweep.runs[k].tiles, arena)
    if sweep.capacity:
        for k in range(sweep.batches.n_workers * PANEL):
            free_block_row(&sweep.scratch[k // PANEL].rows[k % PANEL], False, arena)
    close_batches(&sweep.batches)


cdef void take_run(SparseSweep* sweep, SparseRun* run, Ascent* a, int worker) noexcept nogil:
    cdef int slot
    run.ascent, run.scratch = a, &sweep.scratch[worker]
    run.tiles.slot = run.scratch.slot
    for slot in range(run.tiles.count):
        run.tiles.slot[run.tiles.id[slot]] = slot + 1


cdef void leave_run(SparseRun* run) noexcept nogil:
    cdef int slot
    for slot in range(run.tiles.count):
        run.tiles.slot[run.tiles.id[slot]] = 0


cdef void solve_sparse_run(void* argument, int item, int worker) noexcept nogil:
    cdef SparseSweep* sweep = <SparseSweep*>argument
    cdef Batches* batches = &sweep.batches
    cdef Run* run = &batches.runs[batches.queue[item].index]
    cdef SparseRun* rows = &sweep.runs[batches.queue[item].index]
    cdef Ascent* a = begin_run(batches, run, worker)
    cdef int j = run.first
    rows.W, rows.first, rows.level = sweep.dual.rows, run.first, sweep.level
    rows.dropped = rows.work = rows.stored = rows.tiles.count = 0
    take_run(sweep, rows, a, worker)
    while j < run.end and run.outcome == RUNNING:
        if a.single:
            run.outcome = update_sparse_column(rows, <float*>a.lines.fitted, j)
        else:
            run.outcome = update_sparse_column(rows, <double*>a.lines.fitted, j)
        j += 1
    leave_run(rows)
    end_run(batches, run, a)


cdef void clip_sparse_run(void* argument, int item, int worker) noexcept nogil:
    cdef SparseSweep* sweep = <SparseSweep*>argument
    cdef SparseRun* run = &sweep.runs[item + 1]
    cdef Ascent* a = up_to_date(&sweep.batches, worker)
    cdef int j
    take_run(sweep, run, a, worker)
    for j in range(run.first, sweep.batches.runs[item + 1].end):
        if a.component.arena.wanted:
            break
        if a.single:
            clip_sparse_column(run, <float*>run.scratch.step.old, j, sweep.batches.first)
        else:
            clip_sparse_column(run, <double*>run.scratch.step.old, j, sweep.batches.first)
    leave_run(run)


cdef inline bint is_later_run(const SparseSweep* sweep, const SparseRun* run, int id) noexcept nogil:
    return run.first < id * PANEL < sweep.batches.end


cdef void write_rows(SparseSweep* sweep, const SparseRun* run, Arena* arena) noexcept nogil:
    cdef const Tiles* tiles = &run.tiles
    cdef bint single = sweep.dual.single
    cdef BlockRow* rows = sweep.dual.rows + run.first
    cdef int counts[PANEL]
    cdef int slot, lane
    memset(counts, 0, sizeof(counts))
    for slot in range(tiles.count):
        for lane in range(PANEL):
            counts[lane] += tiles.lanes[slot] >> lane & 1
    for lane in range(PANEL):
        rows[lane].count = 0
        reserve_blocks(&rows[lane], counts[lane], single, arena)
    if arena.wanted:
        return
    for slot in range(tiles.count):
        if not is_later_run(sweep, run, tiles.id[slot]):
            storage_of(single).append_tile(rows, tile_block(tiles, slot, 0, single), tiles.lanes[slot], tiles.id[slot])


cdef void write_columns(SparseSweep* sweep, const SparseRun* run, int slot, Arena* arena) noexcept nogil:
    cdef bint single = sweep.dual.single
    cdef BlockRow* rows = sweep.dual.rows + run.tiles.id[slot] * PANEL
    cdef unsigned changed = run.tiles.rows[slot]
    cdef int k
    for k in range(PANEL):
        if changed >> k & 1 and rows[k].count == rows[k].capacity:
            reserve_blocks(&rows[k], rows[k].count + 1, single, arena)
    if not arena.wanted:
        storage_of(single).mirror_tile(rows, tile_block(&run.tiles, slot, 0, single), changed, run.first // PANEL)


cdef void write_share(void* argument, int share, int worker) noexcept nogil:
    # All that the batch changes in every n_shares-th panel of rows. Each row gets its blocks in the runs' order.
    cdef SparseSweep* sweep = <SparseSweep*>argument
    cdef Arena* arena = &worker_at(&sweep.batches, worker).component.arena
    cdef const SparseRun* run
    cdef const Tiles* tiles
    cdef int r, slot, id, waiting
    for r in range(sweep.batches.n_runs):
        run = &sweep.runs[r]
        if run.first // PANEL % sweep.n_shares == share:
            write_rows(sweep, run, arena)
        # Each tile waits for the next one's rows to be asked for.
        tiles, waiting = &run.tiles, -1
        for slot in range(tiles.count):
            id = tiles.id[slot]
            if id % sweep.n_shares == share and id != run.first // PANEL and not is_later_run(sweep, run, id):
                storage_of(sweep.dual.single).prefetch_rows(sweep.dual.rows + id * PANEL, tiles.rows[slot])
                if waiting >= 0:
                    write_columns(sweep, run, waiting, arena)
                waiting = slot
        if waiting >= 0:
            write_columns(sweep, run, waiting, arena)


cdef bint has_room_for_all_rows(const SparseSweep* sweep, int done) noexcept nogil:
    # Judged from the rows so far, so that a hopeless solve does not first fill the memory.
    cdef Arena* arena = &sweep.ascent.component.arena
    cdef double so_far = sweep.stored * block_bytes(sweep.dual.single)
    if arena.budget == NULL or so_far < TELLING_SHARE * arena.budget.limit:
        return True
    cdef double whole = so_far * sweep.ascent.component.problem.p / done
    if whole > HOPELESS_MULTIPLE * arena.budget.limit:
        arena.wanted = whole
    return not arena.wanted


cdef Outcome sweep_batch(SparseSweep* sweep) noexcept nogil:
    cdef Batches* batches = &sweep.batches
    cdef Component* component = sweep.ascent.component
    cdef int r
    share_batch(batches, solve_sparse_run, sweep, batches.n_runs)
    cdef Outcome outcome = settle_batch(batches)
    if outcome != RUNNING:
        return outcome
    if component.problem.l12 > 0:
        share_batch(batches, clip_sparse_run, sweep, batches.n_runs - 1)
    share_batch(batches, write_share, sweep, sweep.n_shares)
    count_batch(batches)
    for r in range(batches.n_runs):
        sweep.dropped += sweep.runs[r].dropped
        sweep.work += sweep.runs[r].work
        sweep.stored += sweep.runs[r].stored
    return RUNNING if not component.arena.wanted and has_room_for_all_rows(sweep, batches.end) else OUT_OF_MEMORY


cdef Outcome sweep_sparse(SparseSweep* sweep, double most_work) noexcept nogil:
    # Gives up as TOO_SLOW, with W symmetric, once it has done `most_work`. After any other failure the
    # sweep's scratch is left as it was, and cannot be used again.
    cdef Outcome outcome = RUNNING
    sweep.dropped = sweep.work = sweep.stored = sweep.dual.is_feasible = 0
    begin_sweep(&sweep.batches)
    while outcome == RUNNING and next_batch(&sweep.batches):
        outcome = TOO_SLOW if sweep.work > most_work else sweep_batch(sweep)
    return outcome if outcome != RUNNING or isfinite(sweep.ascent.change) else BREAKDOWN
