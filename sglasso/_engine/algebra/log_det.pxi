# The log determinant of a sparse symmetric matrix, by an elimination that drops no more than the matrix can bear.
#
# The same dropped entry does no harm in a well-conditioned matrix, and can change the sign of the least eigenvalue
# in a nearly singular one. So each attempt measures its own error, and the next drops less, or at last nothing.

# With this few nodes left, even a dense remainder takes under a second, so nothing need be dropped.
cdef int LARGEST_EXACT_REMAINDER = 4000
# The measured error that is accepted, for each variable. It is half of what is promised, as the measure is random.
cdef double LOG_DET_ERROR = 5e-11
# The first level, over the square root of the size, since the measure's noise grows as that root. A tenth of it
# costs about a quarter more time, and at three times as much even well-conditioned lattices need a second attempt.
cdef double FIRST_DROP = 3e-12
# Under this level, dropping is no longer worth an attempt that may fail.
cdef double LEAST_DROP = 1e-18
# The level for bounds, which hold whatever is dropped.
cdef double FINEST_DROP = 1e-8


cdef double log_det_lower_bound(const Row* matrix, int p, Spare spare, Arena* arena, StopCheck* stop) noexcept nogil:
    # NaN unless the matrix is proven positive definite.
    cdef Dropping dropping = Dropping(FINEST_DROP, LARGEST_EXACT_REMAINDER, BELOW)
    return factorise_sparse(matrix, p, dropping, spare, arena, stop).log_det


cdef double sparse_log_det(const Row* matrix, int p, Spare spare, Arena* arena, StopCheck* stop) noexcept nogil:
    # NaN if the matrix is not positive definite, memory ran out, or told to stop.
    cdef double level = FIRST_DROP * sqrt(p), allowed = LOG_DET_ERROR * p
    cdef Factorised attempt, above
    while True:
        attempt = factorise_sparse(matrix, p, Dropping(level, LARGEST_EXACT_REMAINDER, NEAREST), spare, arena, stop)
        if not attempt.has_dropped:
            return attempt.log_det
        if arena.wanted or should_stop(stop):
            return NAN
        if isnan(attempt.log_det):
            # The dropping may be to blame, unless even a matrix above this one fails.
            above = factorise_sparse(matrix, p, Dropping(level, LARGEST_EXACT_REMAINDER, ABOVE), spare, arena, stop)
            if isnan(above.log_det):
                return NAN
            level = 0
        elif attempt.error <= allowed:
            return attempt.log_det
        else:
            # The error falls somewhat more slowly than the level.
            level *= (allowed / attempt.error) ** 1.5 / 4
        if not level >= LEAST_DROP:
            level = 0
