"""A short solver of the same problem in NumPy alone, to read and to check the core against.

It is ADMM on Ω = Z. Ω is symmetric and carries −log det Ω + tr(SΩ), whose prox is one eigendecomposition.
Z need not be symmetric and carries the penalty, whose prox is one sort of each column.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._base import validation as check
from ._base.errors import ConvergenceWarning, warn
from ._base.labels import aligned, labels_of
from ._base.validation import FloatArray
from ._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Penalty, Settings, check_variances

__all__ = ["Result", "solve"]

_CHECK_EVERY = 5
_RELAXATION = 1.6
_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of `solve`.

    Attributes
    ----------
    precision, objective, gap, converged
        As in `sglasso.Solution`.
    n_iter
        The number of ADMM iterations.
    """

    precision: FloatArray
    objective: float
    gap: float
    converged: bool
    n_iter: int


def solve(
    S: ArrayLike,
    *,
    l12: float = 0.0,
    l1: ArrayLike = 0.0,
    penalize_diagonal: bool = True,
    weights: ArrayLike | None = None,
    zeros: ArrayLike | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
) -> Result:
    """As `sglasso.solve`, with the same stopping rule, at O(p³) an iteration.

    Other arguments are those of `sglasso.solve`.

    Parameters
    ----------
    S
        A symmetric matrix.
    max_iter
        The most ADMM iterations.

    Returns
    -------
    Result
        The dense precision matrix, with its objective and duality gap.

    References
    ----------
    .. [1] S. Boyd, N. Parikh, E. Chu, B. Peleato and J. Eckstein (2011), "Distributed optimization and statistical
       learning via the alternating direction method of multipliers", Foundations and Trends in Machine Learning
       3(1), 1–122.

    Examples
    --------
    >>> import sglasso
    >>> S = [[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]]
    >>> result = sglasso.reference.solve(S, l12=0.1)
    >>> abs(result.objective - sglasso.solve(S, l12=0.1).objective) < 1e-6
    True
    """
    S, names = check.symmetric_matrix(aligned(S, "S"), "S"), labels_of(S)
    p = len(S)
    penalty = Penalty.checked(p, l12, l1, penalize_diagonal, weights, zeros, names)
    settings = Settings.checked(tol, check.integer(max_iter, "max_iter"))
    check_variances(S.diagonal(), penalty, None)
    w = np.ones((p, p)) if penalty.weights is None else penalty.weights.copy()
    if not penalty.penalize_diagonal:
        np.fill_diagonal(w, 0)
    lasso = w * penalty.l1
    allowed = np.ones((p, p), dtype=bool) if penalty.zeros is None else ~penalty.zeros

    Z = np.diag(penalty.isolated_precision(S.diagonal()))
    multiplier = np.diag(1 / Z.diagonal() - S.diagonal())
    rho = float(np.mean(1 / Z.diagonal()) ** 2)
    for n_iter in range(1, settings.max_iter + 1):
        target = rho * Z - multiplier - S
        values, vectors = np.linalg.eigh((target + target.T) / 2)
        omega = (vectors * ((values + np.sqrt(values**2 + 4 * rho)) / (2 * rho))) @ vectors.T

        previous, V = Z, _RELAXATION * omega + (1 - _RELAXATION) * Z + multiplier / rho
        Z, levels = _prox_columns(V * allowed, lasso / rho, w, 2 * penalty.l12 / rho)
        multiplier = rho * (V - Z)

        if n_iter % _CHECK_EVERY == 0 or n_iter == settings.max_iter:
            precision = (Z + Z.T) / 2 * ((Z != 0) & (Z.T != 0))
            objective = _objective(precision, S, lasso, w, penalty.l12)
            gap = _gap(precision, objective, S, multiplier, lasso, w, allowed, rho * levels, penalty.l12)
            if gap <= settings.tol * p:
                return Result(precision, objective, gap, True, n_iter)
            # Balance the relative primal and dual residuals.
            primal = np.linalg.norm(omega - Z) * np.linalg.norm(multiplier)
            dual = rho * np.linalg.norm(Z - previous) * np.linalg.norm(Z)
            if primal > 0 and dual > 0 and n_iter < 1000:
                rho *= float(np.clip(np.sqrt(primal / dual), 0.2, 5))
    warn(f"The reference solver stopped after {n_iter} iterations with a gap of {gap:.3g}.", ConvergenceWarning)
    return Result(precision, objective, gap, False, n_iter)


def _prox_columns(V: FloatArray, lasso: FloatArray, w: FloatArray, c: float) -> tuple[FloatArray, FloatArray]:
    """The prox of Σ lasso |Z| + (c / 2) Σ_j (Σ_i w |Z|)², and each column's level c Σ_i w |Z|."""
    excess = np.maximum(np.abs(V) - lasso, 0)
    levels = np.zeros(len(V))
    if c > 0:
        order = np.argsort(-excess / np.where(w > 0, w, np.inf), axis=0)
        mass = np.take_along_axis(w * excess, order, axis=0).cumsum(axis=0)
        slope = np.take_along_axis(w * w, order, axis=0).cumsum(axis=0)
        # The candidate levels rise as long as the next entry stays non-zero, and fall from there.
        levels = (c * mass / (1 + c * slope)).max(axis=0)
    return np.sign(V) * np.maximum(excess - w * levels, 0), levels


def _objective(precision: FloatArray, S: FloatArray, lasso: FloatArray, w: FloatArray, l12: float) -> float:
    degrees = (w * np.abs(precision)).sum(axis=0)
    linear = np.vdot(S, precision) + np.vdot(lasso, np.abs(precision))
    return float(linear + l12 * degrees @ degrees - _log_det(precision))


def _gap(
    precision: FloatArray,
    objective: float,
    S: FloatArray,
    multiplier: FloatArray,
    lasso: FloatArray,
    w: FloatArray,
    allowed: NDArray[np.bool_],
    u: FloatArray,
    l12: float,
) -> float:
    """The duality gap, with the worst that rounding can have done to it; infinite if there is no bound."""
    p = len(S)
    limit = np.where(allowed, lasso + w * np.add.outer(u, u) / 2, np.inf)
    limit = np.maximum(limit * (1 - 4 * _EPS) - 4 * _EPS * np.abs(S), 0)
    W = S + np.clip((multiplier + multiplier.T) / 2, -limit, limit)
    conjugate = u @ u / (4 * l12) if l12 else 0.0
    # A factorisation is exact for a matrix within this share of the diagonal.
    shrunk = 1 - (p + 4) * p * _EPS * np.eye(p)
    log_dets = [_log_det(precision), _log_det(precision * shrunk), _log_det(W * shrunk)]
    if not np.isfinite(log_dets).all():
        return np.inf
    gap = objective + log_dets[0] - log_dets[1] - (log_dets[2] + p - conjugate)
    magnitude = abs(objective) + sum(map(abs, log_dets)) + p + conjugate + np.vdot(np.abs(S), np.abs(precision))
    gap += 4 * (p + 8) * _EPS * (magnitude + np.abs(np.log(W.diagonal())).sum())
    return float(gap) if gap >= 0 else np.inf


def _log_det(matrix: FloatArray) -> float:
    try:
        return float(2 * np.log(np.linalg.cholesky(matrix).diagonal()).sum())
    except np.linalg.LinAlgError:
        return -np.inf
