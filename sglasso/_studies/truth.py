"""A true precision matrix, with what is needed to score many estimates of it quickly."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.validation import FloatArray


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
    """Estimates are dense, with any number of leading axes."""

    def __init__(self, precision: FloatArray) -> None:
        self.precision = precision
        self.p = len(precision)
        self.degrees = np.abs(precision).sum(axis=0)

    @cached_property
    def _inverse_and_log_det(self) -> tuple[FloatArray, float]:
        return np.linalg.inv(self.precision), float(log_det(self.precision, "truth"))

    def kl(self, estimates: FloatArray, log_dets: FloatArray) -> FloatArray:
        covariance, own_log_det = self._inverse_and_log_det
        # Unlike BLAS, einsum rounds a row the same wherever it stands in the stack.
        return own_log_det - log_dets + np.einsum("...i,i", self._flat(estimates), covariance.ravel()) - self.p

    def frobenius(self, estimates: FloatArray) -> FloatArray:
        errors = self._flat(estimates - self.precision)
        return np.sqrt(np.einsum("...i,...i->...", errors, errors))

    @cached_property
    def _pair_masks(self) -> FloatArray:
        """Two columns over the flattened matrix: the edges, and the non-edges, above the diagonal."""
        upper = np.triu(np.ones((self.p, self.p), dtype=bool), 1)
        masks = np.column_stack([(upper & (self.precision != 0)).ravel(), (upper & (self.precision == 0)).ravel()])
        return masks.astype(np.float32 if self.p < 4096 else np.float64)

    def edge_counts(self, estimates: FloatArray) -> FloatArray:
        """True and false edges, on the last axis."""
        return (self._flat(estimates) != 0).astype(self._pair_masks.dtype) @ self._pair_masks

    def edge_scores(self, counts: FloatArray) -> EdgeScores:
        hits, strays = np.moveaxis(counts.astype(float), -1, 0)
        edges, non_edges = self._pair_masks.sum(axis=0, dtype=float)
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
        sums = np.where(self.precision == 0, np.add.outer(self.degrees, self.degrees), -np.inf)
        if sums.max() == -np.inf:
            return None
        # Sums that differ only by rounding are ties, and go to the first in column-major order.
        first, second = np.unravel_index(np.argmax(sums >= sums.max() * (1 - 1e-12)), sums.shape)
        return int(first), int(second)

    def recovered(self, estimates: FloatArray) -> FloatArray:
        """1 where the top non-edge is estimated as zero, else 0; NaN if the graph is complete."""
        if self.top_non_edge is None:
            return np.full(estimates.shape[:-2], np.nan)
        return (estimates[(..., *self.top_non_edge)] == 0).astype(float)

    def _flat(self, estimates: FloatArray) -> FloatArray:
        return estimates.reshape(*estimates.shape[:-2], self.p * self.p)


def log_det(matrices: FloatArray, name: str) -> FloatArray:
    try:
        return 2 * np.log(np.linalg.cholesky(matrices).diagonal(axis1=-2, axis2=-1)).sum(axis=-1)
    except np.linalg.LinAlgError:
        raise ValueError(f"{name} must be positive definite") from None


def _ratio(top: FloatArray, bottom: float | FloatArray, empty: float) -> float | FloatArray:
    return np.where(bottom == 0, empty, top / np.where(bottom == 0, 1, bottom))[()]
