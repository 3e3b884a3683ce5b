# The exact prox of a squared L1 norm, by one sort.
#
# To minimise sum(a (x - v)**2) / 2 + sum(t |x|) + c (b + sum(|x|))**2 / 2, let z = a |v| - t. Then
# |x| = max(z - level, 0) / a, where the level solves: level = c (b + sum(max(z - level, 0) / a)).

cdef struct Breakpoint:
    double z, inverse_curvature


cdef int by_falling_z(const void* left, const void* right) noexcept nogil:
    cdef double a = (<const Breakpoint*>left).z, b = (<const Breakpoint*>right).z
    return (a < b) - (a > b)


cdef double prox_level(Breakpoint* points, int count, double c, double b) noexcept nogil:
    # Reorders the points.
    cdef double level = c * b, mass = b, slope = 0
    cdef int k
    if c == 0:
        return 0
    qsort(points, count, sizeof(Breakpoint), by_falling_z)
    for k in range(count):
        if points[k].z <= level:
            break
        mass += points[k].z * points[k].inverse_curvature
        slope += points[k].inverse_curvature
        level = mass / (1 / c + slope)
    return level


cdef inline double soft_threshold(double x, double threshold) noexcept nogil:
    return x - max(-threshold, min(x, threshold))


cdef void prox_vector(double* x, int n, double lam, Breakpoint* points) noexcept nogil:
    cdef int i
    for i in range(n):
        points[i] = Breakpoint(fabs(x[i]), 1)
    cdef double level = prox_level(points, n, 2 * lam, 0)
    for i in range(n):
        x[i] = soft_threshold(x[i], level)


cdef double symmetric_pass(const double* V, int p, double lam, double* u, Breakpoint* points) noexcept nogil:
    # Over symmetric matrices Z_ij = soft_threshold(V_ij, (u_i + u_j) / 2), with u_j = 2 lam sum(|Z_j|).
    # Each u_j is solved for exactly, given the others. Returns the largest move.
    cdef double moved = 0, level, z
    cdef int i, j, count
    for j in range(p):
        count = 0
        for i in range(p):
            z = fabs(V[<Py_ssize_t>j * p + i])
            if i != j:
                z = 2 * z - u[i]
            if z > 0:
                points[count] = Breakpoint(z, 1 if i == j else 0.5)
                count += 1
        level = prox_level(points, count, 2 * lam, 0)
        moved = max(moved, fabs(level - u[j]))
        u[j] = level
    return moved
