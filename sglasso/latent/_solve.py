"""`solve` and `fit`: from a covariance matrix, or from samples, to a graph and its factors."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.blas import serial_blas
from .._base.errors import ConvergenceWarning, warn
from .._base.labels import aligned
from .._base.progress import progress_bar
from .._data.covariance import covariance_of, variances_of
from .._data.samples import Correlation, Missing, Recipe, Samples, learn_scaling, read_samples
from .._data.sources import DenseSource
from .._solving.driver import unsolved
from .._solving.fit import on_scale, source_of
from .._solving.problem import DEFAULT_TOL, Method, Penalty, Settings
from .._solving.solution import Status
from .._solving.solve import ADVICE
from .._solving.units import HOPELESS_UNITS, warn_if_penalty_dwarfs, warn_of_mixed_units
from ._descent import Iterate
from ._driver import Outcome, descend
from ._problem import FactorPenalty, LatentProblem, checked_penalty, with_known_products
from ._solution import LatentSolution, solution_of

DEFAULT_MAX_STEPS = 2_000
# A factor is taken to be a copy of a variable if it leaves under this share of its variance.
LEAST_OWN_SHARE = 0.005


def solve(
    S: ArrayLike,
    *,
    l12: float = 0.0,
    l1: float = 0.0,
    trace: float | None = None,
    rank: int | None = None,
    penalize_diagonal: bool = True,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_STEPS,
    time_limit: float | None = None,
    method: Method = "auto",
    n_threads: int | None = None,
    progress: bool | None = None,
) -> LatentSolution:
    """Estimate a sparse graph and hidden factors from a covariance matrix.

    Minimises, over a semidefinite L and a Θ with Θ − L positive definite,

        −log det(Θ − L) + tr S(Θ − L) + l1 Σ_ij |Θ_ij| + l12 Σ_j (Σ_i |Θ_ij|)² + trace · tr L

    Arguments not listed here are those of `sglasso.solve`.

    Parameters
    ----------
    S
        A symmetric matrix. A data frame's column names are kept.
    l12, l1
        The penalties on the graph Θ, as numbers. At least one must be positive.
    trace
        The penalty on the factors, in the units of S. A larger one leaves fewer, and none from the largest
        eigenvalue of S.
    rank
        In place of `trace`, the most factors that there may be. They are then not shrunk, but the problem is not
        convex, and the result is a stationary point with no bound on its gap.
    max_iter
        The most steps, each of which solves the graph once.
    progress
        Whether to show a bar. By default, long work shows one on a terminal.

    Returns
    -------
    LatentSolution
        Always positive definite and with a true `gap`. If it has not converged, a ConvergenceWarning says why.

    References
    ----------
    V. Chandrasekaran, P. A. Parrilo and A. S. Willsky (2012), "Latent variable graphical model selection via convex
    optimization", The Annals of Statistics 40(4), 1935-1967.

    Examples
    --------
    >>> import numpy as np
    >>> import sglasso
    >>> S = np.full((10, 10), 0.5) + 0.5 * np.eye(10)
    >>> S[0, 1] = S[1, 0] = 0.8
    >>> sglasso.solve(S, l1=0.1).n_edges, sglasso.latent.solve(S, l1=0.1, trace=0.3).edges
    (45, [(0, 1)])
    """
    settings = Settings.checked(tol, max_iter, time_limit, method, n_threads)
    source = DenseSource(check.symmetric_matrix(aligned(S, "S"), "S", None, settings.n_threads))
    p = len(source.variances)
    penalty, factor_penalty = checked_penalty(p, l12, l1, penalize_diagonal), FactorPenalty.checked(trace, rank, p)
    return _solved(LatentProblem(source, penalty, factor_penalty, check.column_names(S)), settings, progress)


def fit(
    X: ArrayLike,
    *,
    l12: float = 0.0,
    l1: float = 0.0,
    trace: float | None = None,
    rank: int | None = None,
    standardize: bool = False,
    assume_centered: bool = False,
    ddof: int = 0,
    correlation: Correlation = "pearson",
    missing: Missing = "error",
    penalize_diagonal: bool = True,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_STEPS,
    time_limit: float | None = None,
    method: Method = "auto",
    n_threads: int | None = None,
    progress: bool | None = None,
) -> LatentSolution:
    """Estimate a sparse graph and hidden factors from samples.

    With many more variables than samples, no p × p matrix is formed, unless the correlations are of ranks or cells
    are missing. Arguments not listed here are those of `solve`, or else those of `sglasso.fit`.

    Parameters
    ----------
    X
        Samples by variables: an array, or a data frame, whose column names are kept.

    Returns
    -------
    LatentSolution
        As from `solve`. Its `solution` says which scale the graph and the loadings are on.

    Examples
    --------
    >>> import numpy as np
    >>> import sglasso
    >>> X = sglasso.simulate.sample(sglasso.simulate.precision("chain", 30, weight=0.3), 2000, seed=0)
    >>> X += np.random.default_rng(1).standard_normal((2000, 1))
    >>> result = sglasso.latent.fit(X, l1=0.2, rank=1)
    >>> result.n_edges, result.edges[:3]
    (29, [(0, 1), (1, 2), (2, 3)])
    """
    settings = Settings.checked(tol, max_iter, time_limit, method, n_threads)
    recipe = Recipe.checked(standardize, assume_centered, ddof, correlation, missing)
    samples = read_samples(X, recipe, settings.n_threads).complete_rows()
    n, p = samples.values.shape
    penalty, factor_penalty = checked_penalty(p, l12, l1, penalize_diagonal), FactorPenalty.checked(trace, rank, p)
    factor_penalty.require_rows(n - (not assume_centered))
    scaling = learn_scaling(samples, n_threads=settings.n_threads)
    try:
        # The certificate from samples has matrices of n by n.
        if n < p:
            source = with_known_products(source_of(samples, scaling, penalty, settings))
        else:
            source = DenseSource(covariance_of(samples, scaling, settings.n_threads, deadline=settings.deadline))
    except TimeoutError:
        result = unsolved_fit(samples, penalty, factor_penalty, settings)
        warn_of_result(result, settings)
        return result
    warn_if_penalty_dwarfs(source.variances, penalty)
    warn_of_mixed_units(source.variances, penalty, samples.names, least=HOPELESS_UNITS)
    result = _solved(LatentProblem(source, penalty, factor_penalty, samples.names), settings, progress)
    return replace(result, solution=on_scale(result.solution, recipe, scaling))


def unsolved_fit(samples: Samples, penalty: Penalty, factors: FactorPenalty, settings: Settings) -> LatentSolution:
    """With no edge and no factor, for when the time ran out before S was known."""
    scaling = learn_scaling(samples, allow_constant=True)
    graph = unsolved(variances_of(samples, scaling), penalty, samples.names, settings)
    iterate = Iterate.without_factors(on_scale(graph, samples.recipe, scaling))
    return solution_of(Outcome(iterate, math.inf, graph.status, 0), factors)


def _solved(problem: LatentProblem, settings: Settings, progress: bool | None) -> LatentSolution:
    with serial_blas(), progress_bar("latent", "steps", progress) as bar:
        result = solution_of(descend(problem, settings, None, bar), problem.factor_penalty)
    warn_of_result(result, settings)
    return result


def warn_of_result(result: LatentSolution, settings: Settings) -> None:
    if result.trace is None and not result.solution.penalize_diagonal:
        _warn_of_heywood_case(result)
    if result.converged:
        return
    shortfall = "before the factors had settled"
    if result.trace is not None:
        shortfall = (
            f"with a duality gap of {result.gap:.3g}, above the target of {settings.tol * result.solution.p:.3g}"
        )
    advice = ADVICE[result.status]
    if result.status is not Status.TIME_LIMIT:
        advice += " Steps are slow where the graph and the factors can stand in for each other."
    warn(f"The solve stopped ({result.status}) after {result.n_iter} steps {shortfall}. {advice}", ConvergenceWarning)


def _warn_of_heywood_case(result: LatentSolution) -> None:
    ratios = np.square(result.loadings.values).sum(axis=1) * result.solution.precision_sparse.diagonal()
    if ratios.max() * LEAST_OWN_SHARE > 1:
        column = check.describe_column(int(ratios.argmax()), result.solution.names)
        warn(
            f"The factors explain nearly all of {column}, so one may be a mere copy of it, which hides its edges. "
            "Lower the rank, penalise the diagonal, or use a trace penalty."
        )
