# By-value wrappers of SciPy's BLAS and LAPACK. Matrices are in Fortran order.

from scipy.linalg.cython_blas cimport dgemm, dsyrk, dtrsm, sgemm
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

include "blas_int.pxi"


cdef void subtract_product(
    char* transpose_b, blas_int m, blas_int n, blas_int k, double* a, double* b, double* c, blas_int ld
) noexcept nogil:
    # c -= a @ b, or a @ b.T
    cdef double minus = -1, one = 1
    dgemm("N", transpose_b, &m, &n, &k, &minus, a, &ld, b, &ld, &one, c, &ld)


cdef void row_products(
    blas_int m, blas_int n, blas_int k, const double* a, const double* b, double* c, blas_int ldc
) noexcept nogil:
    # In C order: c[:m, :n] = a @ b.T, for contiguous a and b of k columns
    cdef double one = 1, zero = 0
    dgemm("T", "N", &n, &m, &k, &one, <double*>b, &k, <double*>a, &k, &zero, c, &ldc)


cdef void add_row_products(
    blas_int m, blas_int n, blas_int k, double weight, double* a, double* b, blas_int ld, double* c, blas_int ldc
) noexcept nogil:
    # In C order: c[:m, :n] += weight * a[:, :k] @ b[:, :k].T, for a and b of ld columns
    cdef double one = 1
    dgemm("T", "N", &n, &m, &k, &weight, b, &ld, a, &ld, &one, c, &ldc)


cdef void subtract_square(blas_int n, blas_int k, double* a, double* c, blas_int ld) noexcept nogil:
    # tril(c) -= tril(a @ a.T)
    cdef double minus = -1, one = 1
    dsyrk("L", "N", &n, &k, &minus, a, &ld, &one, c, &ld)


cdef void float_row_products(blas_int m, blas_int n, blas_int k, float* a, float* b, float* c) noexcept nogil:
    # In C order: c = a @ b.T, all contiguous
    cdef float one = 1, zero = 0
    sgemm("T", "N", &n, &m, &k, &one, b, &k, a, &k, &zero, c, &n)


cdef void add_float_row_products(
    blas_int m, blas_int n, blas_int k, float weight, float* a, float* b, blas_int ld, float* c
) noexcept nogil:
    # In C order: c += weight * a[:, :k] @ b[:, :k].T, for a and b of ld columns
    cdef float one = 1
    sgemm("T", "N", &n, &m, &k, &weight, b, &ld, a, &ld, &one, c, &n)


cdef void divide_by_transpose(blas_int m, blas_int n, double* lower, double* b, blas_int ld) noexcept nogil:
    # b = b @ inv(lower.T)
    cdef double one = 1
    dtrsm("R", "L", "T", "N", &m, &n, &one, lower, &ld, b, &ld)


cdef bint factor_in_place(blas_int n, double* a, blas_int ld) noexcept nogil:
    # tril(a) = cholesky(a); false if a is not positive definite
    cdef blas_int info = 0
    dpotrf("L", &n, a, &ld, &info)
    return info == 0


cdef void solve_factored(blas_int n, blas_int count, double* lower, blas_int ld, double* b) noexcept nogil:
    # b = inv(lower @ lower.T) @ b, for a contiguous b
    cdef blas_int info = 0
    dpotrs("L", &n, &count, lower, &ld, b, &n, &info)
