"""A stand-in for `sklearn.covariance.graphical_lasso` that needs no scikit-learn."""

from __future__ import annotations

import math
import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.errors import ConvergenceWarning, NoSolutionError, warn
from .._base.labels import aligned
from .._data.sources import DenseSource
from .._solving.driver import solve_problem
from .._solving.problem import DEFAULT_TOL, Penalty, Problem, Settings
from .._solving.solution import Solution, Status, as_start

# On a few variables scikit-learn is often exact to many digits, and programs compare them. So small problems, for
# which it takes about a millisecond, are solved almost to rounding.
LARGEST_TO_POLISH, POLISHED_TOL = 50, 1e-15


class IllConditionedError(NoSolutionError, FloatingPointError, np.linalg.LinAlgError):
    """Where there is no solution, scikit-learn raises one of the last two."""


def graphical_lasso(
    emp_cov: ArrayLike,
    alpha: float,
    *,
    mode: str = "cd",
    tol: float = 1e-4,
    enet_tol: float = 1e-4,
    max_iter: int = 100,
    verbose: bool = False,
    return_costs: bool = False,
    eps: float = 2.220446049250313e-16,
    return_n_iter: bool = False,
) -> tuple[Any, ...]:
    """The graphical lasso with scikit-learn's arguments, free diagonal and return value.

    Parameters
    ----------
    emp_cov
        The covariance matrix.
    alpha
        The penalty, which `solve` calls `l1`.
    mode, enet_tol, eps
        These tune scikit-learn's inner solver, and have no effect here.
    tol
        The gap is at most this, or this package's default if that is tighter.
    max_iter
        The most passes over the variables plus Newton steps for each connected component.
    verbose
        Print the iteration count and the gap at the end.
    return_costs, return_n_iter
        Whether to return `costs` and `n_iter`.

    Returns
    -------
    covariance, precision : ndarray of shape (p, p)
        The estimates.
    costs : list
        If asked for: one (objective, gap) pair, the final one.
    n_iter : int
        If asked for: the iteration count.

    References
    ----------
    .. [1] J. Friedman, T. Hastie and R. Tibshirani (2008), "Sparse inverse covariance estimation with the graphical
       lasso", Biostatistics 9(3), 432–441.

    Examples
    --------
    >>> import sglasso
    >>> covariance, precision = sglasso.graphical_lasso([[1.0, 0.5], [0.5, 1.0]], alpha=0.1)
    >>> covariance.round(2)
    array([[1. , 0.4],
           [0.4, 1. ]])
    """
    check.choice(mode, "mode", ("cd", "lars"))
    solution = solve_like_sklearn(emp_cov, alpha, tol, max_iter, verbose)
    result: list[object] = [solution.covariance, solution.precision]
    if return_costs:
        result.append(final_costs(solution))
    if return_n_iter:
        result.append(solution.n_iter)
    return tuple(result)


def solve_like_sklearn(emp_cov: ArrayLike, alpha: float, tol: float, max_iter: int, verbose: bool) -> Solution:
    """With the infinite `alpha` and `tol` that scikit-learn allows, and with errors and warnings of its types too."""
    S = check.symmetric_matrix(aligned(emp_cov, "emp_cov"), "emp_cov")
    l1 = 2 * float(np.abs(S).max()) if alpha == math.inf else check.non_negative_number(alpha, "alpha")
    problem = Problem(DenseSource(S), Penalty(l1=l1, penalize_diagonal=False))
    settings = Settings.checked(tolerance_per_variable(tol, len(S)), max_iter)
    try:
        solution = solve_problem(problem, settings)
    except NoSolutionError as error:
        raise IllConditionedError(*error.args) from None
    if solution.converged and solution.p <= LARGEST_TO_POLISH:
        solution = _polished(solution, problem, settings)
    if not solution.converged and solution.gap > tol:
        advice = "Raise max_iter." if solution.status is Status.MAX_ITER else "Raise tol or alpha, or standardise."
        warn(
            f"graphical_lasso: did not converge after {solution.n_iter} iterations: the duality gap is "
            f"{solution.gap:.3g}, above tol = {tol:.3g}. {advice}",
            _convergence_warning(),
        )
    if verbose:
        print(f"[graphical_lasso] {solution.n_iter} iterations, dual gap {solution.gap:.3e}")
    return solution


def tolerance_per_variable(tol: float, p: int) -> float:
    """scikit-learn's `tol` is for the whole gap, but its answers are often closer than that would promise."""
    return DEFAULT_TOL if tol == math.inf else min(check.positive_number(tol, "tol") / p, DEFAULT_TOL)


def _polished(solution: Solution, problem: Problem, settings: Settings) -> Solution:
    further = replace(settings, tol=POLISHED_TOL, max_iter=settings.max_iter - solution.n_iter)
    better = solve_problem(problem, further, as_start(solution))
    n_iter = solution.n_iter + better.n_iter
    return replace(better, status=solution.status, n_iter=n_iter) if better.gap < solution.gap else solution


def _convergence_warning() -> type[ConvergenceWarning]:
    """A program that filters scikit-learn's warning has imported it."""
    if "sklearn.exceptions" not in sys.modules:
        return ConvergenceWarning
    from . import sklearn_warning

    return sklearn_warning.ConvergenceWarning


def final_costs(solution: Solution) -> list[tuple[float, float]]:
    """scikit-learn's objective counts the Gaussian constant twice."""
    return [(solution.objective + 2 * solution.p * math.log(2 * math.pi), solution.gap)]
