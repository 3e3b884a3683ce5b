# The near pairs of a component: those with |S_ij| > reach_i + reach_j, with their values.
#
# Any other pair is inside its box while |W_ij| <= T_ij - reach_i - reach_j, so it needs no value until W passes
# that. It is then looked up, and joins the list of the column that asked. A forced zero is never near at first.
#
# Pairs may have limits of their own if there is no l12. Then those with |S_ij| > T_ij - slack are near, the others
# are inside their box while |W_ij| <= slack, and the reach is zero.

cdef enum:
    # Rows from which the near pairs are counted: more are surer, and cost those problems that have too many.
    SAMPLED_ROWS = 32
    # With more than one pair in this many near, the lists take more room and time than a float32 copy of S saves.
    FEW_NEAR_PAIRS = 20
    # Variables whose rows of S are scanned together, so that the factors are read once for all of them.
    RESCANNED_TOGETHER = 16

# A reach is this share of half the variable's least threshold. A lower share lists more pairs at the outset, and
# looks up fewer later.
cdef double NEAR_SHARE = 0.9
LIMITS["near_share"], LIMITS["few_near_pairs"] = NEAR_SHARE, FEW_NEAR_PAIRS
# The same share for a variable whose threshold has fallen below its reach, and may fall further.
cdef double RESCANNED_SHARE = 0.7


cdef struct NearPairs:
    Row* rows  # NULL for none; unsorted, and a pair may be repeated
    double* reach


cdef inline bint has_near_pairs(const Problem* problem) noexcept nogil:
    cdef const Source* source = &problem.source
    if source.reach == NULL or (problem.l1 == 0 and problem.l12 == 0 and not has_own_limits(problem)):
        return False
    return source.kind == DENSE_SOURCE or source.entries.row_start != NULL


cdef inline int scan_dense_row(const Problem* problem, int j, int first, int* found) noexcept nogil:
    # Among the variables of the whole problem, from `first` on.
    cdef const Source* source = &problem.source
    cdef int variable = problem.variables[j]
    cdef const double* row = stored_row(source, variable)
    if has_own_limits(problem):
        return list_over_own_limits(problem, source.reach, -problem.slack, variable, first, found)
    cdef int count = kernels.links(found, row, source.reach, source.reach[variable], first, problem.n_variables)
    return without_forced_zeros(problem, variable, found, count)


cdef double mean_near_pairs(Component* component) noexcept nogil:
    # For each variable, by a sample of rows if they have to be scanned.
    cdef const Problem* problem = &component.problem
    cdef const Py_ssize_t* row_start = problem.source.entries.row_start
    cdef int mark = component.arena.count, j
    cdef double total = 0
    if problem.source.kind != DENSE_SOURCE:
        for j in range(problem.p):
            total += row_start[problem.variables[j] + 1] - row_start[problem.variables[j]]
        return total / problem.p
    cdef int* found = allocate_ints(&component.arena, problem.n_variables)
    for j in range(0 if component.arena.wanted else SAMPLED_ROWS):
        total += scan_dense_row(problem, <int>((j + 0.5) * problem.p / SAMPLED_ROWS), 0, found)
    release_to(&component.arena, mark)
    return total / SAMPLED_ROWS


cdef void list_dense_row(Component* component, Row* rows, int j, int* found) noexcept nogil:
    # Its pairs with later variables, for both of their rows.
    cdef const Source* source = &component.problem.source
    cdef int variable = component.problem.variables[j], count, e, i
    cdef const double* values = stored_row(source, variable)
    if source.marks != NULL:
        count = without_forced_zeros(&component.problem, variable, found, list_marked(source, variable, found))
    else:
        count = scan_dense_row(&component.problem, j, variable + 1, found)
    reserve_row(&rows[j], rows[j].size + count, &component.arena)
    for e in range(count):
        i = position_beside(&source.partition, found[e], variable)
        if i < 0:
            continue
        if source.marks == NULL or fabs(values[found[e]]) > source.reach[found[e]] + source.reach[variable]:
            append_pair(rows, i, j, values[found[e]], &component.arena)


cdef void list_stored_row(Component* component, Row* rows, int j) noexcept nogil:
    cdef const Source* source = &component.problem.source
    cdef const CsrView* entries = &source.entries
    cdef int variable = component.problem.variables[j], i
    cdef Py_ssize_t e
    reserve_row(&rows[j], entries.row_start[variable + 1] - entries.row_start[variable], &component.arena)
    for e in range(entries.row_start[variable], entries.row_start[variable + 1]):
        i = position_beside(&source.partition, entries.columns[e], variable)
        if i >= 0 and i != j:
            append_entry(&rows[j], i, entries.values[e], &component.arena)


cdef NearPairs list_near_pairs(Component* component) noexcept nogil:
    # The caller frees the rows, which are incomplete if the component was interrupted.
    cdef const Problem* problem = &component.problem
    cdef Arena* arena = &component.arena
    cdef NearPairs near = NearPairs(allocate_rows(arena, problem.p), allocate_doubles(arena, problem.p))
    cdef bint is_dense = problem.source.kind == DENSE_SOURCE
    cdef int* found = allocate_ints(arena, problem.n_variables + 1 if is_dense else 0)
    cdef int j
    for j in range(problem.p):
        if arena.wanted or (j % 256 == 255 and should_stop(&component.stop)):
            break
        if is_dense:
            list_dense_row(component, near.rows, j, found)
        else:
            list_stored_row(component, near.rows, j)
        near.reach[j] = problem.source.reach[problem.variables[j]]
    return near


cdef inline double half_threshold(const Problem* problem, double multiplier) noexcept nogil:
    # One variable's part of T_ij, rounded down.
    return (problem.l1 + multiplier) / 2 * (1 - 2 * DBL_EPSILON)


cdef void rescan_rows(
    Component* component, NearPairs* near, const double* u, const int* rows, int count
) noexcept nogil:
    cdef const Problem* problem = &component.problem
    cdef const Source* source = &problem.source
    cdef double before[RESCANNED_TOGETHER]
    cdef double value
    cdef int e, i, j
    cdef bint is_rescanned, is_listed
    for e in range(count):
        before[e], near.reach[rows[e]] = near.reach[rows[e]], RESCANNED_SHARE * half_threshold(problem, u[rows[e]])
    for i in range(problem.p):
        is_rescanned = False
        for e in range(count):
            is_rescanned |= rows[e] == i
        for e in range(count):
            j = rows[e]
            if i == j:
                continue
            if source.kind == FACTOR_SOURCE:
                value = factor_product(source, problem.variables[i], problem.variables[j])
            else:
                value = covariance_at(problem, j, i)
            # Between two of these rows, a pair that was near already may be listed again.
            is_listed = fabs(value) > near.reach[i] + before[e] and not is_rescanned
            if fabs(value) > near.reach[i] + near.reach[j] and not is_listed:
                append_pair(near.rows, i, j, value, &component.arena)


cdef bint extend_near_pairs(Component* component, NearPairs* near, const double* u) noexcept nogil:
    # A pair that is not near is known to be feasible at zero only if each variable's part of the threshold covers
    # its reach. Lowers the reach where that fails, and returns whether it did anywhere.
    cdef int rows[RESCANNED_TOGETHER]
    cdef int count = 0, j
    cdef bint is_extended = False
    for j in range(component.problem.p):
        rows[count] = j
        count += not half_threshold(&component.problem, u[j]) >= near.reach[j]
        if count == RESCANNED_TOGETHER or (count and j == component.problem.p - 1):
            if interruption(component) != RUNNING:
                return True
            rescan_rows(component, near, u, rows, count)
            count, is_extended = 0, True
    return is_extended


cdef void estimate_multipliers(Component* component, const NearPairs* near, double* u) noexcept nogil:
    # What each u_j would be if all its neighbours had the same, and were not linked to each other.
    cdef const Problem* problem = &component.problem
    cdef int mark = component.arena.count, j, e
    cdef Breakpoint* points = <Breakpoint*>allocate(&component.arena, problem.p * sizeof(Breakpoint))
    cdef double* isolated = allocate_doubles(&component.arena, problem.p)
    cdef const Row* row
    for j in range(0 if component.arena.wanted or problem.l12 == 0 else problem.p):
        isolated[j] = isolated_precision(problem, j)
    for j in range(0 if component.arena.wanted or problem.l12 == 0 else problem.p):
        row = &near.rows[j]
        for e in range(min(row.size, problem.p)):
            points[e] = Breakpoint(fabs(row.value[e]) - problem.l1, isolated[row.index[e]])
        u[j] = prox_level(points, min(row.size, problem.p), 2 * problem.l12 * isolated[j], weight_at(problem, j, j))
    release_to(&component.arena, mark)


cdef void start_multipliers(Component* component, const NearPairs* near, double* u) noexcept nogil:
    # For a start from the soft-thresholded S, which is feasible if they cover the reach.
    cdef const Problem* problem = &component.problem
    cdef int j
    memset(u, 0, problem.p * sizeof(double))
    if component.is_warm:
        multipliers_of_degrees(problem, component.omega, u)
    else:
        estimate_multipliers(component, near, u)
    for j in range(problem.p if problem.l12 > 0 else 0):
        u[j] = max(u[j], 2 * near.reach[j] - problem.l1, least_multiplier(problem, j))


cdef inline double thresholded(const Problem* problem, const double* u, int j, const Row* near, int e) noexcept nogil:
    return soft_threshold(near.value[e], threshold_at(problem, j, near.index[e], (u[near.index[e]] + u[j]) / 2))
