# Column j of all the graphs, on its working set. With A = W without row and column j, theta = omega_jj and
# gamma = -omega[:, j], minimise c sum_i P(gamma_i) plus, for each graph, a times
#
#     (-log(theta) + theta v + gamma' A gamma / theta + l12 (w_jj theta + n)**2) / 2 - s' gamma + sum(t |gamma|),
#
# where v = S_jj + w_jj l1_jj, n = sum(w |gamma|) and t_i = w_i (l1_i + u_i / 2). That is convex in gamma and theta
# together. The new row of W is A gamma / theta, and its diagonal entry leaves a Schur complement of 1 / theta.
#
# Theta has a ceiling, under which there is a minimum for any positive definite A. So W need not start feasible: a
# column that meets the ceiling takes more than its due on the diagonal, and gives that back in later sweeps.

cdef struct ColumnPart:
    # One graph's.
    const Graph* graph
    double variance, own_weight, ceiling  # v, w_jj, and the most that theta may be
    double theta, degree, quadratic  # the last two are n and gamma' A gamma
    Span face  # where its entries that are not zero are in the face

cdef struct FaceEntry:
    # An entry of gamma that is not zero; face.pxi says what is done with it.
    int member
    int previous  # the entry of the same member in the nearest earlier graph that is a neighbour, or -1
    int tie  # shared by entries that are equal neighbours, or under the group coupling by all of one member's
    double value, gradient, step, direction, product
    double own, spread  # the preconditioner's coefficients
    double error_weight
    double signed_weight, lever  # the derivatives of n and of the gradient in theta
    double unit, bend  # under the group coupling: the value over its member's norm, and c over that norm

cdef struct JointColumn:
    PairProblem* pair
    ColumnPart* parts
    int n_graphs
    double l12
    int size
    const int* members
    Py_ssize_t stride  # the size, padded
    # With `stride` entries for each graph.
    double* gamma
    double* image  # A gamma
    double* target  # s
    double* threshold  # t
    double* weight  # w
    double* diagonal  # W_ii
    double* metric  # omega_ii, by which errors are weighed
    double* trial
    double* trial_image
    double* tie_sums
    double* tie_factors
    const double** gram_rows  # each NULL until it is needed, since most members are zero in some graphs
    const void** face_rows  # those of the face's entries
    FaceEntry* face
    int face_size
    # With `stride` entries.
    double* coefficients
    double* combined
    int* last_entry
    # The one block that holds all those, and then the Gram rows as they are gathered.
    void* block
    Py_ssize_t capacity
    double* next_gram_row

cdef enum:
    JOINT_COLUMN_VECTORS = 13


cdef inline size_t joint_column_bytes(Py_ssize_t n_graphs, Py_ssize_t capacity) noexcept nogil:
    cdef size_t each_entry = (JOINT_COLUMN_VECTORS + capacity) * sizeof(double) + sizeof(FaceEntry)
    return capacity * (n_graphs * each_entry + 3 * sizeof(double))


cdef void close_joint_column(JointColumn* column, Arena* arena) noexcept nogil:
    free_charged(arena, column.block, joint_column_bytes(column.n_graphs, column.capacity))
    column.block, column.capacity = NULL, 0


cdef bint lay_out_joint_column(JointColumn* column, int size, Arena* arena) noexcept nogil:
    cdef Py_ssize_t stride = max(size + PAD - 1, <int>PAD) // PAD * PAD, n = column.n_graphs * stride
    if stride > column.capacity:
        close_joint_column(column, arena)
        column.block = charged_block(arena, joint_column_bytes(column.n_graphs, stride + stride // 4))
        if column.block == NULL:
            return False
        column.capacity = stride + stride // 4
    cdef double* room = <double*>column.block
    column.size, column.stride = size, stride
    column.gamma, column.image, column.gram_rows = room, room + n, <const double**>(room + 2 * n)
    memset(room, 0, 3 * n * sizeof(double))
    column.target, column.threshold, column.weight = room + 3 * n, room + 4 * n, room + 5 * n
    column.diagonal, column.metric, column.trial = room + 6 * n, room + 7 * n, room + 8 * n
    column.trial_image, column.tie_sums, column.tie_factors = room + 9 * n, room + 10 * n, room + 11 * n
    column.face_rows = <const void**>(room + 12 * n)
    room += JOINT_COLUMN_VECTORS * n
    column.coefficients, column.combined, column.last_entry = room, room + stride, <int*>(room + 2 * stride)
    column.face = <FaceEntry*>(room + 3 * stride)
    column.next_gram_row = <double*>(column.face + n)
    return True


cdef inline const double* gram_row(JointColumn* column, int k, int member) noexcept nogil:
    cdef Py_ssize_t slot = k * column.stride + member
    cdef double* row = column.next_gram_row
    if column.gram_rows[slot] == NULL:
        memset(row + column.stride - PAD, 0, PAD * sizeof(double))
        kernels.full.load(
            row, row_of_dual(column.parts[k].graph, column.members[member]), column.members, 1, column.size
        )
        column.gram_rows[slot], column.next_gram_row = row, row + column.stride
    return column.gram_rows[slot]


cdef double best_theta(const ColumnPart* part, double l12) noexcept nogil:
    # The root of slope + rise * theta - 1 / theta - quadratic / theta**2, which is concave and rises.
    cdef double slope = part.variance + 2 * l12 * part.own_weight * part.degree, rise = 2 * l12 * part.own_weight ** 2
    cdef double q = part.quadratic, theta, inverse, step
    cdef int _step
    if rise == 0:
        return min((1 + sqrt(1 + 4 * slope * q)) / (2 * slope), part.ceiling)
    # Newton's method climbs from the root for no edge.
    theta = fabs(slope) + sqrt(slope * slope + 4 * rise)
    theta = 2 / theta if slope >= 0 else theta / (2 * rise)
    for _step in range(MOST_SCALAR_STEPS):
        inverse = 1 / theta
        step = (inverse * (1 + q * inverse) - slope - rise * theta) / (rise + inverse * inverse * (1 + 2 * q * inverse))
        theta += step
        if not step > LAST_SCALAR_STEP * theta:
            break
    return min(theta, part.ceiling)


cdef bint follow_gamma(JointColumn* column, const double* gamma, const double* image) noexcept nogil:
    # Sets each theta to its best value. False if an A turns out not to be positive definite.
    cdef ColumnPart* part
    cdef Py_ssize_t first, slot
    cdef double degree
    cdef int k
    for k in range(column.n_graphs):
        part, first, degree = &column.parts[k], k * column.stride, 0
        if column.l12 > 0:
            for slot in range(first, first + column.size):
                degree += column.weight[slot] * fabs(gamma[slot])
        part.degree, part.quadratic = degree, kernels.dot(gamma + first, image + first, column.stride)
        if not 0 <= part.quadratic < INFINITY:
            return False
        part.theta = best_theta(part, column.l12)
    return True


cdef inline double half_multiplier_of(const ColumnPart* part, double l12) noexcept nogil:
    # u_j / 2
    return l12 * (part.own_weight * part.theta + part.degree)


cdef void load_column_part(JointColumn* column, int k, int j, double ceiling) noexcept nogil:
    cdef ColumnPart* part = &column.parts[k]
    cdef const Graph* graph = part.graph
    cdef const Problem* problem = &graph.problem
    cdef Py_ssize_t first = k * column.stride
    cdef int count = 0, e, i
    part.variance = graph.centre[j] + threshold_at(problem, j, j, 0)
    part.own_weight, part.ceiling = weight_at(problem, j, j), ceiling * isolated_precision(problem, j)
    for e in range(column.size):
        i = column.members[e]
        column.gamma[first + e], column.target[first + e] = graph.sets[j].value[e], graph.centre[i]
        column.threshold[first + e] = threshold_at(problem, j, i, graph.dual.u[i] / 2)
        column.weight[first + e] = weight_at(problem, j, i)
        column.diagonal[first + e], column.metric[first + e] = graph.diagonal[i], graph.theta[i]
    for e in range(column.size):
        if column.gamma[first + e] != 0:
            column.face_rows[count], column.coefficients[count] = gram_row(column, k, e), column.gamma[first + e]
            count += 1
    kernels.full.combine(column.image + first, column.face_rows, column.coefficients, count, column.stride)


cdef inline double error_weight_of(const JointColumn* column, int k, Py_ssize_t slot, double curvature) noexcept nogil:
    # Times a squared step, this is the squared gradient times omega_ii omega_jj / a: on the scale of the gap.
    return (curvature * column.metric[slot]) * (curvature * column.parts[k].theta) / column.parts[k].graph.weight


cdef double step_each_member(JointColumn* column) noexcept nogil:
    # One exact step on each member's K entries, with the thetas held. Returns the error that the steps found.
    cdef PairProblem* pair = column.pair
    cdef ColumnPart* part
    cdef Py_ssize_t slot
    cdef double error = 0, l12 = column.l12, a, scaled, old, w, others, step
    cdef int e, k
    for e in range(column.size):
        for k in range(column.n_graphs):
            part, slot = &column.parts[k], k * column.stride + e
            a, old, w = part.graph.weight, column.gamma[slot], column.weight[slot]
            scaled, others = a / part.theta, half_multiplier_of(part, l12) - l12 * w * fabs(old)
            pair.curvature[k] = scaled * column.diagonal[slot] + a * l12 * w * w
            pair.pull[k] = a * column.target[slot] - scaled * (column.image[slot] - column.diagonal[slot] * old)
            pair.threshold[k] = a * (column.threshold[slot] + w * max(others, 0.0))
        solve_pair(pair)
        for k in range(column.n_graphs):
            slot = k * column.stride + e
            step = pair.x[k] - column.gamma[slot]
            if step != 0:
                column.parts[k].degree += column.weight[slot] * (fabs(pair.x[k]) - fabs(column.gamma[slot]))
                column.gamma[slot] = pair.x[k]
                kernels.axpy(column.image + k * column.stride, step, gram_row(column, k, e), column.stride)
                error += step * error_weight_of(column, k, slot, pair.curvature[k]) * step
    return error
