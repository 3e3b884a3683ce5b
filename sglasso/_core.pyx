"""The compiled core: numbers in, numbers and a status code out. It trusts its callers to have validated."""

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON, FLT_EPSILON, LDBL_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, M_PI, NAN, copysign, fabs, isfinite, isnan, log, pow, sin, sqrt
from libc.stdint cimport uint16_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, malloc, qsort
from libc.string cimport memcpy, memset

import numpy as np

# Each file uses only those above it.
include "_engine/kernels/bindings.pxi"

include "_engine/runtime/platform.pxi"
include "_engine/runtime/blas.pxi"
include "_engine/runtime/memory.pxi"
include "_engine/runtime/team.pxi"
include "_engine/runtime/stopping.pxi"
include "_engine/runtime/chunks.pxi"

include "_engine/algebra/rows.pxi"
include "_engine/algebra/cholesky.pxi"
include "_engine/algebra/probes.pxi"
include "_engine/algebra/elimination.pxi"
include "_engine/algebra/log_det.pxi"
include "_engine/algebra/definiteness.pxi"
include "_engine/algebra/random_starts.pxi"
include "_engine/algebra/powers.pxi"
include "_engine/algebra/prox.pxi"

include "_engine/problem/source.pxi"
include "_engine/problem/problem.pxi"
include "_engine/problem/component.pxi"
include "_engine/problem/bound.pxi"
include "_engine/problem/existence.pxi"
include "_engine/problem/screening.pxi"
include "_engine/problem/tiles.pxi"
include "_engine/problem/near_pairs.pxi"
include "_engine/problem/interleaving.pxi"
include "_engine/problem/clusters.pxi"

include "_engine/column/column.pxi"
include "_engine/column/ascent.pxi"
include "_engine/column/working_set.pxi"
include "_engine/column/update.pxi"
include "_engine/column/near_box.pxi"
include "_engine/column/schedule.pxi"
include "_engine/column/batches.pxi"

include "_engine/dense/limits.pxi"
include "_engine/dense/dual.pxi"
include "_engine/dense/filling.pxi"
include "_engine/dense/certificate.pxi"
include "_engine/dense/history.pxi"
include "_engine/dense/ordering.pxi"
include "_engine/dense/run.pxi"
include "_engine/dense/sweep.pxi"
include "_engine/dense/start.pxi"
include "_engine/dense/ascend.pxi"
include "_engine/dense/inverse.pxi"

include "_engine/sparse/blocks.pxi"
include "_engine/sparse/run.pxi"
include "_engine/sparse/sweep.pxi"
include "_engine/sparse/certificate.pxi"
include "_engine/sparse/ascend.pxi"

include "_engine/stripes/dual.pxi"
include "_engine/stripes/rough_source.pxi"
include "_engine/stripes/pairs.pxi"
include "_engine/stripes/step.pxi"
include "_engine/stripes/sweep.pxi"
include "_engine/stripes/certificate.pxi"
include "_engine/stripes/outlook.pxi"
include "_engine/stripes/start.pxi"
include "_engine/stripes/history.pxi"
include "_engine/stripes/iterate.pxi"

include "_engine/newton/model.pxi"
include "_engine/newton/newton.pxi"

include "_engine/batch/lanes.pxi"

include "_engine/driver/dense_route.pxi"
include "_engine/driver/sparse_route.pxi"
include "_engine/driver/stripes_route.pxi"
include "_engine/driver/dispatch.pxi"
include "_engine/driver/solver.pxi"
include "_engine/driver/tiny.pxi"
include "_engine/driver/stack.pxi"

include "_engine/joint/coupling.pxi"
include "_engine/joint/graphs.pxi"
include "_engine/joint/screening.pxi"
include "_engine/joint/column.pxi"
include "_engine/joint/face.pxi"
include "_engine/joint/sweep.pxi"
include "_engine/joint/certificate.pxi"
include "_engine/joint/ascend.pxi"
include "_engine/joint/solver.pxi"


def symmetrize_mask(mask):
    """mask |= mask.T, in tiles. NumPy's transpose would miss the cache at every entry."""
    cdef unsigned char* entries = <unsigned char*>array_data(mask, 1)
    cdef Py_ssize_t p = len(mask), top, left, i, j
    with nogil:
        for top in range(0, p, 32):
            for left in range(top, p, 32):
                for i in range(top, min(top + 32, p)):
                    for j in range(left, min(left + 32, p)):
                        if entries[i * p + j] != entries[j * p + i]:
                            entries[i * p + j] = entries[j * p + i] = 1


def asymmetry(const double[:, ::1] matrix, int part=0, int parts=1):
    """The largest |A_ij - A_ji| / (sqrt|A_ii A_jj| + |A_ij|) in one part; infinite if any is not finite."""
    cdef int p = matrix.shape[0], first = part * STRIP, j
    cdef double[::1] roots = np.empty(p)
    cdef Strip strip = Strip(&matrix[0, 0], &roots[0], p, NULL, NULL, 0)
    cdef double worst = 0
    cdef Interruptible task = Interruptible()
    cdef StopCheck stop = task.stop_check(INFINITY)
    with nogil:
        for j in range(p):
            roots[j] = sqrt(fabs(matrix[j, j]))
        while first < p and not should_stop(&stop):
            worst = max(worst, kernels.check_strip(&strip, first))
            first += parts * STRIP
    task.raise_interruption()
    return worst


def log_det(
    const Py_ssize_t[::1] row_start,
    const int[::1] columns,
    const double[::1] values,
    double room=INFINITY,
    double time_left=INFINITY,
):
    """Of a symmetric CSR matrix, within `room` bytes; NaN if it is not positive definite."""
    cdef Budget budget = Budget(room, 0)
    cdef int p = row_start.shape[0] - 1, i
    cdef Interruptible task = Interruptible()
    cdef StopCheck stop = task.stop_check(seconds() + time_left)
    cdef Arena arena
    cdef double result = NAN
    if values.shape[0] == 0:
        return NAN
    with nogil:
        open_arena(&arena, &budget)
        rows = allocate_rows(&arena, p)
        if not arena.wanted:
            for i in range(p):
                rows[i].size = row_start[i + 1] - row_start[i]
                rows[i].index = <int*>&columns[0] + row_start[i]
                rows[i].value = <double*>&values[0] + row_start[i]
            result = sparse_log_det(rows, p, NO_SPARE, &arena, &stop)
        release_to(&arena, 0)
    task.raise_interruption()
    if arena.wanted:
        raise MemoryError(f"The log determinant needs {arena.wanted:,.0f} bytes")
    if isnan(result) and seconds() >= stop.deadline:
        raise TimeoutError
    return result


def sparse_product(matrix, vectors):
    """Of a Csr and the columns of an array of floats or doubles in C order, in whole panels."""
    cdef CsrView view = view_csr(matrix)
    cdef int p = vectors.shape[0], width = vectors.shape[1]
    cdef bint single = vectors.dtype == np.float32
    result = np.empty_like(vectors)
    cdef void* out = array_data(result, entry_size(single))
    cdef const void* given = array_data(vectors, entry_size(single))
    cdef Py_ssize_t[::1] lines = np.empty(p, np.intp)
    with nogil:
        multiply_vectors(out, view, p, given, width, single, <const void**>&lines[0])
    return result


def extrapolated_values(older, newer, double stride):
    """newer + stride * (newer - older), on the entries of the newer Csr."""
    cdef CsrView before = view_csr(older), now = view_csr(newer)
    cdef int p = len(newer.row_start) - 1, j
    result = np.empty(len(newer.values))
    cdef double* values = matrix_data(result)
    with nogil:
        for j in range(p):
            extrapolate_row(values, &before, &now, j, stride)
    return result


def third_and_fourth_traces(matrix, double time_left):
    """The traces of those powers of a symmetric Csr."""
    cdef CsrView view = view_csr(matrix)
    cdef int p = len(matrix.row_start) - 1, j = 0
    cdef double[::1] square = np.zeros(p), traces = np.zeros(2)
    cdef Interruptible task = Interruptible()
    cdef StopCheck stop = task.stop_check(seconds() + time_left)
    with nogil:
        while j < p and not (j % ROWS_AT_ONCE == 0 and should_stop(&stop)):
            add_row_of_square(&traces[0], view, j, &square[0])
            j += 1
    task.raise_interruption()
    if j < p:
        raise TimeoutError
    return traces[0], traces[1]


def passes_random_starts(matrix):
    """Whether they show a symmetric Csr positive definite, so that tests can try them on any matrix."""
    cdef CsrView view = view_csr(matrix)
    cdef int p = len(matrix.row_start) - 1, i
    cdef Interruptible task = Interruptible()
    cdef StopCheck stop = task.stop_check(INFINITY)
    cdef Arena arena
    open_arena(&arena, NULL)
    cdef Row* rows = allocate_rows(&arena, p)
    if rows == NULL:
        raise MemoryError
    for i in range(p):
        rows[i].size = view.row_start[i + 1] - view.row_start[i]
        rows[i].index, rows[i].value = <int*>view.columns + view.row_start[i], <double*>view.values + view.row_start[i]
    cdef bint has_passed = is_definite_from_random_starts(rows, p, &arena, &stop)
    release_to(&arena, 0)
    task.raise_interruption()
    return has_passed


def invert(double[:, ::1] matrix, double time_left=INFINITY):
    """Replaces a positive definite matrix by its inverse."""
    cdef int p = matrix.shape[0]
    cdef Interruptible task = Interruptible()
    cdef StopCheck stop = task.stop_check(seconds() + time_left)
    cdef Arena arena
    cdef Outcome outcome = BREAKDOWN
    with nogil:
        open_arena(&arena, NULL)
        if isfinite(dense_log_det(&matrix[0, 0], p, p, &stop)):
            outcome = invert_factored(&matrix[0, 0], p, p, &arena, &stop)
    task.raise_interruption()
    if outcome == OUT_OF_MEMORY:
        raise MemoryError(f"The inverse needs {arena.wanted:,.0f} more bytes")
    if outcome != RUNNING and seconds() >= stop.deadline:
        raise TimeoutError
    if outcome != RUNNING:
        raise np.linalg.LinAlgError("The matrix is not positive definite")


def prox_rows(double[:, ::1] rows, double lam):
    """Replaces each row by the prox of lam * (its L1 norm)**2."""
    cdef double[:, ::1] points = np.empty((rows.shape[1], 2))
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
            prox_vector(&rows[i, 0], rows.shape[1], lam, <Breakpoint*>&points[0, 0])


def symmetric_prox_pass(const double[:, ::1] V, double lam, double[::1] u):
    """One pass towards the levels u of the prox over symmetric matrices. Returns the largest move."""
    cdef double[:, ::1] points = np.empty((V.shape[0], 2))
    cdef double moved
    with nogil:
        moved = symmetric_pass(&V[0, 0], V.shape[0], lam, &u[0], <Breakpoint*>&points[0, 0])
    return moved
