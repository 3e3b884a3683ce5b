"""How close an estimate is to a true precision matrix.

An `estimate` is a Solution, a dense or sparse matrix, or a stack of matrices such as a BatchSolution; a stack
gives an array of results. A Solution or a sparse matrix stays sparse, and so does the truth beside it. If both
have labels, they are matched by them.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._base import validation as check
from ._base.labels import aligned, labels_of, variable_order
from ._base.validation import FloatArray, MatrixLike, Names
from ._solving.batch import BatchSolution
from ._solving.solution import Solution
from ._studies.truth import EdgeScores, Estimates, Truth, estimate_of, log_det

__all__ = ["EdgeScores", "edge_scores", "frobenius_loss", "kl_loss", "non_edge_recovered", "top_non_edge"]


def kl_loss(estimate: Solution | BatchSolution | MatrixLike, truth: MatrixLike) -> float | FloatArray:
    """log det Ω₀ − log det Ω + tr(Ω Ω₀⁻¹) − p, which is twice the Kullback–Leibler divergence.

    Parameters
    ----------
    estimate
        Ω: a Solution, a dense or sparse matrix, or a stack such as a BatchSolution.
    truth
        Ω₀, a dense or sparse matrix.

    Returns
    -------
    float or ndarray
        The loss, or one for each matrix of a stack.

    Examples
    --------
    >>> import numpy as np
    >>> from sglasso import metrics
    >>> print(metrics.kl_loss(2 * np.eye(2), np.eye(2)).round(3))
    0.614
    """
    matrices, target = _checked(estimate, truth)
    return target.kl(matrices, estimate.log_det if isinstance(estimate, Solution) else log_det(matrices, "estimate"))


def frobenius_loss(estimate: Solution | BatchSolution | MatrixLike, truth: MatrixLike) -> float | FloatArray:
    """The Frobenius norm, not squared, of Ω − Ω₀.

    Parameters
    ----------
    estimate
        Ω: a Solution, a dense or sparse matrix, or a stack such as a BatchSolution.
    truth
        Ω₀, a dense or sparse matrix.

    Returns
    -------
    float or ndarray
        The loss, or one for each matrix of a stack.

    Examples
    --------
    >>> import numpy as np
    >>> from sglasso import metrics
    >>> metrics.frobenius_loss([np.eye(4), 2 * np.eye(4)], np.eye(4))
    array([0., 2.])
    """
    matrices, target = _checked(estimate, truth)
    return target.frobenius(matrices)


def edge_scores(estimate: Solution | BatchSolution | MatrixLike, truth: MatrixLike) -> EdgeScores:
    """Precision, recall, F1 and Matthews correlation of the non-zero entries off the diagonal.

    Parameters
    ----------
    estimate
        Ω: a Solution, a dense or sparse matrix, or a stack such as a BatchSolution.
    truth
        Ω₀, a dense or sparse matrix.

    Returns
    -------
    EdgeScores
        Four numbers, or four arrays for a stack.

    Examples
    --------
    >>> from sglasso import metrics, simulate
    >>> scores = metrics.edge_scores(simulate.precision("star", 3), simulate.precision("chain", 3))
    >>> print(scores.precision, scores.recall)
    0.5 0.5
    """
    matrices, target = _checked(estimate, truth)
    return target.edge_scores(target.edge_counts(matrices))


def top_non_edge(truth: MatrixLike) -> tuple[int, int]:
    """The unlinked pair with the largest sum of weighted degrees. Ties go to the first in column-major order.

    Parameters
    ----------
    truth
        Ω₀, a dense or sparse matrix whose graph is not complete.

    Returns
    -------
    tuple of int
        The pair (i, j), with i < j.

    References
    ----------
    .. [1] K. X. Chiong and H. R. Moon, "Estimation of graphical models using the L1,2 norm", The Econometrics
       Journal, doi:10.1111/ectj.12104.

    Examples
    --------
    >>> from sglasso import metrics, simulate
    >>> metrics.top_non_edge(simulate.precision("chain", 5))
    (1, 3)
    """
    return _non_edge_of(Truth(truth, "truth"))


def non_edge_recovered(
    estimate: Solution | BatchSolution | MatrixLike, truth: MatrixLike
) -> np.bool_ | NDArray[np.bool_]:
    """Whether the estimate is exactly zero at `top_non_edge(truth)`.

    Parameters
    ----------
    estimate
        Ω: a Solution, a dense or sparse matrix, or a stack such as a BatchSolution.
    truth
        Ω₀, a dense or sparse matrix.

    Returns
    -------
    bool or ndarray
        The answer, or one for each matrix of a stack.

    Examples
    --------
    >>> from sglasso import metrics, simulate
    >>> print(metrics.non_edge_recovered(simulate.precision("star", 3), simulate.precision("chain", 3)))
    False
    """
    matrices, target = _checked(estimate, truth)
    _non_edge_of(target)
    return target.recovered(matrices) == 1


def _non_edge_of(truth: Truth) -> tuple[int, int]:
    if truth.top_non_edge is None:
        raise ValueError("truth is a complete graph, so it has no non-edge")
    return truth.top_non_edge


def _checked(estimate: Solution | BatchSolution | MatrixLike, truth: MatrixLike) -> tuple[Estimates, Truth]:
    target, matrices = Truth(truth, "truth"), _matrices_of(estimate, labels_of(truth))
    if matrices.shape[-2:] != (target.p, target.p):
        raise ValueError(f"estimate has shape {matrices.shape}, but truth has {(target.p, target.p)}")
    if check.is_sparse(matrices):
        check.require_finite(matrices.data, "estimate.data")
    else:
        check.require_finite(matrices, "estimate")
    return matrices, target


def _matrices_of(estimate: Solution | BatchSolution | MatrixLike, names: Names | None) -> Estimates:
    """In the order of `names`, which are the truth's."""
    if isinstance(estimate, Solution):
        matrix = estimate_of(estimate)
        is_comparable = names is not None and len(names) == estimate.p
        order = variable_order(estimate.names, names, "estimate") if is_comparable else None
        return matrix if order is None else matrix[order][:, order]
    if isinstance(estimate, list | tuple):
        return check.real_array([aligned(matrix, "estimate", names) for matrix in estimate], "estimate")
    if labels_of(estimate) is not None:
        return check.real_array(aligned(estimate, "estimate", names), "estimate")
    if not check.is_sparse(estimate) or estimate.ndim != 2:
        return check.real_array(getattr(estimate, "precision", estimate), "estimate")
    # By way of its entries, so that repeats are added up in a copy.
    entries = sparse.coo_array(estimate)
    return sparse.csr_array((check.real_array(entries.data, "estimate"), (entries.row, entries.col)), entries.shape)
