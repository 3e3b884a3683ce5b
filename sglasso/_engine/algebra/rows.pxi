# Sparse matrices: as rows that can grow, and as read-only views of the caller's CSR arrays.

cdef enum:
    ENTRY_BYTES = 12  # a value and an index

cdef struct CsrView:
    const Py_ssize_t* row_start  # NULL for no matrix
    const int* columns  # sorted within each row
    const double* values


cdef struct Ranked:
    double size
    int index


cdef int by_falling_size(const void* left, const void* right) noexcept nogil:
    # Ties go by index, so that the order does not depend on the C library's sort.
    cdef Ranked a = (<const Ranked*>left)[0], b = (<const Ranked*>right)[0]
    return (a.size < b.size) - (a.size > b.size) or a.index - b.index


cdef CsrView view_csr(matrix) except *:
    # Of a Csr, which must outlive the view, or of None.
    if matrix is None:
        return CsrView(NULL, NULL, NULL)
    cdef const Py_ssize_t[::1] row_start = matrix.row_start
    cdef const int[::1] columns = matrix.columns
    cdef const double[::1] values = matrix.values
    if values.shape[0] == 0:
        return CsrView(&row_start[0], NULL, NULL)
    return CsrView(&row_start[0], &columns[0], &values[0])


cdef inline const double* find_in_csr(const CsrView* matrix, int row, int column) noexcept nogil:
    # NULL if the entry is not stored.
    cdef Py_ssize_t start = matrix.row_start[row]
    cdef int size = <int>(matrix.row_start[row + 1] - start)
    if size == 0:
        return NULL
    cdef int place = count_below(matrix.columns + start, size, column)
    return matrix.values + start + place if place < size and matrix.columns[start + place] == column else NULL


cdef void extrapolate_row(double* out, const CsrView* older, const CsrView* newer, int j, double stride) noexcept nogil:
    # `out` is laid out like the newer values. One that would change its sign stops at zero, or stays on the diagonal.
    cdef Py_ssize_t at = older.row_start[j], end = older.row_start[j + 1], e
    cdef double now, before, moved
    for e in range(newer.row_start[j], newer.row_start[j + 1]):
        while at < end and older.columns[at] < newer.columns[e]:
            at += 1
        now, before = newer.values[e], older.values[at] if at < end and older.columns[at] == newer.columns[e] else 0
        moved = now + stride * (now - before)
        if moved * now > 0:
            out[e] = moved
        else:
            out[e] = now if newer.columns[e] == j else 0


cdef inline Row* allocate_rows(Arena* arena, int count) noexcept nogil:
    # The entries live outside the arena: free_rows must come before release.
    return <Row*>allocate_zeroed(arena, count * sizeof(Row))


cdef bint reserve_row(Row* row, int size, Arena* arena) noexcept nogil:
    if size <= row.capacity:
        return True
    cdef int capacity = size + size // 2 + 6
    cdef size_t growth = <size_t>(capacity - row.capacity) * ENTRY_BYTES
    cdef double* value = <double*>malloc(<size_t>capacity * ENTRY_BYTES) if affords(arena, growth) else NULL
    if value == NULL:
        arena.wanted = max(arena.wanted, bytes_held(arena) + growth)
        return False
    charge_budget(arena, growth)
    if row.size:
        memcpy(value, row.value, row.size * sizeof(double))
        memcpy(value + capacity, row.index, row.size * sizeof(int))
    free(row.value)
    row.value, row.index, row.capacity = value, <int*>(value + capacity), capacity
    return True


cdef inline void append_entry(Row* row, int index, double value, Arena* arena) noexcept nogil:
    if row.size < row.capacity or reserve_row(row, row.size + 1, arena):
        row.index[row.size] = index
        row.value[row.size] = value
        row.size += 1


cdef inline void append_pair(Row* rows, int i, int j, double value, Arena* arena) noexcept nogil:
    append_entry(&rows[j], i, value, arena)
    if i != j:
        append_entry(&rows[i], j, value, arena)


cdef void empty_rows(Row* rows, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        rows[i].size = 0


cdef void free_rows(Row* rows, int count, Arena* arena) noexcept nogil:
    # The arena is NULL if its budget no longer matters.
    cdef Shared capacity = 0
    cdef int i
    if rows == NULL:
        return
    for i in range(count):
        capacity += rows[i].capacity
        free(rows[i].value)
    if arena != NULL:
        charge_budget(arena, -capacity * ENTRY_BYTES)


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


cdef inline double diagonal_entry(const Row* matrix, int i) noexcept nogil:
    cdef int e
    for e in range(matrix[i].size):
        if matrix[i].index[e] == i:
            return matrix[i].value[e]
    return 0


cdef inline double scaled_row_sum(const Row* row, const double* scale) noexcept nogil:
    cdef double total = 0
    cdef int e
    for e in range(row.size):
        total += fabs(row.value[e]) * scale[row.index[e]]
    return total


cdef void permute_rows(Row* rows, int p, const int* order, const int* position, Row* scratch) noexcept nogil:
    # Variable order[k] becomes k, and position is the inverse of that. Rows end up unsorted.
    cdef int i, e
    memcpy(scratch, rows, p * sizeof(Row))
    for i in range(p):
        rows[i] = scratch[order[i]]
        for e in range(rows[i].size):
            rows[i].index[e] = position[rows[i].index[e]]


cdef inline int count_below(const int* ordered, int count, int value) noexcept nogil:
    cdef int low = 0, half
    while count > 1:
        half = count // 2
        low += half * (ordered[low + half - 1] < value)
        count -= half
    return low + (count > 0 and ordered[low] < value)


cdef int ascending(const void* left, const void* right) noexcept nogil:
    return (<const int*>left)[0] - (<const int*>right)[0]


cdef void sort_ints(int* values, int count) noexcept nogil:
    cdef int e, slot, value
    if count > 32:
        qsort(values, count, sizeof(int), ascending)
        return
    for e in range(1, count):
        slot, value = e, values[e]
        while slot and values[slot - 1] > value:
            values[slot] = values[slot - 1]
            slot -= 1
        values[slot] = value
