/* The members of Storage that work on one stripe of W. Included once for each type by storage.h. */

static void V(unfold_square)(void *destination, const void *source, const void *later, int width)
{
    const REAL *square = source;
    const char *fetched = later;
    REAL *out = destination;
    for (int c = 0; c < width; c += V(tile))
        for (int r = 0; r < width; r += V(tile)) {
            for (size_t b = 0; b < V(tile) * V(tile) * sizeof(REAL); b += 64, fetched += 64) PREFETCH_FAR(fetched);
            V(transpose)(out + c * width + r, width, square + r * width + c, width);
        }
}

/* fit = beta @ lines[index]. `width` is a constant wherever this is inlined, so the sums stay in registers. */
INLINE void V(fit_line)(REAL *fit, const REAL *lines, const int *index, const REAL *beta, int count, const int width)
{
    const int vectors = width < 4 * V(width) ? width / V(width) : 4;
    const int ways = vectors == 1 ? TERMS_AT_ONCE : 2; /* sums that do not wait for each other */
    for (int first = 0; first < width; first += vectors * V(width)) {
        VEC sum[TERMS_AT_ONCE][4];
        UNROLL for (int w = 0; w < ways; w++)
            UNROLL for (int v = 0; v < vectors; v++) sum[w][v] = V(all)(0);
        for (int e = 0; e < count; e += TERMS_AT_ONCE)
            UNROLL for (int t = 0; t < TERMS_AT_ONCE; t++) {
                const REAL *line = lines + (size_t)index[e + t] * width + first;
                UNROLL for (int v = 0; v < vectors; v++) sum[t % ways][v] += beta[e + t] * V(load)(line + v * V(width));
            }
        UNROLL for (int v = 0; v < vectors; v++) {
            UNROLL for (int w = 1; w < ways; w++) sum[0][v] += sum[w][v];
            V(store)(fit + first + v * V(width), sum[0][v]);
        }
    }
}

/* Moves line j towards its fit, and adds the weighted squares of the distance to `change`. */
INLINE void V(move_line)(const Stripe *stripe, const REAL *fit, int j, VEC *change, const int width)
{
    REAL *line = (REAL *)stripe->lines + (size_t)j * width;
    const REAL *root_theta = stripe->root_theta;
    const REAL relaxation = j < stripe->first_relaxed ? 1 : (REAL)stripe->relaxation;
    UNROLL for (int l = 0; l < width; l += V(width)) {
        const VEC old = V(load)(line + l), distance = V(load)(fit + l) - old;
        const VEC moved = old + relaxation * distance;
        const VEC weighted = distance * root_theta[j] * V(load)(root_theta + stripe->first + l);
        *change += weighted * weighted;
        V(store)(line + l, moved);
    }
}

INLINE double V(relax_lines)(const Stripe stripe, const int width)
{
    REAL *lines = stripe.lines;
    const REAL *beta = stripe.beta;
    Pair *pair = stripe.pairs;
    const Pair *const end = pair + stripe.n_pairs;
    VEC change = V(all)(0);
    for (int j = stripe.first; j < stripe.p; j++) {
        const ptrdiff_t start = stripe.row_start[j];
        const int below = j - stripe.first; /* the lanes that lie below the diagonal */
        REAL *line = lines + (size_t)j * width;
        REAL fit[WIDEST_STRIPE];
        V(fit_line)(fit, lines, stripe.index + start, beta + start, (int)(stripe.row_start[j + 1] - start), width);
        for (int l = below; l < width; l++) fit[l] = line[l];
        V(move_line)(&stripe, fit, j, &change, width);
        for (; pair < end && pair->row == j; pair++) {
            const int l = pair->column - stripe.first;
            const REAL raised = line[l] > (REAL)pair->low ? line[l] : (REAL)pair->low;
            line[l] = raised < (REAL)pair->high ? raised : (REAL)pair->high;
            pair->fitted = fit[l];
        }
        if (below < width)
            for (int l = 0; l < below; l++) lines[(size_t)(stripe.first + l) * width + below] = line[l];
    }
    return V(sum)(change);
}

static double V(relax_stripe)(const Stripe *stripe)
{
    if (stripe->width == PANEL) return V(relax_lines)(*stripe, PANEL);
    if (stripe->width == 2 * PANEL) return V(relax_lines)(*stripe, 2 * PANEL);
    return V(relax_lines)(*stripe, WIDEST_STRIPE);
}

INLINE void V(mark_lines)(uint64_t *marks, const Stripe stripe, const uint16_t *rough, const Boxes boxes, const int width)
{
    const REAL *line = stripe.lines, *limits = boxes.limits, *roots = boxes.roots;
    const REAL last_bit = (REAL)1 / 128, rounding = (REAL)boxes.rounding;
    for (int j = stripe.first; j < stripe.p; j++, line += width, rough += width) {
        const int below = j - stripe.first < width ? j - stripe.first : width;
        uint64_t inside = 0; /* which a NaN is not */
        UNROLL for (int l = 0; l < width; l += V(width)) {
            const VEC entry = V(from_upper_bits)(rough + l), scale = roots[j] * V(load)(roots + stripe.first + l);
            const VEC error = (V(abs)(entry) * last_bit + rounding) * scale;
            const VEC distance = V(abs)(V(load)(line + l) - entry * scale) + error;
            inside |= (uint64_t)V(above)(limits[j] + V(load)(limits + stripe.first + l), distance) << l;
        }
        marks[j] = below ? ~inside & (UINT64_MAX >> (64 - below)) : 0;
    }
}

static void V(mark_stripe)(uint64_t *marks, const Stripe *stripe, const uint16_t *rough, const Boxes *boxes)
{
    if (stripe->width == PANEL) V(mark_lines)(marks, *stripe, rough, *boxes, PANEL);
    else if (stripe->width == 2 * PANEL) V(mark_lines)(marks, *stripe, rough, *boxes, 2 * PANEL);
    else V(mark_lines)(marks, *stripe, rough, *boxes, WIDEST_STRIPE);
}

/* out = values @ lines[index]. The terms are added up as stored, RESIDUAL_TERMS at a time, and those sums as doubles.
 * So rounding does not grow with the row's length. */
INLINE void V(multiply_line)(double *out, const REAL *lines, const int *index, const REAL *values, int count,
                             const int width)
{
    for (int l = 0; l < width; l += vd_width) vd_store(out + l, vd_all(0));
    for (int e = 0; e < count; e += RESIDUAL_TERMS) {
        REAL part[WIDEST_STRIPE];
        V(fit_line)(part, lines, index + e, values + e, count - e < RESIDUAL_TERMS ? count - e : RESIDUAL_TERMS, width);
        for (int l = 0; l < width; l += vd_width) vd_store(out + l, vd_load(out + l) + V(widen)(part + l));
    }
}

INLINE void V(residual_lines)(RowSums *sums, const Stripe stripe, const double *roots, const double *inverse_roots,
                              const int width)
{
    const REAL *lines = stripe.lines, *values = stripe.beta;
    vd squares = vd_all(0), dual_squares = vd_all(0);
    for (int j = 0; j < stripe.p; j++) {
        const ptrdiff_t start = stripe.row_start[j];
        const int count = (int)(stripe.row_start[j + 1] - start);
        double residual[WIDEST_STRIPE];
        V(multiply_line)(residual, lines, stripe.index + start, values + start, count, width);
        if (stripe.first <= j && j < stripe.first + width) residual[j - stripe.first] -= 1;
        vd row_squares = vd_all(0), row_dual_squares = vd_all(0);
        for (int l = 0; l < width; l += vd_width) {
            const vd scale = vd_load(inverse_roots + stripe.first + l);
            const vd entry = vd_load(residual + l) * scale * roots[j];
            const vd dual = V(widen)(lines + (size_t)j * width + l) * scale * inverse_roots[j];
            row_squares += entry * entry;
            row_dual_squares += dual * dual;
        }
        squares += row_squares;
        dual_squares += row_dual_squares;
    }
    sums->squares = vd_sum(squares);
    sums->dual_squares = vd_sum(dual_squares);
}

static void V(stripe_residual)(RowSums *sums, const Stripe *stripe, const double *roots, const double *inverse_roots)
{
    if (stripe->width == PANEL) V(residual_lines)(sums, *stripe, roots, inverse_roots, PANEL);
    else if (stripe->width == 2 * PANEL) V(residual_lines)(sums, *stripe, roots, inverse_roots, 2 * PANEL);
    else V(residual_lines)(sums, *stripe, roots, inverse_roots, WIDEST_STRIPE);
}
