# Why work stops: outcomes, the time limit, cancellation and Ctrl-C. A StopCheck is one thread's
# view of these, and of its partner.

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
    Partner* partner  # NULL for none


cdef bint should_stop(StopCheck* stop) noexcept nogil:
    cdef double now = seconds()
    if now >= stop.next_signal_check:
        with gil:
            (<Interruptible>stop.owner).check_signals()
        stop.next_signal_check = seconds() + SIGNAL_INTERVAL
    return now >= stop.deadline or shared_read(stop.cancelled)


cdef void serve_as_partner(Partner* partner, StopCheck* stop) noexcept nogil:
    # Serves as the partner until dismissed.
    cdef long waits = 0
    if shared_swap(&partner.present, 1):
        return
    while not shared_read(&partner.dismissed):
        if shared_read(&partner.offered) and shared_swap(&partner.offered, 0):
            partner.function(partner.argument)
            shared_swap(&partner.done, 1)
            waits = 0
        waits += 1
        wait_a_little(waits)
        if waits % 64 == 63 and should_stop(stop):
            return
