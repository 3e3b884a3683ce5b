/* Passes over the caller's matrix, whose rows have no padding. */

/* Columns of a strip that are compared at a time. Their marks lie within one word. */
enum { COMPARED = 16 };

/* tile = matrix[:COMPARED, :STRIP].T, while the rows `ahead` entries further on are fetched a few lines at a time. */
INLINE void mirror_into_tile(double *tile, const double *matrix, ptrdiff_t ld, ptrdiff_t ahead)
{
    for (int c = 0; c < COMPARED; c += vd_tile)
        for (int r = 0; r < STRIP; r += vd_tile) {
            if (r % PAD == 0)
                for (int k = c; k < c + vd_tile; k++) PREFETCH_FAR(matrix + ahead + k * ld + r);
            vd_transpose(tile + r * COMPARED + c, COMPARED, matrix + c * ld + r, ld);
        }
}

static double check_strip(const Strip *strip, int first)
{
    const double *matrix = strip->matrix, *roots = strip->roots, *half = strip->half;
    const int p = strip->p, last = first + STRIP < p ? first + STRIP : p;
    const ptrdiff_t ld = p, marks_ld = strip->marks_ld;
    uint32_t *marks = strip->marks;
    vd worst = vd_all(0), poison = vd_all(0);
    int j = first;
    for (; j + COMPARED <= p && last - first == STRIP; j += COMPARED) {
        const int ahead = j + 3 * COMPARED <= p ? COMPARED : 0;
        double tile[STRIP * COMPARED];
        mirror_into_tile(tile, matrix + j * ld + first, ld, ahead * ld);
        for (int i = first; i < last; i++) {
            uint32_t bits = 0;
            for (int c = 0; c < COMPARED; c += vd_width) {
                if (c % PAD == 0) PREFETCH_FAR(matrix + i * ld + j + c + 2 * ahead);
                vd entry = vd_load(matrix + i * ld + j + c);
                vd difference = vd_abs(entry - vd_load(tile + (i - first) * COMPARED + c));
                vd scale = roots[i] * vd_load(roots + j + c) + vd_abs(entry);
                poison += difference;
                if (vd_above(difference, worst * scale)) worst = vd_max(difference / scale, worst);
                if (half) bits |= vd_above(vd_abs(entry), half[i] + vd_load(half + j + c)) << c;
            }
            if (half) marks[i * marks_ld + j / MARKS_IN_WORD] |= bits << j % MARKS_IN_WORD;
        }
    }
    double result = vd_largest(worst), total = vd_sum(poison);
    for (int i = first; i < last; i++)
        for (int c = j; c < p; c++) {
            double difference = fabs(matrix[i * ld + c] - matrix[c * ld + i]);
            double scale = roots[i] * roots[c] + fabs(matrix[i * ld + c]);
            total += difference;
            if (difference > result * scale) result = difference / scale;
            if (half && fabs(matrix[i * ld + c]) > half[i] + half[c])
                marks[i * marks_ld + c / MARKS_IN_WORD] |= (uint32_t)1 << c % MARKS_IN_WORD;
        }
    return total <= DBL_MAX ? result : INFINITY;
}

static int list_marks(int *found, const uint32_t *marks, int first, int n)
{
    uint32_t wanted = UINT32_MAX << first % MARKS_IN_WORD;
    int count = 0;
    for (int word = first / MARKS_IN_WORD; word * MARKS_IN_WORD < n; word++, wanted = UINT32_MAX)
        for (uint32_t bits = marks[word] & wanted; bits; bits &= bits - 1)
            found[count++] = word * MARKS_IN_WORD + lowest_bit(bits);
    return count;
}

static int links(int *found, const double *row, const double *half, double offset, int first, int n)
{
    int count = 0, i = first;
    for (; i + vd_width <= n; i += vd_width)
        for (unsigned bits = vd_above(vd_abs(vd_load(row + i)), vd_load(half + i) + offset); bits; bits &= bits - 1)
            found[count++] = i + lowest_bit(bits);
    for (; i < n; i++)
        if (fabs(row[i]) > half[i] + offset) found[count++] = i;
    return count;
}

static int own_links(int *found, const double *row, const double *l1, const double *weight, const double *half,
                     double offset, double shift, int first, int n)
{
    const double down = 1 - 4 * DBL_EPSILON;
    int count = 0, i = first;
    for (; i + vd_width <= n; i += vd_width) {
        vd limit = vd_all(offset);
        if (half) limit += vd_load(half + i);
        if (l1) limit += vd_load(l1 + i);
        if (weight) limit *= vd_load(weight + i);
        for (unsigned bits = vd_above(vd_abs(vd_load(row + i)), limit * down + shift); bits; bits &= bits - 1)
            found[count++] = i + lowest_bit(bits);
    }
    for (; i < n; i++) {
        double limit = offset;
        if (half) limit += half[i];
        if (l1) limit += l1[i];
        if (weight) limit *= weight[i];
        if (fabs(row[i]) > limit * down + shift) found[count++] = i;
    }
    return count;
}
