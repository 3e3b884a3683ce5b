"""`refit`: maximum likelihood on a given graph."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._base import validation as check
from .._base.csr import Csr
from .._base.errors import NoSolutionError
from .._base.labels import labels_of
from .._base.validation import MatrixLike
from .._data.sources import read_covariance
from .._solving.maximum_likelihood import maximise_likelihood
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Penalty, Settings, check_variances
from .._solving.solution import Solution
from .._solving.solve import warn_if_unconverged
from .graph import GraphLike, read_graph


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
        The covariance, as from `sample_covariance`. The result is on its scale. A sparse one stays sparse, but
        each connected component of the graph needs dense matrices of its own size.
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
    graph = read_graph(solution, "solution", p, labels_of(S))
    if (least := source.variances.min()) <= 0:
        column = check.describe_column(int(source.variances.argmin()), graph.names)
        raise NoSolutionError(f"The likelihood has no maximum: the variance of {column} is {least:g}. Drop it.")
    check_variances(source.variances, Penalty(), graph.names)
    links = sparse.coo_array((np.ones(len(graph.rows)), (graph.rows, graph.columns)), shape=(p, p))
    result = maximise_likelihood(source, Csr.of(links), graph.names, settings)
    warn_if_unconverged(result, settings)
    return replace(result, names=check.column_names(S) or graph.names)
