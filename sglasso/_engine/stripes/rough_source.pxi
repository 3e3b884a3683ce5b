# S to three digits, laid out like the stripes of W. It shows which pairs may be close to the boundary of their box.
#
# An entry is S_ij / (root_i root_j), as the upper 16 bits of a float. Whatever is close gets its exact S_ij.

cdef enum:
    # One thread fills this many columns, from products of this many rows at a time.
    ROUGH_COLUMNS = 2 * WIDEST_STRIPE
    ROUGH_ROWS = 512

cdef struct RoughSource:
    uint16_t* entries  # NULL for none
    double* roots  # behind them; the deviation that each variable would have alone
    size_t n_bytes

cdef struct Roughening:
    const Problem* problem
    const StripedDual* dual
    RoughSource rough
    float* factors  # the component's over their roots, if the source has factors
    char* scratch
    size_t scratch_bytes  # for each worker


cdef inline uint16_t* rough_line(const RoughSource* rough, const StripedDual* dual, int stripe, int j) noexcept nogil:
    return rough.entries + (lines_before(dual, stripe) + j - stripe * dual.width) * dual.width


cdef inline double rough_rounding(const Source* source) noexcept nogil:
    # What computing in floats adds to an entry's error, whatever its size.
    return (source.rounding / DBL_EPSILON + 8) * FLT_EPSILON if source.kind == FACTOR_SOURCE else FLT_EPSILON


cdef inline uint16_t upper_bits(float value) noexcept nogil:
    cdef uint32_t bits
    memcpy(&bits, &value, sizeof(float))
    return (bits + 0x8000) >> 16


cdef void roughen_stored_columns(void* argument, Chunk chunk) noexcept nogil:
    cdef const Roughening* job = <Roughening*>argument
    cdef double* column = <double*>(job.scratch + chunk.worker * job.scratch_bytes)
    cdef const double* roots = job.rough.roots
    cdef Py_ssize_t width = job.dual.width, p = job.problem.p, i, j
    cdef uint16_t* out
    for j in range(chunk.first, chunk.end):
        load_source_span(&job.problem.source, p, j, j, p, column)
        out = rough_line(&job.rough, job.dual, j // width, j) + j % width
        for i in range(j + 1, p):
            out[(i - j) * width] = upper_bits(<float>(column[i] / (roots[i] * roots[j])))


cdef void turn_ranks(float* products, int count, double root, const double* roots) noexcept nogil:
    # As entry_of_product does, by three terms of the sine's series. The fourth is far below the last bit.
    cdef double square
    cdef int i
    for i in range(count):
        square = (M_PI / 6 * products[i] * root * roots[i]) ** 2
        products[i] *= <float>(M_PI / 3 * (1 - square * (1.0 / 6 - square * (1.0 / 120))))


cdef void roughen_products(void* argument, Chunk chunk) noexcept nogil:
    cdef const Roughening* job = <Roughening*>argument
    cdef float* tile = <float*>(job.scratch + chunk.worker * job.scratch_bytes)
    cdef Py_ssize_t n = job.problem.source.row_length
    cdef int width = job.dual.width, n_columns = chunk.end - chunk.first, top = chunk.first, height, row, first, lane
    cdef int n_subtracted = job.problem.source.n_subtracted
    cdef float* subtracted = job.factors + n - n_subtracted
    cdef float* products
    cdef uint16_t* out
    while top < job.problem.p:
        height = min(ROUGH_ROWS, job.problem.p - top)
        float_row_products(height, n_columns, n, job.factors + top * n, job.factors + chunk.first * n, tile)
        if n_subtracted:  # Their products have just been added.
            add_float_row_products(
                height, n_columns, n_subtracted, -2, subtracted + top * n, subtracted + chunk.first * n, n, tile
            )
        for row in range(top, top + height):
            products, first = tile + (row - top) * n_columns, chunk.first
            if job.problem.source.is_of_ranks:
                turn_ranks(products, n_columns, job.rough.roots[row], job.rough.roots + first)
            while first < min(chunk.end, row):
                out = rough_line(&job.rough, job.dual, first // width, row)
                for lane in range(min(width, chunk.end - first)):
                    out[lane] = upper_bits(products[lane])
                products, first = products + width, first + width
        top += height


cdef void scale_factors(void* argument, Chunk chunk) noexcept nogil:
    cdef const Roughening* job = <Roughening*>argument
    cdef const Source* source = &job.problem.source
    cdef Py_ssize_t n = source.row_length, j
    for j in range(chunk.first, chunk.end):
        kernels.single.load(
            job.factors + j * n, stored_row(source, source_row(source, j)), NULL, 1 / job.rough.roots[j], n
        )


cdef Outcome fill_rough_source(Component* component, const StripedDual* dual, RoughSource* rough) noexcept nogil:
    # In the component's present order. Only the entries below the diagonal mean anything.
    cdef const Problem* problem = &component.problem
    cdef Arena* arena = &component.arena
    cdef bint has_factors = problem.source.kind == FACTOR_SOURCE
    cdef size_t p = problem.p, n_entries = lines_before(dual, dual.n_stripes) * dual.width
    cdef int mark = arena.count, j
    rough.n_bytes = n_entries * sizeof(uint16_t) + p * sizeof(double)
    rough.entries = <uint16_t*>charged_block(arena, rough.n_bytes)
    cdef size_t each = ROUGH_ROWS * ROUGH_COLUMNS * sizeof(float) if has_factors else p * sizeof(double)
    cdef float* factors = <float*>allocate(arena, p * problem.source.row_length * sizeof(float) if has_factors else 0)
    cdef char* scratch = <char*>allocate(arena, dual.n_workers * each)
    cdef Roughening job
    if not arena.wanted:
        rough.roots = <double*>(rough.entries + n_entries)
        for j in range(problem.p):
            rough.roots[j] = 1 / sqrt(isolated_precision(problem, j))
        job = Roughening(problem, dual, rough[0], factors, scratch, each)
        if not has_factors:
            share_chunks(&component.stop, roughen_stored_columns, &job, p, ROUGH_COLUMNS, dual.n_workers)
        elif share_chunks(&component.stop, scale_factors, &job, p, ROWS_AT_ONCE):
            share_chunks(&component.stop, roughen_products, &job, p, ROUGH_COLUMNS, dual.n_workers)
    release_to(arena, mark)
    return interruption(component)


cdef void close_rough_source(Component* component, RoughSource* rough) noexcept nogil:
    free_charged(&component.arena, rough.entries, rough.n_bytes)
    rough.entries = NULL
