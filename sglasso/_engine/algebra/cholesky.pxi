# Dense Cholesky factorisation and inversion, in blocks small enough to stop between them.

# Rows of the factor that one thread finishes at a time. Fewer share out better, and repeat more of BLAS's packing.
cdef int FACTOR_CHUNK = 256


cdef inline int block_width(int p) noexcept nogil:
    return <int>max(16.0, min(192.0, 4e9 / (<double>p * p)))


cdef struct FactorRows:
    # A block of the factor's columns: the diagonal square that starts at `first`, and the rows below it.
    double* a
    Py_ssize_t ld
    int first, width, below
    bint is_definite


cdef void update_rows(void* argument, int item, int _worker) noexcept nogil:
    # The first item is the square, which it also factorises.
    cdef FactorRows* r = <FactorRows*>argument
    cdef int done = (item - 1) * FACTOR_CHUNK, start = r.first + r.width + done
    cdef double* columns = r.a + r.first * r.ld
    if item == 0:
        if r.first:
            subtract_square(r.width, r.first, r.a + r.first, columns + r.first, r.ld)
        r.is_definite = factor_in_place(r.width, columns + r.first, r.ld)
    elif r.first:
        subtract_product(
            "T", min(FACTOR_CHUNK, r.below - done), r.width, r.first, r.a + start, r.a + r.first, columns + start, r.ld
        )


cdef void divide_rows(void* argument, Chunk chunk) noexcept nogil:
    cdef FactorRows* r = <FactorRows*>argument
    cdef double* corner = r.a + r.first * (r.ld + 1)
    divide_by_transpose(chunk.end - chunk.first, r.width, corner, corner + r.width + chunk.first, r.ld)


cdef double dense_log_det(double* a, int p, Py_ssize_t ld, StopCheck* stop) noexcept nogil:
    # Leaves the factor in a[i, j] for j >= i, and the rest as it was.
    # NaN if a is not positive definite, or told to stop.
    cdef int first = 0, width, j
    cdef FactorRows block
    cdef double total = 0
    while first < p:
        if first and should_stop(stop):
            return NAN
        width = min(block_width(p), p - first)
        block = FactorRows(a, ld, first, width, p - first - width, False)
        share_loop(stop.seat, update_rows, &block, 1 + count_chunks(block.below, FACTOR_CHUNK), INT_MAX)
        if not (block.is_definite and share_chunks(stop, divide_rows, &block, block.below, FACTOR_CHUNK // 2)):
            return NAN
        first += width
    for j in range(p):
        total += 2 * log(a[j * ld + j])
    return total if isfinite(total) else NAN


cdef void mirror_upper(double* a, int p, Py_ssize_t ld) noexcept nogil:
    cdef int panel, i, j
    for panel in range((p + PANEL - 1) // PANEL):
        for j in range(panel * PANEL, p):
            for i in range(panel * PANEL, min((panel + 1) * PANEL, j)):
                a[j * ld + i] = a[i * ld + j]


cdef Outcome invert_factored(double* a, int p, Py_ssize_t ld, Arena* arena, StopCheck* stop) noexcept nogil:
    # Replaces dense_log_det's factor by the whole inverse, whose trailing block needs only the factor's.
    cdef int mark = arena.count, first = 0, width, j
    cdef Py_ssize_t rest
    cdef double* columns = <double*>allocate(arena, sizeof(double) * p * min(block_width(p), p))
    if arena.wanted:
        return OUT_OF_MEMORY
    while first < p and not (first and should_stop(stop)):
        rest = p - first
        width = min(block_width(p), rest)
        memset(columns, 0, rest * width * sizeof(double))
        for j in range(width):
            columns[j * rest + j] = 1
        solve_factored(rest, width, a + first * ld + first, ld, columns)
        for j in range(width):
            memcpy(a + (first + j) * ld + first, columns + j * rest, rest * sizeof(double))
        first += width
    release_to(arena, mark)
    if first < p:
        return TIME_LIMIT
    mirror_upper(a, p, ld)
    return RUNNING
