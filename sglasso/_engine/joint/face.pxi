# Newton's method on a column's face: the entries that are not zero keep their signs, and tied ones move together.
#
# Steps on single members find the face, but are slow to settle on it when links are strong or share a factor. Here the
# thetas follow gamma, which takes a term of rank one off each graph's Hessian. Conjugate gradients solve for the step.
# Where they meet the edge of the face, an entry stays at zero or two ties become one, and they start again from there.

cdef enum:
    # Conjugate-gradient steps between looks at which entries should enter. More would polish the wrong face.
    MOST_JOINT_FACE_STEPS = 100
    # Halvings of a Newton step, after which it is left to the members' steps to descend.
    MOST_HALVINGS = 8

cdef struct FaceEdge:
    double distance
    int entry, other  # `entry` is -1 for no edge, and `other` is -1 if the entry meets zero


cdef inline int next_neighbour(const JointColumn* column, int entry) noexcept nogil:
    # Having come to `entry` by `previous`, the next earlier neighbour of where that started; or -1.
    return column.face[entry].previous if column.pair.coupling.kind == FUSED_COUPLING else -1


cdef void couple_as_group(JointColumn* column, FaceEntry* entry, double curvature) noexcept nogil:
    # The Hessian of c times the norm is bend (I - unit unit'). With the curvatures, its inverse is the preconditioner.
    # `tie_sums` holds the members' norms.
    cdef double norm = column.tie_sums[entry.member], c = column.pair.coupling.strength
    entry.tie, entry.unit, entry.bend = entry.member, entry.value / norm, c / norm
    entry.gradient -= c * entry.unit
    entry.own = 1 / (curvature + entry.bend)
    entry.spread = entry.unit * entry.own
    if c > 0:
        column.tie_factors[entry.tie] += entry.unit * entry.spread * curvature / entry.bend


cdef void couple_by_fusion(JointColumn* column, int k, int number, double curvature) noexcept nogil:
    # The preconditioner gives all of a tie the sum of its gradients over the sum of its curvatures.
    cdef FaceEntry* entry = &column.face[number]
    cdef Span neighbours = neighbours_of(column.pair, k)
    cdef int n_below = 0, other
    for other in range(neighbours.first, neighbours.end):
        n_below += sign_of(entry.value - column.gamma[other * column.stride + entry.member])
    entry.gradient -= column.pair.coupling.strength * n_below
    entry.tie, entry.own, entry.spread = number, 0, 1
    if k and column.last_entry[entry.member] >= column.parts[neighbours.first].face.first:
        entry.previous = column.last_entry[entry.member]
    column.last_entry[entry.member], other = number, entry.previous
    while other >= 0 and column.face[other].value != entry.value:
        other = next_neighbour(column, other)
    if other >= 0:
        entry.tie = column.face[other].tie
    column.tie_factors[entry.tie] += curvature


cdef inline int count_ties(const JointColumn* column) noexcept nogil:
    # Or rather a bound on their numbers.
    return column.size if column.pair.coupling.kind == GROUP_COUPLING else column.face_size


cdef void add_to_face(JointColumn* column, int k, int member) noexcept nogil:
    cdef const ColumnPart* part = &column.parts[k]
    cdef FaceEntry* entry = &column.face[column.face_size]
    cdef Py_ssize_t slot = k * column.stride + member
    cdef double a = part.graph.weight, l12 = column.l12, w = column.weight[slot], inverse_theta = 1 / part.theta
    cdef double sign = copysign(1, column.gamma[slot]), fitted = column.image[slot] * inverse_theta
    cdef double curvature = a * (column.diagonal[slot] * inverse_theta + l12 * w * w)
    cdef double limit = column.threshold[slot] + w * half_multiplier_of(part, l12)
    entry.member, entry.previous, entry.value, entry.direction = member, -1, column.gamma[slot], 0
    entry.gradient = a * (column.target[slot] - fitted - sign * limit)
    entry.signed_weight, entry.lever = sign * w, l12 * part.own_weight * sign * w - fitted * inverse_theta
    entry.error_weight = error_weight_of(column, k, slot, curvature)
    column.face_rows[column.face_size] = gram_row(column, k, member)
    if column.pair.coupling.kind == GROUP_COUPLING:
        couple_as_group(column, entry, curvature)
    else:
        couple_by_fusion(column, k, column.face_size, curvature)
    column.face_size += 1


cdef void open_face(JointColumn* column) noexcept nogil:
    # Its gradients point downhill.
    cdef int k, e
    column.face_size = 0
    memset(column.tie_factors, 0, column.n_graphs * column.stride * sizeof(double))
    for e in range(column.size):
        column.last_entry[e] = -1
        if column.pair.coupling.kind == GROUP_COUPLING:
            column.tie_sums[e] = norm_across_graphs(column.gamma + e, column.n_graphs, column.stride)
    for k in range(column.n_graphs):
        column.parts[k].face.first = column.face_size
        for e in range(column.size):
            if column.gamma[k * column.stride + e] != 0:
                add_to_face(column, k, e)
        column.parts[k].face.end = column.face_size
    for e in range(count_ties(column)):
        if column.tie_factors[e] > 0:
            column.tie_factors[e] = 1 / column.tie_factors[e]


cdef double precondition_face(JointColumn* column, double* error) noexcept nogil:
    # Sets each entry's step, and returns its product with the gradient.
    cdef FaceEntry* entry
    cdef double product = 0, total = 0
    cdef int n
    memset(column.tie_sums, 0, count_ties(column) * sizeof(double))
    for n in range(column.face_size):
        entry = &column.face[n]
        column.tie_sums[entry.tie] += entry.spread * entry.gradient
    for n in range(column.face_size):
        entry = &column.face[n]
        entry.step = entry.spread * column.tie_factors[entry.tie] * column.tie_sums[entry.tie]
        entry.step += entry.own * entry.gradient
        product += entry.step * entry.gradient
        total += entry.step * entry.error_weight * entry.step
    error[0] = total
    return product


cdef double multiply_part(JointColumn* column, const ColumnPart* part, double carry) noexcept nogil:
    # Renews one graph's directions, multiplies them by its Hessian, and returns the curvature along them.
    cdef FaceEntry* entries = column.face + part.face.first
    cdef int count = part.face.end - part.face.first, n
    cdef double a = part.graph.weight, theta = part.theta, along_lever = 0, along_signs = 0, curvature = 0, direction
    for n in range(count):
        direction = entries[n].step + carry * entries[n].direction
        column.coefficients[n] = entries[n].direction = direction
        along_lever += entries[n].lever * direction
        along_signs += entries[n].signed_weight * direction
    kernels.full.combine(column.combined, column.face_rows + part.face.first, column.coefficients, count, column.stride)
    along_signs *= a * column.l12
    if theta < part.ceiling:
        along_lever *= a / ((0.5 + part.quadratic / theta) / (theta * theta) + column.l12 * part.own_weight ** 2)
    else:
        along_lever = 0
    cdef double scaled = a / theta
    for n in range(count):
        entries[n].product = (
            scaled * column.combined[entries[n].member]
            + along_signs * entries[n].signed_weight - along_lever * entries[n].lever
        )
        curvature += entries[n].product * entries[n].direction
    return curvature


cdef double multiply_by_group_hessian(JointColumn* column) noexcept nogil:
    # Adds to the products, and returns the curvature that it adds.
    cdef FaceEntry* entry
    cdef double curvature = 0, across
    cdef int n
    memset(column.tie_sums, 0, column.size * sizeof(double))
    for n in range(column.face_size):
        entry = &column.face[n]
        column.tie_sums[entry.member] += entry.unit * entry.direction
    for n in range(column.face_size):
        entry = &column.face[n]
        across = entry.direction - entry.unit * column.tie_sums[entry.member]
        entry.product += entry.bend * across
        curvature += entry.bend * across * across
    return curvature


cdef FaceEdge nearest_face_edge(const JointColumn* column, double distance) noexcept nogil:
    # Along the directions, and within `distance`.
    cdef FaceEdge edge = FaceEdge(distance, -1, -1)
    cdef const FaceEntry* entry
    cdef double apart, closing
    cdef int n, other
    for n in range(column.face_size):
        entry = &column.face[n]
        if entry.value * (entry.value + edge.distance * entry.direction) < 0:
            edge = FaceEdge(-entry.value / entry.direction, n, -1)
        other = entry.previous
        while other >= 0:
            apart, closing = entry.value - column.face[other].value, column.face[other].direction - entry.direction
            if apart * (apart - edge.distance * closing) < 0:
                edge = FaceEdge(apart / closing, n, other)
            other = next_neighbour(column, other)
    return edge


cdef void narrow_face(JointColumn* column, FaceEdge edge) noexcept nogil:
    cdef FaceEntry met = column.face[edge.entry]
    cdef FaceEntry* entry
    cdef double* factors = column.tie_factors
    cdef bint is_group = column.pair.coupling.kind == GROUP_COUPLING
    cdef int n, kept
    if edge.other >= 0:
        kept = column.face[edge.other].tie
        factors[kept] = 1 / (1 / factors[kept] + 1 / factors[met.tie])
    for n in range(column.face_size):
        entry = &column.face[n]
        if entry.tie != met.tie or (is_group and n != edge.entry):
            continue
        if edge.other < 0:
            entry.value = entry.own = entry.spread = 0
        else:
            entry.value, entry.spread = column.face[edge.other].value, column.face[edge.other].spread
            entry.tie = kept


cdef int descend_on_face(JointColumn* column, double tolerance) noexcept nogil:
    # Moves the entries' values. Returns the steps taken, or -1 if the Hessian is not positive definite.
    cdef double previous = 0, current, error, curvature
    cdef FaceEdge edge
    cdef int steps, k, n
    for steps in range(MOST_JOINT_FACE_STEPS):
        current = precondition_face(column, &error)
        if steps == 0:
            tolerance = max(tolerance, ROUND_REDUCTION * error)
        if not (error > tolerance and current > 0):
            return steps
        curvature = 0
        for k in range(column.n_graphs):
            curvature += multiply_part(column, &column.parts[k], current / previous if previous > 0 else 0)
        if column.pair.coupling.kind == GROUP_COUPLING:
            curvature += multiply_by_group_hessian(column)
        if not curvature > 0:
            return -1
        edge = nearest_face_edge(column, current / curvature)
        for n in range(column.face_size):
            column.face[n].value += edge.distance * column.face[n].direction
            column.face[n].gradient -= edge.distance * column.face[n].product
        previous = current
        if edge.entry >= 0:
            narrow_face(column, edge)
            previous = 0
    return MOST_JOINT_FACE_STEPS


cdef double column_objective(const JointColumn* column, const double* gamma, double* rounding) noexcept nogil:
    # For a gamma within the face, which the thetas have followed.
    cdef const ColumnPart* part
    cdef Py_ssize_t slot
    cdef double total = 0, size = 0, log_theta, rest, linear
    cdef int k, n
    for n in range(column.size):
        total += coupling_penalty(column.pair, gamma + n, column.stride)
    for k in range(column.n_graphs):
        part, linear = &column.parts[k], 0
        for n in range(part.face.first, part.face.end):
            slot = k * column.stride + column.face[n].member
            linear += column.threshold[slot] * fabs(gamma[slot]) - column.target[slot] * gamma[slot]
        log_theta = log(part.theta)
        rest = part.quadratic / part.theta + column.l12 * (part.own_weight * part.theta + part.degree) ** 2
        total += part.graph.weight * ((part.theta * part.variance - log_theta + rest) / 2 + linear)
        size += part.graph.weight * (fabs(part.theta * part.variance) + fabs(log_theta) + rest + fabs(linear))
    rounding[0] = 16 * DBL_EPSILON * size
    return total


cdef void load_trial(JointColumn* column) noexcept nogil:
    # From the values of the face's entries.
    cdef Span face
    cdef int k, n
    memset(column.trial, 0, column.n_graphs * column.stride * sizeof(double))
    for k in range(column.n_graphs):
        face = column.parts[k].face
        for n in range(face.first, face.end):
            column.trial[k * column.stride + column.face[n].member] = column.face[n].value
            column.coefficients[n - face.first] = column.face[n].value
        kernels.full.combine(
            column.trial_image + k * column.stride, column.face_rows + face.first, column.coefficients,
            face.end - face.first, column.stride,
        )


cdef bint take_newton_step(JointColumn* column, double tolerance) noexcept nogil:
    # False if an A turns out not to be positive definite.
    cdef Py_ssize_t slot
    cdef double rounding, before
    cdef int _halving
    open_face(column)
    cdef int steps = descend_on_face(column, tolerance)
    if steps <= 0:
        return steps == 0
    before = column_objective(column, column.gamma, &rounding)
    before += rounding
    load_trial(column)
    for _halving in range(MOST_HALVINGS):
        if not follow_gamma(column, column.trial, column.trial_image):
            return False
        if column_objective(column, column.trial, &rounding) <= before:
            column.gamma, column.trial = column.trial, column.gamma
            column.image, column.trial_image = column.trial_image, column.image
            return True
        for slot in range(column.n_graphs * column.stride):
            column.trial[slot] = (column.trial[slot] + column.gamma[slot]) / 2
            column.trial_image[slot] = (column.trial_image[slot] + column.image[slot]) / 2
    return follow_gamma(column, column.gamma, column.image)


cdef Outcome solve_joint_column(
    JointColumn* column, double tolerance, int most_rounds, bint has_face, StopCheck* stop
) noexcept nogil:
    # `has_face` says that the face is likely to be right already. The members' steps come last, so that ties are exact.
    cdef double error
    cdef int turn
    if not follow_gamma(column, column.gamma, column.image):
        return BREAKDOWN
    for turn in range(most_rounds):
        if column.size > LEAST_SIZE_TO_POLL and should_stop(stop):
            return TIME_LIMIT
        if (turn or has_face) and not take_newton_step(column, FACE_SHARE * tolerance):
            return BREAKDOWN
        error = step_each_member(column)
        if not follow_gamma(column, column.gamma, column.image):
            return BREAKDOWN
        if error <= tolerance:
            break
    return RUNNING
