# One connected component while it is being solved: what every method is given, and what it leaves behind.

# A warm start is kept if its trace and penalty, which are p at the optimum, are within this factor of that.
cdef double WARM_START_RANGE = 50
# Precisions beyond this many times the inverse variance have no correct digits left to certify.
cdef double SINGULAR_PRECISION = 1e12
# From this size, and this many entries in the mean row, random starts are sooner than elimination.
cdef int LEAST_SIZE_FOR_RANDOM_STARTS = 500, LEAST_ROW_FOR_RANDOM_STARTS = 5

cdef enum Method:
    AUTO, BLOCK, NEWTON, SPARSE, STRIPES

cdef struct Settings:
    double tol
    int max_iter
    Method method
    bint uncertified  # then a sweeping method may estimate its gap, and need not prove its iterate definite

cdef struct Component:
    Problem problem
    Settings settings
    Arena arena
    StopCheck stop
    Row* omega  # the iterate: both triangles and the diagonal
    bint is_warm  # whether omega is a start that is worth keeping
    double gap  # the bound on omega's suboptimality, once a method has finished
    int n_iter
    bint is_striped  # whether the method of stripes converged by itself
    int most_runs  # in a batch of a sweep; one unless the variables have been ordered for more
    double handed_change  # the last sweep's change, if one method left its W to the next; otherwise zero


cdef inline double target_gap(const Component* component) noexcept nogil:
    return component.settings.tol * component.problem.p


cdef Outcome interruption(Component* component) noexcept nogil:
    if component.arena.wanted:
        return OUT_OF_MEMORY
    return TIME_LIMIT if should_stop(&component.stop) else RUNNING


cdef inline Outcome unless_interrupted(Component* component, Outcome outcome) noexcept nogil:
    # A factorisation that was cut short looks like one that failed.
    cdef Outcome cause = interruption(component)
    return outcome if cause == RUNNING else cause


cdef void start_diagonal(Component* component) noexcept nogil:
    cdef int j
    empty_rows(component.omega, component.problem.p)
    for j in range(component.problem.p):
        append_entry(&component.omega[j], j, isolated_precision(&component.problem, j), &component.arena)


cdef bint is_on_scale(const Component* component) noexcept nogil:
    cdef double ratio = trace_and_penalty(&component.problem, component.omega) / component.problem.p
    return 1 / WARM_START_RANGE < ratio < WARM_START_RANGE


cdef void start_warm(Component* component, const CsrView* start, bint is_trusted) noexcept nogil:
    # From a precision matrix of the whole problem.
    cdef const Problem* problem = &component.problem
    cdef Py_ssize_t e
    cdef int j, i, variable
    empty_rows(component.omega, problem.p)
    for j in range(problem.p):
        variable = problem.variables[j]
        reserve_row(&component.omega[j], start.row_start[variable + 1] - start.row_start[variable], &component.arena)
        for e in range(start.row_start[variable], start.row_start[variable + 1]):
            i = position_beside(&problem.source.partition, start.columns[e], variable)
            if 0 <= i <= j and not is_forced_zero(problem, j, i):
                append_pair(component.omega, i, j, start.values[e], &component.arena)
    component.is_warm = not component.arena.wanted and (is_trusted or is_on_scale(component))
    if not component.is_warm:
        start_diagonal(component)


cdef double largest_scaled_precision(const Component* component) noexcept nogil:
    # About the condition number of omega, whatever the units.
    cdef double largest = 0
    cdef int j
    for j in range(component.problem.p):
        largest = max(largest, diagonal_entry(component.omega, j) / isolated_precision(&component.problem, j))
    return largest


cdef inline bint iterate_is_definite(Component* component, Spare spare) noexcept nogil:
    return is_definite(component.omega, component.problem.p, spare, &component.arena, &component.stop)


cdef bint shows_definite(Component* component, Spare spare) noexcept nogil:
    # By random starts where a factor would fill in, and by a proof otherwise or if they do not decide.
    cdef int p = component.problem.p
    if p >= LEAST_SIZE_FOR_RANDOM_STARTS and count_entries(component.omega, p) >= LEAST_ROW_FOR_RANDOM_STARTS * p:
        if is_definite_from_random_starts(component.omega, p, &component.arena, &component.stop):
            return True
        if interruption(component) != RUNNING:
            return False
    return iterate_is_definite(component, spare)


cdef void shrink_off_diagonal(Row* omega, int p, double factor) noexcept nogil:
    cdef int j, e
    for j in range(p):
        for e in range(omega[j].size):
            if omega[j].index[e] != j:
                omega[j].value[e] *= factor


cdef void make_definite(Component* component, Spare spare) noexcept nogil:
    # Shrinks omega towards its diagonal as far as needed, and a little further to leave the boundary.
    cdef int p = component.problem.p
    cdef double shrinkage = 1e-3
    if iterate_is_definite(component, spare):
        return
    while shrinkage < 1 and not component.arena.wanted:
        shrink_off_diagonal(component.omega, p, 1 - shrinkage)
        if iterate_is_definite(component, spare):
            shrink_off_diagonal(component.omega, p, 1 - shrinkage)
            return
        shrinkage *= 5
    start_diagonal(component)


cdef void permute_component(Component* component, const int* order, Row* other_rows) noexcept nogil:
    # Variable order[k] becomes k, in the problem, the iterate, and other_rows unless that is NULL. The source
    # must not have formed its block.
    cdef Problem* problem = &component.problem
    cdef int p = problem.p, mark = component.arena.count, j
    cdef int* position = allocate_ints(&component.arena, 2 * <size_t>p)
    cdef Row* scratch = allocate_rows(&component.arena, p)
    cdef int* variables = position + p
    if not component.arena.wanted:
        for j in range(p):
            position[order[j]], variables[j] = j, problem.variables[order[j]]
        for j in range(p):
            problem.variables[j], problem.source.partition.position[variables[j]] = variables[j], j
        restrict_problem(problem, problem.variables, p)
        permute_rows(component.omega, p, order, position, scratch)
        if other_rows != NULL:
            permute_rows(other_rows, p, order, position, scratch)
    release_to(&component.arena, mark)
