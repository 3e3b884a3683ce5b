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
    # Caps within that: coordinate passes, face steps after each, solves within a face step, and the steps of a
    # solve, which grow by this many with each pass.
    MOST_PASSES = 10
    MOST_FACE_STEPS = 40
    MOST_FACE_SOLVES = 12
    STEPS_PER_PASS = 100

# The share of its error that a model is left with far from the optimum. Less costs more than the steps it saves.
cdef double FORCING = 0.02


cdef struct FreeSet:
    # The entries that may move, with row <= column, in order of column.
    Py_ssize_t size
    int* row
    int* column
    double* omega
    double* slope  # S - W
    double* lasso  # w l1
    double* weight
    Py_ssize_t* link_start  # where each variable's part of link_entry starts
    Py_ssize_t* link_entry  # the entries of each variable, in both triangles

cdef struct ModelPoint:
    # On the free entries.
    double* z
    double* step  # D = Z - omega
    double* curvature  # W D W
    double* sign  # of the face that is being solved on; 0 off it, and where there is no penalty

cdef struct ConjugateGradients:
    double* residual
    double* preconditioned
    double* direction
    double* image  # the Hessian times the direction
    int steps_left

cdef struct FaceStep:
    # A line from Z towards the minimiser on its face, with W D W at its origin and along it.
    double* origin
    double* direction
    double* origin_curvature
    double* direction_curvature

cdef struct Workspace:
    double* omega  # dense; a certificate overwrites it once the model is solved
    double* product  # dense: D W after update_curvature, and the Cholesky factor after the line search
    double* degree  # for each variable
    double* product_column  # padded
    int* neighbors  # of one variable
    double* coefficients  # of those neighbours

cdef struct Model:
    Component* component
    Dual* dual  # the inverse of omega, and the multipliers of its degrees
    FreeSet free
    ModelPoint point
    ConjugateGradients cg
    FaceStep face
    Workspace work


cdef inline double multiplicity(const Model* m, Py_ssize_t e) noexcept nogil:
    return 1 if m.free.row[e] == m.free.column[e] else 2


cdef inline bint is_unpenalized(const Model* m, Py_ssize_t e) noexcept nogil:
    return m.free.lasso[e] == 0 and m.component.problem.l12 * m.free.weight[e] == 0


cdef inline bint is_on_face(const Model* m, Py_ssize_t e) noexcept nogil:
    return m.point.sign[e] != 0 or is_unpenalized(m, e)


cdef double inner_product(const Model* m, const double* a, const double* b) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t e
    for e in range(m.free.size):
        total += multiplicity(m, e) * a[e] * b[e]
    return total


cdef inline void add_to_degrees(Model* m, Py_ssize_t e, double amount) noexcept nogil:
    m.work.degree[m.free.row[e]] += m.free.weight[e] * amount
    if m.free.row[e] != m.free.column[e]:
        m.work.degree[m.free.column[e]] += m.free.weight[e] * amount


cdef void measure_degrees(Model* m, const double* values, const double* signs) noexcept nogil:
    # With signs, the change in the degrees along `values`; without, the degrees of `values`.
    cdef Py_ssize_t e
    memset(m.work.degree, 0, m.component.problem.p * sizeof(double))
    for e in range(m.free.size):
        add_to_degrees(m, e, fabs(values[e]) if signs == NULL else signs[e] * values[e])


cdef inline double degree_threshold(const Model* m, Py_ssize_t e) noexcept nogil:
    return m.component.problem.l12 * m.free.weight[e] * (m.work.degree[m.free.row[e]] + m.work.degree[m.free.column[e]])


cdef inline void fetch_product_column(Model* m, int j) noexcept nogil:
    cdef int i
    for i in range(m.component.problem.p):
        m.work.product_column[i] = m.work.product[i * m.dual.ld + j]


cdef bint multiply_both_sides(Model* m, const double* matrix, const double* values, double* out) noexcept nogil:
    # out = (matrix @ values @ matrix) on the free entries. False if told to stop.
    cdef Py_ssize_t ld = m.dual.ld, link, e
    cdef int p = m.component.problem.p, j, count
    for j in range(p):
        if j % 32 == 0 and should_stop(&m.component.stop):
            return False
        count = 0
        for link in range(m.free.link_start[j], m.free.link_start[j + 1]):
            e = m.free.link_entry[link]
            m.work.neighbors[count] = m.free.row[e] + m.free.column[e] - j
            m.work.coefficients[count] = values[e]
            count += values[e] != 0
        kernels.full.combine_wide(m.work.product + j * ld, matrix, ld, m.work.neighbors, m.work.coefficients, count, ld)
    j = -1
    for e in range(m.free.size):
        if m.free.column[e] != j:
            j = m.free.column[e]
            if j % 32 == 31 and should_stop(&m.component.stop):
                return False
            fetch_product_column(m, j)
        out[e] = kernels.dot(matrix + m.free.row[e] * ld, m.work.product_column, ld)
    return True


cdef bint update_curvature(Model* m) noexcept nogil:
    cdef Py_ssize_t e
    for e in range(m.free.size):
        m.point.step[e] = m.point.z[e] - m.free.omega[e]
    return multiply_both_sides(m, <double*>m.dual.W, m.point.step, m.point.curvature)


cdef double linear_change(Model* m) noexcept nogil:
    # The model at Z without its curvature, from differences so that nothing cancels near the optimum.
    cdef double total = 0, growth
    cdef Py_ssize_t e
    cdef int j
    memset(m.work.degree, 0, m.component.problem.p * sizeof(double))
    for e in range(m.free.size):
        growth = fabs(m.point.z[e]) - fabs(m.free.omega[e])
        total += multiplicity(m, e) * (m.free.slope[e] * m.point.step[e] + m.free.lasso[e] * growth)
        add_to_degrees(m, e, growth)
    for j in range(m.component.problem.p):
        total += m.work.degree[j] * (m.dual.u[j] + m.component.problem.l12 * m.work.degree[j])
    return total


cdef inline double model_value(Model* m) noexcept nogil:
    return linear_change(m) + inner_product(m, m.point.step, m.point.curvature) / 2


cdef double model_error(Model* m) noexcept nogil:
    # The squared norm of the least subgradient, in omega's own metric. NaN if told to stop.
    cdef Py_ssize_t e
    cdef double limit, slope
    measure_degrees(m, m.point.z, NULL)
    for e in range(m.free.size):
        limit, slope = m.free.lasso[e] + degree_threshold(m, e), m.free.slope[e] + m.point.curvature[e]
        if m.point.z[e] == 0:
            m.cg.residual[e] = soft_threshold(slope, limit)
        else:
            m.cg.residual[e] = slope + copysign(limit, m.point.z[e])
    if not multiply_both_sides(m, m.work.omega, m.cg.residual, m.cg.preconditioned):
        return NAN
    return fabs(inner_product(m, m.cg.residual, m.cg.preconditioned))


cdef bint coordinate_pass(Model* m) noexcept nogil:
    cdef const double* W = <double*>m.dual.W
    cdef Py_ssize_t ld = m.dual.ld, e
    cdef double curvature, ridge, limit, slope, updated, step
    cdef int i, j = -1
    measure_degrees(m, m.point.z, NULL)
    for e in range(m.free.size):
        if m.free.column[e] != j:
            j = m.free.column[e]
            if j % 32 == 31 and should_stop(&m.component.stop):
                return False
            fetch_product_column(m, j)
        i = m.free.row[e]
        curvature = W[i * ld + i] * W[j * ld + j] + (W[j * ld + i] ** 2 if i != j else 0)
        ridge = 2 * m.component.problem.l12 * m.free.weight[e] ** 2
        limit = m.free.lasso[e] + max(degree_threshold(m, e) - ridge * fabs(m.point.z[e]), 0.0)
        slope = m.free.slope[e] + kernels.dot(W + i * ld, m.work.product_column, ld)
        updated = soft_threshold(curvature * m.point.z[e] - slope, limit) / (curvature + ridge)
        step = updated - m.point.z[e]
        if step != 0:
            add_to_degrees(m, e, fabs(updated) - fabs(m.point.z[e]))
            m.point.z[e] = updated
            kernels.axpy(m.work.product + i * ld, step, W + j * ld, ld)
            m.work.product_column[i] += step * W[j * ld + j]
            if i != j:
                kernels.axpy(m.work.product + j * ld, step, W + i * ld, ld)
                m.work.product_column[j] += step * W[j * ld + i]
    return update_curvature(m)


cdef bint conjugate_gradients(Model* m, double tolerance, int most_steps) noexcept nogil:
    # Minimises the model with m.point.sign held, letting entries cross zero.
    cdef Py_ssize_t e
    cdef double norm, previous = INFINITY, curvature
    cdef int _turn
    measure_degrees(m, m.point.z, m.point.sign)
    for e in range(m.free.size):
        m.cg.direction[e] = 0
        m.cg.residual[e] = -m.free.slope[e] - m.point.curvature[e]
        m.cg.residual[e] -= m.point.sign[e] * (m.free.lasso[e] + degree_threshold(m, e))
    for _turn in range(min(most_steps, m.cg.steps_left)):
        m.cg.steps_left -= 1
        for e in range(m.free.size):
            m.cg.residual[e] *= is_on_face(m, e)
        if not multiply_both_sides(m, m.work.omega, m.cg.residual, m.cg.preconditioned):
            return False
        norm = inner_product(m, m.cg.residual, m.cg.preconditioned)
        if not norm > tolerance:
            break
        for e in range(m.free.size):
            m.cg.direction[e] = is_on_face(m, e) * m.cg.preconditioned[e] + norm / previous * m.cg.direction[e]
        if not multiply_both_sides(m, <double*>m.dual.W, m.cg.direction, m.cg.image):
            return False
        measure_degrees(m, m.cg.direction, m.point.sign)
        for e in range(m.free.size):
            m.cg.image[e] += m.point.sign[e] * degree_threshold(m, e)
        curvature = inner_product(m, m.cg.direction, m.cg.image)
        if not curvature > 0:
            break
        for e in range(m.free.size):
            m.point.z[e] += norm / curvature * m.cg.direction[e]
            m.cg.residual[e] -= norm / curvature * m.cg.image[e]
        previous = norm
    return True


cdef bint drop_sign_changes(Model* m) noexcept nogil:
    # Entries that changed sign go to zero and leave the face. Returns whether there were any.
    cdef bint dropped = False
    cdef Py_ssize_t e
    for e in range(m.free.size):
        if m.point.z[e] * m.point.sign[e] < 0:
            m.point.z[e] = m.point.sign[e] = 0
            dropped = True
    return dropped


cdef double value_at_share(Model* m, double share) noexcept nogil:
    # Moves to origin + share * direction. The curvature is linear in Z, so this needs no product.
    cdef Py_ssize_t e
    for e in range(m.free.size):
        m.point.z[e] = m.face.origin[e] + share * m.face.direction[e]
        if fabs(m.point.z[e]) <= 4 * DBL_EPSILON * fabs(m.face.origin[e]):
            m.point.z[e] = 0
        m.point.step[e] = m.point.z[e] - m.free.omega[e]
        m.point.curvature[e] = m.face.origin_curvature[e] + share * m.face.direction_curvature[e]
    return model_value(m)


cdef void search_face_step(Model* m) noexcept nogil:
    # The model is convex along the line, and falls at least until the first entry reaches zero.
    cdef double share = 1, value, further
    cdef Py_ssize_t e
    for e in range(m.free.size):
        if m.face.origin[e] * m.face.direction[e] < 0 and not is_unpenalized(m, e):
            share = min(share, -m.face.origin[e] / m.face.direction[e])
    value = value_at_share(m, share)
    while share < 1:
        further = value_at_share(m, min(max(1.5 * share, 1e-9), 1.0))
        if not further < value:
            value_at_share(m, share)
            return
        share, value = min(max(1.5 * share, 1e-9), 1.0), further


cdef Outcome step_on_face(Model* m, double tolerance, int most_steps) noexcept nogil:
    # Solves on the present signs, and again without the entries that crossed zero, until none does.
    # If that ends higher than it began, it goes part of the way to the first solution instead.
    cdef double start = model_value(m)
    cdef Py_ssize_t e
    cdef int turn
    for e in range(m.free.size):
        m.face.origin[e], m.face.origin_curvature[e] = m.point.z[e], m.point.curvature[e]
        m.point.sign[e] = 0 if m.point.z[e] == 0 or is_unpenalized(m, e) else copysign(1, m.point.z[e])
    for turn in range(MOST_FACE_SOLVES):
        if not conjugate_gradients(m, tolerance, most_steps):
            return TIME_LIMIT
        if turn == 0:
            for e in range(m.free.size):
                m.face.direction[e] = m.point.z[e] - m.face.origin[e]
        if not drop_sign_changes(m):
            break
        if not update_curvature(m):
            return TIME_LIMIT
    if not update_curvature(m):
        return TIME_LIMIT
    if turn == 0 or model_value(m) <= start:
        return CONVERGED
    if not multiply_both_sides(m, <double*>m.dual.W, m.face.direction, m.face.direction_curvature):
        return TIME_LIMIT
    search_face_step(m)
    return RUNNING


cdef bint settle_face(Model* m, double tolerance, int most_steps) noexcept nogil:
    # A step that was cut short is followed by another: coordinate steps would put its obstacle back.
    cdef Outcome outcome = RUNNING
    cdef int steps = 0
    while outcome == RUNNING and steps < MOST_FACE_STEPS and m.cg.steps_left:
        outcome = step_on_face(m, tolerance, most_steps)
        steps += 1
    return outcome != TIME_LIMIT


cdef double minimize_model(Model* m) noexcept nogil:
    # Returns the error that is left; NaN if told to stop.
    cdef int turn
    cdef double error = model_error(m)
    # Asking for more as the optimum nears gives Newton's quadratic convergence.
    cdef double finest_needed = min(0.01 * target_gap(m.component), FORCING * error)
    cdef double tolerance = max(min(FORCING, error) * error, finest_needed)
    for turn in range(MOST_PASSES):
        if not error > tolerance or not m.cg.steps_left or not update_curvature(m) or not coordinate_pass(m):
            break
        if not settle_face(m, tolerance / 4, STEPS_PER_PASS * (turn + 1)):
            break
        error = model_error(m)
    return NAN if should_stop(&m.component.stop) else error
