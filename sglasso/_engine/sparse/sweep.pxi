# One sweep over a sparse W. It is the dense sweep, but a column touches only the blocks of its members' rows,
# and entries under a level are set to zero where their box allows it.
#
# So W stays exactly feasible: each entry was last written when both its multipliers were final, and an entry that
# was not touched is zero, with S_ij inside its threshold.

# A near pair is looked at from this share of its threshold, which is well beyond a float's rounding.
cdef double LINK_SHARE = 1 - 1e-5
# What it costs to store a block and its mirror image, which is seldom in the cache, in blocks read.
cdef double MIRRORED_BLOCK_COST = 20
# Once the rows of a sweep take this share of the memory, they stand for the rest, and the solve is given up if all
# would take this multiple of it. A smaller share is quicker, and more easily misled by one dense cluster.
cdef double TELLING_SHARE = 0.02, HOPELESS_MULTIPLE = 1.25


cdef struct SparseSweep:
    Ascent* ascent
    SparseDual* dual
    double level  # under which W_ij sqrt(omega_ii omega_jj) is dropped
    double dropped  # the sum of those squares in the last sweep, which is about their part of r**2
    double work  # of the last sweep, in blocks read
    double stored  # the blocks of the rows that it has written
    # The column being solved.
    BlockSet touched
    BlockStep step
    int* place  # scratch for the Gram matrix, like the next
    const void** found
    # Its panel.
    Tiles tiles


cdef BlockSet allocate_block_set(Arena* arena, Py_ssize_t length) noexcept nogil:
    cdef Py_ssize_t n_blocks = length // PANEL
    return BlockSet(0, allocate_ints(arena, n_blocks + 1), <unsigned char*>allocate_zeroed(arena, n_blocks))


cdef void open_sparse_sweep(SparseSweep* sweep, Ascent* a, SparseDual* dual) noexcept nogil:
    cdef Arena* arena = &a.component.arena
    cdef Py_ssize_t n = a.length, n_blocks = n // PANEL
    memset(sweep, 0, sizeof(SparseSweep))
    sweep.ascent, sweep.dual = a, dual
    sweep.touched = allocate_block_set(arena, n)
    sweep.step.old, sweep.step.fitted, sweep.step.scale = allocate_doubles(arena, n), a.lines.fitted, a.lines.root_theta
    sweep.step.row = BlockRow(0, n_blocks, allocate_ints(arena, n_blocks), allocate(arena, n * sizeof(double)))
    sweep.place, sweep.found = allocate_ints(arena, n_blocks), <const void**>allocate(arena, (n + 1) * sizeof(void*))
    sweep.tiles.id, sweep.tiles.slot = allocate_ints(arena, n_blocks), allocate_ints(arena, n_blocks)
    sweep.tiles.rows = <unsigned*>allocate_ints(arena, n_blocks)
    sweep.tiles.values = allocate(arena, PANEL * n * sizeof(double))


cdef inline bint catch_up_row(SparseSweep* sweep, stored* tiles, int k, int j) noexcept nogil:
    # Rows are mirrored a panel at a time, so row k lacks the columns of j's panel before j that came after it.
    cdef int slot = sweep.tiles.slot[k // PANEL] - 1, panel = (j - 1) // PANEL, lane = k % PANEL, m
    cdef int first = k + 1 if panel * PANEL <= k < j else panel * PANEL
    if slot < 0 or first >= j or not sweep.tiles.rows[slot] >> lane & 1:
        return True
    cdef stored* block = <stored*>find_or_add_block(
        &sweep.dual.rows[k], panel, stored is float, &sweep.ascent.component.arena
    )
    for m in range(first % PANEL, j - panel * PANEL if block != NULL else 0):
        block[m] = tiles[(<Py_ssize_t>slot * PANEL + m) * PANEL + lane]
    return block != NULL


cdef void touch_links(SparseSweep* sweep, int j) noexcept nogil:
    # The members, and the near pairs for which zero is outside the box.
    cdef Ascent* a = sweep.ascent
    cdef Row near = a.near.rows[j], members = a.columns.sets[j]
    cdef double own = a.component.problem.l1 + column_half_multiplier(&a.column)
    cdef int e
    touch_block(&sweep.touched, j // PANEL)
    for e in range(members.size):
        touch_block(&sweep.touched, members.index[e] // PANEL)
    for e in range(near.size):
        if fabs(near.value[e]) > LINK_SHARE * (own + a.columns.u[near.index[e]] / 2):
            touch_block(&sweep.touched, near.index[e] // PANEL)


cdef bint commit_sparse_column(SparseSweep* sweep, stored* old, int j, const Box* box) noexcept nogil:
    cdef Ascent* a = sweep.ascent
    cdef BlockRow* row = &sweep.dual.rows[j]
    cdef BlockStep* step = &sweep.step
    cdef const Storage* storage = a.column.storage
    if not catch_up_row(sweep, <stored*>sweep.tiles.values, j, j):
        return False
    storage.expand_row(old, &sweep.touched, &sweep.tiles, row)
    # With the new diagonal as its own centre, it passes through unchanged.
    (<stored*>a.lines.centre)[j] = (<stored*>a.lines.fitted)[j] = <stored>column_diagonal(&a.column)
    cdef double change = place_support(a, old, j, box)
    step.relaxation, step.level = a.plan.relaxation, sweep.level / sqrt(a.column.theta)
    sweep.work += sweep.touched.count
    storage.commit_blocks(step, box, &sweep.touched, &sweep.tiles, j % PANEL)
    sweep.dropped += a.column.theta * step.dropped
    finish_column(a, j, change + step.change)
    sweep.stored += step.row.count
    sweep.work += MIRRORED_BLOCK_COST * step.row.count
    row.count = 0
    if not reserve_blocks(row, step.row.count, a.single, &a.component.arena):
        return False
    row.count = step.row.count
    memcpy(row.id, step.row.id, row.count * sizeof(int))
    memcpy(row.values, step.row.values, row.count * block_bytes(a.single))
    return True


cdef Outcome update_sparse_column(SparseSweep* sweep, stored* fitted, int j) noexcept nogil:
    cdef Ascent* a = sweep.ascent
    cdef const BlockRow* W = sweep.dual.rows
    cdef const Storage* storage = storage_of(a.single)
    cdef Row* members = &a.columns.sets[j]
    cdef stored* centre = <stored*>a.lines.centre
    cdef Box box = Box(centre, a.lines.half_width, 0)
    cdef Outcome outcome
    cdef double violation
    cdef int _round, e
    open_near_box(a, centre, j)
    for _round in range(a.plan.most_rounds):
        if not load_column(a, j, centre):
            return OUT_OF_MEMORY
        for e in range(members.size):
            if not catch_up_row(sweep, <stored*>sweep.tiles.values, members.index[e], j):
                return OUT_OF_MEMORY
            sweep.work += W[members.index[e]].count
        storage.gather_blocks(&a.column, W, members.index, sweep.place, sweep.found)
        outcome = solve_loaded_column(a, j)
        if outcome != RUNNING:
            return outcome
        storage.combine_blocks(fitted, &sweep.touched, W, a.active.index, a.active.beta, a.active.count)
        touch_links(sweep, j)
        box.offset = near_box_offset(a, j, column_half_multiplier(&a.column))
        hide_members(a, fitted, j, &box)
        a.violators.count = storage.outside_blocks(a.violators.index, fitted, &box, &sweep.touched)
        restore_members(a, fitted, j)
        confirm_violators(a, fitted, j, &box)
        sort_ints(a.violators.index, a.violators.count)
        violation = score_violators(a, fitted, j, &box)
        if a.violators.count and not grow_working_set(a, j, &box):
            return OUT_OF_MEMORY
        if is_column_settled(a, j, violation):
            break
    if not commit_sparse_column(sweep, <stored*>sweep.step.old, j, &box):
        return OUT_OF_MEMORY
    close_near_box(a, centre, j)
    return RUNNING


cdef bint mirror_panel(SparseSweep* sweep, stored* values, int first, int end) noexcept nogil:
    cdef Tiles* tiles = &sweep.tiles
    cdef const Storage* storage = storage_of(stored is float)
    cdef Arena* arena = &sweep.ascent.component.arena
    cdef BlockRow* rows
    cdef Py_ssize_t slot
    cdef int k
    for k in range(first, end):
        catch_up_row(sweep, values, k, end)
    for slot in range(tiles.count):
        tiles.slot[tiles.id[slot]] = 0
        if tiles.id[slot] == first // PANEL:
            continue
        rows = sweep.dual.rows + tiles.id[slot] * PANEL
        for k in range(PANEL):
            if tiles.rows[slot] >> k & 1 and rows[k].count == rows[k].capacity:
                reserve_blocks(&rows[k], rows[k].count + 1, stored is float, arena)
        if not arena.wanted:
            storage.mirror_tile(rows, values + slot * PANEL * PANEL, tiles.rows[slot], first // PANEL)
    tiles.count = 0
    return not arena.wanted


cdef Outcome sweep_panel(SparseSweep* sweep, stored* fitted, int first) noexcept nogil:
    cdef int end = min(first + PANEL, sweep.ascent.component.problem.p), j
    cdef Outcome outcome
    for j in range(first, end):
        outcome = update_sparse_column(sweep, fitted, j)
        if outcome != RUNNING:
            return outcome
    return RUNNING if mirror_panel(sweep, <stored*>sweep.tiles.values, first, end) else OUT_OF_MEMORY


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


cdef Outcome sweep_sparse(SparseSweep* sweep, double most_work) noexcept nogil:
    # Gives up as TOO_SLOW, with W symmetric, once it has done `most_work`. After any other failure the
    # sweep's scratch is left as it was, and cannot be used again.
    cdef Ascent* a = sweep.ascent
    cdef Outcome outcome = RUNNING
    cdef int first = 0
    a.component.n_iter += 1
    a.change = a.work = sweep.dropped = sweep.work = sweep.stored = sweep.dual.is_feasible = 0
    while first < a.component.problem.p and outcome == RUNNING:
        if should_stop(&a.component.stop):
            return TIME_LIMIT
        if sweep.work > most_work:
            return TOO_SLOW
        if not has_room_for_all_rows(sweep, first):
            return OUT_OF_MEMORY
        if a.single:
            outcome = sweep_panel(sweep, <float*>a.lines.fitted, first)
        else:
            outcome = sweep_panel(sweep, <double*>a.lines.fitted, first)
        first += PANEL
    return outcome if outcome != RUNNING or isfinite(a.change) else BREAKDOWN
