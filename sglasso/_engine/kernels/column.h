/* The vector work of one column's problem; column/column.pxi states it and drives these. */

/* Conjugate-gradient steps between looks at which entries should enter. More would polish the wrong face. */
enum { MOST_STEPS = 200 };

#define EACH(i, column) for (int i = 0; i < (column)->padded; i += vd_width)

static void column_residual(Column *c)
{
    c->storage->multiply(c->image, c, c->beta);
    EACH(i, c) vd_store(c->residual + i, vd_load(c->target + i) - vd_load(c->image + i));
}

/* Sets theta to its best value, then the degree, signs, face gradient and errors. False if there is none. */
static int column_measure(Column *c)
{
    vd degree = vd_all(0), explained = vd_all(0), zero = vd_all(0), face = zero, entry = zero;
    EACH(i, c) {
        vd beta = vd_load(c->beta + i), size = vd_abs(beta);
        degree += size * vd_load(c->weight + i);
        explained += beta * (vd_load(c->target + i) + vd_load(c->residual + i)) -
                     2 * size * vd_load(c->threshold + i);
    }
    const double q = c->variance - vd_sum(explained), n = c->own_weight + vd_sum(degree);
    const double quadratic = 4 * c->l12 * n * n;
    const double total = fabs(q) + (quadratic > 0 ? sqrt(q * q + 2 * quadratic) : fabs(q));
    c->theta = q > 0 ? 2 / total : total / quadratic;
    c->degree = n;

    const double half_multiplier = c->l12 * c->theta * n;
    EACH(i, c) {
        vd sign = vd_sign(vd_load(c->beta + i)), residual = vd_load(c->residual + i);
        vd limit = vd_load(c->threshold + i) + half_multiplier * vd_load(c->weight + i);
        vd metric = vd_load(c->metric + i);
        vd gradient = vd_abs(sign) * residual - sign * limit;
        vd excess = (1 - vd_abs(sign)) * vd_max(vd_abs(residual) - limit, zero);
        face += gradient * gradient * metric;
        entry += excess * excess * metric;
        vd_store(c->sign + i, sign);
        vd_store(c->gradient + i, gradient);
    }
    c->face_error = c->theta * vd_sum(face);
    c->entry_error = c->theta * vd_sum(entry);
    return c->theta > 0 && c->theta <= DBL_MAX && c->face_error + c->entry_error <= DBL_MAX;
}

/* The longest step up to *step that changes no sign; returns the entry that limits it, or -1. */
static int first_to_vanish(const Column *c, double *step)
{
    int blocking = -1;
    EACH(i, c) {
        vd moved = vd_load(c->beta + i) + *step * vd_load(c->direction + i);
        for (unsigned bits = vd_above(vd_all(0), moved * vd_load(c->sign + i)); bits; bits &= bits - 1) {
            int e = i + lowest_bit(bits);
            double reach = -c->beta[e] / c->direction[e];
            if (reach < *step && c->threshold[e] + c->l12 * c->weight[e] > 0) *step = reach, blocking = e;
        }
    }
    return blocking;
}

/* Conjugate gradients on the non-zero entries, with Hessian gram + curvature * outer(sign * weight).
 * An entry that reaches zero leaves the face. Returns the steps taken, or -1 if gram is not definite. */
static int column_descend(Column *c, double curvature, double tolerance)
{
    const int most = 2 * c->size + 4 < MOST_STEPS ? 2 * c->size + 4 : MOST_STEPS;
    double previous = 0;
    int steps = 0;
    for (; steps < most; steps++) {
        vd norm = vd_all(0), error = vd_all(0), along = vd_all(0), curvature_along = vd_all(0);
        EACH(i, c) {
            vd square = vd_load(c->gradient + i) * vd_load(c->gradient + i);
            norm += square * vd_load(c->inverse_diagonal + i);
            error += square * vd_load(c->metric + i);
        }
        if (!(c->theta * vd_sum(error) > tolerance)) break;
        const double current = vd_sum(norm), carry = previous > 0 ? current / previous : 0;
        EACH(i, c) {
            vd direction = vd_load(c->gradient + i) * vd_load(c->inverse_diagonal + i);
            if (previous > 0) direction += carry * vd_load(c->direction + i);
            along += direction * vd_load(c->sign + i) * vd_load(c->weight + i);
            vd_store(c->direction + i, direction);
        }
        c->storage->multiply(c->image, c, c->direction);
        EACH(i, c) curvature_along += vd_load(c->direction + i) * vd_load(c->image + i);
        const double slope = vd_sum(along), gram_curvature = vd_sum(curvature_along);
        if (!(gram_curvature > 0)) return -1;

        double step = current / (gram_curvature + curvature * slope * slope);
        const int blocking = first_to_vanish(c, &step);
        EACH(i, c) {
            vd sign = vd_load(c->sign + i), image = step * vd_load(c->image + i);
            vd push = vd_abs(sign) * image + step * curvature * slope * sign * vd_load(c->weight + i);
            vd_store(c->beta + i, vd_load(c->beta + i) + step * vd_load(c->direction + i));
            vd_store(c->residual + i, vd_load(c->residual + i) - image);
            vd_store(c->gradient + i, vd_load(c->gradient + i) - push);
        }
        previous = blocking < 0 ? current : 0;
        if (blocking >= 0) c->beta[blocking] = c->sign[blocking] = c->gradient[blocking] = 0;
    }
    return steps;
}
