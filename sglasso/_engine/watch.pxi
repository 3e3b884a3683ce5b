# Why work stops: outcomes, the time limit, cancellation and Ctrl-C. A Watch is one thread's view of these.

cdef enum Outcome:
    # The members of sglasso.Status, in its order.
    CONVERGED, STALLED, MAX_ITER, TIME_LIMIT, NO_SOLUTION, INVALID_INPUT, OUT_OF_MEMORY
    # These never leave the core.
    RUNNING, BREAKDOWN, TOO_SLOW, DIVERGED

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

    cdef Watch watch(self, double deadline) noexcept:
        return Watch(<void*>self, &self.cancelled, deadline, seconds() + SIGNAL_INTERVAL, NULL)

    cdef int raise_interruption(self) except -1:
        error, self.interruption = self.interruption, None
        if error is not None:
            raise error
        return 0


cdef struct Watch:
    void* owner
    Shared* cancelled
    double deadline, next_signal_check
    Partner* partner  # NULL for none


cdef bint must_stop(Watch* watch) noexcept nogil:
    cdef double now = seconds()
    if now >= watch.next_signal_check:
        with gil:
            (<Interruptible>watch.owner).check_signals()
        watch.next_signal_check = seconds() + SIGNAL_INTERVAL
    return now >= watch.deadline or shared_read(watch.cancelled)


cdef void assist(Partner* partner, Watch* watch) noexcept nogil:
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
        if waits % 64 == 63 and must_stop(watch):
            return
