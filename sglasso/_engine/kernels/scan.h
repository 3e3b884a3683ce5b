/* Passes over the caller's matrix, whose rows have no padding. */

static double asymmetry(const double *matrix, const double *roots, int p, int first)
{
    const ptrdiff_t ld = p;
    const int last = first + PANEL < p ? first + PANEL : p;
    vd worst = vd_all(0), poison = vd_all(0);
    int j = first;
    for (; j + PAD <= p && last - first == PANEL; j += PAD) {
        double tile[PANEL * PAD];
        if (j + 6 * PAD <= p) {
            for (int c = 3 * PAD; c < 4 * PAD; c++)
                for (int r = 0; r <= PANEL; r += 8) PREFETCH_FAR(matrix + (j + c) * ld + first + r - (r == PANEL));
            for (int r = 0; r < PANEL; r++) PREFETCH_FAR(matrix + (first + r) * ld + j + 5 * PAD);
        }
        for (int c = 0; c < PAD; c += vd_tile)
            for (int r = 0; r < PANEL; r += vd_tile)
                vd_transpose(tile + r * PAD + c, PAD, matrix + (j + c) * ld + first + r, ld);
        for (int r = 0; r < PANEL; r++)
            for (int c = 0; c < PAD; c += vd_width) {
                vd entry = vd_load(matrix + (first + r) * ld + j + c);
                vd difference = vd_abs(entry - vd_load(tile + r * PAD + c));
                vd scale = roots[first + r] * vd_load(roots + j + c) + vd_abs(entry);
                poison += difference;
                if (vd_above(difference, worst * scale)) worst = vd_max(difference / scale, worst);
            }
    }
    double result = vd_largest(worst), total = vd_sum(poison);
    for (int i = first; i < last; i++)
        for (int c = j; c < p; c++) {
            double difference = fabs(matrix[i * ld + c] - matrix[c * ld + i]);
            double scale = roots[i] * roots[c] + fabs(matrix[i * ld + c]);
            total += difference;
            if (difference > result * scale) result = difference / scale;
        }
    return total <= DBL_MAX ? result : INFINITY;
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
