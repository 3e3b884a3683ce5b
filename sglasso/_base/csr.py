"""Sparse matrices as they pass to and from the core."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .validation import ROUNDING_ASYMMETRY, FloatArray, MatrixLike, SparseMatrix, real_array


class Csr(NamedTuple):
    """A sparse matrix as the core takes and gives it. Building SciPy's takes as long as a small solve."""

    row_start: NDArray[np.intp]
    columns: NDArray[np.intc]
    values: FloatArray

    @classmethod
    def of(cls, matrix: MatrixLike) -> "Csr":
        rows = sparse.csr_array(matrix)
        rows.sort_indices()
        return cls(rows.indptr.astype(np.intp), rows.indices.astype(np.intc), rows.data.astype(np.float64))

    def rows(self) -> NDArray[np.intp]:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.row_start) - 1), np.diff(self.row_start))

    def to_scipy(self, copy: bool = True) -> sparse.csr_array:
        p = len(self.row_start) - 1
        row_start = self.row_start.astype(np.intc if len(self.values) < 2**31 else np.intp)
        return sparse.csr_array((self.values, self.columns, row_start), shape=(p, p), copy=copy)


def symmetric_csr(value: SparseMatrix, name: str, size: int | None = None) -> Csr:
    """What `symmetric_matrix` is for a dense matrix. Repeated entries are added up, as in SciPy."""
    if size is not None and value.shape != (size, size):
        raise ValueError(f"{name} must have shape {(size, size)}, not {value.shape}")
    if len(value.shape) != 2 or value.shape[0] != value.shape[1] or value.shape[0] == 0:
        raise ValueError(f"{name} must be a square, non-empty matrix, but its shape is {value.shape}")
    given = sparse.coo_array(value)
    matrix = sparse.csr_array((real_array(given.data, name), (given.row, given.col)), shape=given.shape)
    del given
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        e = np.isfinite(entries.data).argmin()
        raise ValueError(f"{name} must be finite, but {name}[{entries.row[e]}, {entries.col[e]}] is {entries.data[e]}")
    difference = (matrix - matrix.T).tocoo()
    if difference.nnz:
        rows, columns, roots = difference.row, difference.col, np.sqrt(np.abs(matrix.diagonal()))
        scale = roots[rows] * roots[columns] + np.abs(np.ravel(matrix[rows, columns]))
        if (is_beyond := np.abs(difference.data) > ROUNDING_ASYMMETRY * scale).any():
            i, j = rows[is_beyond.argmax()], columns[is_beyond.argmax()]
            raise ValueError(
                f"{name} must be symmetric, but {name}[{i}, {j}] is {matrix[i, j]} "
                f"and {name}[{j}, {i}] is {matrix[j, i]}"
            )
        matrix = matrix / 2 + matrix.T / 2
    matrix.eliminate_zeros()
    return Csr.of(matrix)
