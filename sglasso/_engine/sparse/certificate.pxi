# The certificate for a sparse W, which is a feasible point like any other: what was dropped shows in the residual.

cdef struct SparseResidual:
    const Problem* problem
    const Row* omega
    const SparseDual* dual
    double* roots
    double* inverse_roots
    char* scratch  # for each worker, a line and a BlockSet's lists
    SquareSums* sums  # for each chunk


cdef inline size_t residual_scratch_bytes(Py_ssize_t length) noexcept nogil:
    return (length + length // PANEL + 15) // 8 * 8 * sizeof(double)


cdef double distance_from_support(const SparseResidual* residual, int j) noexcept nogil:
    # Row j's part of SquareSums.moved.
    cdef const Row* row = &residual.omega[j]
    cdef double total = 0, value
    cdef int e, i
    for e in range(row.size):
        i = row.index[e]
        if i <= j:
            value = sparse_entry(residual.dual, j, i)
            total += square_off_boundary(residual.problem, residual.dual.u, residual.roots, i, j, row.value[e], value)
    return total


cdef void sum_sparse_residual(void* argument, Chunk chunk) noexcept nogil:
    cdef const SparseResidual* residual = <SparseResidual*>argument
    cdef const SparseDual* dual = residual.dual
    cdef const double* inverse_roots = residual.inverse_roots
    cdef Py_ssize_t n = padded_length(residual.problem.p)
    cdef double* line = <double*>(residual.scratch + chunk.worker * residual_scratch_bytes(n))
    cdef int* ids = <int*>(line + n)
    cdef BlockSet touched = BlockSet(0, ids, <unsigned char*>(ids + n // PANEL + 1))
    cdef SquareSums sums = SquareSums(0, 0, 0, 0, 0)
    cdef RowSums row
    cdef double root
    cdef int j
    for j in range(chunk.first, chunk.end):
        root = residual.roots[j]
        storage_of(dual.single).row_residual(&row, line, &touched, dual.rows, &residual.omega[j], j, inverse_roots)
        sums.squares += row.squares * root * root
        sums.dual_squares += row.dual_squares * inverse_roots[j] * inverse_roots[j]
        sums.moved += distance_from_support(residual, j)
        sums.radius, sums.longest = max(sums.radius, row.sizes * root), max(sums.longest, residual.omega[j].size)
    residual.sums[chunk.number] = sums


cdef double sparse_residual_gap(Component* component, const SparseDual* dual) noexcept nogil:
    # It is the caller who shows the iterate definite.
    cdef const Problem* problem = &component.problem
    cdef Arena* arena = &component.arena
    cdef Py_ssize_t n = padded_length(problem.p)
    cdef int p = problem.p, n_chunks = count_chunks(p, ROWS_AT_ONCE), mark = arena.count, j
    cdef int n_workers = affordable_workers(&component.stop, arena, runs_in_batch(p), residual_scratch_bytes(n))
    cdef double* roots = allocate_doubles(arena, 2 * n)
    cdef SparseResidual residual = SparseResidual(
        problem, component.omega, dual, roots, roots + n,
        <char*>allocate_zeroed(arena, n_workers * residual_scratch_bytes(n)),
        <SquareSums*>allocate(arena, n_chunks * sizeof(SquareSums)),
    )
    # A box that is too narrow for floats holds the rounded S_ij, which may lie that far outside it.
    cdef double storage_error = FLT_EPSILON if dual.single and not is_uniform(problem) else 0
    cdef double gap = INFINITY, norm
    if dual.is_feasible and not arena.wanted:
        norm = fill_roots(problem, component.omega, dual.u, roots)
        for j in range(p):
            residual.inverse_roots[j] = 1 / roots[j]
        if share_chunks(&component.stop, sum_sparse_residual, &residual, p, ROWS_AT_ONCE, n_workers):
            gap = bound_of_squares(problem, residual.sums, n_chunks, norm, storage_error)
    release_to(arena, mark)
    return gap + multiplier_gap(problem, component.omega, dual.u) if gap < INFINITY else INFINITY
