# One pass over W, for a fixed omega and u.
#
# Each entry below the diagonal takes a Gauss-Seidel step on its row's equation of omega W = I:
#
#     W_jc = sum(beta_jk W_kc),    beta_jk = -omega_jk / omega_jj.
#
# That reads only column c, so a stripe does it for all its lines while it stays in the cache. An edge's entry is held
# on the boundary of its box, and the other active ones are clipped to theirs. Any other pair that comes close to the
# boundary is made active. So W ends symmetric and feasible.
#
# The stripes of a batch see each other as they were before it, so the result does not depend on who ran them.

# Each entry moves this many times the way to its fit, from the second pass on. More suits a worse conditioned omega.
# Those within a batch only move to it, since their stripes see each other late, and overshoot as it is.
cdef double STRIPE_RELAXATION = 1.1
# A stripe whose change is this large for each column has diverged, and looking up its entries would be a waste.
cdef double HOPELESS_CHANGE = 100

cdef struct PassSums:
    # Squared distances to the fit, on the scale of the gap.
    double change  # of all entries, before they moved
    double held  # of those that their box held back

cdef struct StripedSweep:
    Component* component
    StripedDual* dual
    ActivePairs* active
    Step* step
    const RoughSource* rough
    Boxes boxes
    Stripe shared  # what all the stripes read
    size_t index_bytes, beta_bytes
    PassSums* sums  # for each stripe
    int in_batch  # the stripes of a whole one
    # The present batch.
    int first, end  # its stripes
    void* staged  # their new lines within the batch, until all of them have read the old ones


cdef void open_striped_sweep(
    StripedSweep* sweep, ActivePairs* active, Step* step, StripedDual* dual, const RoughSource* rough
) noexcept nogil:
    cdef Component* component = active.component
    cdef Arena* arena = &component.arena
    cdef size_t in_batch = stripes_in_batch(component.problem.p)
    memset(sweep, 0, sizeof(StripedSweep))
    sweep.component, sweep.dual, sweep.active, sweep.step = component, dual, active, step
    sweep.rough, sweep.in_batch = rough, in_batch
    sweep.shared.p, sweep.shared.width, sweep.shared.relaxation = component.problem.p, dual.width, 1
    sweep.shared.row_start = <Py_ssize_t*>allocate_zeroed(arena, (dual.length + 1) * sizeof(Py_ssize_t))
    sweep.shared.root_theta = allocate_doubles(arena, dual.length)
    sweep.boxes.limits, sweep.boxes.roots = allocate_doubles(arena, dual.length), allocate_doubles(arena, dual.length)
    sweep.boxes.rounding = rough_rounding(&component.problem.source)
    sweep.sums = <PassSums*>allocate(arena, dual.n_stripes * sizeof(PassSums))
    sweep.staged = allocate(arena, in_batch * in_batch * dual.width * line_bytes(dual))


cdef void close_striped_sweep(StripedSweep* sweep) noexcept nogil:
    free_charged(&sweep.component.arena, sweep.shared.index, sweep.index_bytes)
    free_charged(&sweep.component.arena, sweep.shared.beta, sweep.beta_bytes)


cdef inline int padded_terms(int count) noexcept nogil:
    return count_chunks(count, TERMS_AT_ONCE) * TERMS_AT_ONCE


cdef void write_row(const StripedSweep* sweep, stored* beta, int j) noexcept nogil:
    # All that the stripes read of variable j.
    cdef const Step* step = sweep.step
    cdef Py_ssize_t slot = sweep.shared.row_start[j]
    slot += copy_edges(step, j, sweep.shared.index + slot, beta + slot, -1 / step.theta[j])
    while slot < sweep.shared.row_start[j + 1]:
        sweep.shared.index[slot], beta[slot] = j, 0
        slot += 1
    (<stored*>sweep.shared.root_theta)[j] = <stored>sqrt(step.theta[j])


cdef inline void clip_pair(const Pair* pair, stored* lines, int first, int width) noexcept nogil:
    # `lines` starts at the stripe's first column.
    cdef Py_ssize_t row = pair.row - first, lane = pair.column - first
    cdef stored value = min(max(lines[row * width + lane], <stored>pair.low), <stored>pair.high)
    lines[row * width + lane] = value
    if row < width:
        lines[lane * width + row] = value


cdef void hold_pairs(const StripedSweep* sweep, int stripe, stored* lines, int first_row, int end_row) noexcept nogil:
    # Gives the active pairs in those rows their boxes, and clips W to them.
    cdef const PairList* own = &sweep.active.lists[stripe]
    cdef int width = sweep.dual.width, first = count_above_row(own, first_row), end = count_above_row(own, end_row), e
    kernels.box_pairs(own.pairs + first, end - first, &sweep.step.terms)
    for e in range(first, end):
        clip_pair(&own.pairs[e], lines, stripe * width, width)


cdef void prepare_columns(const StripedSweep* sweep, stored* lines, Chunk chunk) noexcept nogil:
    cdef int width = sweep.dual.width, j
    cdef int batch_end = (chunk.number // sweep.in_batch + 1) * sweep.in_batch * width
    for j in range(chunk.first, chunk.end):
        write_row(sweep, <stored*>sweep.shared.beta, j)
        lines[(j - chunk.first) * (width + 1)] = <stored>striped_diagonal(sweep.step, j)
    hold_pairs(sweep, chunk.number, lines, chunk.first, batch_end)


cdef void prepare_stripe(void* argument, Chunk chunk) noexcept nogil:
    # Brings up to the last step what other stripes will read: its variables' rows, and its lines within its batch.
    cdef const StripedSweep* sweep = <StripedSweep*>argument
    cdef void* lines = stored_line(sweep.dual, chunk.number, chunk.first)
    if sweep.dual.single:
        prepare_columns(sweep, <float*>lines, chunk)
    else:
        prepare_columns(sweep, <double*>lines, chunk)


cdef void write_boxes(const StripedSweep* sweep) noexcept nogil:
    # For the present u.
    cdef const Problem* problem = &sweep.component.problem
    cdef int j
    for j in range(problem.p):
        store_entry(sweep.boxes.limits, j, ACTIVE_SHARE * half_threshold(problem, sweep.step.u[j]), sweep.dual.single)
        store_entry(sweep.boxes.roots, j, sweep.rough.roots[j], sweep.dual.single)


cdef Outcome prepare_pass(StripedSweep* sweep) noexcept nogil:
    cdef Component* component = sweep.component
    cdef Py_ssize_t* row_start = sweep.shared.row_start
    cdef int p = component.problem.p, j
    for j in range(p):
        row_start[j + 1] = row_start[j] + padded_terms(sweep.step.n_edges[j])
    cdef size_t count = row_start[p] + 1
    grow_block(&component.arena, <void**>&sweep.shared.index, &sweep.index_bytes, count * sizeof(int), 0)
    grow_block(&component.arena, &sweep.shared.beta, &sweep.beta_bytes, count * entry_size(sweep.dual.single), 0)
    if component.arena.wanted:
        return OUT_OF_MEMORY
    write_boxes(sweep)
    return RUNNING if share_stripes(component, sweep.dual, prepare_stripe, sweep) else TIME_LIMIT


cdef void wake_pairs(const StripedSweep* sweep, int number, void* lines, int worker) noexcept nogil:
    # Makes active the pairs of a stripe that may not be well inside their box. `lines` starts at its first column.
    cdef Stripe stripe = sweep.shared
    cdef uint64_t* marks = marks_of(sweep.active, worker)
    stripe.lines, stripe.first = lines, number * stripe.width
    cdef const uint16_t* rough = rough_line(sweep.rough, sweep.dual, number, stripe.first)
    storage_of(sweep.dual.single).mark_stripe(marks, &stripe, rough, &sweep.boxes)
    activate_marked(sweep.active, number, marks)


cdef double plan_stripe(const StripedSweep* sweep, int stripe, stored* lines) noexcept nogil:
    # Gives the woken pairs their boxes, and plans the next step. Returns PassSums.held.
    cdef PairList* own = &sweep.active.lists[stripe]
    cdef int width = sweep.dual.width, first = stripe * width, e
    cdef Pair* pair
    for e in range(own.count):
        pair = &own.pairs[e]
        if isnan(pair.low):
            pair.fitted = lines[<Py_ssize_t>(pair.row - first) * width + pair.column - first]
            kernels.box_pairs(pair, 1, &sweep.step.terms)
            clip_pair(pair, lines, first, width)
    cdef double held = kernels.plan_pairs(own.pairs, own.count, &sweep.step.terms)
    drop_inactive(sweep.active, own)
    return held


cdef inline void* staged_lines(const StripedSweep* sweep, int item) noexcept nogil:
    return <char*>sweep.staged + item * (sweep.end - sweep.first) * sweep.dual.width * line_bytes(sweep.dual)


cdef PassSums update_stripe(const StripedSweep* sweep, int number, stored* lines, int worker) noexcept nogil:
    # `lines` is the worker's copy of the whole stripe. The change is NaN if it has diverged.
    cdef const PairList* own = &sweep.active.lists[number]
    cdef Stripe stripe = sweep.shared
    stripe.lines = lines
    stripe.first, stripe.first_relaxed = number * stripe.width, sweep.end * stripe.width
    stripe.pairs, stripe.n_pairs = own.pairs, own.count
    cdef stored* own_lines = lines + <Py_ssize_t>stripe.first * stripe.width
    hold_pairs(sweep, number, own_lines, sweep.end * stripe.width, stripe.p)
    cdef double change = storage_of(stored is float).relax_stripe(&stripe)
    if not change < HOPELESS_CHANGE * stripe.width:
        return PassSums(NAN, NAN)
    wake_pairs(sweep, number, own_lines, worker)
    return PassSums(change, plan_stripe(sweep, number, own_lines))


cdef void run_stripe(void* argument, Chunk chunk) noexcept nogil:
    cdef const StripedSweep* sweep = <StripedSweep*>argument
    cdef const StripedDual* dual = sweep.dual
    cdef int number = sweep.first + chunk.number, first = number * dual.width, batch_end = sweep.end * dual.width
    cdef size_t size = line_bytes(dual)
    cdef char* lines = <char*>load_stripe(dual, number, chunk.worker)
    if dual.single:
        sweep.sums[number] = update_stripe(sweep, number, <float*>lines, chunk.worker)
    else:
        sweep.sums[number] = update_stripe(sweep, number, <double*>lines, chunk.worker)
    memcpy(staged_lines(sweep, chunk.number), lines + first * size, (batch_end - first) * size)
    memcpy(stored_line(dual, number, batch_end), lines + batch_end * size, (dual.length - batch_end) * size)


cdef void write_staged(void* argument, int item, int _worker) noexcept nogil:
    cdef const StripedSweep* sweep = <StripedSweep*>argument
    cdef const StripedDual* dual = sweep.dual
    cdef int number = sweep.first + item
    cdef size_t n_bytes = (sweep.end - number) * dual.width * line_bytes(dual)
    memcpy(stored_line(dual, number, number * dual.width), staged_lines(sweep, item), n_bytes)


cdef Outcome run_batch(StripedSweep* sweep, PassSums* total, double most_pairs) noexcept nogil:
    cdef Component* component = sweep.component
    cdef int count = sweep.end - sweep.first, s
    if not share_chunks(&component.stop, run_stripe, sweep, count, 1, sweep.dual.n_workers):
        return TIME_LIMIT
    for s in range(sweep.first, sweep.end):
        total.change += sweep.sums[s].change
        total.held += sweep.sums[s].held
    if isnan(total.change) or count_pairs(sweep.active) > most_pairs:
        return BREAKDOWN
    share_loop(component.stop.seat, write_staged, sweep, count, count)
    return interruption(component)


cdef Outcome sweep_stripes(StripedSweep* sweep, PassSums* total, double most_pairs) noexcept nogil:
    # It breaks down if W diverges, or asks for more than `most_pairs`.
    cdef StripedDual* dual = sweep.dual
    cdef Outcome outcome = prepare_pass(sweep)
    total[0] = PassSums(0, 0)
    sweep.component.n_iter += 1
    sweep.end = 0
    while outcome == RUNNING and sweep.end < dual.n_stripes:
        sweep.first, sweep.end = sweep.end, min(sweep.end + sweep.in_batch, dual.n_stripes)
        outcome = run_batch(sweep, total, most_pairs)
    dual.is_feasible = outcome == RUNNING
    sweep.shared.relaxation = STRIPE_RELAXATION
    return outcome
