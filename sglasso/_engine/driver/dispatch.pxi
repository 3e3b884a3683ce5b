# Solving one connected component: which method it gets, and where that starts.

METHODS = {"auto": AUTO, "block": BLOCK, "newton": NEWTON, "sparse": SPARSE}

# Below this size a row of W has too few blocks for "auto" to gain by skipping some.
cdef int LEAST_SPARSE_SIZE = 1000
# Along a path, a dense W starts from the last two. That wins once this share of its entries are over a level at
# which sparse solves usually end.
cdef double MOST_FILL_ALONG_A_PATH = 0.03, USUAL_LEVEL = 3e-5
LIMITS["sparse_size"] = LEAST_SPARSE_SIZE


cdef Settings read_settings(settings) except *:
    return Settings(settings.tol, settings.max_iter, METHODS[settings.method], settings.only_ranks)


cdef bint wants_near_pairs(Component* component, const Context* context) noexcept nogil:
    cdef const Problem* problem = &component.problem
    cdef Method method = component.settings.method
    if method == NEWTON or not has_near_pairs(problem):
        return False
    if method == SPARSE:
        return True
    if problem.p < LEAST_SPARSE_SIZE or (method == BLOCK and problem.source.kind == DENSE_SOURCE):
        return False
    if method == AUTO and not affords(&component.arena, dense_bytes(component, False)):
        return True
    if has_blend(context) and remembered_fill(problem, context.history, USUAL_LEVEL) > MOST_FILL_ALONG_A_PATH:
        return False
    return are_few(component, mean_near_pairs(component))


cdef Outcome solve_linked(Component* component, const Context* context) noexcept nogil:
    if not wants_near_pairs(component, context):
        return solve_densely(component, NULL, context)
    cdef NearPairs near = list_near_pairs(component)
    cdef Outcome outcome = interruption(component)
    if outcome == RUNNING:
        order_by_clusters(component, &near)
        outcome = interruption(component)
    if outcome == TIME_LIMIT:
        component.gap = INFINITY
        start_diagonal(component)
    elif outcome == RUNNING and component.settings.method == BLOCK:
        outcome = solve_densely(component, &near, context)
    elif outcome == RUNNING:
        outcome = solve_sparsely(component, &near, context)
    free_rows(near.rows, component.problem.p, &component.arena)
    return outcome


cdef Outcome solve_isolated(Component* component, const Context* context) noexcept nogil:
    if context.history != NULL:
        remember_isolated(&component.problem, context.history)
    component.gap = isolated_gap(&component.problem)
    return CONVERGED if component.gap <= target_gap(component) else STALLED


cdef Outcome solve_component(Component* component, Context context) noexcept nogil:
    # Fills component.omega with a positive definite matrix, unless it fails. It may reorder the variables.
    cdef Problem* problem = &component.problem
    cdef int mark = component.arena.count
    cdef double deadline = component.stop.deadline
    cdef Source source = problem.source
    component.gap = component.handed_change = component.n_iter = component.is_warm = 0
    component.most_runs = 1
    if context.start == NULL or problem.p == 1:
        start_diagonal(component)
    else:
        start_warm(component, context.start, has_blend(&context))
    cdef Outcome outcome = solve_isolated(component, &context) if problem.p == 1 else solve_linked(component, &context)
    free_source_block(&problem.source, problem.p, &component.arena)
    component.stop.deadline, problem.source = deadline, source
    restrict_problem(problem, problem.variables, problem.p)
    release_to(&component.arena, mark)
    return OUT_OF_MEMORY if component.arena.wanted else outcome
