"""The inverse Σ of a large, sparse precision matrix, as far as a KL loss needs it: its diagonal, and traces."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from .._base.validation import FloatArray

# Entries of the inverse factor under this level, for a unit diagonal, are dropped. That moves a trace by less than
# it for each variable, far under what `tol` leaves in an estimate.
DROP_LEVEL = 1e-10
# The factor may have this many entries in all, or for each variable. A lattice takes about 150 for each.
MOST_ENTRIES, MOST_ENTRIES_PER_VARIABLE = 10_000_000, 250
_DENSE_BLOCK = 128
_ROWS_AT_ONCE = 1_024
_ENTRIES_AT_ONCE = 2_000_000


def factorize(precision: sparse.csr_array) -> SuperLU:
    """Ω = P L D Lᵀ Pᵀ, where U is D Lᵀ. The samples of a seed depend on this ordering, so it must not change."""
    return splu(precision.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def cholesky_factor(lu: SuperLU) -> sparse.csr_array:
    """P L √D"""
    return sparse.csr_array(lu.L.multiply(np.sqrt(lu.U.diagonal())))[lu.perm_r]


class DenseInverse(NamedTuple):
    matrix: FloatArray

    def diagonal(self) -> FloatArray:
        return self.matrix.diagonal()

    def trace_with(self, estimate: sparse.csr_array) -> float:
        p = len(self.matrix)
        places = np.repeat(np.arange(0, p * p, p), np.diff(estimate.indptr)) + estimate.indices
        # It is symmetric, so it may be read in whichever order it is stored.
        return float(self.matrix.ravel(order="K").take(places) @ estimate.data)


class FactoredInverse(NamedTuple):
    """Σ = root @ root.T. The root is sparse on trees and clusters, and wherever Σ decays away from the graph."""

    root: sparse.csr_array

    def diagonal(self) -> FloatArray:
        return np.ravel(self.root.multiply(self.root).sum(axis=1))

    def trace_with(self, estimate: sparse.csr_array) -> float:
        strips = _strips(estimate.shape[0], _ROWS_AT_ONCE)
        return float(sum((estimate[rows] @ self.root).multiply(self.root[rows]).sum() for rows in strips))


class SolvedInverse(NamedTuple):
    """For any other Σ. It keeps nothing, but each trace costs p solves."""

    lu: SuperLU

    def diagonal(self) -> FloatArray:
        return self._diagonal_of_product(sparse.csr_array(sparse.identity(self.lu.shape[0])))

    def trace_with(self, estimate: sparse.csr_array) -> float:
        return float(self._diagonal_of_product(estimate).sum())

    def _diagonal_of_product(self, matrix: sparse.csr_array) -> FloatArray:
        p = matrix.shape[0]
        strips = _strips(p, max(1, _ENTRIES_AT_ONCE // p))
        return np.concatenate([self.lu.solve(matrix[rows].toarray().T)[rows].diagonal().copy() for rows in strips])


def sparse_inverse(precision: sparse.csr_array, lu: SuperLU) -> FactoredInverse | SolvedInverse:
    p = precision.shape[0]
    scale = sparse.diags(precision.diagonal() ** -0.5)
    # Of Ω with its diagonal scaled to one, so that the level has no units.
    upper = sparse.csr_array(sparse.csr_array(scale @ cholesky_factor(lu))[np.argsort(lu.perm_r)].T)
    root = _triangular_inverse(upper, max(MOST_ENTRIES, MOST_ENTRIES_PER_VARIABLE * p))
    return SolvedInverse(lu) if root is None else FactoredInverse(sparse.csr_array(scale @ root[lu.perm_r]))


def _triangular_inverse(upper: sparse.csr_array, room: int) -> sparse.csr_array | None:
    """By halves: [[A, C], [0, B]] has the inverse [[A⁻¹, −A⁻¹ C B⁻¹], [0, B⁻¹]]. None if it has over `room` entries."""
    size = upper.shape[0]
    if size <= _DENSE_BLOCK:
        return _thinned(sparse.csr_array(linalg.solve_triangular(upper.toarray(), np.eye(size))))
    half = size // 2
    if (second := _triangular_inverse(upper[half:, half:], room)) is None:
        return None
    if (first := _triangular_inverse(upper[:half, :half], room - second.nnz)) is None:
        return None
    room -= first.nnz + second.nnz
    coupling, strips = -upper[:half, half:], []
    for rows in _strips(half, _ROWS_AT_ONCE):
        corner = _thinned(_thinned(first[rows] @ coupling) @ second)
        if (room := room - corner.nnz) < 0:
            return None
        strips.append(sparse.hstack([first[rows], corner], "csr"))
    strips.append(sparse.hstack([sparse.csr_array((size - half, half)), second], "csr"))
    return sparse.csr_array(sparse.vstack(strips, "csr"))


def _thinned(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.data[np.abs(matrix.data) < DROP_LEVEL] = 0
    matrix.eliminate_zeros()
    return matrix


def _strips(size: int, width: int) -> list[slice]:
    return [slice(first, min(first + width, size)) for first in range(0, size, width)]
