# A sparse dual point: W as rows of blocks, exactly symmetric after each sweep, and zero wherever it is not stored.

cdef struct SparseDual:
    BlockRow* rows
    bint single  # whether W holds floats rather than doubles
    bint is_filled
    bint is_feasible  # whether a whole sweep has left W in its box
    double* u


cdef inline size_t block_bytes(bint single) noexcept nogil:
    return PANEL * entry_size(single)


cdef inline size_t block_row_bytes(int capacity, bint single) noexcept nogil:
    # With room to align the values to a cache line.
    return capacity * (block_bytes(single) + sizeof(int)) + 64 if capacity else 0


cdef inline Shared charged_row_bytes(int capacity, bint single) noexcept nogil:
    # Rows that grow leave holes in the heap, which can come to a quarter as much again.
    return block_row_bytes(capacity, single) * 5 // 4


cdef inline void* block_at(const BlockRow* row, int b, bint single) noexcept nogil:
    return <char*>row.values + b * block_bytes(single)


cdef void free_block_row(BlockRow* row, bint single, Arena* arena) noexcept nogil:
    free(row.id)
    charge_budget(arena, -charged_row_bytes(row.capacity, single))
    row[0] = BlockRow(0, 0, NULL, NULL)


cdef bint new_block_row(BlockRow* row, int capacity, bint single, Arena* arena) noexcept nogil:
    cdef Shared n_bytes = charged_row_bytes(capacity, single)
    cdef int* ids = <int*>malloc(block_row_bytes(capacity, single)) if affords(arena, n_bytes) else NULL
    if ids == NULL:
        arena.wanted = max(arena.wanted, bytes_held(arena) + n_bytes)
        return False
    charge_budget(arena, n_bytes)
    row[0] = BlockRow(0, capacity, ids, <void*>((<size_t>(ids + capacity) + 63) // 64 * 64))
    return True


cdef bint reserve_blocks(BlockRow* row, int count, bint single, Arena* arena) noexcept nogil:
    cdef BlockRow larger
    if count <= row.capacity:
        return True
    if not new_block_row(&larger, count + count // 4 + 3, single, arena):
        return False
    larger.count = row.count
    if row.count:
        memcpy(larger.id, row.id, row.count * sizeof(int))
        memcpy(larger.values, row.values, row.count * block_bytes(single))
    free_block_row(row, single, arena)
    row[0] = larger
    return True


cdef void* find_or_add_block(BlockRow* row, int id, bint single, Arena* arena) noexcept nogil:
    # NULL if there is no room.
    cdef int b = kernels.find_block(row, id)
    if b == row.count:
        if not reserve_blocks(row, b + 1, single, arena):
            return NULL
        row.id[b], row.count = id, b + 1
        memset(block_at(row, b, single), 0, block_bytes(single))
    return block_at(row, b, single)


cdef void set_sparse_entry(SparseDual* dual, int j, int i, double value, Arena* arena) noexcept nogil:
    cdef void* block = find_or_add_block(&dual.rows[j], i // PANEL, dual.single, arena)
    if block != NULL:
        store_entry(block, i % PANEL, value, dual.single)


cdef inline double sparse_entry(const SparseDual* dual, int j, int i) noexcept nogil:
    cdef const BlockRow* row = &dual.rows[j]
    cdef int b = kernels.find_block(row, i // PANEL)
    return load_entry(block_at(row, b, dual.single), i % PANEL, dual.single) if b < row.count else 0


cdef SparseDual open_sparse_dual(Component* component) noexcept nogil:
    cdef int p = component.problem.p
    cdef BlockRow* rows = <BlockRow*>allocate_zeroed(&component.arena, padded_length(p) * sizeof(BlockRow))
    return SparseDual(rows, False, False, False, allocate_doubles(&component.arena, p))


cdef void empty_sparse_dual(Component* component, SparseDual* dual) noexcept nogil:
    cdef int j
    dual.is_filled = dual.is_feasible = False
    if dual.rows == NULL:
        return
    for j in range(component.problem.p):
        free_block_row(&dual.rows[j], dual.single, &component.arena)


cdef double count_blocks(const SparseDual* dual, int p) noexcept nogil:
    cdef double total = 0
    cdef int j
    for j in range(p):
        total += dual.rows[j].count
    return total


cdef void widen_sparse_dual(Component* component, SparseDual* dual) noexcept nogil:
    # If memory runs out, the rows that are left are lost.
    cdef BlockRow wide
    cdef BlockRow* row
    cdef int j, e
    for j in range(component.problem.p):
        row, wide = &dual.rows[j], BlockRow(0, 0, NULL, NULL)
        if not component.arena.wanted and reserve_blocks(&wide, row.count, False, &component.arena):
            wide.count = row.count
            memcpy(wide.id, row.id, row.count * sizeof(int))
            for e in range(row.count * PANEL):
                (<double*>wide.values)[e] = (<float*>row.values)[e]
        free_block_row(row, True, &component.arena)
        row[0] = wide
    dual.single = False


cdef void expand_sparse_row(const SparseDual* dual, int j, void* out, Py_ssize_t length, bint single) noexcept nogil:
    # Into a dense, padded row of either type.
    cdef const BlockRow* row = &dual.rows[j]
    cdef int b, e
    memset(out, 0, length * entry_size(single))
    for b in range(row.count):
        for e in range(PANEL):
            store_entry(out, row.id[b] * PANEL + e, load_entry(row.values, b * PANEL + e, dual.single), single)
