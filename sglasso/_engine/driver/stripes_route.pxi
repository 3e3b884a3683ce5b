# A component's way through the method of stripes, and its hand-over to the others.

# What is left is handed over if it would take more passes than this: in "auto", about what the dense method would
# need from there; and when the stripes were asked for.
cdef double AUTO_PATIENCE = 30, ASKED_PATIENCE = 300
# The dense method starts from the stripes' W and iterate if their error is under this for each variable.
cdef double WORTH_HANDING_OVER = 0.01
# "auto" uses stripes only up to this many near pairs a variable: one in so many, and some more. Beyond that, the
# graph is too dense for them.
cdef int NEAR_PAIRS_FOR_STRIPES = 8, MORE_NEAR_PAIRS_EACH = 250
LIMITS["near_pairs_for_stripes"] = NEAR_PAIRS_FOR_STRIPES
# A sample of the rows rules them out if it has this many times those.
cdef double SAMPLING_ALLOWANCE = 1.2
# It tries no sparse W first if the paths of two near pairs from a variable number this share of all the variables.
cdef double FILLING_PATHS = 0.35


cdef inline double near_entries_for_stripes(const Component* component) noexcept nogil:
    cdef double p = component.problem.p
    return p * (p / NEAR_PAIRS_FOR_STRIPES + MORE_NEAR_PAIRS_EACH)


cdef inline bint is_plainly_too_dense_for_stripes(Component* component) noexcept nogil:
    # For a dense S, whose whole outlook costs a twentieth of such a solve.
    cdef double entries = sampled_near_pairs(component) * component.problem.p
    return entries > SAMPLING_ALLOWANCE * near_entries_for_stripes(component)


cdef inline bint stripes_fit(Component* component) noexcept nogil:
    # One triangle of floats, half as much again for the rough S, and something for the pairs.
    return affords(&component.arena, 0.8 * dense_bytes(component, True))


cdef bint suits_stripes(const Component* component, Outlook outlook) noexcept nogil:
    return not outlook.is_tangled and outlook.links * component.problem.p <= near_entries_for_stripes(component)


cdef inline bint will_fill_in(const Component* component, Outlook outlook) noexcept nogil:
    return outlook.links * outlook.links >= FILLING_PATHS * component.problem.p


cdef struct Expansion:
    const StripedDual* striped
    Dual* dense
    const int* place  # of each of the stripes' variables in the component's present order
    int p


cdef void expand_stripe(void* argument, Chunk chunk) noexcept nogil:
    cdef Expansion job = (<Expansion*>argument)[0]
    cdef const void* lines = load_stripe(job.striped, chunk.number, chunk.worker)
    cdef Py_ssize_t width = job.striped.width, j, i
    cdef bint single = job.dense.single
    cdef void* row
    for j in range(chunk.first, chunk.end):
        row = dual_row(job.dense, job.place[j])
        job.dense.u[job.place[j]] = job.striped.u[j]
        for i in range(job.p):
            store_entry(row, job.place[i], load_entry(lines, i * width + j - chunk.first, single), single)


cdef Outcome hand_stripes_to_dense(
    Component* component, StripedDual* striped, NearPairs* near, const Context* context, Outcome outcome
) noexcept nogil:
    # With RUNNING the dense methods go on, in their own order; with any other outcome they only certify the iterate.
    cdef const Problem* problem = &component.problem
    cdef int p = problem.p, j
    cdef int* place = allocate_ints(&component.arena, p)
    if place == NULL:
        return OUT_OF_MEMORY
    memcpy(place, problem.variables, p * sizeof(int))
    cdef bint keeps_near = outcome == RUNNING and are_few(component, near)
    cdef Dual dual = open_dual(component, not (keeps_near and striped.single))
    if outcome == RUNNING and near.rows != NULL:
        order_by_clusters(component, near)
    elif outcome == RUNNING:
        order_for_cache(component, &dual, context.half_multiplier)
    for j in range(p):
        place[j] = problem.source.partition.position[place[j]]
    cdef Expansion job = Expansion(striped, &dual, place, p)
    if striped.is_feasible and not component.arena.wanted:
        dual.single = striped.single
        dual.is_filled = share_stripes(component, striped, expand_stripe, &job)
        clear_padding(dual.W, p, dual.ld, dual.single)
    close_striped_dual(component, striped)
    component.is_warm = True
    return finish_densely(component, &dual, near if keeps_near else NULL, context, outcome)


cdef Outcome certify_unfinished_stripes(
    Component* component, StripedDual* dual, NearPairs* near, const Context* context, Outcome outcome
) noexcept nogil:
    if component.problem.p <= LARGEST_EXACT_GAP and affords(&component.arena, 2 * dense_bytes(component, False)):
        return hand_stripes_to_dense(component, dual, near, context, outcome)
    component.stop.deadline += GRACE
    if not shows_definite(component, NO_SPARE):
        make_definite(component, NO_SPARE)
    component.gap = striped_residual_gap(component, dual)
    return CONVERGED if component.gap <= target_gap(component) else outcome


cdef Outcome solve_in_stripes(
    Component* component, NearPairs* near, Ranked* strengths, const Context* context
) noexcept nogil:
    # TOO_SLOW if it leaves nothing of use. The other methods must then start afresh.
    cdef Arena* arena = &component.arena
    cdef bint is_asked = component.settings.method == STRIPES
    cdef double* u = allocate_doubles(arena, component.problem.p)
    if arena.wanted:
        return OUT_OF_MEMORY
    cold_multipliers(&component.problem, u)
    cdef StripedDual dual = lay_out_stripes(component, u)
    cdef RoughSource rough = RoughSource(NULL, NULL, 0)
    cdef Outcome outcome = open_stripes(component, near, strengths, &dual, &rough, context.kept_stripes)
    # With a quarter more for its rows and vectors.
    cdef bint is_single_enough = near.reach == NULL or (are_few(component, near) and dual.single)
    cdef bint dense_fits = affords(arena, 1.25 * dense_bytes(component, is_single_enough) - rough.n_bytes)
    cdef double patience = AUTO_PATIENCE if dense_fits and not is_asked else ASKED_PATIENCE
    cdef double most_pairs = INFINITY if is_asked else near_entries_for_stripes(component)
    component.most_runs = 1
    if outcome == RUNNING:
        outcome = run_stripes(component, near, &dual, &rough, patience, most_pairs)
    cdef bint is_close = component.handed_change < WORTH_HANDING_OVER * component.problem.p
    if outcome == CONVERGED and context.kept_stripes != NULL:
        keep_stripes(component, &dual, &rough, context.kept_stripes)
    close_rough_source(component, &rough)

    if outcome == CONVERGED:
        component.is_striped = True
        if context.history != NULL:
            forget_dual(&component.problem, context.history)
    elif outcome == TOO_SLOW and dense_fits and is_close and near.reach != NULL:
        outcome = hand_stripes_to_dense(component, &dual, near, context, RUNNING)
    elif outcome in (TOO_SLOW, BREAKDOWN, OUT_OF_MEMORY):
        arena.wanted, outcome = 0, TOO_SLOW
    elif is_unfinished(component, outcome):
        outcome = certify_unfinished_stripes(component, &dual, near, context, outcome)
    close_striped_dual(component, &dual)
    return outcome
