# The dual points of the last two solves along a path, whose extrapolation starts the next.

cdef struct History:
    float* points  # two of the whole problem, each with a row [W_j u_j] for every variable; NULL for none
    const double* blend  # their weights in the start; NULL if they are not to be used
    int next_slot  # the point that the result replaces


cdef inline float* remembered(const Problem* problem, const History* history, int slot, int j) noexcept nogil:
    return history.points + (slot * problem.n_variables + problem.variables[j]) * (problem.n_variables + 1)


cdef double remembered_fill(const Problem* problem, const History* history, double level) noexcept nogil:
    # The share of the last W's entries that are over `level` times their diagonal, by a sample of its rows.
    cdef const float* row
    cdef double count = 0
    cdef int slot = 1 - history.next_slot, sample, j, i
    for sample in range(SAMPLED_ROWS):
        j = <int>((sample + 0.5) * problem.p / SAMPLED_ROWS)
        row = remembered(problem, history, slot, j)
        for i in range(problem.p):
            count += fabs(row[problem.variables[i]]) > level * row[problem.variables[j]]
    return count / SAMPLED_ROWS / problem.p


cdef void recall_rows(const Problem* problem, const History* history, stored* W, Py_ssize_t ld) noexcept nogil:
    cdef const int* variables = problem.variables
    cdef const float* first
    cdef const float* second
    cdef stored a = <stored>history.blend[0], b = <stored>history.blend[1]
    cdef int p = problem.p, i, j
    for j in range(p):
        first, second = remembered(problem, history, 0, j), remembered(problem, history, 1, j)
        if problem.in_order:
            for i in range(p):
                W[j * ld + i] = a * first[i] + b * second[i]
        else:
            for i in range(p):
                W[j * ld + i] = a * first[variables[i]] + b * second[variables[i]]


cdef void recall_dual(Component* component, Dual* dual, const History* history) noexcept nogil:
    # Leaves W unfilled if the history has nothing usable for the component.
    cdef const Problem* problem = &component.problem
    cdef int j, slot
    # Without l12 only u = 0 is feasible, whatever the path came from.
    if problem.l12 > 0:
        for j in range(problem.p):
            for slot in range(2):
                dual.u[j] += history.blend[slot] * remembered(problem, history, slot, j)[problem.n_variables]
            if not 0 <= dual.u[j] < INFINITY:
                memset(dual.u, 0, problem.p * sizeof(double))
                return
    dual.single = dual.has_copy or not dual.is_roomy or suits_single(component, dual.u)
    if dual.single:
        recall_rows(problem, history, <float*>dual.W, dual.ld)
    else:
        recall_rows(problem, history, <double*>dual.W, dual.ld)
    clear_padding(dual.W, problem.p, dual.ld, dual.single)
    dual.is_filled = True
    for j in range(problem.p):
        dual.is_filled &= 0 < load_entry(dual.W, j * dual.ld + j, dual.single) < INFINITY


cdef void remember_row(
    const Problem* problem, const History* history, int j, const void* row, bint single, double multiplier
) noexcept nogil:
    cdef float* out = remembered(problem, history, history.next_slot, j)
    cdef int i
    out[problem.n_variables] = <float>multiplier
    if problem.in_order and single:
        memcpy(out, row, problem.p * sizeof(float))
    else:
        for i in range(problem.p):
            out[problem.variables[i]] = <float>load_entry(row, i, single)


cdef void remember_dual(const Problem* problem, const Dual* dual, const History* history) noexcept nogil:
    cdef int j
    for j in range(problem.p):
        remember_row(problem, history, j, dual_row(dual, j), dual.single, dual.u[j])


cdef void forget_dual(const Problem* problem, const History* history) noexcept nogil:
    # For a method that leaves no dense W. A NaN on the diagonal keeps the point from being used.
    cdef int j
    for j in range(problem.p):
        remembered(problem, history, history.next_slot, j)[problem.variables[j]] = NAN


cdef void remember_isolated(const Problem* problem, const History* history) noexcept nogil:
    cdef float* out = remembered(problem, history, history.next_slot, 0)
    out[problem.variables[0]] = <float>(1 / isolated_precision(problem, 0))
    out[problem.n_variables] = <float>least_multiplier(problem, 0)
