"""Sets of pairs of variables, small enough to compute with at once. So nothing of p × p is formed."""

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._base.validation import FloatArray
from .._data.samples import Indices

TILE_SIDE = 512
# Listed pairs are taken in runs that gather this many numbers.
ENTRIES_PER_RUN = 500_000


class Tile(NamedTuple):
    """All pairs of some rows and some columns."""

    rows: slice
    columns: slice

    def ends(self, vector: FloatArray) -> tuple[FloatArray, FloatArray]:
        return vector[self.rows, None], vector[self.columns]

    def entries(self, matrix: sparse.csr_array) -> FloatArray:
        return np.asarray(matrix[self.rows, self.columns].toarray())

    def products(self, left: FloatArray, right: FloatArray) -> FloatArray:
        return left[self.rows] @ right[self.columns].T

    def above_diagonal(self, values: np.ndarray) -> np.ndarray:
        """The tile's values, with zeros on and below the diagonal of the whole matrix."""
        return np.triu(values, 1) if self.rows == self.columns else values


class Listed(NamedTuple):
    """Single pairs."""

    rows: Indices
    columns: Indices

    def ends(self, vector: FloatArray) -> tuple[FloatArray, FloatArray]:
        return vector[self.rows], vector[self.columns]

    def entries(self, matrix: sparse.csr_array) -> FloatArray:
        return np.ravel(matrix[self.rows, self.columns]) if len(self.rows) else np.empty(0)

    def products(self, left: FloatArray, right: FloatArray) -> FloatArray:
        return np.asarray(np.einsum("ij,ij->i", left[self.rows], right[self.columns]))

    def runs(self, entries_each: int) -> list["Listed"]:
        """At least one, even if it is empty."""
        count = 1 + len(self.rows) * entries_each // ENTRIES_PER_RUN
        return list(map(Listed, np.array_split(self.rows, count), np.array_split(self.columns, count)))

    def symmetric(self, values: np.ndarray, p: int) -> sparse.csr_array:
        """The matrix with these values at the pairs, which lie above the diagonal, and at their mirror images."""
        upper = sparse.csr_array((values, (self.rows, self.columns)), shape=(p, p))
        return sparse.csr_array(upper + upper.T)


Pairs: TypeAlias = Tile | Listed


def tiles(p: int) -> list[Tile]:
    """They cover the diagonal and what is above it."""
    parts = [slice(first, min(first + TILE_SIDE, p)) for first in range(0, p, TILE_SIDE)]
    return [Tile(rows, columns) for k, rows in enumerate(parts) for columns in parts[k:]]


def pairs_of(matrix: sparse.csr_array) -> Listed:
    """Those above the diagonal at which it is not zero, in row order."""
    rows, columns = sparse.triu(matrix, 1, format="csr").sorted_indices().nonzero()
    return Listed(rows.astype(np.intp), columns.astype(np.intp))
