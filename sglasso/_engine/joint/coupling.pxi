# The penalty on one pair's K entries x, one in each graph: sum(t |x|) + c P(x). Its value, its dual set, and its prox.
#
# P is the Euclidean norm, or the sum of |x_k - x_l| over the graphs that are neighbours: all of them, or those next to
# each other in the stack. For the last two, the entries over any level are the set that gains the most from rising past
# it, less c for each neighbour that it leaves behind. So the prox splits the graphs at their mean level, and then each
# part in turn. That is exact for any curvatures and thresholds, and gives tied entries the very same number.

cdef enum CouplingKind:
    GROUP_COUPLING, FUSED_COUPLING, CHAIN_COUPLING

COUPLINGS = {"group": GROUP_COUPLING, "fused": FUSED_COUPLING, "chain": CHAIN_COUPLING}

# Newton's method for a scalar stops once a step is under this share of it, which leaves an error of about its square.
cdef double LAST_SCALAR_STEP = 1e-8
cdef int MOST_SCALAR_STEPS = 200

cdef struct Coupling:
    CouplingKind kind
    double strength  # c

cdef struct PairProblem:
    # Minimise sum(curvature x**2 / 2 - pull x + threshold |x|) + c P(x).
    Coupling coupling
    int n_graphs
    double* curvature
    double* pull
    double* threshold
    double* x
    # Scratch.
    double* net  # for each graph, the pull less what is known to resist it
    int* order  # the graphs, with each part that may yet be tied in one stretch
    double* gain  # this and the next go by the place in that order
    int* rises


cdef PairProblem open_pair_problem(Coupling coupling, int n_graphs, Arena* arena) noexcept nogil:
    cdef Py_ssize_t n = n_graphs
    cdef double* room = allocate_doubles(arena, 7 * n)
    cdef int* places = <int*>(room + 6 * n)
    return PairProblem(
        coupling, n_graphs, room, room + n, room + 2 * n, room + 3 * n, room + 4 * n, places, room + 5 * n, places + n
    )


cdef inline int sign_of(double x) noexcept nogil:
    return (x > 0) - (x < 0)


cdef inline Span neighbours_of(const PairProblem* pair, int k) noexcept nogil:
    # Under fusion. They include graph k itself.
    if pair.coupling.kind == CHAIN_COUPLING:
        return Span(max(k - 1, 0), min(k + 2, pair.n_graphs))
    return Span(0, pair.n_graphs)


cdef inline double norm_across_graphs(const double* x, int n_graphs, Py_ssize_t stride) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(n_graphs):
        total += x[k * stride] * x[k * stride]
    return sqrt(total)


cdef double coupling_penalty(const PairProblem* pair, const double* x, Py_ssize_t stride) noexcept nogil:
    # c P(x), for entries that lie `stride` apart.
    cdef double total = 0
    cdef int k, other
    if pair.coupling.kind == GROUP_COUPLING:
        return pair.coupling.strength * norm_across_graphs(x, pair.n_graphs, stride)
    for k in range(1, pair.n_graphs):
        for other in range(neighbours_of(pair, k).first, k):
            total += fabs(x[k * stride] - x[other * stride])
    return pair.coupling.strength * total


cdef inline double best_rise_in_chain(PairProblem* pair, int first, int end, double level) noexcept nogil:
    # Dynamic programming: gain[k] is how much better the graphs up to k do if k rises than if it stays.
    cdef double c = pair.coupling.strength, carried = 0, total = 0, gain
    cdef int k
    for k in range(first, end):
        gain = pair.gain[k] = pair.net[k] - pair.curvature[k] * level + carried
        carried = max(-c, min(gain, c))
        total += max(gain - c, 0.0)
    return total + max(carried, 0.0)


cdef double best_rise_among_all(PairProblem* pair, int first, int end, double level) noexcept nogil:
    # The cost depends only on how many rise, so those are the ones that gain the most. It sorts them to the front.
    cdef double gain, total = 0, best = 0
    cdef int place, slot, k, end_of_best = first
    for place in range(first, end):
        slot, k = place, pair.order[place]
        gain = pair.net[k] - pair.curvature[k] * level
        while slot > first and pair.gain[slot - 1] < gain:
            pair.gain[slot], pair.order[slot] = pair.gain[slot - 1], pair.order[slot - 1]
            slot -= 1
        pair.gain[slot], pair.order[slot] = gain, k
    for place in range(first, end):
        total += pair.gain[place]
        gain = total - pair.coupling.strength * (<double>(place + 1 - first) * (end - place - 1))
        if gain > best:
            best, end_of_best = gain, place + 1
    for place in range(first, end):
        pair.rises[place] = place < end_of_best
    return best


cdef inline double best_rise(PairProblem* pair, int first, int end, double level) noexcept nogil:
    # The most that a set of these graphs gains by rising from the level, for each unit that it rises.
    if pair.coupling.kind == CHAIN_COUPLING:
        return best_rise_in_chain(pair, first, end, level)
    return best_rise_among_all(pair, first, end, level)


cdef int part_graphs(PairProblem* pair, int first, int end) noexcept nogil:
    # After best_rise: marks its set, and lets neighbours that are now apart pull at each other. Returns its size.
    cdef double c = pair.coupling.strength, force
    cdef int n_rising = 0, k
    if pair.coupling.kind == CHAIN_COUPLING:
        n_rising = pair.rises[end - 1] = pair.gain[end - 1] > 0
        for k in range(end - 2, first - 1, -1):
            pair.rises[k] = pair.gain[k] > c * (1 - 2 * pair.rises[k + 1])
            force = c * (pair.rises[k + 1] - pair.rises[k])
            pair.net[k] += force
            pair.net[k + 1] -= force
            n_rising += pair.rises[k]
        return n_rising
    for k in range(first, end):
        n_rising += pair.rises[k]
    for k in range(first, end):
        pair.net[pair.order[k]] += c * (n_rising - (end - first) * pair.rises[k])
    return n_rising


cdef inline int end_of_part(const PairProblem* pair, int first, int end) noexcept nogil:
    cdef int place = first + 1
    while place < end and pair.rises[place] == pair.rises[first]:
        place += 1
    return place


cdef void settle_levels(PairProblem* pair, int first, int end, double sign) noexcept nogil:
    # For a stretch of graphs whose entries all have this sign.
    cdef double net = 0, size = 0, curvature = 0
    cdef int place, k
    for place in range(first, end):
        k = pair.order[place]
        net += pair.net[k]
        size += fabs(pair.net[k])
        curvature += pair.curvature[k]
    cdef double level = net / curvature
    cdef bint may_part = end - first > 1 and best_rise(pair, first, end, level) > 4 * DBL_EPSILON * size
    if may_part and 0 < part_graphs(pair, first, end) < end - first:
        while first < end:
            place = end_of_part(pair, first, end)
            settle_levels(pair, first, place, sign)
            first = place
    elif level > 0:
        for place in range(first, end):
            pair.x[pair.order[place]] = sign * level


cdef inline double best_rise_from_zero(PairProblem* pair, double sign) noexcept nogil:
    cdef double largest = 0
    cdef int k
    for k in range(pair.n_graphs):
        pair.order[k], pair.net[k] = k, sign * pair.pull[k] - pair.threshold[k]
        largest = max(largest, pair.net[k])
    return best_rise(pair, 0, pair.n_graphs, 0) if largest > 0 else 0


cdef void fuse_entries_of_sign(PairProblem* pair, double sign) noexcept nogil:
    cdef int first = 0, end
    if not best_rise_from_zero(pair, sign) > 0:
        return
    part_graphs(pair, 0, pair.n_graphs)
    while first < pair.n_graphs:
        end = end_of_part(pair, first, pair.n_graphs)
        if pair.rises[first]:
            settle_levels(pair, first, end, sign)
        first = end


cdef double pull_in_excess(PairProblem* pair) noexcept nogil:
    # Positive exactly when x = 0 is not the solution. Then a pull that is not, and so is in the dual set, lies within
    # this distance in each entry. The curvatures must be finite.
    cdef int k
    if pair.coupling.kind != GROUP_COUPLING:
        return max(best_rise_from_zero(pair, 1), best_rise_from_zero(pair, -1))
    for k in range(pair.n_graphs):
        pair.net[k] = soft_threshold(pair.pull[k], pair.threshold[k])
    return max(norm_across_graphs(pair.net, pair.n_graphs, 1) - pair.coupling.strength, 0.0)


cdef void shrink_as_group(PairProblem* pair) noexcept nogil:
    # x = net norm / (curvature norm + c), where norm is that of x. So the norm of net / (curvature norm + c) is 1. Its
    # inverse is concave in `norm`, and Newton's method climbs to the root from below.
    cdef double c = pair.coupling.strength, norm = pull_in_excess(pair), steepest = 0
    cdef double squares, slope, inverse, term, step
    cdef int k, _step
    if not norm > 0:
        return
    for k in range(pair.n_graphs):
        steepest = max(steepest, pair.curvature[k])
    norm /= steepest
    for _step in range(MOST_SCALAR_STEPS):
        squares = slope = 0
        for k in range(pair.n_graphs):
            inverse = 1 / (pair.curvature[k] * norm + c)
            term = (pair.net[k] * inverse) ** 2
            squares += term
            slope += term * pair.curvature[k] * inverse
        step = squares * (sqrt(squares) - 1) / slope
        norm += max(step, 0.0)
        if not step > LAST_SCALAR_STEP * norm:
            break
    for k in range(pair.n_graphs):
        pair.x[k] = pair.net[k] * norm / (pair.curvature[k] * norm + c)


cdef void solve_pair(PairProblem* pair) noexcept nogil:
    memset(pair.x, 0, pair.n_graphs * sizeof(double))
    if pair.coupling.kind == GROUP_COUPLING:
        shrink_as_group(pair)
    else:
        fuse_entries_of_sign(pair, 1)
        fuse_entries_of_sign(pair, -1)
