# Dense Cholesky factorisation and inversion, in blocks small enough to stop between them.

cdef inline int block_width(int p) noexcept nogil:
    return <int>max(16.0, min(192.0, 4e9 / (<double>p * p)))


cdef struct FactorRows:
    # Rows of a Cholesky factor below the diagonal block that starts at `first`.
    double* a
    Py_ssize_t ld
    int first, width, start, count


cdef void finish_rows(void* argument) noexcept nogil:
    cdef FactorRows r = (<FactorRows*>argument)[0]
    cdef double* block = r.a + r.first * r.ld + r.start
    if r.count and r.first:
        subtract_product("T", r.count, r.width, r.first, r.a + r.start, r.a + r.first, block, r.ld)
    if r.count:
        divide_by_transpose(r.count, r.width, r.a + r.first * r.ld + r.first, block, r.ld)


cdef double dense_log_det(double* a, int p, Py_ssize_t ld, StopCheck* stop) noexcept nogil:
    # Leaves the factor in a[i, j] for j >= i, and the rest as it was.
    # NaN if a is not positive definite, or told to stop.
    cdef int first = 0, width, rest, j
    cdef double* corner
    cdef FactorRows own, offered
    cdef double total = 0
    while first < p:
        if first and should_stop(stop):
            return NAN
        width = min(block_width(p), p - first)
        rest = p - first - width
        corner = a + first * ld + first
        if first:
            subtract_square(width, first, a + first, corner, ld)
        if not factor_in_place(width, corner, ld):
            return NAN
        own = FactorRows(a, ld, first, width, first + width, rest // 2)
        offered = FactorRows(a, ld, first, width, first + width + own.count, rest - own.count)
        run_in_halves(stop.partner, finish_rows, &own, &offered)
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
