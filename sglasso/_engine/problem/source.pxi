# The source of S: a dense matrix, a sparse one, or factors with S = F F'. All three are read in place.

# Asymmetry up to this share of sqrt(|S_ii S_jj|) + |S_ij| is taken for rounding, even float32's.
cdef double ROUNDING_ASYMMETRY = 1e-5
# Up to this share it is not even worth a symmetric copy.
cdef double NEGLIGIBLE_ASYMMETRY = 1e-14
# Rows of a block of S that one product forms, between looks at the clock.
cdef int BLOCK_STRIP = 256

cdef enum SourceKind:
    DENSE_SOURCE, SPARSE_SOURCE, FACTOR_SOURCE

cdef struct Partition:
    # For each variable of the whole problem.
    const int* component
    int* position  # within its component; only the thread that solves that component may touch it

cdef struct Source:
    SourceKind kind
    const double* rows  # of a dense S, or of the factors
    Py_ssize_t row_length
    int n_subtracted  # of the factors' last columns, whose products count with a minus sign
    bint is_of_ranks  # whether S_ij is 2 sin(pi / 6 * the factors' product), as Spearman's correlation gives
    CsrView entries  # of a sparse S; for factors, their near pairs if those were kept
    const double* reach  # which pairs are near, as near_pairs.pxi says; NULL if none are listed
    const double* variances  # the diagonal, unless S is dense
    const uint32_t* marks  # of a dense S, a bit for each pair above the diagonal that may be near; or NULL
    double rounding  # how far two ways of computing S_ij can differ, over sqrt(S_ii S_jj)
    # The component that is being read.
    const int* index  # its variables' rows above; NULL if they are 0, 1, 2, ...
    Partition partition
    double* block  # its dense block, if that was formed from the factors


cdef inline double* matrix_data(matrix) except? NULL:
    return NULL if matrix is None else <double*>array_data(matrix, sizeof(double))


cdef Source dense_source(const double* matrix, Py_ssize_t row_length) noexcept nogil:
    cdef Source source
    memset(&source, 0, sizeof(Source))
    source.kind, source.rows, source.row_length = DENSE_SOURCE, matrix, row_length
    return source


cdef Source view_source(given) except *:
    # Of one of the Python layer's sources, which must outlive the view.
    if hasattr(given, "matrix"):
        return dense_source(matrix_data(given.matrix), len(given.matrix))
    cdef Source source = dense_source(NULL, 0)
    cdef const double[::1] variances = given.variances
    source.variances = &variances[0]
    if hasattr(given, "factors"):
        source.kind, source.rows, source.row_length = FACTOR_SOURCE, matrix_data(given.factors), given.factors.shape[1]
        source.is_of_ranks, source.n_subtracted = given.is_of_ranks, given.n_subtracted
        source.rounding = (source.row_length + 2 * source.n_subtracted + 2) * DBL_EPSILON * given.cancellation
        if source.is_of_ranks:
            # The sine's slope is under 1.05, and it has a few roundings of its own.
            source.rounding = (1.05 * source.row_length + 8) * DBL_EPSILON
    else:
        source.kind, source.entries = SPARSE_SOURCE, view_csr(given.entries)
    return source


cdef inline Py_ssize_t mark_words_per_row(Py_ssize_t p) noexcept nogil:
    return (p + MARKS_IN_WORD - 1) // MARKS_IN_WORD


cdef inline int list_marked(const Source* source, int variable, int* found) noexcept nogil:
    cdef const uint32_t* marks = source.marks + variable * mark_words_per_row(source.row_length)
    return kernels.list_marks(found, marks, variable + 1, source.row_length)


cdef inline int source_row(const Source* source, int j) noexcept nogil:
    return j if source.index == NULL else source.index[j]


cdef inline const double* stored_row(const Source* source, int row) noexcept nogil:
    return source.rows + row * source.row_length


cdef inline int position_beside(const Partition* partition, int variable, int member) noexcept nogil:
    # The variable's position in the component of `member`, or -1 if it is in another.
    return partition.position[variable] if partition.component[variable] == partition.component[member] else -1


cdef inline double entry_of_product(const Source* source, double product) noexcept nogil:
    return 2 * sin(M_PI / 6 * product) if source.is_of_ranks else product


cdef inline double signed_product(const double* a, const double* b, Py_ssize_t n, int n_subtracted) noexcept nogil:
    cdef Py_ssize_t n_added = n - n_subtracted
    if n_subtracted == 0:
        return kernels.dot(a, b, n)
    return kernels.dot(a, b, n_added) - kernels.dot(a + n_added, b + n_added, n_subtracted)


cdef inline double factor_product(const Source* source, int row, int column) noexcept nogil:
    cdef const double* a = stored_row(source, row)
    cdef const double* b = stored_row(source, column)
    return entry_of_product(source, signed_product(a, b, source.row_length, source.n_subtracted))


cdef double computed_entry(const Source* source, int row, int column) noexcept nogil:
    if row == column:
        return source.variances[row]
    cdef const double* entry = find_in_csr(&source.entries, row, column) if source.entries.row_start != NULL else NULL
    if entry != NULL:
        return entry[0]
    return factor_product(source, row, column) if source.kind == FACTOR_SOURCE else 0


cdef inline double source_entry(const Source* source, int i, int j) noexcept nogil:
    if source.kind == DENSE_SOURCE:
        return stored_row(source, source_row(source, i))[source_row(source, j)]
    return computed_entry(source, source_row(source, i), source_row(source, j))


cdef void load_source_row(const Source* source, int p, int j, void* out, double factor, bint single) noexcept nogil:
    # out[:p] = factor * S[j], within the component.
    cdef int row = source_row(source, j), i
    cdef Py_ssize_t e
    if source.kind == DENSE_SOURCE:
        storage_of(single).load(out, stored_row(source, row), source.index, factor, p)
    elif source.kind == FACTOR_SOURCE:
        for i in range(p):
            store_entry(out, i, factor * computed_entry(source, row, source_row(source, i)), single)
    else:
        memset(out, 0, p * entry_size(single))
        for e in range(source.entries.row_start[row], source.entries.row_start[row + 1]):
            i = position_beside(&source.partition, source.entries.columns[e], row)
            if i >= 0:
                store_entry(out, i, factor * source.entries.values[e], single)


cdef void load_source_span(const Source* source, int p, int j, int first, int end, void* out) noexcept nogil:
    # out[first:end] = S[j, first:end], as doubles. The rest of out may get the rest of the row.
    cdef double* part = <double*>out + first
    if source.kind != DENSE_SOURCE:
        load_source_row(source, p, j, out, 1, False)
    elif source.index == NULL:
        memcpy(part, stored_row(source, j) + first, (end - first) * sizeof(double))
    else:
        kernels.full.load(part, stored_row(source, source.index[j]), source.index + first, 1, end - first)


cdef struct Products:
    const Source* source
    int p
    double* factors  # the component's
    double* strips  # one for each worker
    void* out
    Py_ssize_t ld
    bint single


cdef void multiply_strip(void* argument, Chunk chunk) noexcept nogil:
    cdef Products job = (<Products*>argument)[0]
    cdef const Source* source = job.source
    cdef Py_ssize_t n = source.row_length, first = chunk.first, p = job.p, i, j
    cdef double* strip = job.strips + chunk.worker * p * BLOCK_STRIP
    row_products(chunk.end - first, p - first, n, job.factors + first * n, job.factors + first * n, strip, p)
    cdef double* subtracted = job.factors + (first + 1) * n - source.n_subtracted
    if source.n_subtracted:
        # Their products have just been added.
        add_row_products(chunk.end - first, p - first, source.n_subtracted, -2, subtracted, subtracted, n, strip, p)
    for j in range(chunk.end - first):
        if source.is_of_ranks:
            for i in range(j * p, j * p + p - first):
                strip[i] = entry_of_product(source, strip[i])
        strip[j * (p + 1)] = source.variances[source_row(source, first + j)]
        storage_of(job.single).load(
            entry_address(job.out, (first + j) * job.ld + first, job.single), strip + j * p, NULL, 1, p - first
        )


cdef Outcome multiply_factors(
    const Source* source, int p, void* out, Py_ssize_t ld, bint single, Arena* arena, StopCheck* stop
) noexcept nogil:
    # The component's block of S, in each strip of rows from the strip's first column on.
    cdef Py_ssize_t n = source.row_length, j
    cdef size_t each = sizeof(double) * p * min(BLOCK_STRIP, p)
    cdef int mark = arena.count, n_workers = affordable_workers(stop, arena, p // (2 * BLOCK_STRIP), each)
    cdef double* factors = <double*>allocate(arena, sizeof(double) * p * n)
    cdef Products job = Products(source, p, factors, <double*>allocate(arena, n_workers * each), out, ld, single)
    cdef Outcome outcome = OUT_OF_MEMORY
    if not arena.wanted:
        for j in range(p):
            memcpy(factors + j * n, stored_row(source, source_row(source, j)), n * sizeof(double))
        outcome = RUNNING if share_chunks(stop, multiply_strip, &job, p, BLOCK_STRIP, n_workers) else TIME_LIMIT
    release_to(arena, mark)
    return outcome


cdef Outcome form_block(Source* source, int p, Arena* arena, StopCheck* stop) noexcept nogil:
    # Replaces factors by the component's dense block, until free_source_block. Other sources stay as they are.
    if source.kind != FACTOR_SOURCE:
        return RUNNING
    if source.block == NULL:
        source.block = <double*>charged_block(arena, sizeof(double) * p * p)
    cdef Outcome outcome = multiply_factors(source, p, source.block, p, False, arena, stop)
    if outcome == RUNNING:
        mirror_upper(source.block, p, p)
        source.kind, source.rows, source.row_length, source.index = DENSE_SOURCE, source.block, p, NULL
    return outcome


cdef inline void free_source_block(Source* source, int p, Arena* arena) noexcept nogil:
    free_charged(arena, source.block, sizeof(double) * p * p)
