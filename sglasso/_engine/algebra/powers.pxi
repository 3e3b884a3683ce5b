# What scores need of a symmetric sparse matrix: its products with vectors, and the traces of its powers.

VECTORS_IN_PANEL = PANEL


cdef void multiply_vectors(
    void* out, CsrView matrix, int p, const void* vectors, int width, bint single, const void** lines
) noexcept nogil:
    # out = matrix @ vectors, whose width is whole panels. `lines` is scratch, with a place for each entry of a row.
    cdef Py_ssize_t j, e, start
    cdef int count
    for j in range(p):
        start, count = matrix.row_start[j], <int>(matrix.row_start[j + 1] - matrix.row_start[j])
        for e in range(count):
            lines[e] = entry_address(vectors, <Py_ssize_t>matrix.columns[start + e] * width, single)
        storage_of(single).combine(entry_address(out, j * width, single), lines, matrix.values + start, count, width)


cdef void add_row_of_square(double* traces, CsrView matrix, int j, double* square) noexcept nogil:
    # Adds row j's part of the traces of the third and fourth powers. `square` is scratch, and is zero before and after.
    cdef const Py_ssize_t* start = matrix.row_start
    cdef const int* columns = matrix.columns
    cdef double third = 0, fourth = 0, factor
    cdef Py_ssize_t e, f
    for e in range(start[j], start[j + 1]):
        factor = matrix.values[e]
        for f in range(start[columns[e]], start[columns[e] + 1]):
            square[columns[f]] += factor * matrix.values[f]
    for e in range(start[j], start[j + 1]):
        third += matrix.values[e] * square[columns[e]]
    for e in range(start[j], start[j + 1]):
        for f in range(start[columns[e]], start[columns[e] + 1]):
            fourth += square[columns[f]] * square[columns[f]]
            square[columns[f]] = 0
    traces[0] += third
    traces[1] += fourth
