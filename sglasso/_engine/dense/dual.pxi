# Dense points (W, u) of the dual: maximise log det W + p - sum(u**2) / (4 l12) over |W - S| <= T(u).

cdef struct Dual:
    void* W  # ld by ld, padded with zeros
    bint single  # whether W holds floats rather than doubles
    bint is_filled
    Py_ssize_t ld
    double* u
    bint is_roomy  # whether W's block has room for doubles, and so for a copy of S behind a W of floats
    bint has_copy  # whether that copy is there


cdef inline size_t dual_bytes(Py_ssize_t ld, bint is_roomy) noexcept nogil:
    return ld * ld * entry_size(not is_roomy)


cdef Dual open_dual(Component* component, bint is_roomy) noexcept nogil:
    cdef Py_ssize_t ld = padded_length(component.problem.p)
    cdef double* u = allocate_doubles(&component.arena, component.problem.p)
    return Dual(charged_block(&component.arena, dual_bytes(ld, is_roomy)), not is_roomy, False, ld, u, is_roomy, False)


cdef inline void close_dual(Component* component, Dual* dual) noexcept nogil:
    free_charged(&component.arena, dual.W, dual_bytes(dual.ld, dual.is_roomy))


cdef bint make_roomy(Component* component, Dual* dual) noexcept nogil:
    if dual.is_roomy:
        return True
    cdef void* W = charged_block(&component.arena, dual_bytes(dual.ld, True))
    if W == NULL:
        return False
    if dual.is_filled:
        memcpy(W, dual.W, dual_bytes(dual.ld, False))
    close_dual(component, dual)
    dual.W, dual.is_roomy = W, True
    return True


cdef Outcome prepare_doubles(Component* component, Dual* dual) noexcept nogil:
    # For work in float64 that reads all of S. It may overwrite the copy.
    dual.has_copy = False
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


cdef inline void load_covariance_row(
    const Problem* problem, int j, void* out, double factor, bint single
) noexcept nogil:
    load_source_row(&problem.source, problem.p, j, out, factor, single)


cdef void clear_padding(void* matrix, int p, Py_ssize_t ld, bint single) noexcept nogil:
    cdef size_t size = entry_size(single)
    cdef int j
    for j in range(p):
        memset(entry_address(matrix, j * ld + p, single), 0, (ld - p) * size)
    memset(entry_address(matrix, p * ld, single), 0, (ld - p) * ld * size)


cdef double feasible_shrinkage(const Problem* problem, const double* u, bint assume_semidefinite) noexcept nogil:
    # The share by which S's off-diagonal can move towards zero inside the box. No entry of a semi-definite
    # S exceeds the largest variance, and assuming that saves a pass.
    cdef double shrinkage = 1, least = INFINITY, largest = 0, limit
    cdef int i, j
    if assume_semidefinite and is_uniform(problem):
        for j in range(problem.p):
            least = min(least, problem.l1 + u[j])
            largest = max(largest, covariance_at(problem, j, j))
        return least / largest if least < largest else 1
    for j in range(problem.p):
        for i in range(j):
            limit = threshold_at(problem, j, i, (u[i] + u[j]) / 2)
            if limit < shrinkage * fabs(covariance_at(problem, j, i)):
                shrinkage = limit / fabs(covariance_at(problem, j, i))
    return shrinkage


cdef Outcome multiply_into_floats(Component* component, float* out, Py_ssize_t ld) noexcept nogil:
    # The whole block of S, from factors.
    cdef int p = component.problem.p, first = 0, j
    cdef const Source* source = &component.problem.source
    cdef Outcome outcome = multiply_factors(source, p, out, ld, True, &component.arena, &component.stop)
    for j in range(p):
        memset(out + j * ld + p, 0, (ld - p) * sizeof(float))
    memset(out + p * ld, 0, (ld - p) * ld * sizeof(float))
    while first + WIDEST_MIRROR < ld and outcome == RUNNING:
        kernels.single.mirror(out, ld, first, WIDEST_MIRROR, first + WIDEST_MIRROR, ld)
        first += WIDEST_MIRROR
    return outcome


cdef Outcome load_copy(Component* component, Dual* dual) noexcept nogil:
    cdef Outcome outcome = RUNNING
    cdef int j
    if dual.has_copy:
        return RUNNING
    if not make_roomy(component, dual):
        return OUT_OF_MEMORY
    if component.problem.source.kind == FACTOR_SOURCE:
        outcome = multiply_into_floats(component, covariance_copy(dual), dual.ld)
    else:
        for j in range(component.problem.p):
            load_covariance_row(&component.problem, j, covariance_copy(dual) + j * dual.ld, 1, True)
        clear_padding(covariance_copy(dual), component.problem.p, dual.ld, True)
    dual.has_copy = outcome == RUNNING
    return outcome


cdef Outcome cold_dual(Component* component, Dual* dual, bint assume_semidefinite) noexcept nogil:
    # S, shrunk towards its diagonal: positive definite whenever S is semi-definite and the box has room.
    # A W of floats comes with the copy of S, which is taken in the same pass unless it is there.
    cdef const Problem* problem = &component.problem
    cdef float* copy = covariance_copy(dual)
    cdef Py_ssize_t p = problem.p, ld = dual.ld, i, j
    cold_multipliers(problem, dual.u)
    cdef double factor = 1 - feasible_shrinkage(problem, dual.u, assume_semidefinite)
    dual.is_filled = False
    for j in range(p):
        if j % 64 == 63 and should_stop(&component.stop):
            return TIME_LIMIT
        if dual.single and dual.has_copy:
            for i in range(j * ld, j * ld + p):
                (<float*>dual.W)[i] = <float>factor * copy[i]
        else:
            load_covariance_row(problem, j, dual_row(dual, j), factor, dual.single)
            if dual.single:
                load_covariance_row(problem, j, copy + j * ld, 1, True)
        store_entry(dual.W, j * ld + j, dual_diagonal(problem, dual.u, j), dual.single)
    clear_padding(dual.W, p, ld, dual.single)
    if dual.single:
        clear_padding(copy, p, ld, True)
    dual.is_filled, dual.has_copy = True, dual.single
    return RUNNING


cdef Outcome thresholded_dual(Component* component, Dual* dual, const NearPairs* near) noexcept nogil:
    # The soft-thresholded S, for the multipliers in dual.u.
    cdef const Problem* problem = &component.problem
    cdef const Row* row
    cdef int j, e
    for j in range(problem.p):
        if j % 64 == 63 and should_stop(&component.stop):
            return TIME_LIMIT
        row = &near.rows[j]
        memset(dual_row(dual, j), 0, dual.ld * entry_size(dual.single))
        for e in range(row.size):
            store_entry(dual_row(dual, j), row.index[e], thresholded(problem, dual.u, j, row, e), dual.single)
        store_entry(dual_row(dual, j), j, dual_diagonal(problem, dual.u, j), dual.single)
    clear_padding(dual.W, problem.p, dual.ld, dual.single)
    dual.is_filled = True
    return RUNNING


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
