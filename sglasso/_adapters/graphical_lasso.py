"""A stand-in for `sklearn.covariance.graphical_lasso` that needs no scikit-learn."""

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

    Returns (covariance, precision), then the costs and the iteration count if they are asked for. The costs
    hold one (objective, gap) pair, the final one. The gap is at most `tol`, or this package's default if that
    is tighter. `mode`, `enet_tol` and `eps` tune scikit-learn's inner solver, and have no effect here.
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
