# The certificate for a striped W: the bound of problem/bound.pxi, by the squares of the whole of omega @ W - I.
#
# A pass works on one triangle and this on both, so it costs about two passes.

# Roundings of floats that an entry of the residual can have had, each of half their epsilon: in the longest of its
# sums, which the kernel splits at least in two; and one each for joining those, for a product, for omega's entry, and
# for an S_ij whose box is too narrow for floats. Two more cover their products with each other.
cdef int FLOAT_ROUNDINGS = RESIDUAL_TERMS // 2 + 6

cdef struct StripedResidual:
    const Problem* problem
    const Row* omega
    const StripedDual* dual
    Stripe packed  # omega's rows, as the kernel reads them
    double* roots
    double* inverse_roots
    SquareSums* sums  # for each stripe


cdef void sum_striped_residual(void* argument, Chunk chunk) noexcept nogil:
    cdef const StripedResidual* residual = <StripedResidual*>argument
    cdef const StripedDual* dual = residual.dual
    cdef const Row* row
    cdef Stripe stripe = residual.packed
    cdef RowSums part
    cdef double value
    cdef int j, e, i
    stripe.p, stripe.first, stripe.width = residual.problem.p, chunk.first, dual.width
    stripe.lines = load_stripe(dual, chunk.number, chunk.worker)
    storage_of(dual.single).stripe_residual(&part, &stripe, residual.roots, residual.inverse_roots)
    cdef SquareSums sums = SquareSums(part.squares, part.dual_squares, 0, INFINITY, 0)
    for j in range(chunk.first, chunk.end):
        row = &residual.omega[j]
        sums.longest = max(sums.longest, row.size)
        for e in range(row.size):
            i = row.index[e]
            if i <= j:
                value = load_entry(stripe.lines, <Py_ssize_t>i * dual.width + j - chunk.first, dual.single)
                sums.moved += square_off_boundary(residual.problem, dual.u, residual.roots, i, j, row.value[e], value)
    residual.sums[chunk.number] = sums


cdef void pack_rows(void* argument, Chunk chunk) noexcept nogil:
    cdef const StripedResidual* residual = <StripedResidual*>argument
    cdef const Stripe* packed = &residual.packed
    cdef const Row* row
    cdef Py_ssize_t start, e
    cdef int j
    for j in range(chunk.first, chunk.end):
        row, start = &residual.omega[j], packed.row_start[j]
        for e in range(packed.row_start[j + 1] - start):
            packed.index[start + e] = row.index[e] if e < row.size else j
            store_entry(packed.beta, start + e, row.value[e] if e < row.size else 0, residual.dual.single)


cdef Stripe room_for_rows(Component* component, bint single) noexcept nogil:
    cdef int p = component.problem.p, j
    cdef Stripe packed
    memset(&packed, 0, sizeof(Stripe))
    packed.row_start = <Py_ssize_t*>allocate_zeroed(&component.arena, (p + 1) * sizeof(Py_ssize_t))
    if packed.row_start != NULL:
        for j in range(p):
            packed.row_start[j + 1] = packed.row_start[j] + padded_terms(component.omega[j].size)
        packed.index = <int*>allocate(&component.arena, packed.row_start[p] * sizeof(int))
        packed.beta = allocate(&component.arena, packed.row_start[p] * entry_size(single))
    return packed


cdef double striped_residual_gap(Component* component, const StripedDual* dual) noexcept nogil:
    # It is the caller who shows the iterate definite.
    cdef const Problem* problem = &component.problem
    cdef Arena* arena = &component.arena
    cdef int mark = arena.count, j
    cdef StripedResidual residual = StripedResidual(
        problem, component.omega, dual, room_for_rows(component, dual.single),
        allocate_doubles(arena, dual.length), allocate_doubles(arena, dual.length),
        <SquareSums*>allocate(arena, dual.n_stripes * sizeof(SquareSums)),
    )
    cdef double gap = INFINITY, norm
    cdef double storage_error = FLOAT_ROUNDINGS * FLT_EPSILON / 2 if dual.single else 0
    if dual.is_feasible and not arena.wanted and share_stripes(component, dual, pack_rows, &residual):
        norm = fill_roots(problem, component.omega, dual.u, residual.roots)
        norm = min(norm, norm_beside_hubs(component.omega, problem.p, residual.roots, residual.inverse_roots))
        for j in range(problem.p):
            residual.inverse_roots[j] = 1 / residual.roots[j]
        if share_stripes(component, dual, sum_striped_residual, &residual):
            gap = bound_of_squares(problem, residual.sums, dual.n_stripes, norm, storage_error)
    release_to(arena, mark)
    return gap + multiplier_gap(problem, component.omega, dual.u) if gap < INFINITY else INFINITY
