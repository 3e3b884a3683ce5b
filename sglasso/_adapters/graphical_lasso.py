"""A stand-in for `sklearn.covariance.graphical_lasso` that needs no scikit-learn."""

from __future__ import annotations

import math
from typing import Any

from numpy.typing import ArrayLike

from .._base import validation as check
from .._solving.problem import DEFAULT_TOL
from .._solving.solution import Solution
from .._solving.solve import solve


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
        The most sweeps plus Newton steps for each connected component.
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
    matrix = check.symmetric_matrix(emp_cov, "emp_cov")
    solution = solve(
        matrix,
        l1=check.non_negative_number(alpha, "alpha"),
        penalize_diagonal=False,
        tol=min(check.positive_number(tol, "tol") / len(matrix), DEFAULT_TOL),
        max_iter=max_iter,
    )
    if verbose:
        print(f"[graphical_lasso] {solution.n_iter} iterations, dual gap {solution.gap:.3e}")
    result: list[object] = [solution.covariance, solution.precision]
    if return_costs:
        result.append(final_costs(solution))
    if return_n_iter:
        result.append(solution.n_iter)
    return tuple(result)


def final_costs(solution: Solution) -> list[tuple[float, float]]:
    """scikit-learn's objective counts the Gaussian constant twice."""
    return [(solution.objective + 2 * solution.p * math.log(2 * math.pi), solution.gap)]
