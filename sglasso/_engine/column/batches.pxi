# Batches of columns, which let any number of threads share a sweep.
#
# A batch is a few panels. Each is a *run*: its columns are solved in turn, and see each other's new rows and
# multipliers, but those of the other runs as they were before the batch. The method then writes all the runs into W.
# So the result depends on the batches, and not on who ran them. With one run in a batch, this is the plain sweep.

cdef struct Run:
    int first, end
    Settled columns[PANEL]
    Outcome outcome
    double change, work

cdef struct Worker:
    # A helper's own lines and scratch, and its copy of what is settled. The working sets are the leader's.
    Ascent ascent
    Component component

cdef struct Batches:
    Ascent* leader
    int most_runs
    int n_workers
    Worker* workers  # from the second on
    # The present batch.
    int first, end, n_runs
    Run* runs
    Ranked* queue  # its runs, the costliest first
    int settled  # the column up to which the leader has this sweep's values
    double change, work  # of the sweep so far


cdef inline Ascent* worker_at(const Batches* batches, int worker) noexcept nogil:
    return &batches.workers[worker - 1].ascent if worker else batches.leader


cdef void open_worker(void* argument, int item, int _worker) noexcept nogil:
    cdef Batches* batches = <Batches*>argument
    cdef Worker* worker = &batches.workers[item]
    worker.component = batches.leader.component[0]
    worker.component.stop.seat = NULL
    open_arena(&worker.component.arena, worker.component.arena.budget)
    cdef double* u = allocate_doubles(&worker.component.arena, worker.component.problem.p)
    open_ascent(&worker.ascent, &worker.component, u, batches.leader.columns.sets)


cdef void collect_shortages(Batches* batches) noexcept nogil:
    cdef Arena* arena = &batches.leader.component.arena
    cdef int w
    for w in range(batches.n_workers - 1):
        arena.wanted = max(arena.wanted, batches.workers[w].component.arena.wanted)


cdef void open_batches(Batches* batches, Ascent* leader, int most_runs, double bytes_each) noexcept nogil:
    # A method's own scratch takes `bytes_each` for each worker.
    cdef Component* component = leader.component
    cdef Arena* arena = &component.arena
    cdef int n_workers = affordable_workers(&component.stop, arena, most_runs, bytes_each + ascent_bytes(leader.length))
    memset(batches, 0, sizeof(Batches))
    batches.leader, batches.most_runs, batches.n_workers = leader, most_runs, 1
    batches.runs = <Run*>allocate(arena, most_runs * (sizeof(Run) + sizeof(Ranked)))
    batches.queue = <Ranked*>(batches.runs + most_runs)
    if n_workers > 1:
        batches.workers = <Worker*>allocate(arena, (n_workers - 1) * sizeof(Worker))
    if not arena.wanted:
        batches.n_workers = n_workers
        share_loop(component.stop.seat, open_worker, batches, n_workers - 1, n_workers)
        collect_shortages(batches)


cdef void close_batches(Batches* batches) noexcept nogil:
    cdef int w
    for w in range(batches.n_workers - 1):
        free_gram(&batches.workers[w].ascent)
        release_to(&batches.workers[w].component.arena, 0)


cdef void brief_worker(void* argument, int item, int _worker) noexcept nogil:
    cdef const Ascent* leader = (<Batches*>argument).leader
    cdef Ascent* a = worker_at(<Batches*>argument, item + 1)
    cdef size_t n_bytes = leader.component.problem.p * sizeof(double)
    a.component.problem, a.columns.variance = leader.component.problem, leader.columns.variance
    a.single, a.near, a.plan, a.settled = leader.single, leader.near, leader.plan, 0
    memcpy(a.columns.theta, leader.columns.theta, n_bytes)
    memcpy(a.columns.u, leader.columns.u, n_bytes)
    memcpy(a.columns.diagonal, leader.columns.diagonal, n_bytes)
    refresh_lines(a)


cdef inline void share_batch(Batches* batches, LoopBody body, void* argument, int n_items) noexcept nogil:
    share_loop(batches.leader.component.stop.seat, body, argument, n_items, batches.n_workers)


cdef void begin_sweep(Batches* batches) noexcept nogil:
    batches.leader.component.n_iter += 1
    batches.end = batches.settled = 0
    batches.change = batches.work = 0
    share_batch(batches, brief_worker, batches, batches.n_workers - 1)


cdef bint next_batch(Batches* batches) noexcept nogil:
    # False at the end of the sweep.
    cdef const Row* sets = batches.leader.columns.sets
    cdef Run* run
    cdef int r
    batches.first = batches.end
    batches.end = min(batches.first + batches.most_runs * PANEL, batches.leader.component.problem.p)
    batches.n_runs = count_chunks(batches.end - batches.first, PANEL)
    for r in range(batches.n_runs):
        run = &batches.runs[r]
        run.first = batches.first + r * PANEL
        run.end = min(run.first + PANEL, batches.end)
        batches.queue[r] = Ranked(count_entries(sets + run.first, run.end - run.first), r)
    if batches.n_workers > 1:
        qsort(batches.queue, batches.n_runs, sizeof(Ranked), by_falling_size)
    return batches.n_runs > 0


cdef Ascent* up_to_date(Batches* batches, int worker) noexcept nogil:
    cdef Ascent* a = worker_at(batches, worker)
    cdef int j
    if worker:
        for j in range(a.settled, batches.settled):
            settle_column(a, j, settled_at(batches.leader, j))
        a.settled = batches.settled
    return a


cdef Ascent* begin_run(Batches* batches, Run* run, int worker) noexcept nogil:
    cdef Ascent* a = up_to_date(batches, worker)
    cdef int j
    if batches.n_runs > 1:
        for j in range(run.first, run.end):
            run.columns[j - run.first] = settled_at(a, j)
    a.change = a.work = 0
    run.outcome = TIME_LIMIT if should_stop(&a.component.stop) else RUNNING
    return a


cdef void end_run(const Batches* batches, Run* run, Ascent* a) noexcept nogil:
    # The run takes its new values, and the worker gets the old ones back for its next run.
    cdef Settled old
    cdef int j
    if batches.n_runs > 1:
        for j in range(run.first, run.end):
            old, run.columns[j - run.first] = run.columns[j - run.first], settled_at(a, j)
            settle_column(a, j, old)
    run.change, run.work = a.change, a.work


cdef Outcome settle_batch(Batches* batches) noexcept nogil:
    # After its runs. Returns the first failure among them.
    cdef Outcome outcome = RUNNING
    cdef int r, j
    if batches.n_runs > 1:
        for j in range(batches.first, batches.end):
            settle_column(batches.leader, j, batches.runs[(j - batches.first) // PANEL].columns[j % PANEL])
    for r in range(batches.n_runs):
        if outcome == RUNNING:
            outcome = batches.runs[r].outcome
    batches.settled = batches.end
    collect_shortages(batches)
    return outcome


cdef void count_batch(Batches* batches) noexcept nogil:
    # Once its runs are in W.
    cdef int r
    for r in range(batches.n_runs):
        batches.change += batches.runs[r].change
        batches.work += batches.runs[r].work
    batches.leader.change, batches.leader.work = batches.change, batches.work
    collect_shortages(batches)


cdef inline void narrow_if_idle(Batches* batches, const Progress* progress) noexcept nogil:
    # Runs that pull against each other can keep a sweep from making progress.
    if progress.since_best >= IDLE_BEFORE_NARROWING:
        batches.most_runs = (batches.most_runs + 1) // 2
