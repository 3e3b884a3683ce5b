# The near pairs of a component: those with |S_ij| > reach_i + reach_j, with their values. _solving/reach.py chooses
# the reach; the core lists the pairs, and looks up those that it turns out to lack.
#
# Any other pair is inside its box while |W_ij| <= T_ij - reach_i - reach_j, so it needs no value until W passes
# that. It is then looked up, and joins the list of the column that asked. A forced zero is never near at first.
#
# Pairs may have limits of their own if there is no l12. Then the reach counts from each pair's own limit: those with
# |S_ij| > T_ij + reach_i + reach_j are near. It is negative, and the same for all variables.

cdef enum:
    # With more than one pair in this many near, the lists take more room and time than a float32 copy of S saves.
    # That copy is cheaper to make from a dense S.
    FEW_NEAR_PAIRS = 20
    FEW_NEAR_PAIRS_OF_DENSE = 30
    # Variables whose rows of S are scanned together, so that the factors are read once for all of them.
    RESCANNED_TOGETHER = 16

LIMITS["few_near_pairs"] = FEW_NEAR_PAIRS
# A variable whose half threshold has fallen below its reach gets this share of it as its new reach. A lower share
# lists more pairs, and spares another scan if the threshold falls further.
cdef double REACH_AFTER_RESCAN = 0.7


cdef struct NearPairs:
    Row* rows  # NULL if they are not listed; unsorted, and a pair may be repeated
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
        return list_over_own_limits(problem, NULL, 2 * source.reach[variable], variable, first, found)
    cdef int count = kernels.links(found, row, source.reach, source.reach[variable], first, problem.n_variables)
    return without_forced_zeros(problem, variable, found, count)


cdef void keep_near(const Problem* problem, int j, int count, Row* out) noexcept nogil:
    # Turns the whole problem's variables in out.index into those of row j's near pairs that lie in the component.
    cdef const Source* source = &problem.source
    cdef int variable = problem.variables[j], other, e, i
    cdef const double* values = stored_row(source, variable)
    cdef bint is_near
    out.size = 0
    for e in range(count):
        other = out.index[e]
        i = position_beside(&source.partition, other, variable)
        # The marks may hold more than the near pairs.
        is_near = source.marks == NULL or fabs(values[other]) > source.reach[other] + source.reach[variable]
        out.index[out.size], out.value[out.size] = i, values[other]
        out.size += is_near and i >= 0 and i != j


cdef Row allocate_whole_row(const Problem* problem, Arena* arena) noexcept nogil:
    # With room for what the next two functions read.
    cdef int room = problem.n_variables + 1
    return Row(0, room, <int*>allocate(arena, room * sizeof(int)), <double*>allocate(arena, room * sizeof(double)))


cdef void read_dense_row(const Problem* problem, int j, Row* out) noexcept nogil:
    keep_near(problem, j, scan_dense_row(problem, j, 0, out.index), out)


cdef void read_later_pairs(const Problem* problem, int j, Row* out) noexcept nogil:
    # Those right of the diagonal of a dense S. Where the screen has marked them, nothing else is read.
    cdef int variable = problem.variables[j], count
    if problem.source.marks == NULL:
        count = scan_dense_row(problem, j, variable + 1, out.index)
    else:
        count = without_forced_zeros(problem, variable, out.index, list_marked(&problem.source, variable, out.index))
    keep_near(problem, j, count, out)


cdef int list_dense_row(Component* component, Row* rows, int j, Row* later) noexcept nogil:
    # Each pair goes into both of its rows. Returns the number of entries that it added. `later` is scratch.
    cdef int e
    read_later_pairs(&component.problem, j, later)
    reserve_row(&rows[j], rows[j].size + later.size, &component.arena)
    for e in range(later.size):
        append_pair(rows, later.index[e], j, later.value[e], &component.arena)
    return 2 * later.size


cdef double list_dense_rows(Component* component, Row* rows, double most_entries) noexcept nogil:
    # Returns the number of entries, and stops once that is over the most.
    cdef Row later = allocate_whole_row(&component.problem, &component.arena)
    cdef double entries = 0
    cdef int j
    for j in range(component.problem.p):
        if entries > most_entries or component.arena.wanted or (j % 256 == 255 and should_stop(&component.stop)):
            break
        entries += list_dense_row(component, rows, j, &later)
    return entries


cdef int list_stored_row(const Problem* problem, Row* rows, int j, Arena* arena) noexcept nogil:
    cdef const CsrView* entries = &problem.source.entries
    cdef int variable = problem.variables[j], i
    cdef Py_ssize_t e
    reserve_row(&rows[j], entries.row_start[variable + 1] - entries.row_start[variable], arena)
    for e in range(entries.row_start[variable], entries.row_start[variable + 1]):
        i = position_beside(&problem.source.partition, entries.columns[e], variable)
        if i >= 0 and i != j:
            append_entry(&rows[j], i, entries.values[e], arena)
    return rows[j].size


cdef struct Listing:
    Component* component
    Row* rows
    double most_entries
    Shared entries, bytes_wanted


cdef void list_stored_chunk(void* argument, Chunk chunk) noexcept nogil:
    # Any thread may call it, so it charges the budget through an arena of its own.
    cdef Listing* job = <Listing*>argument
    cdef Arena arena
    cdef Shared entries = 0
    cdef int j
    if shared_read(&job.entries) > job.most_entries or shared_read(&job.bytes_wanted):
        return
    open_arena(&arena, job.component.arena.budget)
    for j in range(chunk.first, chunk.end):
        entries += list_stored_row(&job.component.problem, job.rows, j, &arena)
    shared_add(&job.entries, entries)
    if arena.wanted:
        shared_swap(&job.bytes_wanted, <Shared>arena.wanted)


cdef double list_stored_rows(Component* component, Row* rows, double most_entries) noexcept nogil:
    # As list_dense_rows.
    cdef Listing job = Listing(component, rows, most_entries, 0, 0)
    share_chunks(&component.stop, list_stored_chunk, &job, component.problem.p, ROWS_AT_ONCE)
    component.arena.wanted = shared_read(&job.bytes_wanted)
    return shared_read(&job.entries)


cdef inline double few_near_entries(const Component* component) noexcept nogil:
    # The most that count as few, in all the rows together.
    cdef double p = component.problem.p
    return p * p / (FEW_NEAR_PAIRS_OF_DENSE if component.problem.source.kind == DENSE_SOURCE else FEW_NEAR_PAIRS)


cdef inline bint are_few(const Component* component, const NearPairs* near) noexcept nogil:
    return near.rows != NULL and count_entries(near.rows, component.problem.p) <= few_near_entries(component)


cdef NearPairs list_near_pairs(Component* component, double most_entries) noexcept nogil:
    # Only their reach if there are more than that. The caller frees the rows. An interruption leaves them incomplete.
    cdef const Problem* problem = &component.problem
    cdef Arena* arena = &component.arena
    cdef NearPairs near = NearPairs(allocate_rows(arena, problem.p), allocate_doubles(arena, problem.p))
    cdef double entries
    cdef int j
    if arena.wanted:
        return NearPairs(NULL, NULL)
    for j in range(problem.p):
        near.reach[j] = problem.source.reach[problem.variables[j]]
    if problem.source.kind == DENSE_SOURCE:
        entries = list_dense_rows(component, near.rows, most_entries)
    else:
        entries = list_stored_rows(component, near.rows, most_entries)
    if entries > most_entries:
        free_rows(near.rows, problem.p, arena)
        return NearPairs(NULL, near.reach)
    return near


cdef void permute_with_near_pairs(Component* component, const int* order, NearPairs* near) noexcept nogil:
    # Variable order[k] becomes k.
    cdef int p = component.problem.p, mark = component.arena.count, j
    cdef double* before = allocate_doubles(&component.arena, p)
    if before != NULL:
        permute_component(component, order, near.rows)
    if near.reach != NULL and not component.arena.wanted:
        memcpy(before, near.reach, p * sizeof(double))
        for j in range(p):
            near.reach[j] = before[order[j]]
    release_to(&component.arena, mark)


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
        j = rows[e]
        before[e] = near.reach[j]
        near.reach[j] = REACH_AFTER_RESCAN * half_threshold(problem, u[j])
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
    cdef int mark = component.arena.count, count, j, e
    cdef Breakpoint* points = <Breakpoint*>allocate(&component.arena, problem.p * sizeof(Breakpoint))
    cdef double* isolated = allocate_doubles(&component.arena, problem.p)
    cdef const Row* row
    if not component.arena.wanted:
        for j in range(problem.p):
            isolated[j] = isolated_precision(problem, j)
        for j in range(problem.p):
            row, count = &near.rows[j], min(near.rows[j].size, problem.p)
            for e in range(count):
                points[e] = Breakpoint(fabs(row.value[e]) - problem.l1, isolated[row.index[e]])
            u[j] = prox_level(points, count, 2 * problem.l12 * isolated[j], weight_at(problem, j, j))
    release_to(&component.arena, mark)


cdef void start_multipliers(Component* component, const NearPairs* near, double* u) noexcept nogil:
    # For a start from the soft-thresholded S, which is feasible if they cover the reach.
    cdef const Problem* problem = &component.problem
    cdef int j
    memset(u, 0, problem.p * sizeof(double))
    if problem.l12 == 0:
        return
    if component.is_warm:
        multipliers_of_degrees(problem, component.omega, u)
    else:
        estimate_multipliers(component, near, u)
    for j in range(problem.p):
        u[j] = max(u[j], 2 * near.reach[j] - problem.l1, least_multiplier(problem, j))


cdef inline double thresholded(const Problem* problem, const double* u, int j, const Row* near, int e) noexcept nogil:
    return soft_threshold(near.value[e], threshold_at(problem, j, near.index[e], (u[near.index[e]] + u[j]) / 2))
