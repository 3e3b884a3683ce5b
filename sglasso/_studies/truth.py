"""A true precision matrix, with what is needed to score many estimates of it quickly."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from .._base import validation as check
from .._base.csr import Csr, symmetric_csr
from .._base.labels import aligned
from .._base.resources import require_memory
from .._base.validation import FloatArray, MatrixLike
from .._solving.solution import Solution, sparse_log_det
from .inverse import DenseInverse, FactoredInverse, SolvedInverse, factorize, sparse_inverse

# One sparse matrix with no repeated entry, or dense ones with any number of leading axes.
Estimates: TypeAlias = FloatArray | sparse.csr_array

# Up to this size, dense factorisations are the quicker ones.
LARGEST_DENSE = 200
# Up to this size, the dense inverse is small, and quicker than a sparse one.
LARGEST_INVERTED = 1_500


class EdgeScores(NamedTuple):
    """Scores over the pairs of variables. A ratio of zero to zero is 1 for the first three, and 0 for `mcc`.

    Attributes
    ----------
    precision
        The share of the estimated edges that are true.
    recall
        The share of the true edges that are found.
    f1
        The harmonic mean of those two.
    mcc
        Matthews correlation, from −1 to 1.
    """

    precision: float | np.ndarray
    recall: float | np.ndarray
    f1: float | np.ndarray
    mcc: float | np.ndarray


class Truth:
    """A symmetric matrix. A large, sparse one is made dense only to meet dense estimates."""

    def __init__(self, precision: MatrixLike, name: str) -> None:
        self.name = name
        if check.is_sparse(precision):
            self._given = symmetric_csr(precision, name).to_scipy(copy=False)
        else:
            self._given = check.symmetric_matrix(aligned(precision, name), name)
        self.p: int = self._given.shape[0]

    @cached_property
    def precision(self) -> sparse.csr_array:
        return sparse.csr_array((self._given + self._given.T) / 2)

    @cached_property
    def dense(self) -> FloatArray:
        return check.real_array(self._given, self.name)

    @property
    def is_full(self) -> bool:
        """Whether it has too many edges to gain from sparse factorisations."""
        return bool(self.precision.nnz > self.p**2 / 20)

    @cached_property
    def degrees(self) -> FloatArray:
        return np.bincount(self.precision.indices, np.abs(self.precision.data), self.p).astype(float)

    @cached_property
    def mean_square_diagonal(self) -> float:
        return float(np.mean(self.precision.diagonal() ** 2))

    @cached_property
    def lu(self) -> SuperLU:
        return factorize(self.precision)

    @cached_property
    def log_det(self) -> float:
        return float(log_det(self.dense if self.p <= LARGEST_DENSE else self.precision, self.name))

    def require_definite(self) -> None:
        _ = self.log_det

    @cached_property
    def _covariance(self) -> FloatArray:
        require_memory(24 * self.p**2, f"The inverse of {self.name}")
        return np.linalg.inv(self.dense)

    @cached_property
    def inverse(self) -> DenseInverse | FactoredInverse | SolvedInverse:
        if self.is_full:
            return DenseInverse(self._covariance)
        if self.p <= LARGEST_INVERTED:
            return DenseInverse(self.lu.solve(np.eye(self.p)))
        return sparse_inverse(self.precision, self.lu)

    @cached_property
    def _moments(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For each variable, Ω₀'s diagonal entry, its variance, and the squares of its edges."""
        diagonal, squares = self.precision.diagonal(), np.bincount(self.precision.indices, self.precision.data**2)
        return diagonal, self.inverse.diagonal(), squares - diagonal**2

    def unlinked_losses(self, solution: Solution) -> tuple[float, float]:
        """The most that the variables with no edge add to the KL loss, and to the square of the Frobenius loss."""
        estimate = solution.precision_sparse
        unlinked = np.diff(estimate.indptr) == 1
        own, (diagonal, variances, squares) = estimate.diagonal()[unlinked], (each[unlinked] for each in self._moments)
        kl = own * variances - 1 - np.log(own / diagonal)
        return float(kl.sum()), float(np.sum((own - diagonal) ** 2 + squares))

    def kl(self, estimates: Estimates, log_dets: float | FloatArray) -> FloatArray:
        excess = self.log_det - log_dets
        if check.is_sparse(estimates):
            return np.add(excess, self.inverse.trace_with(estimates)) - self.p
        # Unlike BLAS, einsum rounds a row the same wherever it stands in the stack.
        return excess + np.einsum("...i,i", self._flat(estimates), self._covariance.ravel()) - self.p

    def frobenius(self, estimates: Estimates) -> FloatArray:
        errors = (estimates - self.precision).data if check.is_sparse(estimates) else self._flat(estimates - self.dense)
        return np.sqrt(np.einsum("...i,...i->...", errors, errors))

    @cached_property
    def _edges(self) -> sparse.csr_array:
        return sparse.triu(self.precision != 0, 1, "csr")

    @cached_property
    def _pair_masks(self) -> FloatArray:
        """Two columns over the flattened matrix: the edges, and the non-edges, above the diagonal."""
        upper = np.triu(np.ones((self.p, self.p), dtype=bool), 1)
        masks = np.column_stack([(upper & (self.dense != 0)).ravel(), (upper & (self.dense == 0)).ravel()])
        return masks.astype(np.float32 if self.p < 4096 else np.float64)

    def edge_counts(self, estimates: Estimates) -> FloatArray:
        """True and false edges, on the last axis."""
        if check.is_sparse(estimates):
            found = sparse.triu(estimates != 0, 1, "csr")
            hits = found.multiply(self._edges).count_nonzero()
            return np.array([hits, found.nnz - hits], dtype=float)
        return (self._flat(estimates) != 0).astype(self._pair_masks.dtype) @ self._pair_masks

    def edge_scores(self, counts: FloatArray) -> EdgeScores:
        hits, strays = np.moveaxis(counts.astype(float), -1, 0)
        edges = self._edges.nnz if check.is_sparse(self._given) else int(np.count_nonzero(np.triu(self._given, 1)))
        non_edges = self.p * (self.p - 1) / 2 - edges
        found, misses, rejections = hits + strays, edges - hits, non_edges - strays
        spread = np.sqrt(found * edges * non_edges * (misses + rejections))
        return EdgeScores(
            _ratio(hits, found, 1),
            _ratio(hits, edges, 1),
            _ratio(2 * hits, found + edges, 1),
            _ratio(hits * rejections - strays * misses, spread, 0),
        )

    @cached_property
    def top_non_edge(self) -> tuple[int, int] | None:
        degrees, order = self.degrees, np.argsort(-self.degrees)
        # With the columns by falling degree, a row's first gap is that variable's best partner.
        taken = sparse.csr_array(abs(self.precision) + sparse.identity(self.p))[:, order]
        taken.sort_indices()
        rows = np.repeat(np.arange(self.p), np.diff(taken.indptr))
        gaps = np.bincount(rows[taken.indices == np.arange(taken.nnz) - taken.indptr[rows]], minlength=self.p)
        sums = degrees + np.append(degrees[order], -np.inf)[gaps]
        if sums.max() == -np.inf:
            return None
        # Sums that differ only by rounding are ties, and go to the first in column-major order.
        least = sums.max() * (1 - 1e-12)
        first = int(np.argmax(sums >= least))
        is_partner = degrees[first] + degrees >= least
        is_partner[order[taken.indices[rows == first]]] = False
        return first, int(is_partner.argmax())

    def recovered(self, estimates: Estimates) -> FloatArray:
        """1 where the top non-edge is estimated as zero, else 0; NaN if the graph is complete."""
        if self.top_non_edge is None:
            return np.full(estimates.shape[:-2], np.nan)
        first, second = self.top_non_edge
        entries = estimates[first, second] if check.is_sparse(estimates) else estimates[..., first, second]
        return np.equal(entries, 0).astype(float)

    def _flat(self, estimates: FloatArray) -> FloatArray:
        return estimates.reshape(*estimates.shape[:-2], self.p * self.p)


def estimate_of(solution: Solution) -> Estimates:
    """In the form that is quicker to score."""
    return solution.precision if solution.p <= LARGEST_DENSE else solution.precision_sparse


def log_det(matrices: Estimates, name: str) -> FloatArray:
    """Only the lower triangle is read."""
    if check.is_sparse(matrices):
        value = sparse_log_det(Csr.of(sparse.tril(matrices) + sparse.tril(matrices, -1).T))
        if not np.isnan(value):
            return np.array(value)
    else:
        with suppress(np.linalg.LinAlgError):
            return 2 * np.log(np.linalg.cholesky(matrices).diagonal(axis1=-2, axis2=-1)).sum(axis=-1)
    raise ValueError(f"{name} must be positive definite")


def _ratio(top: FloatArray, bottom: float | FloatArray, empty: float) -> float | FloatArray:
    return np.where(bottom == 0, empty, top / np.where(bottom == 0, 1, bottom))[()]
