# Filling a dense W, and the float32 copy of S behind it.

cdef struct Filling:
    const Problem* problem
    Dual* dual
    const NearPairs* near
    double factor


cdef inline void pad_row(void* row, int p, const Dual* dual, bint single) noexcept nogil:
    memset(entry_address(row, p, single), 0, (dual.ld - p) * entry_size(single))


cdef double feasible_shrinkage(const Problem* problem, const double* u, bint assume_semidefinite) noexcept nogil:
    # The share by which S's off-diagonal can move towards zero inside the box. No entry of a semi-definite
    # S exceeds the largest variance, and assuming that saves a pass. Where the boxes differ, a sample does that.
    cdef double shrinkage = 1, least = INFINITY, largest = 0, limit
    cdef int step = max(problem.p // SAMPLED_ROWS, 1) if assume_semidefinite else 1, i, j
    if assume_semidefinite and is_uniform(problem):
        for j in range(problem.p):
            least = min(least, problem.l1 + u[j])
            largest = max(largest, covariance_at(problem, j, j))
        return least / largest if least < largest else 1
    for j in range(problem.p):
        if (problem.p - 1 - j) % step != 0:
            continue
        for i in range(j):
            limit = threshold_at(problem, j, i, (u[i] + u[j]) / 2)
            if limit < shrinkage * fabs(covariance_at(problem, j, i)):
                shrinkage = limit / fabs(covariance_at(problem, j, i))
    return shrinkage


cdef void copy_rows(void* argument, Chunk chunk) noexcept nogil:
    cdef Filling* filling = <Filling*>argument
    cdef float* row
    cdef int j
    for j in range(chunk.first, chunk.end):
        row = covariance_copy(filling.dual) + j * filling.dual.ld
        load_source_row(&filling.problem.source, filling.problem.p, j, row, 1, True)
        pad_row(row, filling.problem.p, filling.dual, True)


cdef void mirror_copy(void* argument, Chunk chunk) noexcept nogil:
    # Completes the columns of a chunk whose rows are there from its first column on.
    cdef Filling* filling = <Filling*>argument
    cdef Py_ssize_t ld = filling.dual.ld, end = chunk.first + BLOCK_STRIP, j
    cdef float* copy = covariance_copy(filling.dual)
    for j in range(chunk.first, chunk.end):
        pad_row(copy + j * ld, filling.problem.p, filling.dual, True)
    if end < filling.problem.p:
        kernels.single.transpose(
            copy + end * ld + chunk.first, ld, copy + chunk.first * ld + end, ld, BLOCK_STRIP, ld - end
        )


cdef Outcome load_copy(Component* component, Dual* dual) noexcept nogil:
    cdef const Problem* problem = &component.problem
    cdef Filling filling = Filling(problem, dual, NULL, 1)
    cdef Py_ssize_t p = problem.p, ld = dual.ld
    cdef Outcome outcome
    if dual.has_copy:
        return RUNNING
    if not make_roomy(component, dual):
        return OUT_OF_MEMORY
    cdef float* copy = covariance_copy(dual)
    memset(copy + p * ld, 0, (ld - p) * ld * sizeof(float))
    if problem.source.kind == FACTOR_SOURCE:
        outcome = multiply_factors(&problem.source, p, copy, ld, True, &component.arena, &component.stop)
        if outcome == RUNNING and not share_chunks(&component.stop, mirror_copy, &filling, p, BLOCK_STRIP):
            outcome = TIME_LIMIT
    else:
        outcome = RUNNING if share_chunks(&component.stop, copy_rows, &filling, p, ROWS_AT_ONCE) else TIME_LIMIT
    dual.has_copy = outcome == RUNNING
    return outcome


cdef void shrink_rows(void* argument, Chunk chunk) noexcept nogil:
    cdef Filling* filling = <Filling*>argument
    cdef const Problem* problem = filling.problem
    cdef Dual* dual = filling.dual
    cdef double factor = filling.factor
    cdef const void* copy
    cdef int j
    for j in range(chunk.first, chunk.end):
        if not dual.single:
            load_source_row(&problem.source, problem.p, j, dual_row(dual, j), factor, False)
            pad_row(dual_row(dual, j), problem.p, dual, False)
        else:
            if not dual.has_copy:
                copy_rows(filling, Chunk(j, j + 1, 0, 0))
            copy = covariance_copy(dual) + j * dual.ld
            kernels.single.combine(dual_row(dual, j), &copy, &factor, 1, dual.ld)
        store_entry(dual_row(dual, j), j, dual_diagonal(problem, dual.u, j), dual.single)


cdef Outcome fill_dual(Component* component, ChunkBody body, Filling filling) noexcept nogil:
    cdef Dual* dual = filling.dual
    cdef int p = component.problem.p
    memset(dual_row(dual, p), 0, (dual.ld - p) * dual.ld * entry_size(dual.single))
    dual.is_filled = share_chunks(&component.stop, body, &filling, p, ROWS_AT_ONCE)
    return RUNNING if dual.is_filled else TIME_LIMIT


cdef Outcome cold_dual(Component* component, Dual* dual, bint assume_semidefinite) noexcept nogil:
    # S, shrunk towards its diagonal: positive definite whenever S is semi-definite and the box has room.
    # A W of floats comes with the copy of S, which is taken in the same pass unless it is there.
    cdef const Problem* problem = &component.problem
    cold_multipliers(problem, dual.u)
    cdef double factor = 1 - feasible_shrinkage(problem, dual.u, assume_semidefinite)
    cdef Outcome outcome = fill_dual(component, shrink_rows, Filling(problem, dual, NULL, factor))
    dual.has_copy = dual.single and (dual.has_copy or outcome == RUNNING)
    return outcome


cdef void threshold_rows(void* argument, Chunk chunk) noexcept nogil:
    cdef Filling* filling = <Filling*>argument
    cdef const Problem* problem = filling.problem
    cdef Dual* dual = filling.dual
    cdef const Row* row
    cdef int j, e
    for j in range(chunk.first, chunk.end):
        row = &filling.near.rows[j]
        memset(dual_row(dual, j), 0, dual.ld * entry_size(dual.single))
        for e in range(row.size):
            store_entry(dual_row(dual, j), row.index[e], thresholded(problem, dual.u, j, row, e), dual.single)
        store_entry(dual_row(dual, j), j, dual_diagonal(problem, dual.u, j), dual.single)


cdef Outcome thresholded_dual(Component* component, Dual* dual, const NearPairs* near) noexcept nogil:
    # The soft-thresholded S, for the multipliers in dual.u.
    return fill_dual(component, threshold_rows, Filling(&component.problem, dual, near, 1))
