/* The proximal step of the method of stripes, on a vector of pairs at a time. stripes/step.pxi explains it.
 *
 * Whether a pair is an edge is a toss of a coin, so these loops have no branches.
 */

/* A pair that turns back has its slope divided by one plus this share of the ratio of its two steps, and that ratio
 * has a cap. More of either tames stronger correlations, and slows the rest. */
static const double TURN_DAMPING = 0.5, MOST_TURN = 2;

/* How far ahead a list of pairs is fetched. The loops are too long for the processor to look that far itself. */
enum { PAIRS_AHEAD = 32 };

/* `value` is an expression in the lane's number l. */
#define FROM_LANES(vector, value) \
    vd vector = vd_all(0);        \
    UNROLL for (int l = 0; l < vd_width; l++) LANE(vector, l) = (value)

/* Every loop must round a threshold alike, so that they agree on which pairs are edges. */
INLINE vd thresholds_of(const StepTerms *terms, vd one_u, vd other_u) { return terms->l1 + (one_u + other_u) * 0.5; }

INLINE vd soft(vd value, vd limit) { return value - vd_clip(value, limit); }

INLINE vd unless_zero(vd test, vd value) { return CHOOSE(vd, vd_abs(test) > vd_all(0), value, vd_all(0)); }

typedef struct {
    vd product, degree, slopes, n_edges;
} VectorWeights;

INLINE vd weigh_vector(VectorWeights *sums, const Candidate *row, vd own_u, const StepTerms *terms)
{
    FROM_LANES(target, row[l].target);
    FROM_LANES(slope, row[l].slope);
    FROM_LANES(covariance, row[l].covariance);
    FROM_LANES(other_u, terms->u[row[l].index]);
    const vd threshold = thresholds_of(terms, own_u, other_u), entry = soft(target, slope * threshold);
    sums->product += entry * covariance + vd_abs(entry) * threshold;
    sums->degree += vd_abs(entry);
    sums->slopes += unless_zero(entry, slope);
    sums->n_edges += unless_zero(entry, vd_all(1));
    return entry;
}

static RowWeights weigh_candidates(double *entries, const Candidate *row, int count, int j, const StepTerms *terms)
{
    const vd own_u = vd_all(terms->u[j]);
    VectorWeights sums = {vd_all(0), vd_all(0), vd_all(0), vd_all(0)};
    int e = 0;
    for (; e + vd_width <= count; e += vd_width) vd_store(entries + e, weigh_vector(&sums, row + e, own_u, terms));
    if (e < count) {
        Candidate rest[vd_width] = {{0}};
        for (int l = 0; l < count - e; l++) rest[l] = row[e + l];
        const vd last = weigh_vector(&sums, rest, own_u, terms);
        for (int l = 0; l < count - e; l++) entries[e + l] = LANE(last, l);
    }
    const RowWeights weights = {vd_sum(sums.product), vd_sum(sums.degree), vd_sum(sums.slopes), (int)vd_sum(sums.n_edges)};
    return weights;
}

/* A vector's pairs. Beyond the end of the list, the last pair stands in. */
typedef struct {
    Pair *at[vd_width];
    vd threshold, entry, covariance;
} PairVector;

INLINE PairVector load_pairs(Pair *pairs, int count, const StepTerms *terms)
{
    PairVector own;
    if (count > PAIRS_AHEAD + vd_width) UNROLL for (int l = 0; l < vd_width; l++) PREFETCH(pairs + PAIRS_AHEAD + l);
    UNROLL for (int l = 0; l < vd_width; l++) own.at[l] = pairs + (l < count ? l : count - 1);
    FROM_LANES(row_u, terms->u[own.at[l]->row]);
    FROM_LANES(column_u, terms->u[own.at[l]->column]);
    FROM_LANES(target, own.at[l]->target);
    FROM_LANES(slope, own.at[l]->slope);
    FROM_LANES(covariance, own.at[l]->covariance);
    own.threshold = thresholds_of(terms, row_u, column_u);
    own.entry = soft(target, slope * own.threshold);
    own.covariance = covariance;
    return own;
}

static void box_pairs(Pair *pairs, int count, const StepTerms *terms)
{
    for (int e = 0; e < count; e += vd_width) {
        const PairVector own = load_pairs(pairs + e, count - e, terms);
        const vd inside = vd_max(own.threshold - terms->margin * (own.threshold + vd_abs(own.covariance)), vd_all(0));
        const vd centre = own.covariance + vd_sign(own.entry) * own.threshold;
        const vd radius = inside - unless_zero(own.entry, inside);
        const vd low = centre - radius, high = centre + radius;
        UNROLL for (int l = 0; l < vd_width; l++) own.at[l]->low = LANE(low, l), own.at[l]->high = LANE(high, l);
    }
}

static double plan_pairs(Pair *pairs, int count, const StepTerms *terms)
{
    FROM_LANES(lane_numbers, l);
    vd held = vd_all(0);
    for (int e = 0; e < count; e += vd_width) {
        const PairVector own = load_pairs(pairs + e, count - e, terms);
        FROM_LANES(fitted, own.at[l]->fitted);
        FROM_LANES(low, own.at[l]->low);
        FROM_LANES(high, own.at[l]->high);
        FROM_LANES(last_move, own.at[l]->last_move);
        FROM_LANES(row_theta, terms->theta[own.at[l]->row]);
        FROM_LANES(column_theta, terms->theta[own.at[l]->column]);
        FROM_LANES(inverse_diagonal, terms->inverse_diagonal[own.at[l]->column]);
        const vd excess = fitted - vd_min(high, vd_max(low, fitted));
        held += CHOOSE(vd, lane_numbers < vd_all(count - e), (excess * row_theta) * (excess * column_theta), vd_all(0));

        const vd full_slope = row_theta * inverse_diagonal, pull = fitted - own.covariance;
        const vd move = soft(own.entry + full_slope * pull, full_slope * own.threshold) - own.entry;
        const vd last_size = vd_abs(last_move) + DBL_MIN, capped = vd_min(vd_abs(move), MOST_TURN * vd_abs(last_move));
        const vd turned = CHOOSE(vd, move * last_move < vd_all(0), capped, vd_all(0));
        const vd slope = full_slope * (last_size / (last_size + TURN_DAMPING * turned));
        const vd closeness = vd_abs(pull) + unless_zero(own.entry, vd_all(INFINITY));
        const vd kept_slope = CHOOSE(vd, closeness <= terms->active_share * own.threshold, vd_all(0), slope);
        const vd target = own.entry + kept_slope * pull;
        UNROLL for (int l = 0; l < vd_width; l++) {
            own.at[l]->target = LANE(target, l), own.at[l]->slope = LANE(kept_slope, l);
            own.at[l]->last_move = LANE(move, l);
        }
    }
    return vd_sum(held);
}
