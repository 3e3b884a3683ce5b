# The certificate for a sparse W, which is a feasible point like any other: what was dropped shows in the residual.
#
# Here r**2 is bounded by the sum of the residual's squares. That needs no transpose and cannot cancel, and is
# looser than the dense method's sum only where omega is ill-conditioned.

cdef struct SparseSums:
    # Over some rows of R = omega @ W - I, with each variable scaled so that W has a unit diagonal.
    double squares, dual_squares  # of R and of W
    double moved  # the squared distance between W and one that is exactly on the boundary where omega is not zero
    double radius  # the largest absolute row sum
    int longest  # row of omega

cdef struct SparseResidual:
    const Problem* problem
    const Row* omega
    const SparseDual* dual
    double* roots
    double* inverse_roots
    char* scratch  # for each worker, a line and a BlockSet's lists
    SparseSums* sums  # for each chunk


cdef inline size_t residual_scratch_bytes(Py_ssize_t length) noexcept nogil:
    return (length + length // PANEL + 15) // 8 * 8 * sizeof(double)


cdef double distance_from_support(const SparseResidual* residual, int j) noexcept nogil:
    # Row j's part of SparseSums.moved.
    cdef const Row* row = &residual.omega[j]
    cdef double exact, error, square_error = 0
    cdef int e, i
    for e in range(row.size):
        i = row.index[e]
        if i <= j:
            exact = boundary_entry(residual.problem, residual.dual.u, i, j, row.value[e], &error)
            error += fabs(sparse_entry(residual.dual, j, i) - exact)
            square_error += (1 if i == j else 2) * (error / (residual.roots[i] * residual.roots[j])) ** 2
    return square_error


cdef void sum_sparse_residual(void* argument, Chunk chunk) noexcept nogil:
    cdef const SparseResidual* residual = <SparseResidual*>argument
    cdef const SparseDual* dual = residual.dual
    cdef const double* inverse_roots = residual.inverse_roots
    cdef Py_ssize_t n = padded_length(residual.problem.p)
    cdef double* line = <double*>(residual.scratch + chunk.worker * residual_scratch_bytes(n))
    cdef int* ids = <int*>(line + n)
    cdef BlockSet touched = BlockSet(0, ids, <unsigned char*>(ids + n // PANEL + 1))
    cdef SparseSums sums = SparseSums(0, 0, 0, 0, 0)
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


cdef double bound_of_sums(const Problem* problem, const SparseSums* parts, double norm, bint single) noexcept nogil:
    cdef SparseSums sums = SparseSums(0, 0, 0, 0, 0)
    cdef int p = problem.p, k
    for k in range(count_chunks(p, ROWS_AT_ONCE)):
        sums.squares += parts[k].squares
        sums.dual_squares += parts[k].dual_squares
        sums.moved += parts[k].moved
        sums.radius, sums.longest = max(sums.radius, parts[k].radius), max(sums.longest, parts[k].longest)
    cdef double moved = norm * (sqrt(sums.moved) + problem.source.rounding * p)
    if single and not is_uniform(problem):
        # A box that is too narrow for floats holds the rounded S_ij, which may lie that far outside it.
        moved += norm * FLT_EPSILON * sqrt(sums.dual_squares)
    cdef double sums_rounding = 1 + 4.0 * (p + PANEL) * DBL_EPSILON
    cdef double error = (sums.longest + 2.0) * DBL_EPSILON * (norm * sqrt(sums.dual_squares) + sqrt(<double>p))
    cdef double r = (sqrt(sums.squares) + error + moved) * sums_rounding
    cdef double radius = (sums.radius + error * sqrt(<double>p) + moved) * sums_rounding
    return spread_residual_bound(r, radius) if r < INFINITY else INFINITY


cdef double sparse_residual_gap(Component* component, const SparseDual* dual) noexcept nogil:
    # It is the caller who shows the iterate definite.
    cdef const Problem* problem = &component.problem
    cdef Arena* arena = &component.arena
    cdef Py_ssize_t n = padded_length(problem.p)
    cdef int p = problem.p, mark = arena.count, j
    cdef int n_workers = affordable_workers(&component.stop, arena, runs_in_batch(p), residual_scratch_bytes(n))
    cdef double* roots = allocate_doubles(arena, 2 * n)
    cdef SparseResidual residual = SparseResidual(
        problem, component.omega, dual, roots, roots + n,
        <char*>allocate_zeroed(arena, n_workers * residual_scratch_bytes(n)),
        <SparseSums*>allocate(arena, count_chunks(p, ROWS_AT_ONCE) * sizeof(SparseSums)),
    )
    cdef double gap = INFINITY, norm
    if dual.is_feasible and not arena.wanted:
        norm = fill_roots(problem, component.omega, dual.u, roots)
        for j in range(p):
            residual.inverse_roots[j] = 1 / roots[j]
        if share_chunks(&component.stop, sum_sparse_residual, &residual, p, ROWS_AT_ONCE, n_workers):
            gap = bound_of_sums(problem, residual.sums, norm, dual.single)
    release_to(arena, mark)
    return gap + multiplier_gap(problem, component.omega, dual.u) if gap < INFINITY else INFINITY
