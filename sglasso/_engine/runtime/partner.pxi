# A second thread for the largest component, whose loops are limited by one core's memory bandwidth.
#
# The owner offers half of a loop and does the other half. If the offer has not been taken by then, it takes
# it back, so a partner that is absent or descheduled costs nothing. The result is the same either way.

cdef enum:
    # Loops with fewer multiplications than this take less time than passing them over.
    LEAST_SHARED_WORK = 30000

ctypedef void (*HalfLoop)(void* argument) noexcept nogil

cdef struct Partner:
    HalfLoop function
    void* argument
    Shared offered, done, present, dismissed


cdef void run_in_halves(Partner* partner, HalfLoop function, void* own, void* offered) noexcept nogil:
    # Calls the function with each of the two arguments. The partner may be NULL.
    cdef long waits = 0
    if partner != NULL:
        partner.function, partner.argument = function, offered
        shared_swap(&partner.offered, 1)
    function(own)
    if partner == NULL or shared_swap(&partner.offered, 0):
        function(offered)
        return
    while not shared_read(&partner.done):
        waits += 1
        wait_a_little(waits)
    shared_swap(&partner.done, 0)
