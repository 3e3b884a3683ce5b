# The state of block-coordinate ascent on one component, apart from W itself.

cdef struct Columns:
    # For each variable j.
    Row* sets  # its working set, in order, with beta as the values
    double* theta  # omega_jj
    double* variance  # S_jj + w_jj l1_jj, plus any shift
    double* diagonal  # W_jj
    double* inverse_diagonal
    double* u  # the multipliers, which belong to the method's dual point

cdef struct Settled:
    # What a column's update leaves beside its row of W and its working set.
    double theta, u, diagonal

cdef struct Lines:
    # Padded vectors of W's type, with an entry for each variable i, as seen from the column j being solved.
    void* half_width  # i's part of the box: u_i / 2, or with near pairs what column/near_box.pxi says
    void* root_theta  # sqrt(omega_ii), by which changes are weighed
    void* fitted  # (W @ beta)_i, the column's next value
    void* centre  # S_ij
    # If the penalty is not uniform; see dense/limits.pxi.
    void* limit  # T_ij
    double* penalty  # room for the next two
    const void* fixed  # w_ij l1_ij
    const void* weight  # w_ij; NULL if it does not matter

cdef struct ActiveSet:
    # The members whose beta is not zero, and so whose rows of W make up the fitted column.
    int count
    int* index
    double* beta

cdef struct Violators:
    # Entries outside the working set whose fitted value is outside the box.
    int count
    int* index
    float* score
    Breakpoint* points  # for the prox

cdef struct SweepPlan:
    double tolerance  # for each column's error
    double relaxation  # 1 for none
    int most_rounds  # of a column's solve, and of growing its working set
    bint seeds_from_dual  # whether to take new entries from W as it stands, before solving

cdef struct Ascent:
    Component* component
    bint single  # whether W holds floats rather than doubles
    Py_ssize_t length  # of the lines
    Columns columns
    Lines lines
    NearPairs* near  # NULL if each column of S is read whole
    unsigned char* is_near  # for each variable, whether the column being solved has its S_ij
    # The sweep.
    SweepPlan plan
    bint is_resumed  # whether W started near a solution
    double change  # the squared step, on the scale of the gap
    double work  # in multiplications
    int settled  # in a helper, the column up to which it has this sweep's theta, u and diagonal
    # The column being solved.
    Column column
    Py_ssize_t gram_capacity  # rows that column.gram has room for
    ActiveSet active
    Violators violators
    double* hidden  # the members' fitted values, during the search for violators
    const void** rows  # the members' rows of W

cdef enum:
    STATE_VECTORS = 9
    SCRATCH_VECTORS = 7 + COLUMN_VECTORS


cdef inline double ascent_bytes(Py_ssize_t length) noexcept nogil:
    return (STATE_VECTORS + SCRATCH_VECTORS + 1) * length * sizeof(double)


cdef void open_ascent(Ascent* a, Component* component, double* u, Row* sets) noexcept nogil:
    cdef Arena* arena = &component.arena
    cdef Py_ssize_t n = padded_length(component.problem.p)
    memset(a, 0, sizeof(Ascent))
    a.component, a.length, a.column.l12 = component, n, component.problem.l12
    cdef double* state = allocate_doubles(arena, STATE_VECTORS * n)
    # Only as much of these is touched as the largest working set needs.
    cdef double* scratch = <double*>allocate(arena, SCRATCH_VECTORS * n * sizeof(double))
    cdef double* limits = NULL if is_uniform(&component.problem) else allocate_doubles(arena, 3 * n)
    if arena.wanted:
        return
    a.columns = Columns(sets, state, state + n, state + 2 * n, state + 3 * n, u)
    a.lines = Lines(state + 4 * n, state + 5 * n, state + 6 * n, state + 7 * n, limits, NULL, NULL, NULL)
    if limits != NULL:
        a.lines.penalty = limits + n
    a.is_near = <unsigned char*>(state + 8 * n)
    a.active = ActiveSet(0, <int*>scratch, scratch + n)
    a.violators = Violators(0, <int*>scratch + n, <float*>(scratch + 2 * n), <Breakpoint*>(scratch + 3 * n))
    a.hidden, a.rows = scratch + 5 * n, <const void**>(scratch + 6 * n)
    lay_out_column(&a.column, scratch + 7 * n, n)


cdef void free_gram(Ascent* a) noexcept nogil:
    free_charged(&a.component.arena, a.column.gram, a.gram_capacity * a.gram_capacity * sizeof(double))
    a.column.gram, a.gram_capacity = NULL, 0


cdef void close_ascent(Ascent* a) noexcept nogil:
    free_rows(a.columns.sets, a.component.problem.p, &a.component.arena)
    free_gram(a)


cdef void seed_columns(Ascent* a, bint warm) noexcept nogil:
    # From the component's iterate, or from no edge.
    cdef Component* component = a.component
    cdef const Problem* problem = &component.problem
    cdef Columns columns = a.columns
    cdef Row* row
    cdef int j, e, i
    empty_rows(columns.sets, problem.p)
    for j in range(problem.p):
        columns.variance[j] = covariance_at(problem, j, j) + threshold_at(problem, j, j, 0)
        columns.theta[j] = diagonal_entry(component.omega, j) if warm else isolated_precision(problem, j)
        if warm:
            reserve_row(&columns.sets[j], component.omega[j].size, &component.arena)
    if not warm:
        return
    # Reading the transpose, which is the same matrix, leaves each set in order.
    for j in range(problem.p):
        row = &component.omega[j]
        for e in range(row.size):
            i = row.index[e]
            if i != j:
                append_entry(&columns.sets[i], j, -row.value[e] / columns.theta[i], &component.arena)


cdef inline double widest_box(bint single) noexcept nogil:
    # For entries that must never count as violators.
    return 1e30 if single else 1e300


cdef inline double half_width_of(const Ascent* a, int i) noexcept nogil:
    if a.near == NULL:
        return a.columns.u[i] / 2
    if has_own_limits(&a.component.problem):
        return -2 * a.near.reach[i] * (1 - 4 * DBL_EPSILON)
    return half_threshold(&a.component.problem, a.columns.u[i]) - a.near.reach[i]


cdef inline Settled settled_at(const Ascent* a, int j) noexcept nogil:
    return Settled(a.columns.theta[j], a.columns.u[j], a.columns.diagonal[j])


cdef inline void settle_column(Ascent* a, int j, Settled new) noexcept nogil:
    a.columns.theta[j], a.columns.u[j] = new.theta, new.u
    a.columns.diagonal[j], a.columns.inverse_diagonal[j] = new.diagonal, 1 / new.diagonal
    store_entry(a.lines.half_width, j, half_width_of(a, j), a.single)
    store_entry(a.lines.root_theta, j, sqrt(new.theta), a.single)


cdef void refresh_lines(Ascent* a) noexcept nogil:
    # Needed whenever W is replaced or changes type, once columns.diagonal is W's.
    cdef size_t n_bytes = a.length * entry_size(a.single)
    cdef int j
    memset(a.lines.root_theta, 0, n_bytes)
    memset(a.lines.fitted, 0, n_bytes)
    memset(a.lines.centre, 0, n_bytes)
    memset(a.is_near, 0, a.length)
    for j in range(a.component.problem.p):
        settle_column(a, j, settled_at(a, j))
    for j in range(a.component.problem.p, a.length):
        store_entry(a.lines.half_width, j, widest_box(a.single), a.single)


cdef void assemble_precision(Ascent* a) noexcept nogil:
    # Each pair takes its support from its later column, which is the one that W agrees with.
    cdef Component* component = a.component
    cdef Columns columns = a.columns
    cdef int mark = component.arena.count, j, e, i
    cdef int* cursor = allocate_ints(&component.arena, component.problem.p)
    cdef Row* earlier
    cdef double entry, other
    if component.arena.wanted:
        return
    empty_rows(component.omega, component.problem.p)
    for j in range(component.problem.p):
        reserve_row(&component.omega[j], columns.sets[j].size + 1, &component.arena)
        for e in range(columns.sets[j].size):
            i = columns.sets[j].index[e]
            entry = -columns.theta[j] * columns.sets[j].value[e]
            if i > j or entry == 0:
                continue
            earlier = &columns.sets[i]
            while cursor[i] < earlier.size and earlier.index[cursor[i]] < j:
                cursor[i] += 1
            if cursor[i] < earlier.size and earlier.index[cursor[i]] == j:
                other = -columns.theta[i] * earlier.value[cursor[i]]
                if other * entry > 0:
                    entry = (entry + other) / 2
            append_pair(component.omega, i, j, entry, &component.arena)
        append_entry(&component.omega[j], j, columns.theta[j], &component.arena)
    release_to(&component.arena, mark)


cdef bint has_room_to_finish(Ascent* a) noexcept nogil:
    # Omega will be as large as the working sets, so a shortage shows after any sweep, and not only at the end.
    cdef Component* component = a.component
    cdef int p = component.problem.p
    if component.arena.budget == NULL:
        return True
    cdef double new_entries = count_entries(a.columns.sets, p) - count_entries(component.omega, p)
    cdef double n_bytes = 1.5 * ENTRY_BYTES * new_entries
    if not affords(&component.arena, n_bytes):
        record_shortage(&component.arena, n_bytes)
    return not component.arena.wanted
