/* Passes over the caller's matrix, whose rows have no padding. */

static double check_strip(const Strip *strip, int first)
{
    const double *matrix = strip->matrix, *roots = strip->roots, *half = strip->half;
    const int p = strip->p, last = first + STRIP < p ? first + STRIP : p;
    const ptrdiff_t ld = p;
    vd worst = vd_all(0), poison = vd_all(0);
    int j = first;
    for (; j + PAD <= p && last - first == STRIP; j += PAD) {
        double tile[STRIP * PAD];
        if (j + 6 * PAD <= p) {
            for (int c = 2 * PAD; c < 3 * PAD; c++)
                for (int r = 0; r <= STRIP; r += 8) PREFETCH_FAR(matrix + (j + c) * ld + first + r - (r == STRIP));
            for (int r = 0; r < STRIP; r++) PREFETCH_FAR(matrix + (first + r) * ld + j + 4 * PAD);
        }
        for (int c = 0; c < PAD; c += vd_tile)
            for (int r = 0; r < STRIP; r += vd_tile)
                vd_transpose(tile + r * PAD + c, PAD, matrix + (j + c) * ld + first + r, ld);
        for (int i = first; i < last; i++) {
            unsigned bits = 0;
            for (int c = 0; c < PAD; c += vd_width) {
                vd entry = vd_load(matrix + i * ld + j + c);
                vd difference = vd_abs(entry - vd_load(tile + (i - first) * PAD + c));
                vd scale = roots[i] * vd_load(roots + j + c) + vd_abs(entry);
                poison += difference;
                if (vd_above(difference, worst * scale)) worst = vd_max(difference / scale, worst);
                if (half) bits |= vd_above(vd_abs(entry), half[i] + vd_load(half + j + c)) << c;
            }
            if (half) strip->marks[i * strip->marks_ld + j / PAD] = (unsigned char)bits;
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
                strip->marks[i * strip->marks_ld + c / PAD] |= 1 << c % PAD;
        }
    return total <= DBL_MAX ? result : INFINITY;
}

static int list_marks(int *found, const unsigned char *marks, int first, int n)
{
    int count = 0;
    for (int i = first / PAD * PAD; i < n; i += PAD) {
        uint64_t ahead = 1;
        if (i % 64 == 0) memcpy(&ahead, marks + i / PAD, sizeof ahead);
        if (!ahead) {
            i += 64 - PAD;
            continue;
        }
        for (unsigned bits = marks[i / PAD]; bits; bits &= bits - 1) {
            found[count] = i + lowest_bit(bits);
            count += found[count] >= first;
        }
    }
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
        vd limit = vd_load(half + i) + offset;
        if (l1) limit += vd_load(l1 + i);
        if (weight) limit *= vd_load(weight + i);
        for (unsigned bits = vd_above(vd_abs(vd_load(row + i)), limit * down + shift); bits; bits &= bits - 1)
            found[count++] = i + lowest_bit(bits);
    }
    for (; i < n; i++)
        if (fabs(row[i]) > (half[i] + offset + (l1 ? l1[i] : 0)) * (weight ? weight[i] : 1) * down + shift)
            found[count++] = i;
    return count;
}
