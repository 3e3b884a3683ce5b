# Newton's model of the objective around omega, and its minimiser Z = omega + D over the free entries:
#
#     tr((S - W) D) + tr(W D W D) / 2 + the exact penalty of Z.
#
# Coordinate steps find the signs, and conjugate gradients preconditioned by omega (x) omega do the rest.
# Vectors hold one triangle, so inner products count the entries off the diagonal twice.

cdef enum:
    MODEL_VECTORS = 16
    # Conjugate-gradient steps for one model. A rougher direction costs Newton steps, which max_iter bounds.
    MOST_MODEL_STEPS = 3000

cdef struct Model:
    Job* job
    Py_ssize_t size
    int* row  # row <= column, in order of column
    int* column
    Py_ssize_t* link_start  # each variable's entries, in both triangles
    Py_ssize_t* link_entry
    double* omega
    double* slope  # S - W
    double* lasso  # w l1
    double* weight
    double* z
    double* curved  # W D W
    double* sign
    double* residual
    double* direction
    double* image
    double* preconditioned
    double* before
    double* leap
    double* curved_before
    double* curved_leap
    double* step
    double* dense_omega
    double* product  # D W after update_curved
    double* degree
    double* line  # one padded row
    int* nodes
    int steps_left


cdef inline double multiplicity(const Model* m, Py_ssize_t e) noexcept nogil:
    return 1 if m.row[e] == m.column[e] else 2


cdef inline bint is_unpenalized(const Model* m, Py_ssize_t e) noexcept nogil:
    return m.lasso[e] == 0 and m.job.problem.l12 * m.weight[e] == 0


cdef inline bint is_on_face(const Model* m, Py_ssize_t e) noexcept nogil:
    return m.sign[e] != 0 or is_unpenalized(m, e)


cdef double inner(const Model* m, const double* a, const double* b) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t e
    for e in range(m.size):
        total += multiplicity(m, e) * a[e] * b[e]
    return total


cdef inline void add_to_degrees(Model* m, Py_ssize_t e, double amount) noexcept nogil:
    m.degree[m.row[e]] += m.weight[e] * amount
    if m.row[e] != m.column[e]:
        m.degree[m.column[e]] += m.weight[e] * amount


cdef void measure_degrees(Model* m, const double* values, const double* signs) noexcept nogil:
    # With signs, the change in the degrees along `values`; without, the degrees of `values`.
    cdef Py_ssize_t e
    memset(m.degree, 0, m.job.problem.p * sizeof(double))
    for e in range(m.size):
        add_to_degrees(m, e, fabs(values[e]) if signs == NULL else signs[e] * values[e])


cdef inline double degree_pull(const Model* m, Py_ssize_t e) noexcept nogil:
    return m.job.problem.l12 * m.weight[e] * (m.degree[m.row[e]] + m.degree[m.column[e]])


cdef inline void fetch_product_column(Model* m, int j) noexcept nogil:
    cdef int i
    for i in range(m.job.problem.p):
        m.line[i] = m.product[i * m.job.dual.ld + j]


cdef bint sandwich(Model* m, const double* matrix, const double* values, double* out) noexcept nogil:
    # out = (matrix @ values @ matrix) on the free entries. False if the watch said stop.
    cdef Py_ssize_t ld = m.job.dual.ld, link, e
    cdef int p = m.job.problem.p, j, count
    for j in range(p):
        if j % 32 == 0 and must_stop(&m.job.watch):
            return False
        count = 0
        for link in range(m.link_start[j], m.link_start[j + 1]):
            e = m.link_entry[link]
            m.nodes[count], m.line[count] = m.row[e] + m.column[e] - j, values[e]
            count += values[e] != 0
        kernels.full.combine(m.product + j * ld, matrix, ld, m.nodes, m.line, count, ld)
    j = -1
    for e in range(m.size):
        if m.column[e] != j:
            j = m.column[e]
            if j % 32 == 31 and must_stop(&m.job.watch):
                return False
            fetch_product_column(m, j)
        out[e] = kernels.dot(matrix + m.row[e] * ld, m.line, ld)
    return True


cdef bint update_curved(Model* m) noexcept nogil:
    cdef Py_ssize_t e
    for e in range(m.size):
        m.step[e] = m.z[e] - m.omega[e]
    return sandwich(m, <double*>m.job.dual.W, m.step, m.curved)


cdef double linear_change(Model* m) noexcept nogil:
    # The model at Z without its curvature, from differences so that nothing cancels near the optimum.
    cdef double total = 0, growth
    cdef Py_ssize_t e
    cdef int j
    memset(m.degree, 0, m.job.problem.p * sizeof(double))
    for e in range(m.size):
        growth = fabs(m.z[e]) - fabs(m.omega[e])
        total += multiplicity(m, e) * (m.slope[e] * m.step[e] + m.lasso[e] * growth)
        add_to_degrees(m, e, growth)
    for j in range(m.job.problem.p):
        total += m.degree[j] * (m.job.dual.u[j] + m.job.problem.l12 * m.degree[j])
    return total


cdef inline double model_value(Model* m) noexcept nogil:
    return linear_change(m) + inner(m, m.step, m.curved) / 2


cdef double model_error(Model* m) noexcept nogil:
    # The squared norm of the least subgradient, in omega's own metric. NaN if the watch said stop.
    cdef Py_ssize_t e
    cdef double limit, slope
    measure_degrees(m, m.z, NULL)
    for e in range(m.size):
        limit, slope = m.lasso[e] + degree_pull(m, e), m.slope[e] + m.curved[e]
        m.residual[e] = soft(slope, limit) if m.z[e] == 0 else slope + copysign(limit, m.z[e])
    if not sandwich(m, m.dense_omega, m.residual, m.preconditioned):
        return NAN
    return fabs(inner(m, m.residual, m.preconditioned))


cdef bint coordinate_pass(Model* m) noexcept nogil:
    cdef const double* W = <double*>m.job.dual.W
    cdef Py_ssize_t ld = m.job.dual.ld, e
    cdef double curvature, ridge, limit, slope, updated, step
    cdef int i, j = -1
    measure_degrees(m, m.z, NULL)
    for e in range(m.size):
        if m.column[e] != j:
            j = m.column[e]
            if j % 32 == 31 and must_stop(&m.job.watch):
                return False
            fetch_product_column(m, j)
        i = m.row[e]
        curvature = W[i * ld + i] * W[j * ld + j] + (W[j * ld + i] ** 2 if i != j else 0)
        ridge = 2 * m.job.problem.l12 * m.weight[e] ** 2
        limit = m.lasso[e] + max(degree_pull(m, e) - ridge * fabs(m.z[e]), 0.0)
        slope = m.slope[e] + kernels.dot(W + i * ld, m.line, ld)
        updated = soft(curvature * m.z[e] - slope, limit) / (curvature + ridge)
        step = updated - m.z[e]
        if step != 0:
            add_to_degrees(m, e, fabs(updated) - fabs(m.z[e]))
            m.z[e] = updated
            kernels.axpy(m.product + i * ld, step, W + j * ld, ld)
            m.line[i] += step * W[j * ld + j]
            if i != j:
                kernels.axpy(m.product + j * ld, step, W + i * ld, ld)
                m.line[j] += step * W[j * ld + i]
    return update_curved(m)


cdef bint conjugate_gradients(Model* m, double tolerance, int most_steps) noexcept nogil:
    # Minimises the model with m.sign held, letting entries cross zero.
    cdef Py_ssize_t e
    cdef double norm, previous = INFINITY, bend
    cdef int _turn
    measure_degrees(m, m.z, m.sign)
    for e in range(m.size):
        m.direction[e] = 0
        m.residual[e] = -m.slope[e] - m.curved[e] - m.sign[e] * (m.lasso[e] + degree_pull(m, e))
    for _turn in range(min(most_steps, m.steps_left)):
        m.steps_left -= 1
        for e in range(m.size):
            m.residual[e] *= is_on_face(m, e)
        if not sandwich(m, m.dense_omega, m.residual, m.preconditioned):
            return False
        norm = inner(m, m.residual, m.preconditioned)
        if not norm > tolerance:
            break
        for e in range(m.size):
            m.direction[e] = is_on_face(m, e) * m.preconditioned[e] + norm / previous * m.direction[e]
        if not sandwich(m, <double*>m.job.dual.W, m.direction, m.image):
            return False
        measure_degrees(m, m.direction, m.sign)
        for e in range(m.size):
            m.image[e] += m.sign[e] * degree_pull(m, e)
        bend = inner(m, m.direction, m.image)
        if not bend > 0:
            break
        for e in range(m.size):
            m.z[e] += norm / bend * m.direction[e]
            m.residual[e] -= norm / bend * m.image[e]
        previous = norm
    return True


cdef bint drop_crossers(Model* m) noexcept nogil:
    # Entries that changed sign go to zero and leave the face. Returns whether there were any.
    cdef bint dropped = False
    cdef Py_ssize_t e
    for e in range(m.size):
        if m.z[e] * m.sign[e] < 0:
            m.z[e] = m.sign[e] = 0
            dropped = True
    return dropped


cdef double value_at_share(Model* m, double share) noexcept nogil:
    # Moves to before + share * leap. The curvature is linear in Z, so this needs no product.
    cdef Py_ssize_t e
    for e in range(m.size):
        m.z[e] = m.before[e] + share * m.leap[e]
        if fabs(m.z[e]) <= 4 * DBL_EPSILON * fabs(m.before[e]):
            m.z[e] = 0
        m.step[e] = m.z[e] - m.omega[e]
        m.curved[e] = m.curved_before[e] + share * m.curved_leap[e]
    return model_value(m)


cdef void search_leap(Model* m) noexcept nogil:
    # The model is convex along the leap, and falls at least until the first entry reaches zero.
    cdef double share = 1, value, further
    cdef Py_ssize_t e
    for e in range(m.size):
        if m.before[e] * m.leap[e] < 0 and not is_unpenalized(m, e):
            share = min(share, -m.before[e] / m.leap[e])
    value = value_at_share(m, share)
    while share < 1:
        further = value_at_share(m, min(max(1.5 * share, 1e-9), 1.0))
        if not further < value:
            value_at_share(m, share)
            return
        share, value = min(max(1.5 * share, 1e-9), 1.0), further


cdef Outcome leap_on_face(Model* m, double tolerance, int most_steps) noexcept nogil:
    # Solves on the present signs, and again without the entries that crossed zero, until none does.
    # If that ends higher than it began, it goes part of the way to the first solution instead.
    cdef double start = model_value(m)
    cdef Py_ssize_t e
    cdef int turn
    for e in range(m.size):
        m.before[e], m.curved_before[e] = m.z[e], m.curved[e]
        m.sign[e] = 0 if m.z[e] == 0 or is_unpenalized(m, e) else copysign(1, m.z[e])
    for turn in range(12):
        if not conjugate_gradients(m, tolerance, most_steps):
            return TIME_LIMIT
        if turn == 0:
            for e in range(m.size):
                m.leap[e] = m.z[e] - m.before[e]
        if not drop_crossers(m):
            break
        if not update_curved(m):
            return TIME_LIMIT
    if not update_curved(m):
        return TIME_LIMIT
    if turn == 0 or model_value(m) <= start:
        return CONVERGED
    if not sandwich(m, <double*>m.job.dual.W, m.leap, m.curved_leap):
        return TIME_LIMIT
    search_leap(m)
    return RUNNING


cdef bint settle_face(Model* m, double tolerance, int most_steps) noexcept nogil:
    # A leap that was cut short is followed by another: coordinate steps would put its obstacle back.
    cdef Outcome outcome = RUNNING
    cdef int leaps = 0
    while outcome == RUNNING and leaps < 40 and m.steps_left:
        outcome = leap_on_face(m, tolerance, most_steps)
        leaps += 1
    return outcome != TIME_LIMIT


cdef double minimize_model(Model* m) noexcept nogil:
    # Returns the error that is left; NaN if the watch said stop.
    cdef int turn
    cdef double error = model_error(m)
    # Asking for more as the optimum nears gives Newton's quadratic convergence.
    cdef double tolerance = max(min(0.02, error) * error, min(0.01 * target_gap(m.job), 0.02 * error))
    m.steps_left = MOST_MODEL_STEPS
    for turn in range(10):
        if not error > tolerance or not m.steps_left or not update_curved(m) or not coordinate_pass(m):
            break
        if not settle_face(m, tolerance / 4, 100 * (turn + 1)):
            break
        error = model_error(m)
    return NAN if must_stop(&m.job.watch) else error
