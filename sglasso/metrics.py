"""How close an estimate is to a true precision matrix.

An `estimate` is a Solution, a dense or sparse matrix, or a stack of matrices such as a BatchSolution; a stack
gives an array of results. All are worked on as dense matrices.
"""

import numpy as np
from numpy.typing import NDArray

from ._base import validation as check
from ._base.validation import FloatArray, MatrixLike
from ._solving.batch import BatchSolution
from ._solving.solution import Solution
from ._studies.truth import EdgeScores, Truth, log_det

__all__ = ["EdgeScores", "edge_scores", "frobenius_loss", "kl_loss", "non_edge_recovered", "top_non_edge"]


def kl_loss(estimate: Solution | BatchSolution | MatrixLike, truth: MatrixLike) -> float | FloatArray:
    """log det Ω₀ − log det Ω + tr(Ω Ω₀⁻¹) − p, which is twice the Kullback–Leibler divergence."""
    matrices, target = _checked(estimate, truth)
    return target.kl(matrices, log_det(matrices, "estimate"))


def frobenius_loss(estimate: Solution | BatchSolution | MatrixLike, truth: MatrixLike) -> float | FloatArray:
    """The Frobenius norm, not squared, of Ω − Ω₀."""
    matrices, target = _checked(estimate, truth)
    return target.frobenius(matrices)


def edge_scores(estimate: Solution | BatchSolution | MatrixLike, truth: MatrixLike) -> EdgeScores:
    """Precision, recall, F1 and Matthews correlation of the non-zero entries off the diagonal."""
    matrices, target = _checked(estimate, truth)
    return target.edge_scores(target.edge_counts(matrices))


def top_non_edge(truth: MatrixLike) -> tuple[int, int]:
    """The unlinked pair with the largest sum of weighted degrees. Ties go to the first in column-major order."""
    if (pair := Truth(check.symmetric_matrix(truth, "truth")).top_non_edge) is None:
        raise ValueError("truth is a complete graph, so it has no non-edge")
    return pair


def non_edge_recovered(
    estimate: Solution | BatchSolution | MatrixLike, truth: MatrixLike
) -> np.bool_ | NDArray[np.bool_]:
    """Whether the estimate is exactly zero at `top_non_edge(truth)`."""
    matrices, _ = _checked(estimate, truth)
    return matrices[(..., *top_non_edge(truth))][()] == 0


def _checked(estimate: Solution | BatchSolution | MatrixLike, truth: MatrixLike) -> tuple[FloatArray, Truth]:
    target = Truth(check.symmetric_matrix(truth, "truth"))
    matrices = check.real_array(getattr(estimate, "precision", estimate), "estimate")
    if matrices.shape[-2:] != target.precision.shape:
        raise ValueError(f"estimate has shape {matrices.shape}, but truth has {target.precision.shape}")
    check.require_finite(matrices, "estimate")
    return matrices, target
