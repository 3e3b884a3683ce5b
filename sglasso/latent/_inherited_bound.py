"""The duality gap that follows from the graph's own, with no p × p matrix.

Let W₀ be the dual solution for S − YYᵀ. Then W = W₀ + YYᵀ lies in the box of S. W₀ is not known, but a gap of g puts it
between 1 − √(2g) and 1 + √(2g) + g times Θ⁻¹. What remains is to find the least t with S ⪯ t · I + W. If that is over
the trace penalty, W is mixed with S, which is strictly feasible.

This bound falls only as the root of the objective's error, so it takes more steps than the dense one.
"""

import math

import numpy as np
from scipy import linalg, sparse

from .._base.resources import require_memory
from .._base.threads import require_time
from .._base.validation import FloatArray
from .._solving.solution import as_start
from ._dense_bound import EPSILON
from ._descent import Iterate

# Conjugate gradients stop when no column's squared residual is over this share of the first. What they leave only
# loosens the bound, by about that share.
RESIDUAL_SHARE, MOST_GRADIENT_STEPS = 1e-13, 300
# Sums are taken this many rows at a time, which keeps their worst rounding from growing with p.
ROWS_AT_ONCE = 512
_COPIES_OF_X = 8


def least_share(gap: float) -> float:
    """Of Θ⁻¹, in the dual solution of a problem that Θ solves to this gap."""
    return 1 - math.sqrt(2 * gap) - 4 * EPSILON


def inherited_gap(samples: FloatArray, trace: float, iterate: Iterate, deadline: float) -> float:
    """For S = samples @ samples.T."""
    graph, removed = iterate.graph, iterate.removed
    if not (share := least_share(graph.gap)) > 0:
        return math.inf
    theta = as_start(graph).to_scipy(copy=False)
    needed = _least_trace(samples, removed, theta, share, trace, deadline)
    strengths = np.linalg.eigvalsh(removed.T @ (theta @ removed))
    log_det_ratio = np.log1p(strengths / (1 + math.sqrt(2 * graph.gap) + graph.gap)).sum()
    gap = graph.gap + iterate.objective_shift - log_det_ratio
    rounding = 4 * (graph.p + samples.shape[1]) * EPSILON * np.vdot(np.abs(removed), abs(theta) @ np.abs(removed))
    return float(max(gap + graph.p * math.log(max(needed / trace, 1)), 0) + rounding)


def _least_trace(
    F: FloatArray, Y: FloatArray, theta: sparse.csr_array, share: float, trace: float, deadline: float
) -> float:
    """A t with FFᵀ ⪯ t · I + share · Θ⁻¹ + YYᵀ, and nearly the least if that is near `trace`.

    Split F in any way into A + B + Yc. By Cauchy and Schwarz, it is enough that AᵀA / t + BᵀΘB / share + cᵀc ⪯ I.
    """
    (p, n), k = F.shape, Y.shape[1]
    require_memory(_COPIES_OF_X * (F.nbytes + Y.nbytes), "The certificate")
    system = sparse.csr_array(trace * theta + share * sparse.identity(p))
    of_samples, of_loadings = np.hsplit(_solve(system, np.hstack([F, Y]), deadline), [n])
    images = theta @ Y
    c = np.linalg.solve(np.eye(k) + images.T @ of_loadings, images.T @ of_samples)
    B = share * (of_samples - of_loadings @ c)
    A = F - Y @ c - B

    terms = ROWS_AT_ONCE + p / ROWS_AT_ONCE + np.diff(theta.indptr).max() + n + k
    sizes = np.vdot(A, A) / trace + np.vdot(np.abs(B), abs(theta) @ np.abs(B)) / share + np.vdot(c, c) + 1
    error_of_split = (k + 3) * (np.linalg.norm(F) + np.linalg.norm(B) + np.linalg.norm(Y) * np.linalg.norm(c))
    rounding = EPSILON * (terms * sizes + 3 * error_of_split / math.sqrt(trace))
    room = (1 - rounding) * np.eye(n) - _products(B, theta @ B) / share - c.T @ c
    try:
        return float(linalg.eigvalsh(_products(A, A), room)[-1])
    except np.linalg.LinAlgError:
        return math.inf


def _products(left: FloatArray, right: FloatArray) -> FloatArray:
    parts = (slice(first, first + ROWS_AT_ONCE) for first in range(0, len(left), ROWS_AT_ONCE))
    return np.asarray(sum(left[part].T @ right[part] for part in parts))


def _solve(system: sparse.csr_array, right: FloatArray, deadline: float) -> FloatArray:
    """By conjugate gradients on all the columns at once. A factorisation could fill in."""
    diagonal = system.diagonal()[:, None]
    solution: FloatArray = right / diagonal
    enough = RESIDUAL_SHARE * np.einsum("ij,ij->j", right, solution)
    # A variable with no edge is solved already.
    linked = np.flatnonzero(np.diff(system.indptr) > 1)
    system, diagonal, unknowns = system[linked][:, linked], diagonal[linked], solution[linked]
    residual = right[linked] - system @ unknowns
    direction = residual / diagonal
    squares = np.einsum("ij,ij->j", residual, direction)
    for _ in range(MOST_GRADIENT_STEPS):
        if not (is_open := squares > enough).any():
            break
        require_time(deadline)
        image = system @ direction
        lengths = np.divide(squares, np.einsum("ij,ij->j", direction, image), np.zeros_like(squares), where=is_open)
        unknowns += lengths * direction
        residual -= lengths * image
        scaled = residual / diagonal
        last, squares = squares, np.einsum("ij,ij->j", residual, scaled)
        direction *= np.divide(squares, last, np.zeros_like(squares), where=is_open)
        direction += scaled
    solution[linked] = unknowns
    return solution
