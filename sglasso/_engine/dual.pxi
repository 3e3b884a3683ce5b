# Points (W, u) of the dual problem: maximise log det W + p - sum(u**2) / (4 l12) over |W - S| <= T(u).

cdef inline void load_covariance_row(
    const Problem* problem, int j, void* out, double factor, const Storage* storage
) noexcept nogil:
    cdef const int* index = problem.variables
    if problem.in_order:
        index = NULL
    storage.load(out, problem.S + problem.variables[j] * problem.stride, index, factor, problem.p)


cdef inline double dual_diagonal(const Problem* problem, const double* u, int j) noexcept nogil:
    return covariance_at(problem, j, j) + threshold_at(problem, j, j, u[j])


cdef void clear_padding(void* matrix, int p, Py_ssize_t ld, bint single) noexcept nogil:
    cdef size_t size = sizeof(float) if single else sizeof(double)
    cdef int j
    for j in range(p):
        memset(shifted(matrix, j * ld + p, single), 0, (ld - p) * size)
    memset(shifted(matrix, p * ld, single), 0, (ld - p) * ld * size)


cdef double feasible_shrinkage(const Problem* problem, const double* u, bint trusting) noexcept nogil:
    # The share by which S's off-diagonal can move towards zero inside the box. If `trusting`, no entry is
    # taken to exceed the largest variance, which saves a pass and holds for any semi-definite S.
    cdef double share = 1, least = INFINITY, largest = 0, limit
    cdef int i, j
    if trusting and is_uniform(problem):
        for j in range(problem.p):
            least = min(least, problem.l1 + u[j])
            largest = max(largest, covariance_at(problem, j, j))
        return least / largest if least < largest else 1
    for j in range(problem.p):
        for i in range(j):
            limit = threshold_at(problem, j, i, (u[i] + u[j]) / 2)
            if limit < share * fabs(covariance_at(problem, j, i)):
                share = limit / fabs(covariance_at(problem, j, i))
    return share


cdef void cold_pulls(const Problem* problem, double* u) noexcept nogil:
    # Any u >= 0 is feasible. On a free diagonal the least is 0, which would leave W no room to leave S.
    cdef int j
    for j in range(problem.p):
        u[j] = least_pull(problem, j) or 2 * problem.l12 * isolated_precision(problem, j)


cdef Outcome cold_dual(Job* job, bint trusting, float* covariance_copy) noexcept nogil:
    # S, shrunk towards its diagonal: positive definite whenever S is semi-definite and the box has room.
    cdef Dual* dual = &job.dual
    cdef int j, p = job.problem.p
    cold_pulls(&job.problem, dual.u)
    cdef double factor = 1 - feasible_shrinkage(&job.problem, dual.u, trusting)
    job.has_dual = False
    for j in range(p):
        if j % 64 == 63 and must_stop(&job.watch):
            return TIME_LIMIT
        load_covariance_row(&job.problem, j, shifted(dual.W, j * dual.ld, dual.single), factor, storage_of(dual))
        write(dual.W, j * dual.ld + j, dual_diagonal(&job.problem, dual.u, j), dual.single)
        if covariance_copy != NULL:
            load_covariance_row(&job.problem, j, covariance_copy + j * dual.ld, 1, kernels.single)
    clear_padding(dual.W, p, dual.ld, dual.single)
    job.has_dual = True
    return RUNNING


cdef void pulls_of_degrees(const Problem* problem, const Row* omega, double* u) noexcept nogil:
    cdef int j
    for j in range(problem.p):
        u[j] = 2 * problem.l12 * weighted_degree(problem, omega, j)


cdef void widen_dual(Job* job) noexcept nogil:
    # In place, from the last row to the first. The first goes entry by entry, as it overlaps itself.
    cdef Dual* dual = &job.dual
    cdef Py_ssize_t i, j
    cdef float narrow
    cdef double wide
    if not dual.single:
        return
    dual.single = False
    for j in range(dual.ld - 1, 0, -1):
        if j % 256 == 0 and must_stop(&job.watch):
            job.has_dual = False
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


cdef bint project_dual(Job* job, Dual* dual) noexcept nogil:
    # Makes a W of doubles symmetric and feasible, from its lower triangle. False if the watch said stop.
    cdef double* W = <double*>dual.W
    cdef double centre, limit, step
    cdef int i, j
    for j in range(job.problem.p):
        if j % 64 == 63 and must_stop(&job.watch):
            return False
        for i in range(j):
            centre = covariance_at(&job.problem, j, i)
            limit = threshold_at(&job.problem, j, i, (dual.u[i] + dual.u[j]) / 2)
            # The margin keeps the result inside the exact box, whatever was rounded on the way.
            limit = max(limit * (1 - 4 * DBL_EPSILON) - fabs(centre) * 4 * DBL_EPSILON, 0.0)
            step = W[j * dual.ld + i] - centre
            W[j * dual.ld + i] = W[i * dual.ld + j] = centre + max(-limit, min(step, limit))
        W[j * dual.ld + j] = dual_diagonal(&job.problem, dual.u, j)
    return True


cdef Outcome invert_iterate(Job* job) noexcept nogil:
    # The dual point that omega implies: its inverse, and the pulls of its degrees.
    cdef Dual* dual = &job.dual
    cdef int p = job.problem.p
    dual.single = job.has_dual = False
    scatter_rows(job.omega, p, <double*>dual.W, dual.ld)
    clear_padding(dual.W, p, dual.ld, False)
    if isnan(dense_log_det(<double*>dual.W, p, dual.ld, &job.watch)):
        return unless_interrupted(job, BREAKDOWN)
    cdef Outcome outcome = invert_factored(<double*>dual.W, p, dual.ld, &job.arena, &job.watch)
    pulls_of_degrees(&job.problem, job.omega, dual.u)
    job.has_dual = outcome == RUNNING
    return outcome
