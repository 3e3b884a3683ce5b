# The threads of one solve. Each leads the component that it took, and those with none left help the leaders.
#
# A leader offers a loop and starts on it. Offers that are still open when it runs out of items are withdrawn, so a
# thread that is busy or descheduled delays nothing that it has not begun. An item's result must not depend on which
# worker does it, or when; then the solve's does not depend on the number of threads.
#
# All that threads hand each other passes through a Shared number, whose operations are sequentially consistent.

cdef extern from "pythread.h" nogil:
    ctypedef void* PyThread_type_lock
    PyThread_type_lock PyThread_allocate_lock()
    void PyThread_free_lock(PyThread_type_lock lock)
    int PyThread_acquire_lock(PyThread_type_lock lock, int waits)
    int PyThread_acquire_lock_timed(PyThread_type_lock lock, long long microseconds, int is_interruptible)
    void PyThread_release_lock(PyThread_type_lock lock)

# A waiting thread yields its core for this many seconds, and then sleeps. Less makes it late for the next loop.
cdef double SECONDS_AWAKE = 3e-4

cdef enum:
    AWAKE, IDLE, WAITING_FOR_HELPERS
    # Each thread that joins a loop wakes this many more, so that no thread has to wake them all.
    WOKEN_BY_EACH = 2

# `worker` is 0 for the leader, and distinct for each thread in the loop, so it can pick their scratch.
ctypedef void (*LoopBody)(void* argument, int item, int worker) noexcept nogil

cdef struct Seat:
    # One thread's place in the team, and the loop that it offers.
    Team* team
    LoopBody body
    void* argument
    int n_items
    Shared next_item
    Shared vacancies  # the highest worker's number that is free; it may fall below zero
    Shared unfinished  # helpers that have joined, or still may
    Shared state
    PyThread_type_lock alarm  # released, by whoever sets the state back to AWAKE, to end its sleep
    double shared_seconds  # spent in the loops that it offered
    char padding[64]  # keeps the next seat's numbers off these cache lines

cdef struct Team:
    Seat* seats
    int size
    Shared seated, dismissed


cdef int open_team(Team* team, int size) except -1:
    cdef int rank
    team.seats = <Seat*>calloc(<unsigned>size, sizeof(Seat))
    if team.seats == NULL:
        raise MemoryError
    team.size = size
    for rank in range(size):
        team.seats[rank].team = team
    if size == 1:
        return 0
    for rank in range(size):
        team.seats[rank].alarm = PyThread_allocate_lock()
        if team.seats[rank].alarm == NULL:
            raise MemoryError
        PyThread_acquire_lock(team.seats[rank].alarm, False)
    return 0


cdef void close_team(Team* team) noexcept:
    cdef int rank
    for rank in range(team.size):
        if team.seats[rank].alarm != NULL:
            PyThread_release_lock(team.seats[rank].alarm)
            PyThread_free_lock(team.seats[rank].alarm)
    free(team.seats)


cdef inline Seat* take_seat(Team* team) noexcept nogil:
    return &team.seats[shared_add(&team.seated, 1)]


cdef inline int team_size(const Seat* seat) noexcept nogil:
    return 1 if seat == NULL else seat.team.size


cdef inline bint wake(Seat* seat, Shared state) noexcept nogil:
    if shared_read(&seat.state) != state or shared_swap(&seat.state, AWAKE) == AWAKE:
        return False
    PyThread_release_lock(seat.alarm)
    return True


cdef void wake_idle(Team* team, int count) noexcept nogil:
    cdef int rank = 0
    while count > 0 and rank < team.size:
        count -= wake(&team.seats[rank], IDLE)
        rank += 1


cdef void dismiss_team(Team* team) noexcept nogil:
    shared_swap(&team.dismissed, 1)
    wake_idle(team, team.size)


cdef bint has_news(Seat* seat, Shared state) noexcept nogil:
    cdef int rank
    if state == WAITING_FOR_HELPERS:
        return shared_read(&seat.unfinished) == 0
    for rank in range(seat.team.size):
        if shared_read(&seat.team.seats[rank].vacancies) > 0:
            return True
    return shared_read(&seat.team.dismissed)


cdef void wait_for_news(Seat* seat, Shared state, double most_seconds) noexcept nogil:
    cdef double bedtime = seconds() + SECONDS_AWAKE
    while not has_news(seat, state):
        if seconds() < bedtime:
            yield_core()
            continue
        # News after the swap finds this thread asleep, and news before it is seen by the second look.
        shared_swap(&seat.state, state)
        if has_news(seat, state) or not PyThread_acquire_lock_timed(seat.alarm, <long long>(1e6 * most_seconds), 0):
            if shared_swap(&seat.state, AWAKE) == AWAKE:
                PyThread_acquire_lock(seat.alarm, True)
        return


cdef void work_on_loop(Seat* leader, int worker) noexcept nogil:
    cdef Shared item = shared_add(&leader.next_item, 1)
    while item < leader.n_items:
        leader.body(leader.argument, <int>item, worker)
        item = shared_add(&leader.next_item, 1)


cdef void help_leaders(Team* team) noexcept nogil:
    cdef Seat* leader
    cdef int rank, worker
    for rank in range(team.size):
        leader = &team.seats[rank]
        worker = <int>shared_add(&leader.vacancies, -1) if shared_read(&leader.vacancies) > 0 else 0
        if worker > 0:
            wake_idle(team, min(worker - 1, <int>WOKEN_BY_EACH))
            work_on_loop(leader, worker)
            if shared_add(&leader.unfinished, -1) == 1:
                wake(leader, WAITING_FOR_HELPERS)


cdef void share_loop(Seat* seat, LoopBody body, void* argument, int n_items, int n_workers) noexcept nogil:
    # Calls the body for each item, on up to `n_workers` threads. The seat may be NULL. The body shares no loop.
    cdef int helpers = min(team_size(seat), n_items, n_workers) - 1, item
    cdef double start = seconds() if seat != NULL and n_items > 1 else 0
    if helpers > 0:
        seat.body, seat.argument, seat.n_items = body, argument, n_items
        shared_swap(&seat.next_item, 0)
        shared_swap(&seat.unfinished, helpers)
        shared_swap(&seat.vacancies, helpers)
        wake_idle(seat.team, min(helpers, <int>WOKEN_BY_EACH))
        work_on_loop(seat, 0)
        shared_add(&seat.unfinished, -max(shared_swap(&seat.vacancies, 0), 0))
        while shared_read(&seat.unfinished):
            wait_for_news(seat, WAITING_FOR_HELPERS, 1)
    else:
        for item in range(n_items):
            body(argument, item, 0)
    if start:
        seat.shared_seconds += seconds() - start
