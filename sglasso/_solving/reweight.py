"""`reweight`: the adaptive lasso, and SCAD and MCP by local linear approximation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from .._base import validation as check
from .._base.csr import Csr
from .._base.errors import ConvergenceWarning, warn
from .._base.labels import labels_of
from .._base.validation import FloatArray, MatrixLike
from .._data.sources import read_covariance
from .driver import solve_problem
from .problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Method, Penalty, Problem, Settings, check_variances
from .solution import Solution, SolutionLike, as_start, sparse_log_det
from .solve import read_estimate, warn_if_unconverged
from .weighted import Weights, require_dense_room, solve_weighted
from .zeros import Zeros

# From x, in units of the knot, and gamma, to the concave ρ(x) and its slope. ρ'(0) = 1.
Shape: TypeAlias = Callable[[FloatArray, float], tuple[FloatArray, FloatArray]]


def _scad(x: FloatArray, gamma: float) -> tuple[FloatArray, FloatArray]:
    bent = np.clip(x, 1, gamma) - 1
    return np.minimum(x, gamma) - bent**2 / (2 * (gamma - 1)), 1 - bent / (gamma - 1)


def _mcp(x: FloatArray, gamma: float) -> tuple[FloatArray, FloatArray]:
    bent = np.minimum(x, gamma)
    return bent - bent**2 / (2 * gamma), 1 - bent / gamma


_SHAPES: dict[str, Shape] = {"scad": _scad, "mcp": _mcp}
_DEFAULT_GAMMA = {"adaptive": 1.0, "scad": 3.7, "mcp": 3.0}


@dataclass(frozen=True, eq=False)
class Reweighting:
    """The outcome of `reweight`.

    Attributes
    ----------
    solution
        The solution of the last weighted problem. Its `gap` and `objective` are that convex problem's.
    objectives
        The non-convex objective at the start and after each step; it never rises. For the adaptive lasso,
        the one weighted objective.
    converged
        Whether the steps settled, and the last solve converged.
    """

    solution: Solution
    objectives: FloatArray
    converged: bool


def reweight(
    S: MatrixLike,
    *,
    l12: float = 0.0,
    l1: float = 0.0,
    shape: Literal["adaptive", "scad", "mcp"] = "scad",
    gamma: float | None = None,
    pilot: SolutionLike | MatrixLike | None = None,
    max_steps: int = 200,
    penalize_diagonal: bool = True,
    zeros: Zeros | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    method: Method = "auto",
    n_threads: int | None = None,
) -> Reweighting:
    """Shrink strong edges less. Arguments not listed here are those of `solve`.

    The diagonal keeps its convex penalty, which is what guarantees a minimum when S is singular.

    Parameters
    ----------
    S
        A symmetric matrix, as for `solve`. A sparse one stays sparse, but each connected component needs dense
        matrices of its own size, unless the shape is SCAD or MCP with `l1` alone and no `zeros`.
    l12, l1
        The penalties, as numbers. At least one must be positive.
    shape
        "scad" or "mcp" replaces |Ω_ij| in both penalties by that concave function, with its knot at
        (l1 + sqrt(l12)) / (S_ii S_jj), and descends to a stationary point. "adaptive" solves once more with
        weights (|pilot_ij| sqrt(S_ii S_jj)) ** -gamma, keeping the pilot's zeros. For a correlation matrix
        these are the textbook forms.
    gamma
        The shape's parameter: by default 3.7 for SCAD, 3 for MCP and 1 for the adaptive lasso.
    pilot
        A first estimate of Ω, matched to S by its labels. The default is the convex solution at the same penalties.
    max_steps
        The most linearisations.

    Returns
    -------
    Reweighting
        The last `solution`, and the `objectives` on the way to it.

    Raises
    ------
    MemoryError
        If the dense matrices of a component do not fit.

    References
    ----------
    .. [1] J. Fan, Y. Feng and Y. Wu (2009), "Network exploration via the adaptive LASSO and SCAD penalties", The
       Annals of Applied Statistics 3(2), 521–541.
    .. [2] C.-H. Zhang (2010), "Nearly unbiased variable selection under minimax concave penalty", The Annals of
       Statistics 38(2), 894–942.
    .. [3] H. Zou and R. Li (2008), "One-step sparse estimates in nonconcave penalized likelihood models", The
       Annals of Statistics 36(4), 1509–1533. For the local linear approximation.

    Examples
    --------
    SCAD leaves a strong edge unshrunk, where the lasso would give 0.4:

    >>> import sglasso
    >>> S = [[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]]
    >>> result = sglasso.reweight(S, l1=0.1, penalize_diagonal=False)
    >>> print(result.solution.partial_correlation[0, 1].round(2))
    0.5
    """
    settings = Settings.checked(tol, max_iter, None, method, n_threads)
    source, labels = read_covariance(S, "S", settings.n_threads), labels_of(S)
    p = len(source.variances)
    penalty = Penalty.checked(p, l12, check.non_negative_number(l1, "l1"), penalize_diagonal, None, zeros, labels)
    check.choice(shape, "shape", tuple(_DEFAULT_GAMMA))
    gamma = _DEFAULT_GAMMA[shape] if gamma is None else check.positive_number(gamma, "gamma")
    if shape == "scad" and gamma <= 1:
        raise ValueError(f"gamma must be above 1 for SCAD, not {gamma}")
    if penalty.l12 == penalty.l1 == 0:
        raise ValueError("There is nothing to reweight: give l12 or l1 a positive value")
    check.integer(max_steps, "max_steps")
    problem = Problem(source, penalty, check.column_names(S))
    require_dense_room(problem)
    check_variances(source.variances, penalty, problem.names)

    start = as_start(solve_problem(problem, settings)) if pilot is None else read_estimate(pilot, "pilot", p, labels)
    variances = np.where(source.variances > 0, source.variances, 1 / penalty.isolated_precision(source.variances))
    if shape == "adaptive":
        solution = solve_weighted(problem, _adaptive(start, variances, gamma), settings, start)
        result = Reweighting(solution, np.array([solution.objective]), solution.converged)
    else:
        tangent = partial(_linearize, problem, lambda x: _SHAPES[shape](x, gamma), variances)
        result = _descend(problem, settings, start, tangent, max_steps)
    warn_if_unconverged(result.solution, settings)
    return result


def _adaptive(pilot: Csr, variances: FloatArray, gamma: float) -> Weights:
    rows, columns = pilot.rows(), pilot.columns
    sizes = np.where(rows == columns, 1, np.abs(pilot.values) * np.sqrt(variances[rows] * variances[columns]))
    # Below this, a weight would be too large to square.
    kept = sizes**gamma >= 1e-30
    weights = np.full(len(sizes), np.inf)
    weights[kept] = sizes[kept] ** -gamma
    return Weights(pilot, weights, forbids_others=True)


def _linearize(
    problem: Problem, shape: Callable[[FloatArray], tuple[FloatArray, FloatArray]], variances: FloatArray, omega: Csr
) -> tuple[float, Weights]:
    """The objective at omega, and the convex penalty that touches it there and lies above it."""
    base, p = problem.penalty, len(variances)
    rows, columns, sizes = omega.rows(), omega.columns, np.abs(omega.values)
    knots = (base.l1 + np.sqrt(base.l12)) / (variances[rows] * variances[columns])
    values, slopes = shape(sizes / knots)
    values = np.where(rows == columns, sizes * base.penalize_diagonal, values * knots)
    slopes = np.where(rows == columns, base.penalize_diagonal, np.maximum(slopes, 0))
    degrees = np.bincount(rows, values, p)
    trace = problem.source.entries_at(rows, columns.astype(np.intp)) @ omega.values
    objective = trace - sparse_log_det(omega) + (base.l1 + base.l12 * degrees) @ degrees
    # The tangents' intercepts, inside the square, act as more l1.
    intercepts = np.maximum(degrees - np.bincount(rows, slopes * sizes, p), 0)
    weights = Weights(omega, slopes, intercepts=intercepts if base.l12 else None)
    feasible = base.zeros is None or not sizes[base.zeros[rows, columns]].any()
    return float(objective) if feasible else np.inf, weights


def _descend(
    problem: Problem,
    settings: Settings,
    start: Csr,
    linearize: Callable[[Csr], tuple[float, Weights]],
    max_steps: int,
) -> Reweighting:
    objective, weights = linearize(start)
    objectives = [objective]
    best: Solution | None = None
    for _ in range(max_steps):
        solution = solve_weighted(problem, weights, settings, as_start(best) if best else None)
        objective, weights = linearize(as_start(solution))
        gain = objectives[-1] - objective
        # A solve is only as exact as its gap, so near the end it can lose a little.
        if gain >= 0:
            objectives.append(objective)
        if gain >= 0 or best is None:
            best = solution
        if gain <= settings.tol * solution.p:
            return Reweighting(best, np.array(objectives), best.converged)
    warn(f"The reweighting was still descending after max_steps={max_steps} steps.", ConvergenceWarning)
    return Reweighting(solution, np.array(objectives), False)
