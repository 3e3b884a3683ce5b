# How far the fill that an elimination drops has moved the log determinant.
#
# With E for what was dropped, the matrix is M + E, and M = L D L' is what was factorised. Their log determinants
# differ by about tr(inv(M) E), which is the mean of z' inv(M) E z over random vectors z. That number is the product
# of inv(L) z and inv(L) E z, weighted by inv(D), so it can be added up pivot by pivot, and L need not be kept.
#
# The number also varies by about the norm of inv(M) E. So if it is small for every probe z, the higher orders are
# smaller still, and M + E is positive definite as M is.

cdef enum:
    # More of them make a chance underestimate rarer, and each costs a multiplication for every dropped entry.
    N_PROBES = 4

cdef struct Probed:
    # One node's entries of the probes' vectors. The last two are final once the node is the pivot.
    double start[N_PROBES]  # z
    double solved[N_PROBES]  # inv(L) z
    double dropped[N_PROBES]  # inv(L) E z

cdef struct Probes:
    Probed* nodes  # NULL if the error is not wanted
    double errors[N_PROBES]  # each probe's estimate so far


cdef void start_probes(Probes* probes, int p) noexcept nogil:
    # The same numbers every time, from a linear congruential generator: uniform, with a variance of one.
    cdef unsigned long long state = 1
    cdef int i, k
    for i in range(p):
        for k in range(N_PROBES):
            state = state * 6364136223846793005ULL + 1442695040888963407ULL
            probes.nodes[i].start[k] = sqrt(12.0) * ((state >> 32) / 4294967296.0 - 0.5)
            probes.nodes[i].solved[k] = probes.nodes[i].start[k]
            probes.nodes[i].dropped[k] = 0


cdef inline void record_dropped(Probes* probes, int node, const double* products) noexcept nogil:
    # `products` are those of the probes with some entries of the node's row of E.
    cdef int k
    for k in range(N_PROBES):
        probes.nodes[node].dropped[k] += products[k]
        # z' E z has a mean of zero, and is most of the noise where the links are weak.
        probes.errors[k] -= probes.nodes[node].start[k] * products[k]


cdef inline void record_pivot(Probes* probes, int node, double pivot) noexcept nogil:
    cdef int k
    for k in range(N_PROBES):
        probes.errors[k] += probes.nodes[node].solved[k] * probes.nodes[node].dropped[k] / pivot


cdef inline void substitute_forward(Probes* probes, int node, int later, double factor) noexcept nogil:
    # `factor` is L[later, node].
    cdef int k
    for k in range(N_PROBES):
        probes.nodes[later].solved[k] -= factor * probes.nodes[node].solved[k]
        probes.nodes[later].dropped[k] -= factor * probes.nodes[node].dropped[k]


cdef bint probe_dense_factor(
    Probes* probes, const double* factor, const int* nodes, Py_ssize_t count, StopCheck* stop
) noexcept nogil:
    # For the last nodes, whose Cholesky factor is on and above the diagonal. False if told to stop.
    cdef const double* row
    cdef double inverse
    cdef Py_ssize_t i, j
    for i in range(count):
        if i % 64 == 0 and should_stop(stop):
            return False
        row = factor + i * count
        inverse = 1 / row[i]
        record_pivot(probes, nodes[i], row[i] * row[i])
        for j in range(i + 1, count):
            substitute_forward(probes, nodes[i], nodes[j], row[j] * inverse)
    return True


cdef double probed_error(const Probes* probes) noexcept nogil:
    # The root mean square, which counts both the estimates' mean and their spread.
    cdef double squares = 0
    cdef int k
    for k in range(N_PROBES):
        squares += probes.errors[k] * probes.errors[k]
    return sqrt(squares / <double>N_PROBES)
