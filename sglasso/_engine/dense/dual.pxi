# Dense points (W, u) of the dual: maximise log det W + p - sum(u**2) / (4 l12) over |W - S| <= T(u).

cdef enum:
    # Rows of a dense matrix that stand for the rest where a rough figure will do. More are surer, and slower.
    SAMPLED_ROWS = 32

cdef struct Dual:
    void* W  # ld by ld, padded with zeros
    bint single  # whether W holds floats rather than doubles
    bint is_filled
    Py_ssize_t ld
    double* u
    bint is_roomy  # whether W's block has room for doubles, and so for a copy of S behind a W of floats
    bint has_copy  # whether that copy is there
    Limits limits  # beside a W of floats, if the penalty is not uniform


cdef inline size_t dual_bytes(Py_ssize_t ld, bint is_roomy) noexcept nogil:
    return ld * ld * entry_size(not is_roomy)


cdef Dual open_dual(Component* component, bint is_roomy) noexcept nogil:
    cdef Py_ssize_t ld = padded_length(component.problem.p)
    cdef double* u = allocate_doubles(&component.arena, component.problem.p)
    cdef void* W = charged_block(&component.arena, dual_bytes(ld, is_roomy))
    return Dual(W, not is_roomy, False, ld, u, is_roomy, False, NO_LIMITS)


cdef inline void close_dual(Component* component, Dual* dual) noexcept nogil:
    free_limits(&dual.limits, &component.arena)
    free_charged(&component.arena, dual.W, dual_bytes(dual.ld, dual.is_roomy))


cdef bint make_roomy(Component* component, Dual* dual) noexcept nogil:
    if dual.is_roomy:
        return True
    cdef void* W = charged_block(&component.arena, dual_bytes(dual.ld, True))
    if W == NULL:
        return False
    if dual.is_filled:
        memcpy(W, dual.W, dual_bytes(dual.ld, False))
    free_charged(&component.arena, dual.W, dual_bytes(dual.ld, False))
    dual.W, dual.is_roomy = W, True
    return True


cdef Outcome prepare_doubles(Component* component, Dual* dual) noexcept nogil:
    # For work in float64 that reads all of S. It may overwrite the copy.
    dual.has_copy = False
    free_limits(&dual.limits, &component.arena)
    if not make_roomy(component, dual):
        return OUT_OF_MEMORY
    return form_block(&component.problem.source, component.problem.p, &component.arena, &component.stop)


cdef inline double bytes_for_doubles(const Component* component, const Dual* dual) noexcept nogil:
    cdef int matrices = (not dual.is_roomy) + (component.problem.source.kind == FACTOR_SOURCE)
    return <double>matrices * dual_bytes(dual.ld, True)


cdef inline Spare as_spare(Dual* dual) noexcept nogil:
    return Spare(<double*>dual.W, &dual.is_filled) if dual.is_roomy else NO_SPARE


cdef inline float* covariance_copy(const Dual* dual) noexcept nogil:
    return <float*>dual.W + dual.ld * dual.ld


cdef inline void* dual_row(const Dual* dual, int j) noexcept nogil:
    return entry_address(dual.W, j * dual.ld, dual.single)


cdef void clear_padding(void* matrix, int p, Py_ssize_t ld, bint single) noexcept nogil:
    cdef size_t size = entry_size(single)
    cdef int j
    for j in range(p):
        memset(entry_address(matrix, j * ld + p, single), 0, (ld - p) * size)
    memset(entry_address(matrix, p * ld, single), 0, (ld - p) * ld * size)


cdef void widen_dual(Component* component, Dual* dual) noexcept nogil:
    # In place, from the last row to the first. The first goes entry by entry, as it overlaps itself.
    # The dual must be roomy.
    cdef Py_ssize_t i, j
    cdef float narrow
    cdef double wide
    if not dual.single:
        return
    dual.single = dual.has_copy = False
    for j in range(dual.ld - 1, 0, -1):
        if j % 256 == 0 and should_stop(&component.stop):
            dual.is_filled = False
            return
        for i in range(j * dual.ld, (j + 1) * dual.ld):
            (<double*>dual.W)[i] = (<float*>dual.W)[i]
    for i in range(dual.ld - 1, -1, -1):
        memcpy(&narrow, <float*>dual.W + i, sizeof(float))
        wide = narrow
        memcpy(<double*>dual.W + i, &wide, sizeof(double))


cdef void narrow_dual(Dual* dual) noexcept nogil:
    # The reverse of widen_dual.
    cdef Py_ssize_t i, j
    cdef float narrow
    cdef double wide
    for i in range(dual.ld):
        memcpy(&wide, <double*>dual.W + i, sizeof(double))
        narrow = <float>wide
        memcpy(<float*>dual.W + i, &narrow, sizeof(float))
    for j in range(1, dual.ld):
        kernels.single.load(<float*>dual.W + j * dual.ld, <double*>dual.W + j * dual.ld, NULL, 1, dual.ld)
    dual.single = True


cdef bint project_dual(Component* component, Dual* dual) noexcept nogil:
    # Makes a W of doubles symmetric and feasible, from its lower triangle. False if told to stop.
    cdef double* W = <double*>dual.W
    cdef double centre, limit, step
    cdef int i, j
    for j in range(component.problem.p):
        if j % 64 == 63 and should_stop(&component.stop):
            return False
        for i in range(j):
            centre = covariance_at(&component.problem, j, i)
            limit = threshold_at(&component.problem, j, i, (dual.u[i] + dual.u[j]) / 2)
            # The margin keeps the result inside the exact box, whatever was rounded on the way.
            limit = max(limit * (1 - 4 * DBL_EPSILON) - fabs(centre) * 4 * DBL_EPSILON, 0.0)
            step = W[j * dual.ld + i] - centre
            W[j * dual.ld + i] = W[i * dual.ld + j] = centre + max(-limit, min(step, limit))
        W[j * dual.ld + j] = dual_diagonal(&component.problem, dual.u, j)
    return True


cdef Outcome invert_iterate(Component* component, Dual* dual) noexcept nogil:
    # The dual point that omega implies: its inverse, and the multipliers of its degrees.
    cdef int p = component.problem.p
    dual.single = dual.is_filled = dual.has_copy = False
    scatter_rows(component.omega, p, <double*>dual.W, dual.ld)
    clear_padding(dual.W, p, dual.ld, False)
    if isnan(dense_log_det(<double*>dual.W, p, dual.ld, &component.stop)):
        return unless_interrupted(component, BREAKDOWN)
    cdef Outcome outcome = invert_factored(<double*>dual.W, p, dual.ld, &component.arena, &component.stop)
    multipliers_of_degrees(&component.problem, component.omega, dual.u)
    dual.is_filled = outcome == RUNNING
    return outcome
