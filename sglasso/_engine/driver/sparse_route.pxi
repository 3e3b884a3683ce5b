# A component's way through the sparse method, and its hand-over to a dense W.

# What a block of a sparse sweep costs, in blocks of a dense one. "auto" hands over at equal costs.
cdef double SPARSE_BLOCK_COST = 2
# What the stripes cost where they suit, as a share of the dense method.
cdef double STRIPES_COST = 0.4


cdef inline double dense_bytes(const Component* component, bint has_few_near_pairs) noexcept nogil:
    return dual_bytes(padded_length(component.problem.p), not has_few_near_pairs)


cdef double work_of_dense_sweep(const Component* component, const NearPairs* near) noexcept nogil:
    # In sparse blocks. Each variable's near pairs stand in for its links, up to the degree of a sparse graph.
    cdef double p = component.problem.p, passes = 0
    cdef int j
    for j in range(component.problem.p):
        passes += PASSES_PER_COLUMN + min(near.rows[j].size, PANEL)
    return passes * p / PANEL / SPARSE_BLOCK_COST


cdef void remember_sparse_dual(Component* component, const SparseDual* dual, const History* history) noexcept nogil:
    cdef Py_ssize_t n = padded_length(component.problem.p)
    cdef int mark = component.arena.count, j
    cdef void* row = allocate(&component.arena, n * sizeof(float))
    if not component.arena.wanted:
        for j in range(component.problem.p):
            expand_sparse_row(dual, j, row, n, True)
            remember_row(&component.problem, history, j, row, True, dual.u[j])
    release_to(&component.arena, mark)


cdef Outcome hand_over_to_dense(
    Component* component, SparseDual* sparse, NearPairs* near, const Context* context, Outcome outcome
) noexcept nogil:
    # With RUNNING the dense methods go on; with any other outcome they only certify the iterate.
    cdef int p = component.problem.p, j
    cdef Dual dual = open_dual(component, near == NULL or not sparse.single)
    if not component.arena.wanted and sparse.is_filled:
        dual.single, dual.is_filled = sparse.single, True
        for j in range(p):
            expand_sparse_row(sparse, j, dual_row(&dual, j), dual.ld, dual.single)
            free_block_row(&sparse.rows[j], sparse.single, &component.arena)
        clear_padding(dual.W, p, dual.ld, dual.single)
        memcpy(dual.u, sparse.u, p * sizeof(double))
    return finish_densely(component, &dual, near, context, outcome)


cdef Outcome certify_unfinished_sparse(Component* component, const SparseDual* dual, Outcome outcome) noexcept nogil:
    component.stop.deadline += GRACE
    make_definite(component, NO_SPARE)
    component.gap = sparse_residual_gap(component, dual)
    if component.gap <= target_gap(component):
        return CONVERGED
    if component.gap == INFINITY and descends_for_ever(&component.problem, component.omega):
        return NO_SOLUTION
    return outcome


cdef void restart_cold(Component* component, SparseDual* dual) noexcept nogil:
    empty_sparse_dual(component, dual)
    start_diagonal(component)
    component.is_warm = component.handed_change = 0


cdef Outcome solve_sparsely(
    Component* component, NearPairs* near, const Context* context, bint yields_to_stripes
) noexcept nogil:
    # If it yields to the stripes, it returns TOO_SLOW where W fills in, and leaves its iterate as their start.
    cdef Arena* arena = &component.arena
    cdef int p = component.problem.p
    cdef bint is_few = are_few(component, near)
    # With a quarter more for its rows and vectors.
    cdef bint dense_fits = affords(arena, dense_bytes(component, is_few) * 1.25)
    cdef bint prefers_dense = dense_fits and component.settings.method != SPARSE
    cdef double most_work = work_of_dense_sweep(component, near) if prefers_dense else INFINITY
    if yields_to_stripes:
        most_work = STRIPES_COST * work_of_dense_sweep(component, near)
    cdef SparseDual dual = open_sparse_dual(component)
    if arena.wanted:
        return OUT_OF_MEMORY
    cdef Outcome outcome = run_sparse(component, near, &dual, THRESHOLDED, most_work, dense_fits)
    if outcome == BREAKDOWN and not prefers_dense:
        restart_cold(component, &dual)
        outcome = run_sparse(component, near, &dual, SHIFTED, most_work, dense_fits)
    if outcome == BREAKDOWN and not dense_fits:
        restart_cold(component, &dual)
        outcome = run_sparse(component, near, &dual, SAFEGUARDED, most_work, dense_fits)

    if outcome == CONVERGED:
        if context.history != NULL:
            remember_sparse_dual(component, &dual, context.history)
    elif yields_to_stripes and outcome == TOO_SLOW:
        component.is_warm = True
    elif dense_fits and outcome in (TOO_SLOW, STALLED, BREAKDOWN, OUT_OF_MEMORY):
        arena.wanted, component.is_warm = 0, True
        if outcome != TOO_SLOW or not affords(arena, dense_bytes(component, is_few and dual.single)):
            restart_cold(component, &dual)
        outcome = hand_over_to_dense(component, &dual, near if is_few else NULL, context, RUNNING)
    elif outcome == BREAKDOWN or is_unfinished(component, outcome):
        outcome = STALLED if outcome == BREAKDOWN else outcome
        if p <= LARGEST_EXACT_GAP and affords(arena, 2 * dense_bytes(component, False)):
            outcome = hand_over_to_dense(component, &dual, NULL, context, outcome)
        else:
            outcome = certify_unfinished_sparse(component, &dual, outcome)
    empty_sparse_dual(component, &dual)
    return outcome
