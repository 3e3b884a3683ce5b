# Memory without the GIL: stacks of aligned blocks, charged to one budget.

cdef enum:
    MOST_BLOCKS = 96

cdef struct Budget:
    # In bytes, for all the threads of a solve.
    double limit
    Shared held

cdef struct Arena:
    # One thread's blocks, which are freed in the reverse order of their allocation.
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


cdef inline void charge_budget(Arena* arena, Shared n_bytes) noexcept nogil:
    if arena.budget != NULL:
        shared_add(&arena.budget.held, n_bytes)


cdef inline void record_shortage(Arena* arena, double n_bytes) noexcept nogil:
    arena.wanted = max(arena.wanted, bytes_held(arena)) + n_bytes


cdef void* charged_block(Arena* arena, size_t n_bytes) noexcept nogil:
    cdef void* block = aligned_block(max(n_bytes, <size_t>1)) if affords(arena, n_bytes) else NULL
    if block == NULL:
        record_shortage(arena, n_bytes)
    else:
        charge_budget(arena, n_bytes)
    return block


cdef void free_charged(Arena* arena, void* block, size_t n_bytes) noexcept nogil:
    if block != NULL:
        free_block(block)
        charge_budget(arena, -<Shared>n_bytes)


cdef bint grow_block(Arena* arena, void** block, size_t* capacity, size_t n_bytes, size_t kept_bytes) noexcept nogil:
    # Replaces a charged block that is too small by one with room to spare, and keeps its first bytes.
    if n_bytes <= capacity[0]:
        return True
    cdef void* larger = charged_block(arena, n_bytes + n_bytes // 4)
    if larger == NULL:
        return False
    if kept_bytes:
        memcpy(larger, block[0], kept_bytes)
    free_charged(arena, block[0], capacity[0])
    block[0], capacity[0] = larger, n_bytes + n_bytes // 4
    return True


cdef void* allocate(Arena* arena, size_t n_bytes) noexcept nogil:
    # Callers allocate all that they need, then test arena.wanted once.
    if arena.count == MOST_BLOCKS:
        record_shortage(arena, n_bytes)
        return NULL
    cdef void* block = charged_block(arena, n_bytes)
    if block != NULL:
        arena.blocks[arena.count], arena.sizes[arena.count] = block, n_bytes
        arena.count += 1
    return block


cdef void* allocate_zeroed(Arena* arena, size_t n_bytes) noexcept nogil:
    cdef void* block = allocate(arena, n_bytes)
    if block != NULL:
        memset(block, 0, n_bytes)
    return block


cdef inline double* allocate_doubles(Arena* arena, size_t count) noexcept nogil:
    return <double*>allocate_zeroed(arena, count * sizeof(double))


cdef inline int* allocate_ints(Arena* arena, size_t count) noexcept nogil:
    return <int*>allocate_zeroed(arena, count * sizeof(int))


cdef void release_to(Arena* arena, int mark) noexcept nogil:
    # Frees all that was allocated since arena.count was `mark`.
    while arena.count > mark:
        arena.count -= 1
        free_charged(arena, arena.blocks[arena.count], arena.sizes[arena.count])


cdef void* array_data(array, Py_ssize_t item_size) except NULL:
    # Of an array in C order, which must outlive the pointer. Making a typed view takes ten times as long.
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void* data = view.buf if view.itemsize == item_size else NULL
    PyBuffer_Release(&view)
    if data == NULL:
        raise TypeError("The array has the wrong type")
    return data


cdef inline Py_ssize_t padded_length(Py_ssize_t n) noexcept nogil:
    # An odd number of panels keeps the entries of one column out of the same cache set.
    cdef Py_ssize_t panels = (n + PANEL - 1) // PANEL
    return PANEL * (panels + 1 if panels % 8 == 0 else panels)
