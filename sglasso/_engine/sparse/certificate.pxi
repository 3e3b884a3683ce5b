# The certificate for a sparse W, which is a feasible point like any other: what was dropped shows in the residual.
#
# Here r**2 is bounded by the sum of the residual's squares. That needs no transpose and cannot cancel, and is
# looser than the dense method's sum only where omega is ill-conditioned.

cdef double distance_from_support(Component* component, const SparseDual* dual, const double* roots) noexcept nogil:
    # The Frobenius distance between W and one that is exactly on the boundary wherever omega is not zero.
    cdef const Problem* problem = &component.problem
    cdef const Row* omega = component.omega
    cdef double exact, error, square_error = 0
    cdef int j, e, i
    for j in range(problem.p):
        for e in range(omega[j].size):
            i = omega[j].index[e]
            if i <= j:
                exact = boundary_entry(problem, dual.u, i, j, omega[j].value[e], &error)
                error += fabs(sparse_entry(dual, j, i) - exact)
                square_error += (1 if i == j else 2) * (error / (roots[i] * roots[j])) ** 2
    return sqrt(square_error) + problem.source.rounding * problem.p


cdef double sparse_residual_gap(Component* component, const SparseDual* dual) noexcept nogil:
    # It is the caller who shows the iterate definite.
    cdef const Problem* problem = &component.problem
    cdef const Row* omega = component.omega
    cdef Py_ssize_t n = padded_length(problem.p)
    cdef int p = problem.p, mark = component.arena.count, longest = 0, j
    cdef double* roots = allocate_doubles(&component.arena, 3 * n)
    cdef BlockSet touched = allocate_block_set(&component.arena, n)
    if component.arena.wanted or not dual.is_feasible:
        release_to(&component.arena, mark)
        return INFINITY
    cdef double* inverse_roots = roots + n
    cdef double norm = fill_roots(problem, omega, dual.u, roots), squares = 0, dual_squares = 0, radius = 0
    cdef double moved = norm * distance_from_support(component, dual, roots)
    cdef RowSums row
    for j in range(p):
        inverse_roots[j] = 1 / roots[j]
    for j in range(p):
        if j % 64 == 63 and should_stop(&component.stop):
            squares = INFINITY
            break
        storage_of(dual.single).row_residual(&row, roots + 2 * n, &touched, dual.rows, &omega[j], j, inverse_roots)
        squares += row.squares * roots[j] * roots[j]
        dual_squares += row.dual_squares * inverse_roots[j] * inverse_roots[j]
        radius, longest = max(radius, row.sizes * roots[j]), max(longest, omega[j].size)
    release_to(&component.arena, mark)

    cdef double sums_rounding = 1 + 4.0 * (p + PANEL) * DBL_EPSILON
    cdef double error = (longest + 2.0) * DBL_EPSILON * (norm * sqrt(dual_squares) + sqrt(<double>p))
    cdef double r = (sqrt(squares) + error + moved) * sums_rounding
    radius = (radius + error * sqrt(<double>p) + moved) * sums_rounding
    return spread_residual_bound(r, radius) + multiplier_gap(problem, omega, dual.u) if r < INFINITY else INFINITY
