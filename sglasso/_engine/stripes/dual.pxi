# A dense W, kept as the stripes of its lower triangle.
#
# A stripe is a few columns, and a *line* is their part of one row. Each stripe holds its lines from its own first
# column down. To be worked on, it is copied out whole: the lines above are transposed from the earlier stripes.

# A whole stripe is as wide as fits in this many bytes, which should stay in a core's own cache. A wider one
# spreads the cost of each row over more columns.
cdef double STRIPE_BYTES = 6.5e5
# A pass has about this many batches. With fewer, more threads can share each, and they read more old entries.
cdef int BATCHES_IN_PASS = 8
# A smaller pass is too short to be worth sharing.
cdef int LEAST_SIZE_TO_SHARE = 1000
# Floats serve down to this `tol`. Below it, the certificate's allowance for their rounding would cost passes.
cdef double LEAST_STRIPED_SINGLE_TOL = 3e-9

cdef struct StripedDual:
    void* W  # the stripes, and behind them a whole one for each worker
    bint single  # whether W holds floats rather than doubles
    bint is_recalled  # whether W starts from the earlier solves of a path
    bint is_feasible  # whether a whole pass has left W in its box
    int width, n_stripes, n_workers
    Py_ssize_t length  # of a whole stripe, in lines
    double* u


cdef int stripe_width(int p) noexcept nogil:
    cdef int width = WIDEST_STRIPE
    while width > PANEL and (width >= p or <double>p * width * sizeof(float) > STRIPE_BYTES):
        width //= 2
    return width


cpdef int stripes_in_batch(int p) noexcept nogil:
    """The most threads that can share a pass over p variables."""
    cdef int count = count_chunks(p, stripe_width(p)) // BATCHES_IN_PASS
    return 1 if p < LEAST_SIZE_TO_SHARE or count == 0 else min(count + count % 2, MOST_RUNS)


cdef inline Py_ssize_t lines_before(const StripedDual* dual, Py_ssize_t stripe) noexcept nogil:
    return stripe * dual.length - stripe * (stripe - 1) // 2 * dual.width


cdef inline size_t line_bytes(const StripedDual* dual) noexcept nogil:
    return dual.width * entry_size(dual.single)


cdef inline size_t striped_bytes(const StripedDual* dual) noexcept nogil:
    return (lines_before(dual, dual.n_stripes) + dual.n_workers * dual.length) * line_bytes(dual)


cdef inline void* stored_line(const StripedDual* dual, int stripe, int j) noexcept nogil:
    return <char*>dual.W + (lines_before(dual, stripe) + j - stripe * dual.width) * line_bytes(dual)


cdef inline void* whole_stripe(const StripedDual* dual, int worker) noexcept nogil:
    return <char*>dual.W + (lines_before(dual, dual.n_stripes) + worker * dual.length) * line_bytes(dual)


cdef StripedDual lay_out_stripes(Component* component, double* u) noexcept nogil:
    # Without W itself, for multipliers of about the size that `u` holds.
    cdef int p = component.problem.p, width = stripe_width(p), n_stripes = count_chunks(p, width)
    cdef bint single = component.settings.tol >= LEAST_STRIPED_SINGLE_TOL and suits_single(component, u)
    cdef Py_ssize_t length = <Py_ssize_t>n_stripes * width
    cdef StripedDual dual = StripedDual(NULL, single, False, False, width, n_stripes, 1, length, u)
    cdef double bytes_each = dual.length * line_bytes(&dual)
    dual.n_workers = affordable_workers(&component.stop, &component.arena, stripes_in_batch(p), bytes_each)
    return dual


cdef void close_striped_dual(Component* component, StripedDual* dual) noexcept nogil:
    free_charged(&component.arena, dual.W, striped_bytes(dual))
    dual.W, dual.is_feasible = NULL, False


cdef void clear_stripe(const StripedDual* dual, int stripe) noexcept nogil:
    cdef int first = stripe * dual.width
    memset(stored_line(dual, stripe, first), 0, (dual.length - first) * line_bytes(dual))


cdef void* load_stripe(const StripedDual* dual, int stripe, int worker) noexcept nogil:
    # Returns the worker's copy of all its lines.
    cdef char* lines = <char*>whole_stripe(dual, worker)
    cdef size_t size = line_bytes(dual)
    cdef int width = dual.width, first = stripe * width, earlier
    cdef int ahead = WIDEST_STRIPE // width  # Narrow squares take less time than one fetch from memory.
    for earlier in range(stripe):
        storage_of(dual.single).unfold_square(
            lines + earlier * width * size, stored_line(dual, earlier, first),
            stored_line(dual, min(earlier + ahead, stripe), first), width,
        )
    memcpy(lines + first * size, stored_line(dual, stripe, first), (dual.length - first) * size)
    return lines


cdef inline bint share_stripes(
    Component* component, const StripedDual* dual, ChunkBody body, void* argument
) noexcept nogil:
    # Each chunk is one stripe's columns. False if told to stop.
    return share_chunks(&component.stop, body, argument, component.problem.p, dual.width, dual.n_workers)
