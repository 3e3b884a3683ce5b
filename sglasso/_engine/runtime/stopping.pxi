# Why work stops: outcomes, the time limit, cancellation and Ctrl-C. A StopCheck is one thread's
# view of these, and its seat in the team.

cdef enum Outcome:
    # The members of sglasso.Status, in its order.
    CONVERGED, STALLED, MAX_ITER, TIME_LIMIT, NO_SOLUTION, INVALID_INPUT, OUT_OF_MEMORY
    # These never leave the core.
    RUNNING,
    BREAKDOWN,  # a matrix that had to be positive definite was not
    TOO_SLOW,  # another method would finish sooner
    DIVERGED  # the precisions have outgrown float64, or the objective falls for ever

# Seconds between looks for Ctrl-C, each of which takes the GIL.
cdef double SIGNAL_INTERVAL = 0.05


cdef class Interruptible:
    """Work that any thread can cancel, and that holds a signal handler's exception until it has unwound."""

    cdef Shared cancelled
    cdef object interruption

    def cancel(self):
        shared_swap(&self.cancelled, 1)

    cdef void check_signals(self) noexcept:
        try:
            PyErr_CheckSignals()
        except BaseException as error:
            self.interruption = error
            shared_swap(&self.cancelled, 1)

    cdef StopCheck stop_check(self, double deadline) noexcept:
        return StopCheck(<void*>self, &self.cancelled, deadline, seconds() + SIGNAL_INTERVAL, NULL)

    cdef int raise_interruption(self) except -1:
        error, self.interruption = self.interruption, None
        if error is not None:
            raise error
        return 0


cdef struct StopCheck:
    void* owner  # an Interruptible
    Shared* cancelled
    double deadline, next_signal_check
    Seat* seat  # NULL for none


cdef inline bint is_over(const StopCheck* stop, double now) noexcept nogil:
    return now >= stop.deadline or shared_read(stop.cancelled)


cdef bint should_stop(StopCheck* stop) noexcept nogil:
    cdef double now = seconds()
    if now >= stop.next_signal_check:
        with gil:
            (<Interruptible>stop.owner).check_signals()
        stop.next_signal_check = seconds() + SIGNAL_INTERVAL
    return is_over(stop, now)


cdef void serve_team(StopCheck* stop) noexcept nogil:
    # It wakes now and then, because this may be the thread that gets Ctrl-C.
    while not (shared_read(&stop.seat.team.dismissed) or should_stop(stop)):
        help_leaders(stop.seat.team)
        wait_for_news(stop.seat, IDLE, SIGNAL_INTERVAL)
