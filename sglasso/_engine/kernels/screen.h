/* The screen's products, compared with their limits while they are still in registers.
 *
 * Storing the products and reading them back, as a BLAS would have to, costs as much as forming them when
 * the samples are few.
 */

/* The products that are held at once: as many as leave registers for the operands. */
enum { HELD_VECTORS = 3, HELD_COLUMNS = HELD_VECTORS * vf_width, HELD_ROWS = vf_width == 16 ? 8 : 4 };
/* Floats of the columns' factors that are reused from the second-level cache. */
enum { CACHED_FLOATS = 128 * 1024 };

INLINE const float *packed_at(const float *groups, ptrdiff_t n, int variable, int sample)
{
    return groups + (variable / GROUP * (n + 2) + sample) * GROUP + variable % GROUP;
}

/* Adds `depth` samples to the products in `partial`, which is NULL if they are all the samples. After the last,
 * lists the pairs over their limits. */
INLINE int screen_block(int *pairs, const Tile *tile, const float *rows, int row, int column, int first, int depth,
                        float *partial)
{
    const float *sample = packed_at(tile->columns, tile->n, column, first);
    vf sum[HELD_ROWS][HELD_VECTORS];
    UNROLL for (int r = 0; r < HELD_ROWS; r++)
        UNROLL for (int v = 0; v < HELD_VECTORS; v++)
            sum[r][v] = first ? vf_load(partial + r * HELD_COLUMNS + v * vf_width) : vf_all(0);
    for (int k = 0; k < depth; k++, sample += GROUP, rows += HELD_ROWS) {
        vf operand[HELD_VECTORS];
        UNROLL for (int v = 0; v < HELD_VECTORS; v++) operand[v] = vf_load(sample + v * vf_width);
        UNROLL for (int v = 0; v < HELD_COLUMNS; v += 16) PREFETCH(sample + 8 * GROUP + v);
        UNROLL for (int r = 0; r < HELD_ROWS; r++)
            UNROLL for (int v = 0; v < HELD_VECTORS; v++) sum[r][v] += rows[r] * operand[v];
    }
    if (first + depth < tile->n) {
        UNROLL for (int r = 0; r < HELD_ROWS; r++)
            UNROLL for (int v = 0; v < HELD_VECTORS; v++)
                vf_store(partial + r * HELD_COLUMNS + v * vf_width, sum[r][v]);
        return 0;
    }

    const float *own = packed_at(tile->rows, tile->n, row, tile->n);
    const float *limits = packed_at(tile->columns, tile->n, column, tile->n);
    unsigned over[HELD_ROWS][HELD_VECTORS], any = 0;
    UNROLL for (int v = 0; v < HELD_VECTORS; v++) {
        const vf reach = vf_load(limits + v * vf_width);
        const vf scale = vf_load(limits + GROUP + v * vf_width);
        UNROLL for (int r = 0; r < HELD_ROWS; r++)
            any |= over[r][v] = vf_above(vf_abs(sum[r][v]), own[r] * scale + (own[GROUP + r] * reach - tile->rounding));
    }
    int count = 0;
    for (int r = 0; any && r < HELD_ROWS; r++)
        for (int v = 0; v < HELD_VECTORS; v++)
            for (unsigned bits = over[r][v]; bits; bits &= bits - 1, count++)
                pairs[2 * count] = row + r, pairs[2 * count + 1] = column + v * vf_width + lowest_bit(bits);
    return count;
}

static int screen_tile(int *pairs, const Tile *tile)
{
    const int passes = (tile->n + MOST_DEPTH - 1) / MOST_DEPTH, most = (tile->n + passes - 1) / passes;
    const int width = CACHED_FLOATS / (most * GROUP) * GROUP;
    float rows[MOST_DEPTH * HELD_ROWS];
    int count = 0;
    for (int first = 0; first < tile->n; first += most) {
        const int depth = tile->n - first < most ? tile->n - first : most;
        for (int start = 0; start < tile->width; start += width) {
            const int end = start + width < tile->width ? start + width : tile->width;
            for (int row = 0; row < (tile->is_diagonal ? end : tile->height); row += HELD_ROWS) {
                const float *packed = packed_at(tile->rows, tile->n, row, first);
                for (int k = 0; k < depth; k++)
                    memcpy(rows + k * HELD_ROWS, packed + k * GROUP, HELD_ROWS * sizeof *rows);
                const int least = tile->is_diagonal && row > start ? row / GROUP * GROUP : start;
                for (int column = least; column < end; column += HELD_COLUMNS) {
                    float *partial = passes > 1 ? tile->partial + row * tile->width + column * HELD_ROWS : NULL;
                    count += screen_block(pairs + 2 * count, tile, rows, row, column, first, depth, partial);
                }
            }
        }
    }
    return count;
}
