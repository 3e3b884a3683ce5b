# The bound behind every certificate, for a positive definite omega and a feasible dual point (W, u).
#
# Put W on the boundary of its box wherever omega is not zero, and let r**2 = tr((omega W - I)**2). If r < 1,
#
#     gap <= r**2 / (2 (1 - r)) + sum((u_j - 2 l12 d_j)**2) / (4 l12).
#
# Each method finds r for its own W, with the worst that rounding can have done. Norms are taken with each
# variable scaled by its `root`, sqrt(W_jj).
#
# The sum of the squares of omega W - I is at least r**2. It needs no transpose and cannot cancel, and is much
# looser only where omega is ill-conditioned.

cdef struct SquareSums:
    # Over some rows or columns of R = omega @ W - I.
    double squares, dual_squares  # of R and of W
    double moved  # the squared distance between W and one that is exactly on the boundary where omega is not zero
    double radius  # the largest absolute row sum; infinite if it is not known
    int longest  # row of omega


cdef inline double residual_bound(double r) noexcept nogil:
    return r * r / (2 * (1 - r)) if r < 1 else INFINITY


cdef inline double spread_residual_bound(double r, double radius) noexcept nogil:
    # The r in the denominator stands for the largest eigenvalue of omega W - I, which `radius` also bounds.
    return r * r / (2 * (1 - radius)) if radius < min(r, 1.0) else residual_bound(r)


cdef double fill_roots(const Problem* problem, const Row* omega, const double* u, double* roots) noexcept nogil:
    # Returns a bound on the scaled omega's 2-norm. A diagonal entry of W that is not positive spoils every bound.
    cdef double norm = 0
    cdef int j
    for j in range(problem.p):
        roots[j] = sqrt(dual_diagonal(problem, u, j))
    for j in range(problem.p):
        norm = max(norm, roots[j] * scaled_row_sum(&omega[j], roots))
    return norm


cdef double norm_beside_hubs(const Row* omega, int p, const double* roots, double* scratch) noexcept nogil:
    # Another such bound, which for a star is about the square root of the first. No eigenvalue of a matrix that is
    # not negative exceeds the largest factor by which it raises an entry of a positive vector.
    cdef double norm = 0
    cdef int j
    for j in range(p):
        scratch[j] = roots[j] * sqrt(roots[j] * scaled_row_sum(&omega[j], roots))
    for j in range(p):
        norm = max(norm, roots[j] * roots[j] / scratch[j] * scaled_row_sum(&omega[j], scratch))
    return norm


cdef inline double boundary_entry(
    const Problem* problem, const double* u, int i, int j, double omega_entry, double* rounding
) noexcept nogil:
    # Where W_ij belongs if omega_ij is not zero.
    cdef double limit = threshold_at(problem, j, i, (u[i] + u[j]) / 2)
    cdef double value = covariance_at(problem, j, i) + copysign(limit, omega_entry)
    rounding[0] = DBL_EPSILON * (2 * limit + fabs(value))
    return value


cdef inline double square_off_boundary(
    const Problem* problem, const double* u, const double* roots, int i, int j, double omega_entry, double W_entry
) noexcept nogil:
    # What a pair of the support, or an entry of the diagonal, adds to SquareSums.moved.
    cdef double error
    cdef double exact = boundary_entry(problem, u, i, j, omega_entry, &error)
    error += fabs(W_entry - exact)
    return (1 if i == j else 2) * (error / (roots[i] * roots[j])) ** 2


cdef double bound_of_squares(
    const Problem* problem, const SquareSums* parts, int n_parts, double norm, double storage_error
) noexcept nogil:
    # `norm` bounds omega's. `storage_error` is what floats add to R, as a share of that times W's norm.
    cdef SquareSums sums = SquareSums(0, 0, 0, 0, 0)
    cdef int p = problem.p, k
    for k in range(n_parts):
        sums.squares += parts[k].squares
        sums.dual_squares += parts[k].dual_squares
        sums.moved += parts[k].moved
        sums.radius, sums.longest = max(sums.radius, parts[k].radius), max(sums.longest, parts[k].longest)
    cdef double moved = norm * (sqrt(sums.moved) + problem.source.rounding * p)
    moved += norm * storage_error * sqrt(sums.dual_squares)
    cdef double sums_rounding = 1 + 4.0 * (p + PANEL) * DBL_EPSILON
    cdef double error = (sums.longest + 2.0) * DBL_EPSILON * (norm * sqrt(sums.dual_squares) + sqrt(<double>p))
    cdef double r = (sqrt(sums.squares) + error + moved) * sums_rounding
    cdef double radius = (sums.radius + error * sqrt(<double>p) + moved) * sums_rounding
    return spread_residual_bound(r, radius) if r < INFINITY else INFINITY


cdef double multiplier_gap(const Problem* problem, const Row* omega, const double* u) noexcept nogil:
    # The part of the gap that comes from u.
    cdef double total = 0, wanted, distance
    cdef int j
    for j in range(problem.p):
        if problem.l12 == 0:
            total += 0 if u[j] == 0 else INFINITY
            continue
        wanted = 2 * problem.l12 * weighted_degree(problem, omega, j)
        distance = fabs(u[j] - wanted) + (omega[j].size + 2) * DBL_EPSILON / 2 * wanted
        total += distance / (4 * problem.l12) * distance
    return total


cdef double isolated_gap(const Problem* problem) noexcept nogil:
    # The closed form is right to its last digits, unless the penalty cancels a negative variance.
    cdef double variance = covariance_at(problem, 0, 0)
    if variance >= 0:
        return 0
    cdef double r = 8 * DBL_EPSILON * (threshold_at(problem, 0, 0, least_multiplier(problem, 0)) - variance)
    return residual_bound(r * isolated_precision(problem, 0))
