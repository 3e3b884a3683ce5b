# Proofs that a problem has no solution. Each finds a positive semi-definite direction that l12 does not
# penalise, and along which the objective falls for ever. A solve that merely diverges proves nothing.

# Cliques that are tried, each at the cost of a factorisation.
cdef int CLIQUE_SEEDS = 8


cdef inline double singular_margin(int size) noexcept nogil:
    # A correlation matrix with an eigenvalue under this is singular but for the rounding of its entries.
    return 4 * (size + 8.0) * DBL_EPSILON


cdef inline bint escapes_l12(const Problem* problem, int i, int j) noexcept nogil:
    return (problem.l12 == 0 or weight_at(problem, j, i) == 0) and not is_forced_zero(problem, j, i)


cdef inline bint is_unpenalized_pair(const Problem* problem, int i, int j) noexcept nogil:
    return escapes_l12(problem, i, j) and threshold_at(problem, j, i, 0) == 0


cdef inline double largest_root(const Problem* problem, int j) noexcept nogil:
    # The most that sqrt(W_jj) can be, if the diagonal entry escapes l12.
    return sqrt(covariance_at(problem, j, j) + threshold_at(problem, j, j, 0))


cdef bint descends_for_ever(const Problem* problem, const Row* omega) noexcept nogil:
    # The direction is a positive definite omega itself, less the variables whose diagonal l12 penalises.
    # Any other entry that l12 penalises moves onto the diagonal, which keeps the direction definite.
    cdef double slope = 0, magnitude = 0, row_slope, entry, trace, rest
    cdef int j, e, i
    for j in range(problem.p):
        if not escapes_l12(problem, j, j):
            continue
        row_slope = 0
        for e in range(omega[j].size):
            i, entry = omega[j].index[e], omega[j].value[e]
            if not escapes_l12(problem, i, i):
                continue
            if escapes_l12(problem, i, j):
                trace, rest = covariance_at(problem, j, i) * entry, threshold_at(problem, j, i, 0) * fabs(entry)
            else:
                trace, rest = 0, largest_root(problem, i) * largest_root(problem, j) * fabs(entry)
            row_slope += trace + rest
            magnitude += fabs(trace) + rest
        slope += row_slope
    return slope < -singular_margin(problem.p) * magnitude


cdef bint has_impossible_pair(const Problem* problem, StopCheck* stop) noexcept nogil:
    # Whether some |W_ij| must exceed sqrt(W_ii W_jj).
    cdef double largest
    cdef int i, j
    for j in range(problem.p):
        if j % 64 == 63 and should_stop(stop):
            break
        if not escapes_l12(problem, j, j):
            continue
        for i in range(j):
            if escapes_l12(problem, i, i) and escapes_l12(problem, i, j):
                largest = threshold_at(problem, j, i, 0) + largest_root(problem, i) * largest_root(problem, j)
                if fabs(covariance_at(problem, j, i)) > (1 + singular_margin(2)) * largest:
                    return True
    return False


cdef bint is_singular_block(Component* component, const int* members, int count, Spare spare) noexcept nogil:
    # Whether S is singular or indefinite on these variables.
    cdef double* block = overwrite_spare(spare)
    cdef Py_ssize_t i, j
    for j in range(count):
        if j % 64 == 63 and should_stop(&component.stop):
            return False
        for i in range(j, count):
            block[j * count + i] = covariance_at(&component.problem, members[j], members[i])
        block[j * count + j] *= 1 - singular_margin(count)
    return isnan(dense_log_det(block, count, count, &component.stop)) and not should_stop(&component.stop)


cdef bint has_singular_clique(Component* component, Spare spare) noexcept nogil:
    # W must equal S on a set of variables with no penalty among them. The set is grown greedily around each of
    # the variables whose precisions have grown the most.
    cdef const Problem* problem = &component.problem
    cdef int p = problem.p, mark = component.arena.count, count, seed, j, e, i
    cdef int* members = allocate_ints(&component.arena, p)
    cdef Ranked* growth = <Ranked*>allocate(&component.arena, p * sizeof(Ranked))
    cdef bint found = False
    if component.arena.wanted:
        release_to(&component.arena, mark)
        return False
    for j in range(p):
        growth[j] = Ranked(diagonal_entry(component.omega, j) / isolated_precision(problem, j), j)
    qsort(growth, p, sizeof(Ranked), by_falling_size)
    for seed in range(min(p, CLIQUE_SEEDS)):
        count = 0
        for e in range(p):
            j = members[count] = growth[(seed + e) % p].index
            for i in range(count + 1):
                if not is_unpenalized_pair(problem, members[i], j):
                    break
            else:
                count += 1
        found = count > 1 and is_singular_block(component, members, count, spare)
        if found or count == p or should_stop(&component.stop):
            break
    release_to(&component.arena, mark)
    return found


cdef bint proves_no_solution(Component* component, Spare spare) noexcept nogil:
    # The iterate must be positive definite.
    return (
        descends_for_ever(&component.problem, component.omega)
        or has_impossible_pair(&component.problem, &component.stop)
        or has_singular_clique(component, spare)
    )


cdef bint is_diverging(Component* component) noexcept nogil:
    # Whether more iterations are pointless: there is no solution, or none that float64 could certify.
    if largest_scaled_precision(component) > SINGULAR_PRECISION:
        return True
    return descends_for_ever(&component.problem, component.omega)
