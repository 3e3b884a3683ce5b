# The bound behind every certificate, for a positive definite omega and a feasible dual point (W, u).
#
# Put W on the boundary of its box wherever omega is not zero, and let r**2 = tr((omega W - I)**2). If r < 1,
#
#     gap <= r**2 / (2 (1 - r)) + sum((u_j - 2 l12 d_j)**2) / (4 l12).
#
# Each method finds r for its own W, with the worst that rounding can have done. Norms are taken with each
# variable scaled by its `root`, sqrt(W_jj).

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


cdef inline double boundary_entry(
    const Problem* problem, const double* u, int i, int j, double omega_entry, double* rounding
) noexcept nogil:
    # Where W_ij belongs if omega_ij is not zero.
    cdef double limit = threshold_at(problem, j, i, (u[i] + u[j]) / 2)
    cdef double value = covariance_at(problem, j, i) + copysign(limit, omega_entry)
    rounding[0] = DBL_EPSILON * (2 * limit + fabs(value))
    return value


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
