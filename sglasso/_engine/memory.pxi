# Memory without the GIL: a stack of aligned blocks, and sparse rows that grow, all charged to one budget.

cdef enum:
    MOST_BLOCKS = 96
    ENTRY_BYTES = 12  # of a sparse row: a value and an index

cdef struct Budget:
    # In bytes, for all the threads of a solve.
    double limit
    Shared held

cdef struct Arena:
    void* blocks[MOST_BLOCKS]
    size_t sizes[MOST_BLOCKS]
    int count
    Budget* budget  # NULL for no limit
    double wanted  # all the bytes that were needed, once an allocation has failed; until then zero


cdef void open_arena(Arena* arena, Budget* budget) noexcept nogil:
    arena.count = 0
    arena.wanted = 0
    arena.budget = budget if budget != NULL and budget.limit < INFINITY else NULL


cdef inline double bytes_held(Arena* arena) noexcept nogil:
    return 0 if arena.budget == NULL else shared_read(&arena.budget.held)


cdef inline bint affords(Arena* arena, double n_bytes) noexcept nogil:
    return arena.budget == NULL or bytes_held(arena) + n_bytes <= arena.budget.limit


cdef inline void charge(Arena* arena, Shared n_bytes) noexcept nogil:
    if arena.budget != NULL:
        shared_add(&arena.budget.held, n_bytes)


cdef inline void record_shortage(Arena* arena, double n_bytes) noexcept nogil:
    arena.wanted = max(arena.wanted, bytes_held(arena)) + n_bytes


cdef void* charged_block(Arena* arena, size_t n_bytes) noexcept nogil:
    cdef void* block = aligned_block(max(n_bytes, <size_t>1)) if affords(arena, n_bytes) else NULL
    if block == NULL:
        record_shortage(arena, n_bytes)
    else:
        charge(arena, n_bytes)
    return block


cdef void free_charged(Arena* arena, void* block, size_t n_bytes) noexcept nogil:
    if block != NULL:
        free_block(block)
        charge(arena, -<Shared>n_bytes)


cdef void* take_raw(Arena* arena, size_t n_bytes) noexcept nogil:
    # Callers allocate all that they need, then test arena.wanted once.
    if arena.count == MOST_BLOCKS:
        record_shortage(arena, n_bytes)
        return NULL
    cdef void* block = charged_block(arena, n_bytes)
    if block != NULL:
        arena.blocks[arena.count], arena.sizes[arena.count] = block, n_bytes
        arena.count += 1
    return block


cdef void* take(Arena* arena, size_t n_bytes) noexcept nogil:
    cdef void* block = take_raw(arena, n_bytes)
    if block != NULL:
        memset(block, 0, n_bytes)
    return block


cdef inline double* take_doubles(Arena* arena, size_t count) noexcept nogil:
    return <double*>take(arena, count * sizeof(double))


cdef inline int* take_ints(Arena* arena, size_t count) noexcept nogil:
    return <int*>take(arena, count * sizeof(int))


cdef void release(Arena* arena, int mark) noexcept nogil:
    # Frees all that was taken since arena.count was `mark`.
    while arena.count > mark:
        arena.count -= 1
        free_charged(arena, arena.blocks[arena.count], arena.sizes[arena.count])


cdef inline Row* take_rows(Arena* arena, int count) noexcept nogil:
    # The entries live outside the arena: free_rows must come before release.
    return <Row*>take(arena, count * sizeof(Row))


cdef bint reserve(Row* row, int size, Arena* arena) noexcept nogil:
    if size <= row.capacity:
        return True
    cdef int capacity = size + size // 2 + 6
    cdef size_t growth = <size_t>(capacity - row.capacity) * ENTRY_BYTES
    cdef double* value = <double*>malloc(<size_t>capacity * ENTRY_BYTES) if affords(arena, growth) else NULL
    if value == NULL:
        arena.wanted = max(arena.wanted, bytes_held(arena) + growth)
        return False
    charge(arena, growth)
    if row.size:
        memcpy(value, row.value, row.size * sizeof(double))
        memcpy(value + capacity, row.index, row.size * sizeof(int))
    free(row.value)
    row.value, row.index, row.capacity = value, <int*>(value + capacity), capacity
    return True


cdef inline void append(Row* row, int index, double value, Arena* arena) noexcept nogil:
    if row.size < row.capacity or reserve(row, row.size + 1, arena):
        row.index[row.size] = index
        row.value[row.size] = value
        row.size += 1


cdef inline void append_pair(Row* rows, int i, int j, double value, Arena* arena) noexcept nogil:
    append(&rows[j], i, value, arena)
    if i != j:
        append(&rows[i], j, value, arena)


cdef void empty_rows(Row* rows, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        rows[i].size = 0


cdef void free_rows(Row* rows, int count, Arena* arena) noexcept nogil:
    # The arena is NULL if its budget no longer matters.
    cdef Shared capacity = 0
    cdef int i
    for i in range(count if rows != NULL else 0):
        capacity += rows[i].capacity
        free(rows[i].value)
    if arena != NULL:
        charge(arena, -capacity * ENTRY_BYTES)


cdef double count_entries(const Row* rows, int count) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(count):
        total += rows[i].size
    return total


cdef void scatter_rows(const Row* rows, int p, double* dense, Py_ssize_t ld) noexcept nogil:
    cdef int i, e
    memset(dense, 0, p * ld * sizeof(double))
    for i in range(p):
        for e in range(rows[i].size):
            dense[i * ld + rows[i].index[e]] = rows[i].value[e]


cdef inline Py_ssize_t padded_length(Py_ssize_t n) noexcept nogil:
    # An odd number of panels keeps the entries of one column out of the same cache set.
    cdef Py_ssize_t panels = (n + PANEL - 1) // PANEL
    return PANEL * (panels + 1 if panels % 8 == 0 else panels)
