"""The duality gap for a dense S, from a dual point that is built beside (Θ − L)⁻¹.

With Z = W − S, the dual asks that Z lie in its box, as without factors, and that Z + trace · I be semidefinite. Then

    gap = (tr ΩW − log det ΩW − p) + Σ (T |Θ| − ZΘ)_ij + tr((Z + trace · I) L),      Ω = Θ − L

The first term is the square of W's error. The second vanishes if Z is on the edge of its box wherever Θ is not zero,
and the third if Z + trace · I is zero on L's range, which the other entries of Z are moved to achieve. So the bound
falls as fast as the objective's error does.
"""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .. import _core
from .._base.resources import require_memory
from .._base.stoppable import is_definite
from .._base.threads import require_time
from .._base.validation import FloatArray
from .._solving.problem import Settings
from .._solving.solution import Solution, as_start
from ._problem import Factors

EPSILON = float(np.finfo(float).eps)
# Entries that a correction takes out of their box are held at its edge, and the rest are corrected again, this often.
MOST_CORRECTIONS = 4
MOST_GRADIENT_STEPS = 50
_MATRICES = 6


def dense_gap(
    S: FloatArray, trace: float, graph: Solution, factors: Factors, allowance: float, settings: Settings
) -> float:
    """About `allowance` of it is spent on keeping Z + trace · I definite. If that is not enough, it is infinite."""
    p, root, theta = len(S), factors.root, as_start(graph)
    require_memory(_MATRICES * S.nbytes, f"The certificate for {p:,} variables")
    support = (theta.rows(), theta.columns)
    limits = _thresholds(graph)
    Z = _inverse(graph, factors, settings)
    Z -= S
    np.clip(Z, -limits, limits, out=Z)
    Z[support] = np.copysign(limits[support], theta.values)

    if root.size:
        variances = 1 / theta.values[support[0] == support[1]]
        _correct(Z, limits, factors.directions, variances, trace, allowance / 2 / root.shape[1], settings.deadline)
    # Shrinking Z takes it clear of both boundaries.
    penalties = float(limits[support] @ np.abs(theta.values) + trace * np.square(root).sum())
    Z *= 1 - (p + 8) * EPSILON - allowance / 2 / max(penalties, p * 1e-3, allowance)
    slackness = float((limits[support] - np.sign(theta.values) * Z[support]) @ np.abs(theta.values))
    slackness += float(np.vdot(root, Z @ root + trace * root))
    slackness += 2 * (p + 8) * EPSILON * (penalties + float(np.vdot(np.abs(root), limits @ np.abs(root))))
    del limits
    if not _is_proven_definite(Z, trace, settings.deadline):
        return math.inf
    Z += S
    return slackness + _divergence_bound(graph, root, Z)


def covers_covariance(S: FloatArray, trace: float, graph: Solution, share: float, settings: Settings) -> bool:
    """Whether S ⪯ trace · I + share · Θ⁻¹, which is to say that ΘSΘ ⪯ trace · Θ² + share · Θ."""
    require_memory(_MATRICES * S.nbytes, f"The certificate for {len(S):,} variables")
    theta = as_start(graph).to_scipy(copy=False)
    dense = theta.toarray()
    excess = theta @ (trace * dense - (theta @ S).T) + share * dense
    # With its diagonal dominant, this exceeds any error that rounding can have made.
    roots, sizes = np.sqrt(theta.diagonal()), abs(theta)
    spread = sizes @ (1 / roots)
    errors = 2 * (len(S) + 8) * EPSILON * roots * (sizes @ (np.abs(S) @ spread + trace * spread) + spread)
    return _is_proven_definite(excess, -errors, settings.deadline)


def _thresholds(graph: Solution) -> FloatArray:
    halves = graph.l1 / 2 + graph.l12 * graph.degrees
    limits: FloatArray = np.add.outer(halves, halves)
    if not graph.penalize_diagonal:
        np.fill_diagonal(limits, 0)
    return limits


def _inverse(graph: Solution, factors: Factors, settings: Settings) -> FloatArray:
    """Of Θ − L. It raises LinAlgError if rounding has left that indefinite."""
    matrix: FloatArray = as_start(graph).to_scipy(copy=False).toarray()
    matrix -= factors.root @ factors.root.T.copy()
    _core.invert(matrix, settings.time_left)
    return matrix


def _correct(
    Z: FloatArray,
    limits: FloatArray,
    X: FloatArray,
    variances: FloatArray,
    trace: float,
    margin: float,
    deadline: float,
) -> None:
    """Moves the entries that are inside their box, as little as it can, towards Xᵀ(Z + trace · I)X = margin · I."""
    k = X.shape[1]
    # In this basis, the equations would be the identity if every entry could move.
    squares, axes = np.linalg.eigh(X.T @ (X * variances[:, None]))
    transform = axes / np.sqrt(np.maximum(squares, EPSILON * squares[-1]))
    basis = X @ transform
    weighted = basis * variances[:, None]

    def change(coefficients: FloatArray) -> FloatArray:
        require_time(deadline)
        matrix: FloatArray = weighted @ coefficients.reshape(k, k) @ weighted.T
        matrix *= is_free
        return matrix

    equations = LinearOperator((k * k, k * k), lambda each: (basis.T @ change(each) @ basis).ravel(), dtype=float)
    for _ in range(MOST_CORRECTIONS):
        shortfall = margin * np.eye(k) - X.T @ (Z @ X + trace * X)
        if np.linalg.norm(shortfall) <= margin / 4:
            return
        is_free = np.abs(Z) < limits
        wanted = (transform.T @ shortfall @ transform).ravel()
        with np.errstate(all="ignore"):  # With too few free entries there is no solution.
            coefficients, _ = cg(equations, wanted, atol=margin / 8 / squares[-1], maxiter=MOST_GRADIENT_STEPS)
        if not np.isfinite(coefficients).all():
            return
        step = change(coefficients / 2)
        Z += step + step.T
        np.clip(Z, -limits, limits, out=Z)


def _is_proven_definite(matrix: FloatArray, shift: float | FloatArray, deadline: float) -> bool:
    """With `shift` added to its diagonal, and less the worst rounding of the factorisation."""
    p, diagonal = len(matrix), matrix.diagonal().copy()
    np.fill_diagonal(matrix, (diagonal + shift) * (1 - p * (p + 4) * EPSILON / 2))
    is_proven = is_definite(matrix, deadline)
    np.fill_diagonal(matrix, diagonal)
    return is_proven


def _divergence_bound(graph: Solution, root: FloatArray, W: FloatArray) -> float:
    """Of tr ΩW − log det ΩW − p, from r² = tr((ΩW − I)²) as without factors. An r under 1 shows that W is definite."""
    p, theta = len(W), as_start(graph).to_scipy()
    if not (W.diagonal() > 0).all():
        return math.inf
    roots = np.sqrt(W.diagonal())
    W /= roots
    W /= roots[:, None]
    theta.data *= roots[as_start(graph).rows()] * roots[theta.indices]
    root = root * roots[:, None]
    residual = theta @ W
    residual -= root @ (root.T @ W)
    residual.flat[:: p + 1] -= 1
    norm_of_precision = abs(theta).sum(axis=0).max() + np.square(root).sum()
    error = (p + root.shape[1] + 16) * EPSILON * norm_of_precision * np.linalg.norm(W)
    size = np.linalg.norm(residual)
    square = max(np.einsum("ij,ji->", residual, residual), 0) + p * p * EPSILON * size**2 + error * (2 * size + error)
    return float(square / (2 * (1 - math.sqrt(square)))) if square < 1 else math.inf
