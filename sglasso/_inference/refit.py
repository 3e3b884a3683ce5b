"""`refit`: maximum likelihood on a given graph."""

from __future__ import annotations

import numpy as np

from .._base import validation as check
from .._base.blas import serial_blas
from .._base.errors import NoSolutionError, list_some
from .._base.resources import require_memory
from .._base.validation import MatrixLike
from .._data.sources import read_covariance
from .._solving.driver import solve_problem
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Penalty, Problem, Settings
from .._solving.solution import Solution
from .._solving.solve import warn_if_unconverged
from .existence import unbounded_variables
from .graph import GraphLike, read_graph

_NO_MAXIMUM = "The likelihood has no maximum on this graph: no positive definite matrix equals S on its edges"
_ADVICE = (
    "Either the graph is too dense for the number of samples, or it links collinear columns, or S is indefinite. "
    "Use a sparser graph, or keep a small penalty with solve(S, l12=..., zeros=...)."
)


def refit(
    S: MatrixLike,
    solution: GraphLike,
    *,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    n_threads: int | None = None,
) -> Solution:
    """Maximise the likelihood on a given graph, which undoes a penalty's shrinkage.

    The result's inverse equals S on the diagonal and on every edge. Arguments not listed here are those of `solve`.

    Parameters
    ----------
    S
        The covariance, as from `sample_covariance`. The result is on its scale.
    solution
        The graph: a Solution, a Selection, an EdgeTests, a matrix that is not zero on the edges, or a list of
        pairs of names or indices. If it and S both have names, they are matched by name.

    Returns
    -------
    Solution
        With no penalty, zeros off the graph, and a `gap` as from `solve`.

    Raises
    ------
    NoSolutionError
        If the likelihood has no maximum, as when the graph is too dense for the number of samples.

    References
    ----------
    .. [1] A. P. Dempster (1972), "Covariance selection", Biometrics 28(1), 157–175.

    Examples
    --------
    >>> import sglasso
    >>> S = [[1.0, 0.6, 0.2], [0.6, 1.0, 0.5], [0.2, 0.5, 1.0]]
    >>> sglasso.refit(S, sglasso.solve(S, l1=0.25)).covariance.round(3)
    array([[1. , 0.6, 0.3],
           [0.6, 1. , 0.5],
           [0.3, 0.5, 1. ]])
    """
    settings = Settings.checked(tol, max_iter, time_limit, n_threads=n_threads)
    source = read_covariance(S, "S", settings.n_threads)
    p = len(source.variances)
    graph = read_graph(solution, "solution", p, check.column_names(S))
    if (least := source.variances.min()) <= 0:
        column = check.describe_column(int(source.variances.argmin()), graph.names)
        raise NoSolutionError(f"The likelihood has no maximum: the variance of {column} is {least:g}. Drop it.")
    require_memory(2 * p * p, f"The forced zeros of {p:,} variables")
    allowed = np.eye(p, dtype=bool)
    allowed[graph.rows, graph.columns] = allowed[graph.columns, graph.rows] = True
    with serial_blas():
        culprits = unbounded_variables(source, allowed, settings)
    if culprits.size:
        columns = list_some([check.describe_column(int(j), graph.names) for j in culprits])
        raise NoSolutionError(f"{_NO_MAXIMUM} among {columns}. {_ADVICE}")
    try:
        result = solve_problem(Problem(source, Penalty(zeros=~allowed), graph.names), settings)
    except NoSolutionError:
        raise NoSolutionError(f"{_NO_MAXIMUM}. {_ADVICE}") from None
    warn_if_unconverged(result, settings)
    return result
