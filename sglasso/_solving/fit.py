"""`fit`: from a data matrix to a solution."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from numpy.typing import ArrayLike

from .._base.csr import Csr
from .._base.executors import DaskClient, check_executor
from .._data.covariance import covariance_of, variances_of
from .._data.samples import Correlation, Missing, Recipe, Samples, Scaling, learn_scaling, read_samples
from .._data.sources import LARGEST_DENSE, DenseSource, Source, factors_of, has_factors
from .._data.sparse_rows import SparseRows
from .driver import solve_problem, unsolved
from .problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Method, Penalty, Problem, Settings
from .solution import Solution, SolutionLike
from .solve import checked_start, warn_if_unconverged
from .tiles import Spread, screen
from .units import HOPELESS_UNITS, warn_if_penalty_dwarfs, warn_of_mixed_units
from .zeros import Zeros


def fit(
    X: ArrayLike,
    *,
    l12: float = 0.0,
    l1: ArrayLike = 0.0,
    standardize: bool = False,
    assume_centered: bool = False,
    ddof: int = 0,
    correlation: Correlation = "pearson",
    missing: Missing = "error",
    penalize_diagonal: bool = True,
    weights: ArrayLike | None = None,
    zeros: Zeros | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    warm_start: SolutionLike | ArrayLike | None = None,
    method: Method = "auto",
    n_threads: int | None = None,
    executor: Executor | DaskClient | None = None,
    progress: bool | None = None,
) -> Solution:
    """Estimate a sparse precision matrix from samples. Arguments not listed here are those of `solve`.

    With many variables the covariance is never formed: it is screened in tiles, and only its large entries are
    kept. Rank correlations other than Spearman's, pairwise deletion and matrix-valued penalties need it whole.
    A penalty that dwarfs the data's scale gets a warning.

    Parameters
    ----------
    X
        Samples by variables: an array, a SciPy sparse matrix, or a data frame, whose column names are kept.
    standardize
        Use the correlation matrix. The result is then on that scale: see `Solution.scale`.
    assume_centered
        Do not subtract the columns' means.
    ddof
        The covariance divides by n − ddof.
    correlation
        "spearman" or "kendall" uses that rank correlation, with the nonparanormal sine transform.
        "polychoric" is for ordered answers, such as a questionnaire's.
    missing
        What to do with NaN: "error", use the "complete" rows, or use "pairwise" all that is present.
    executor
        A Dask client or a `concurrent.futures` executor, MPI's included, to run the tiles of the screen. The
        result is the same. It is not used if the covariance is formed whole.
    progress
        Whether the screen shows a bar. By default, long work shows one on a terminal, and plain lines elsewhere.

    Returns
    -------
    Solution
        As from `solve`, with the scale that it is on.

    Examples
    --------
    >>> import sglasso
    >>> X = sglasso.simulate.sample(sglasso.simulate.precision("chain", 4, weight=0.4), 2000, seed=0)
    >>> sglasso.fit(X, l12=0.2, standardize=True).edges
    [(0, 1), (1, 2), (2, 3)]
    """
    settings = Settings.checked(tol, max_iter, time_limit, method, n_threads)
    check_executor(executor)
    recipe = Recipe.checked(standardize, assume_centered, ddof, correlation, missing)
    samples = read_samples(X, recipe, settings.n_threads, keeps_sparse=True).complete_rows()
    p = samples.values.shape[1]
    penalty = Penalty.checked(p, l12, l1, penalize_diagonal, weights, zeros, samples.names)
    start = checked_start(warm_start, p, samples.names)
    return fit_samples(samples, penalty, settings, Spread(executor, progress), start)


def fit_samples(
    samples: Samples,
    penalty: Penalty,
    settings: Settings,
    spread: Spread,
    start: Csr | None = None,
    allow_constant: bool = False,
) -> Solution:
    """`fit` once its arguments are checked. A constant column that is allowed is not standardised."""
    scaling = learn_scaling(samples, allow_constant, settings.n_threads)
    try:
        source = source_of(samples, scaling, penalty, settings)
    except TimeoutError:
        solution = unsolved(variances_of(samples, scaling), penalty, samples.names, settings)
    else:
        warn_if_penalty_dwarfs(source.variances, penalty)
        if not penalty.is_nil:
            warn_of_mixed_units(source.variances, penalty, samples.names, least=HOPELESS_UNITS)
        screener = partial(screen, spread=spread)
        solution = solve_problem(Problem(source, penalty, samples.names), settings, start, None, screener)
    warn_if_unconverged(solution, settings)
    return on_scale(solution, samples.recipe, scaling)


def source_of(
    samples: Samples, scaling: Scaling, penalty: Penalty, settings: Settings, is_for_many: bool = False
) -> Source:
    """A dense solve multiplies the factors out, so for many penalties a larger S is worth forming once."""
    n, p = samples.values.shape
    largest = 2 * max(LARGEST_DENSE, n) if is_for_many else LARGEST_DENSE
    if isinstance(samples.values, SparseRows):  # Its factors are dense, so they must be smaller than S.
        largest = max(largest, n)
    if has_factors(samples) and penalty.is_uniform and p > largest:
        return factors_of(samples, scaling, settings.n_threads)
    return DenseSource(covariance_of(samples, scaling, settings.n_threads, deadline=settings.deadline))


def on_scale(solution: Solution, recipe: Recipe, scaling: Scaling) -> Solution:
    """The solution, saying which scale it is on."""
    if recipe.uses_ranks:
        return replace(solution, scale="rank")
    return replace(solution, scale="standardized", column_sd=scaling.sd) if recipe.standardize else solution
