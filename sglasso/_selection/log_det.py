"""The log determinant of a fit that only ranks penalties, and how far that fit's deviance may be from a tight one's.

Many weak edges fill the exact factor in, so that it costs more than the fit. A large one is estimated instead.
"""

import math

import numpy as np

from .._solving.problem import Settings
from .._solving.solution import Solution, as_start, sparse_log_det
from .lanczos import estimate_log_det

# A loose fit's deviance is within this times √(p · gap) of a tight one's. That is measured, on factor, gene, chain and
# hub data. More costs tight fits, and less risks the wrong one of two close penalties.
DEVIANCE_ERROR = 0.2
# Up to this many variables a dense factorisation in float32 beats Lanczos, and from this many edges each, a sparse one.
LARGEST_FACTORISED, EDGES_THAT_FILL = 3_000, 10
# Up to this many edges for each variable, the exact value is about as quick.
FEW_EDGES = 1.2


def ranking_log_det(solution: Solution, settings: Settings, is_loose: bool) -> tuple[float, float]:
    """log det Ω, or NaN if Ω is not definite, and the error bound of a deviance. It raises TimeoutError."""
    if not is_loose:
        return sparse_log_det(as_start(solution), settings.time_left), 0.0
    p, found = solution.p, None
    own_error = DEVIANCE_ERROR * math.sqrt(p * max(solution.gap, settings.tol * p))
    if p > LARGEST_FACTORISED and solution.n_edges > FEW_EDGES * p:
        found = estimate_log_det(as_start(solution), settings, enough=own_error)
    elif p <= LARGEST_FACTORISED and solution.n_edges >= EDGES_THAT_FILL * p:
        found = _single_precision_log_det(solution)
    log_det, error = found or ranking_log_det(solution, settings, is_loose=False)
    if root_gap(solution, settings):
        return log_det, error + own_error
    # Two certified fits can differ by as much, so an exact value would settle nothing more.
    return log_det, error if error > own_error else 0.0


def root_gap(solution: Solution, settings: Settings) -> float:
    """Zero if the gap is within the tolerance."""
    return math.sqrt(solution.gap) if solution.gap > settings.tol * solution.p else 0.0


def _single_precision_log_det(solution: Solution) -> tuple[float, float] | None:
    from scipy.linalg.lapack import spotrf  # Slow to import, and only needed here.

    omega = as_start(solution).to_scipy()
    roots = np.sqrt(omega.diagonal())
    omega.data /= np.repeat(roots, np.diff(omega.indptr)) * roots[omega.indices]
    factor, failure = spotrf(omega.astype(np.float32).toarray().T, lower=True, clean=False, overwrite_a=True)
    if failure:
        return None
    pivots = np.square(factor.diagonal(), dtype=float)
    return float(np.log(pivots * roots**2).sum()), float((np.finfo(np.float32).eps / pivots).sum())
