# Memory without the GIL: a stack of aligned blocks with a budget, and sparse rows that grow.

cdef enum:
    MOST_BLOCKS = 96

cdef struct Arena:
    void* blocks[MOST_BLOCKS]
    double totals[MOST_BLOCKS + 1]  # the bytes held by the blocks below each position
    int count
    double budget
    double wanted  # non-zero once an allocation has failed


cdef void open_arena(Arena* arena, double budget) noexcept nogil:
    arena.count = 0
    arena.totals[0] = arena.wanted = 0
    arena.budget = budget


cdef inline bint affords(Arena* arena, double n_bytes) noexcept nogil:
    return arena.totals[arena.count] + n_bytes <= arena.budget


cdef void* take_raw(Arena* arena, size_t n_bytes) noexcept nogil:
    # Callers allocate all that they need, then test arena.wanted once.
    cdef void* block = NULL
    if arena.count < MOST_BLOCKS and affords(arena, n_bytes):
        block = aligned_block(max(n_bytes, <size_t>1))
    if block == NULL:
        arena.wanted = max(arena.wanted, arena.totals[arena.count]) + n_bytes
        return NULL
    arena.blocks[arena.count] = block
    arena.totals[arena.count + 1] = arena.totals[arena.count] + n_bytes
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
        free_block(arena.blocks[arena.count])


cdef struct Row:
    int size, capacity
    int* index
    double* value  # owns the allocation that holds index too


cdef inline Row* take_rows(Arena* arena, int count) noexcept nogil:
    # The entries live outside the arena: free_rows must come before release.
    return <Row*>take(arena, count * sizeof(Row))


cdef bint reserve(Row* row, int size, Arena* arena) noexcept nogil:
    if size <= row.capacity:
        return True
    cdef int capacity = size + size // 2 + 6
    cdef size_t n_bytes = capacity * (sizeof(double) + sizeof(int))
    cdef double* value = <double*>malloc(n_bytes)
    if value == NULL:
        arena.wanted = arena.totals[arena.count] + n_bytes
        return False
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


cdef void free_rows(Row* rows, int count) noexcept nogil:
    cdef int i
    if rows != NULL:
        for i in range(count):
            free(rows[i].value)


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
