# Where a component starts: from its diagonal, from a precision matrix, or from earlier points of a path.

cdef struct Start:
    # A precision matrix of the whole problem, in CSR form; NULL for none.
    const Py_ssize_t* row_start
    const int* columns
    const double* values
    # For each variable: its component, and its place in it, which only that component's thread may touch.
    const int* component
    const int* local_index
    # Two earlier dual points [W u] of the whole problem; NULL for none. Their blend, unless that is NULL, is
    # the start, and the result replaces the one in next_slot.
    float* history
    const double* blend
    int next_slot


cdef void start_diagonal(Job* job) noexcept nogil:
    cdef int j
    empty_rows(job.omega, job.problem.p)
    for j in range(job.problem.p):
        append(&job.omega[j], j, isolated_precision(&job.problem, j), &job.arena)


cdef void start_warm(Job* job, const Start* start) noexcept nogil:
    cdef const Problem* problem = &job.problem
    cdef Py_ssize_t e
    cdef int j, i, variable
    for j in range(problem.p):
        variable = problem.variables[j]
        reserve(&job.omega[j], start.row_start[variable + 1] - start.row_start[variable], &job.arena)
        for e in range(start.row_start[problem.variables[j]], start.row_start[problem.variables[j] + 1]):
            variable = start.columns[e]
            if start.component[variable] != start.component[problem.variables[j]]:
                continue
            i = start.local_index[variable]
            if i <= j and not is_forced_zero(problem, j, i):
                append_pair(job.omega, i, j, start.values[e], &job.arena)
    # A start on quite another scale is worse than none.
    job.is_warm = not job.arena.wanted and (
        start.blend != NULL or 0.02 < trace_and_penalty(problem, job.omega) / problem.p < 50
    )
    if not job.is_warm:
        start_diagonal(job)


cdef inline float* remembered(const Problem* problem, const Start* start, int slot, int j) noexcept nogil:
    return start.history + (slot * problem.stride + problem.variables[j]) * (problem.stride + 1)


cdef void recall_rows(const Problem* problem, const Start* start, stored* W, Py_ssize_t ld) noexcept nogil:
    cdef const int* variables = problem.variables
    cdef const float* first
    cdef const float* second
    cdef stored a = <stored>start.blend[0], b = <stored>start.blend[1]
    cdef int p = problem.p, i, j
    for j in range(p):
        first, second = remembered(problem, start, 0, j), remembered(problem, start, 1, j)
        if problem.in_order:
            for i in range(p):
                W[j * ld + i] = a * first[i] + b * second[i]
        else:
            for i in range(p):
                W[j * ld + i] = a * first[variables[i]] + b * second[variables[i]]


cdef void recall_dual(Job* job, const Start* start) noexcept nogil:
    # Leaves the job without a dual point if the history has nothing usable for it.
    cdef const Problem* problem = &job.problem
    cdef Dual* dual = &job.dual
    cdef int j, slot
    # Without l12 only u = 0 is feasible, whatever the path came from.
    for j in range(problem.p if problem.l12 > 0 else 0):
        for slot in range(2):
            dual.u[j] += start.blend[slot] * remembered(problem, start, slot, j)[problem.stride]
        if not 0 <= dual.u[j] < INFINITY:
            return
    dual.single = suits_single(job)
    if dual.single:
        recall_rows(problem, start, <float*>dual.W, dual.ld)
    else:
        recall_rows(problem, start, <double*>dual.W, dual.ld)
    clear_padding(dual.W, problem.p, dual.ld, dual.single)
    job.has_dual = True
    for j in range(problem.p):
        job.has_dual &= 0 < read(dual.W, j * dual.ld + j, dual.single) < INFINITY


cdef void remember_dual(const Job* job, const Start* start) noexcept nogil:
    cdef const Problem* problem = &job.problem
    cdef Dual dual = job.dual
    cdef float* out
    cdef int i, j
    for j in range(problem.p):
        out = remembered(problem, start, start.next_slot, j)
        out[problem.stride] = <float>dual.u[j]
        if problem.in_order and dual.single:
            memcpy(out, <float*>dual.W + j * dual.ld, problem.p * sizeof(float))
        else:
            for i in range(problem.p):
                out[problem.variables[i]] = <float>read(dual.W, j * dual.ld + i, dual.single)


cdef void remember_isolated(const Problem* problem, const Start* start) noexcept nogil:
    cdef float* out = remembered(problem, start, start.next_slot, 0)
    out[problem.variables[0]] = <float>(1 / isolated_precision(problem, 0))
    out[problem.stride] = <float>least_pull(problem, 0)
