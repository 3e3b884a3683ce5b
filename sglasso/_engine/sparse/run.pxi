# A run of columns on a sparse W. It is the dense run, but a column touches only the blocks of its members' rows,
# and entries under a level are set to zero where their box allows it.

# A near pair is looked at from this share of its threshold, which is well beyond a float's rounding.
cdef double LINK_SHARE = 1 - 1e-5
# What it costs to store a block and its mirror image, which is seldom in the cache, in blocks read.
cdef double MIRRORED_BLOCK_COST = 20


cdef struct SparseScratch:
    # One worker's.
    BlockSet touched
    BlockStep step
    int* slot  # for the tiles of its run
    int* place  # for the Gram matrix, like the next
    const void** found
    BlockRow rows[PANEL]  # the new ones of its run, with room for doubles

cdef struct SparseRun:
    Ascent* ascent
    SparseScratch* scratch
    const BlockRow* W
    int first
    double level  # under which W_ij sqrt(omega_ii omega_jj) is dropped
    Tiles tiles
    double dropped  # the sum of those squares, which is about their part of r**2
    double work  # in blocks read
    double stored  # the blocks of its new rows


cdef void open_sparse_scratch(SparseScratch* scratch, Ascent* a) noexcept nogil:
    cdef Arena* arena = &a.component.arena
    cdef Py_ssize_t n = a.length, n_blocks = n // PANEL
    scratch.touched = BlockSet(0, allocate_ints(arena, n_blocks + 1), <unsigned char*>allocate_zeroed(arena, n_blocks))
    scratch.step.old, scratch.step.fitted = allocate_doubles(arena, n), a.lines.fitted
    scratch.step.scale = a.lines.root_theta
    scratch.slot, scratch.place = allocate_ints(arena, n_blocks), allocate_ints(arena, n_blocks)
    scratch.found = <const void**>allocate(arena, PAD * (n_blocks + 1) * sizeof(void*))


cdef inline size_t tiles_bytes(int capacity) noexcept nogil:
    return capacity * (PANEL * block_bytes(False) + 3 * sizeof(int))


cdef inline void free_tiles(Tiles* tiles, Arena* arena) noexcept nogil:
    free_charged(arena, tiles.values, tiles_bytes(tiles.capacity))


cdef bint reserve_tiles(Tiles* tiles, int count, bint single, Arena* arena) noexcept nogil:
    if count <= tiles.capacity:
        return True
    cdef Tiles larger = tiles[0]
    larger.capacity = 2 * count
    larger.values = charged_block(arena, tiles_bytes(larger.capacity))
    if larger.values == NULL:
        return False
    larger.id = <int*>(<char*>larger.values + larger.capacity * PANEL * block_bytes(False))
    larger.rows, larger.lanes = <unsigned*>larger.id + larger.capacity, <unsigned*>larger.id + 2 * larger.capacity
    if tiles.count:
        memcpy(larger.values, tiles.values, tiles.count * PANEL * block_bytes(single))
        memcpy(larger.id, tiles.id, tiles.count * sizeof(int))
        memcpy(larger.rows, tiles.rows, tiles.count * sizeof(unsigned))
        memcpy(larger.lanes, tiles.lanes, tiles.count * sizeof(unsigned))
    free_tiles(tiles, arena)
    tiles[0] = larger
    return True


cdef inline void* tile_block(const Tiles* tiles, Py_ssize_t slot, int lane, bint single) noexcept nogil:
    return <char*>tiles.values + (slot * PANEL + lane) * block_bytes(single)


cdef void point_at_block_rows(const SparseRun* run, const int* index, int count, int j) noexcept nogil:
    cdef int e, i
    for e in range(count):
        i = index[e]
        run.ascent.rows[e] = &run.scratch.rows[i - run.first] if run.first <= i < j else <BlockRow*>&run.W[i]


cdef void gather_sparse_gram(SparseRun* run, stored* gram, int j) noexcept nogil:
    cdef Ascent* a = run.ascent
    cdef Row members = a.columns.sets[j]
    cdef Py_ssize_t e, other, lane, slot
    cdef unsigned i
    cdef stored value
    point_at_block_rows(run, members.index, members.size, j)
    a.column.storage.gather_blocks(&a.column, a.rows, members.index, run.scratch.place, run.scratch.found)
    cdef Py_ssize_t stride = a.column.stride
    # Only the tiles have all the run's new entries.
    for e in range(members.size):
        run.work += (<const BlockRow*>a.rows[e]).count
        lane = members.index[e] - run.first
        if not 0 <= lane < j - run.first:
            continue
        for other in range(members.size):
            i = members.index[other]
            slot = run.tiles.slot[i // PANEL] - 1
            value = 0
            if slot >= 0:
                value = (<const stored*>run.tiles.values)[(slot * PANEL + lane) * PANEL + i % PANEL]
            gram[other * stride + e] = gram[e * stride + other] = value


cdef void fit_sparse_column(const SparseRun* run, stored* fitted, int j) noexcept nogil:
    cdef Ascent* a = run.ascent
    cdef ActiveSet active = a.active
    cdef const stored* tile
    cdef stored beta
    cdef int slot, e, m
    point_at_block_rows(run, active.index, active.count, j)
    a.column.storage.combine_blocks(fitted, &run.scratch.touched, a.rows, active.beta, active.count)
    touch_block(&run.scratch.touched, j // PANEL)
    fitted += run.first
    memset(fitted, 0, (j - run.first) * sizeof(stored))
    for e in range(active.count):
        slot = run.tiles.slot[active.index[e] // PANEL] - 1
        if slot >= 0:
            tile = <const stored*>run.tiles.values + slot * PANEL * PANEL + active.index[e] % PANEL
            beta = <stored>active.beta[e]
            for m in range(j - run.first):
                fitted[m] += beta * tile[m * PANEL]


cdef void touch_links(const SparseRun* run, int j, double half_multiplier, int first, int end) noexcept nogil:
    # The members from `first` to `end`, and the near pairs there for which zero is outside the box.
    cdef Ascent* a = run.ascent
    cdef Row near = a.near.rows[j], members = a.columns.sets[j]
    cdef const Problem* problem = &a.component.problem
    cdef double own = problem.l1 + half_multiplier, limit
    cdef int e, i
    for e in range(members.size):
        if first <= members.index[e] < end:
            touch_block(&run.scratch.touched, members.index[e] // PANEL)
    for e in range(near.size):
        i = near.index[e]
        limit = threshold_at(problem, j, i, 0) if has_own_limits(problem) else own + a.columns.u[i] / 2
        if first <= i < end and fabs(near.value[e]) > LINK_SHARE * limit:
            touch_block(&run.scratch.touched, i // PANEL)


cdef bint commit_touched(SparseRun* run, int j, const Box* box, double relaxation, double level) noexcept nogil:
    cdef Ascent* a = run.ascent
    cdef SparseScratch* scratch = run.scratch
    cdef BlockRow* row = &scratch.rows[j - run.first]
    cdef int count = scratch.touched.count
    row.count = 0
    if not reserve_blocks(row, count, False, &a.component.arena):
        return False
    if not reserve_tiles(&run.tiles, run.tiles.count + count, a.single, &a.component.arena):
        return False
    scratch.step.row, scratch.step.relaxation, scratch.step.level = row, relaxation, level
    storage_of(a.single).commit_blocks(&scratch.step, box, &scratch.touched, &run.tiles, j - run.first)
    return True


cdef bint commit_sparse_column(SparseRun* run, stored* old, int j, const Box* box) noexcept nogil:
    cdef Ascent* a = run.ascent
    cdef SparseScratch* scratch = run.scratch
    cdef Tiles* tiles = &run.tiles
    cdef int lane = j - run.first, m
    if not reserve_tiles(tiles, tiles.count + run.W[j].count, a.single, &a.component.arena):
        return False
    a.column.storage.expand_row(old, &scratch.touched, tiles, &run.W[j])
    cdef stored* square = <stored*>tile_block(tiles, tiles.slot[j // PANEL] - 1, 0, a.single)
    for m in range(lane):
        old[run.first + m] = square[m * PANEL + lane]
    # With the new diagonal as its own centre, it passes through unchanged.
    (<stored*>a.lines.centre)[j] = (<stored*>a.lines.fitted)[j] = <stored>column_diagonal(&a.column)
    cdef double change = place_support(a, old, j, box, 0, a.length)
    run.work += scratch.touched.count
    if not commit_touched(run, j, box, a.plan.relaxation, run.level / sqrt(a.column.theta)):
        return False
    square = <stored*>tile_block(tiles, tiles.slot[j // PANEL] - 1, 0, a.single)
    for m in range(lane):
        square[m * PANEL + lane] = square[lane * PANEL + m]
    run.dropped += a.column.theta * scratch.step.dropped
    run.stored += scratch.rows[lane].count
    run.work += MIRRORED_BLOCK_COST * scratch.rows[lane].count
    finish_column(a, j, change + scratch.step.change)
    return True


cdef Outcome update_sparse_column(SparseRun* run, stored* fitted, int j) noexcept nogil:
    cdef Ascent* a = run.ascent
    cdef stored* centre = <stored*>a.lines.centre
    cdef Box box = Box(centre, a.lines.half_width, 0)
    cdef Outcome outcome
    cdef double violation
    cdef int _round
    open_near_box(a, centre, j)
    for _round in range(a.plan.most_rounds):
        if not load_column(a, j, centre):
            return OUT_OF_MEMORY
        gather_sparse_gram(run, <stored*>a.column.gram, j)
        outcome = solve_loaded_column(a, j)
        if outcome != RUNNING:
            return outcome
        fit_sparse_column(run, fitted, j)
        touch_links(run, j, column_half_multiplier(&a.column), 0, a.length)
        box.offset = near_box_offset(a, j, column_half_multiplier(&a.column))
        hide_members(a, fitted, j, &box)
        a.violators.count = a.column.storage.outside_blocks(a.violators.index, fitted, &box, &run.scratch.touched)
        restore_members(a, fitted, j)
        confirm_violators(a, fitted, j, &box)
        sort_ints(a.violators.index, a.violators.count)
        violation = score_violators(a, fitted, j, &box)
        if a.violators.count and not grow_working_set(a, j, &box):
            return OUT_OF_MEMORY
        if is_column_settled(a, j, violation):
            break
    if not commit_sparse_column(run, <stored*>run.scratch.step.old, j, &box):
        return OUT_OF_MEMORY
    close_near_box(a, centre, j)
    return RUNNING


cdef bint clip_sparse_column(SparseRun* run, stored* old, int j, int first) noexcept nogil:
    # Its entries with the batch's earlier runs, which start at `first`, into their boxes at the new multipliers.
    cdef Ascent* a = run.ascent
    cdef Tiles* tiles = &run.tiles
    cdef stored* centre = <stored*>a.lines.centre
    cdef int lane = j - run.first, slot, i
    cdef Box box = Box(centre, a.lines.half_width, near_box_offset(a, j, a.columns.u[j] / 2))
    cdef void* block
    for slot in range(tiles.count):
        i = tiles.id[slot] * PANEL
        if first <= i < run.first and tiles.lanes[slot] >> lane & 1:
            block = tile_block(tiles, slot, lane, a.single)
            memcpy(old + i, block, PANEL * sizeof(stored))
            memcpy(<stored*>a.lines.fitted + i, block, PANEL * sizeof(stored))
            memset(block, 0, PANEL * sizeof(stored))
            tiles.lanes[slot] ^= 1u << lane
            touch_block(&run.scratch.touched, tiles.id[slot])
    touch_links(run, j, a.columns.u[j] / 2, first, run.first)
    if not run.scratch.touched.count:
        return True
    open_near_box(a, centre, j)
    place_support(a, old, j, &box, first, run.first)
    cdef bint has_room = commit_touched(run, j, &box, 1, 0)
    close_near_box(a, centre, j)
    return has_room
