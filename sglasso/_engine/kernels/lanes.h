/* Block-coordinate ascent and its certificate with one small problem in each SIMD lane.
 *
 * The formulas are those of column/column.pxi and problem/bound.pxi. No lane reads another, and no branch
 * depends on the data, so a problem's result does not depend on its neighbours. Arrays are aligned.
 */

static void lanes_sweep(Lanes *lanes, int passes)
{
    const int p = lanes->p;
    vd *restrict W = (vd *)lanes->W, *restrict u = (vd *)lanes->u, *restrict thetas = (vd *)lanes->theta;
    vd *restrict fitted = (vd *)lanes->scratch;
    const vd l12 = vd_load(lanes->l12), zero = vd_all(0);
    vd change = zero;
    for (int j = 0; j < p; j++) {
        const vd *s = (vd *)lanes->S + j * p, *l1 = (vd *)lanes->l1 + j * p;
        const double *weight = lanes->weight + j * p;
        vd *restrict beta = (vd *)lanes->beta + j * p;
        vd theta = thetas[j], n = vd_all(weight[j]);
        for (int i = 0; i < p; i++) {
            vd sum = zero;
            for (int k = 0; k < p; k++) sum += W[i * p + k] * beta[k];
            fitted[i] = sum;
            n += weight[i] * vd_abs(beta[i]);
        }
        for (int pass = 0; pass < passes; pass++) {
            const vd ridge = l12 * theta;
            for (int i = 0; i < p; i++) {
                if (i == j) continue;
                const vd *row = W + i * p;
                const vd old = beta[i], scale = 1 / (row[i] + weight[i] * weight[i] * ridge);
                const vd others = n - weight[i] * vd_abs(old);
                const vd limit = l1[i] + 0.5 * weight[i] * u[i] + weight[i] * ridge * others;
                const vd free = s[i] + row[i] * old - fitted[i];
                const vd updated = (free - vd_clip(free, limit)) * scale, step = updated - old;
                beta[i] = updated;
                n = others + weight[i] * vd_abs(updated);
                for (int k = 0; k < p; k++) fitted[k] += step * row[k];
            }
            vd q = s[j] + l1[j];
            for (int i = 0; i < p; i++)
                q += beta[i] * (fitted[i] - 2 * s[i]) + vd_abs(beta[i]) * (2 * l1[i] + weight[i] * u[i]);
            theta = 2 / (q + vd_sqrt(q * q + 8 * l12 * n * n));
        }
        thetas[j] = theta;
        u[j] = 2 * l12 * theta * vd_max(n, zero);
        fitted[j] = s[j] + l1[j] + weight[j] * u[j];
        for (int i = 0; i < p; i++) {
            const vd step = fitted[i] - W[j * p + i];
            change += step * step * theta * thetas[i];
            W[j * p + i] = W[i * p + j] = fitted[i];
        }
    }
    vd_store(lanes->change, change);
}

/* LDL' of omega in `factor`, for its pivots. Returns the least of them. */
static vd lanes_factor(Lanes *lanes, vd *restrict factor)
{
    const int p = lanes->p;
    const vd *omega = (vd *)lanes->omega;
    vd *pivots = (vd *)lanes->pivots, least = vd_all(INFINITY);
    for (int j = 0; j < p; j++)
        for (int i = j; i < p; i++) {
            vd sum = omega[i * p + j];
            for (int k = 0; k < j; k++) sum -= factor[i * p + k] * factor[k * p + j];
            if (i == j) {
                pivots[j] = sum;
                factor[j * p + j] = 1 / sum;
                least = vd_min(least, sum);
            } else {
                factor[j * p + i] = sum;
                factor[i * p + j] = sum * factor[j * p + j];
            }
        }
    return least;
}

static void lanes_certify(Lanes *lanes)
{
    const int p = lanes->p;
    const vd *S = (vd *)lanes->S, *l1 = (vd *)lanes->l1, *W = (vd *)lanes->W, *beta = (vd *)lanes->beta;
    const vd *u = (vd *)lanes->u, *theta = (vd *)lanes->theta, l12 = vd_load(lanes->l12), zero = vd_all(0);
    vd *restrict omega = (vd *)lanes->omega, *restrict dual = (vd *)lanes->scratch;
    vd *restrict inverse = (vd *)lanes->pivots; /* of W_jj, until the factorisation */
    vd dual_squares = zero, misplaced = zero;
    for (int j = 0; j < p; j++)
        for (int i = j; i >= 0; i--) {
            const int e = j * p + i;
            const vd entry = i == j ? theta[j] : zero - theta[j] * beta[e], sign = vd_sign(entry);
            const vd limit = l1[e] + 0.5 * lanes->weight[e] * (u[i] + u[j]);
            const vd step = CHOOSE(vd, entry != zero, sign * limit, vd_clip(W[e] - S[e], limit)), value = S[e] + step;
            omega[e] = omega[i * p + j] = entry;
            dual[e] = dual[i * p + j] = value;
            if (i == j) inverse[j] = CHOOSE(vd, value > zero, 1 / value, vd_all(INFINITY));
            const vd scale = (i == j ? 1.0 : 2.0) * inverse[i] * inverse[j], error = 2 * vd_abs(step) + vd_abs(value);
            dual_squares += value * value * scale;
            misplaced += error * error * scale;
        }

    vd cross = zero, squares = zero, omega_squares = zero, mismatch = zero, linear = zero;
    for (int j = 0; j < p; j++) {
        const vd variance = dual[j * p + j];
        vd degree = zero, row_squares = zero;
        for (int i = 0; i < p; i++) {
            const vd entry = omega[j * p + i];
            degree += lanes->weight[j * p + i] * vd_abs(entry);
            linear += S[j * p + i] * entry + l1[j * p + i] * vd_abs(entry);
            row_squares += entry * entry * dual[i * p + i];
        }
        omega_squares += row_squares * variance;
        linear += l12 * degree * degree;
        const vd distance = vd_abs(u[j] - 2 * l12 * degree) + (p + 2) * DBL_EPSILON * l12 * degree;
        mismatch += distance * distance;
        for (int i = 0; i <= j; i++) {
            vd left = vd_all(-(i == j)), right = left;
            for (int k = 0; k < p; k++) {
                left += omega[i * p + k] * dual[j * p + k];
                right += omega[j * p + k] * dual[i * p + k];
            }
            const double count = i == j ? 1.0 : 2.0;
            cross += count * left * right;
            squares += 0.5 * count * left * left * dual[i * p + i] * inverse[j];
            squares += 0.5 * count * right * right * variance * inverse[i];
        }
    }
    const vd norm = vd_sqrt(omega_squares), size = vd_sqrt(squares), infinite = vd_all(INFINITY);
    const vd error = (p + 2) * DBL_EPSILON / 2 * (norm * vd_sqrt(dual_squares) + size);
    const vd square = cross + error * (2 * size + error) + (p * p + 8) * DBL_EPSILON * squares;
    const vd r = vd_sqrt(square) + norm * DBL_EPSILON * vd_sqrt(misplaced);
    vd gap = r * r / (2 * (1 - r)) + CHOOSE(vd, l12 > zero, mismatch / (4 * l12), zero);
    gap = CHOOSE(vd, r < vd_all(1), gap, infinite);
    /* Positive pivots leave open only an eigenvalue within rounding of zero, which would make R this large. */
    gap = CHOOSE(vd, size + 2 * p * error < vd_all(1), gap, infinite);
    vd_store(lanes->gap, CHOOSE(vd, lanes_factor(lanes, dual) > zero, gap, infinite));
    vd_store(lanes->trace_and_penalty, linear);
}
