"""Sparse matrices as they pass to and from the core."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .validation import FloatArray


class Csr(NamedTuple):
    """A sparse matrix as the core takes and gives it. Building SciPy's takes as long as a small solve."""

    row_start: NDArray[np.intp]
    columns: NDArray[np.intc]
    values: FloatArray

    @classmethod
    def of(cls, matrix: Any) -> "Csr":
        rows = sparse.csr_array(matrix)
        rows.sort_indices()
        return cls(rows.indptr.astype(np.intp), rows.indices.astype(np.intc), rows.data.astype(np.float64))

    def to_scipy(self, copy: bool = True) -> sparse.csr_array:
        p = len(self.row_start) - 1
        row_start = self.row_start.astype(np.intc if len(self.values) < 2**31 else np.intp)
        return sparse.csr_array((self.values, self.columns, row_start), shape=(p, p), copy=copy)
