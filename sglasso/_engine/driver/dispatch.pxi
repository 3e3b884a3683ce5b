# Solving one connected component: which method it gets, and where that starts.

METHODS = {"auto": AUTO, "block": BLOCK, "newton": NEWTON, "sparse": SPARSE, "stripes": STRIPES}

# Below this size a row of W has too few blocks for "auto" to gain by skipping some.
cdef int LEAST_SPARSE_SIZE = 1000
# Along a path, a dense W starts from the last two. That wins once this share of its entries are over a level at
# which sparse solves usually end.
cdef double MOST_FILL_ALONG_A_PATH = 0.03, USUAL_LEVEL = 3e-5
# Below this size W and S stay in the cache, so neither stripes nor reading S through its near pairs gains anything.
cdef int LEAST_SIZE_FOR_NEAR_PAIRS = 500
LIMITS["near_pairs_size"] = LEAST_SIZE_FOR_NEAR_PAIRS


cdef Settings read_settings(settings) except *:
    return Settings(settings.tol, settings.max_iter, METHODS[settings.method], settings.uncertified)


cdef inline bint follows_path(const Context* context) noexcept nogil:
    # A path keeps a W only while its penalties are close, and then its start needs no check.
    return has_blend(context) or (context.kept_stripes != NULL and context.kept_stripes.newer.W != NULL)


cdef void start_iterate(Component* component, const Context* context) noexcept nogil:
    component.is_warm = component.handed_change = 0
    if context.start == NULL or component.problem.p == 1:
        start_diagonal(component)
    else:
        start_warm(component, context.start, follows_path(context))


cdef bint must_be_sparse(Component* component) noexcept nogil:
    cdef Method method = component.settings.method
    if method in (BLOCK, SPARSE):
        return method == SPARSE
    return component.problem.p >= LEAST_SPARSE_SIZE and not affords(&component.arena, dense_bytes(component, False))


cdef double most_entries_for_sweeps(Component* component, const Context* context) noexcept nogil:
    # With more near entries than this, block ascent reads S whole. Zero if it does in any case.
    cdef const Problem* problem = &component.problem
    if component.settings.method == NEWTON or not has_near_pairs(problem):
        return 0
    if must_be_sparse(component):
        return INFINITY
    if problem.p < LEAST_SIZE_FOR_NEAR_PAIRS:
        return 0
    if has_blend(context) and remembered_fill(problem, context.history, USUAL_LEVEL) > MOST_FILL_ALONG_A_PATH:
        return 0
    return few_near_entries(component)


cdef bint starts_sparse(Component* component, const NearPairs* near) noexcept nogil:
    # For near pairs that block ascent can use.
    cdef const Problem* problem = &component.problem
    if must_be_sparse(component):
        return True
    if component.settings.method == BLOCK or problem.p < LEAST_SPARSE_SIZE:
        return False
    cdef double links = count_entries(near.rows, problem.p) / problem.p
    cdef bint two_links_reach_half = links * links > problem.p / 2.0
    return problem.source.kind != DENSE_SOURCE or not two_links_reach_half


cdef bint may_use_stripes(const Component* component) noexcept nogil:
    cdef const Problem* problem = &component.problem
    cdef Method method = component.settings.method
    if not (has_near_pairs(problem) and is_uniform(problem)) or component.settings.max_iter == 0:
        return False
    return method == STRIPES or (method == AUTO and problem.p >= LEAST_SIZE_FOR_NEAR_PAIRS)


cdef Outcome solve_by_sweeps(
    Component* component, NearPairs* near, const Context* context, bint yields_to_stripes
) noexcept nogil:
    order_by_clusters(component, near)
    cdef Outcome outcome = interruption(component)
    if outcome == TIME_LIMIT:
        component.gap = INFINITY
        start_diagonal(component)
    elif outcome == RUNNING and starts_sparse(component, near):
        outcome = solve_sparsely(component, near, context, yields_to_stripes)
    elif outcome == RUNNING:
        outcome = solve_densely(component, near, context)
    return outcome


cdef Outcome try_stripes(
    Component* component, NearPairs* near, const Context* context, bint sweeps_can_use_near
) noexcept nogil:
    # TOO_SLOW if they are not to be used, or leave nothing of use. The iterate is then the start again.
    cdef Outcome outcome = TOO_SLOW
    cdef Outlook outlook = Outlook(0, False, NULL)
    if component.settings.method == AUTO:
        if near.rows == NULL and is_plainly_too_dense_for_stripes(component):
            return TOO_SLOW
        outlook = outlook_of(component, near)
        if not (suits_stripes(component, outlook) and stripes_fit(component)):
            return TOO_SLOW
        if not will_fill_in(component, outlook):
            if not sweeps_can_use_near:
                return TOO_SLOW
            outcome, outlook.strengths = solve_by_sweeps(component, near, context, True), NULL
    if outcome == TOO_SLOW:
        outcome = solve_in_stripes(component, near, outlook.strengths, context)
    if outcome == TOO_SLOW:
        start_iterate(component, context)
    return outcome


cdef Outcome solve_linked(Component* component, const Context* context) noexcept nogil:
    cdef double for_sweeps = most_entries_for_sweeps(component, context)
    cdef bint tries_stripes = may_use_stripes(component)
    # The stripes can read a dense S as it is. Any other has its near pairs stored, so all of them are listed.
    cdef bint lists_all = tries_stripes and component.problem.source.kind != DENSE_SOURCE
    cdef int p = component.problem.p
    cdef NearPairs near = NearPairs(NULL, NULL)
    if component.arena.wanted:
        return OUT_OF_MEMORY
    if for_sweeps > 0 or tries_stripes:
        near = list_near_pairs(component, INFINITY if lists_all else for_sweeps)
    if component.arena.wanted:
        free_rows(near.rows, p, &component.arena)
        if for_sweeps == INFINITY or not tries_stripes:
            return OUT_OF_MEMORY
        near, component.arena.wanted = NearPairs(NULL, NULL), 0

    cdef bint sweeps_can_use_near = for_sweeps > 0 and near.rows != NULL and count_entries(near.rows, p) <= for_sweeps
    cdef Outcome outcome = TOO_SLOW  # for as long as no method has an answer
    if tries_stripes and near.reach != NULL and interruption(component) == RUNNING:
        outcome = try_stripes(component, &near, context, sweeps_can_use_near)
    if outcome == TOO_SLOW and sweeps_can_use_near:
        outcome = solve_by_sweeps(component, &near, context, False)
    free_rows(near.rows, p, &component.arena)
    return solve_densely(component, NULL, context) if outcome == TOO_SLOW else outcome


cdef Outcome resume_stripes(Component* component, const Context* context) noexcept nogil:
    # For a problem that was not screened. TOO_SLOW if the caller must screen it after all.
    cdef NearPairs near = NearPairs(NULL, NULL)
    return solve_in_stripes(component, &near, NULL, context)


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
    cdef Outcome outcome
    component.gap, component.n_iter, component.most_runs = 0, 0, 1
    component.is_striped = False
    start_iterate(component, &context)
    if problem.p == 1:
        outcome = solve_isolated(component, &context)
    elif context.is_unscreened:
        outcome = resume_stripes(component, &context)
    else:
        outcome = solve_linked(component, &context)
    if context.kept_stripes != NULL and not component.is_striped:
        forget_stripes(context.kept_stripes)
    free_source_block(&problem.source, problem.p, &component.arena)
    component.stop.deadline, problem.source = deadline, source
    restrict_problem(problem, problem.variables, problem.p)
    release_to(&component.arena, mark)
    return OUT_OF_MEMORY if component.arena.wanted else outcome
