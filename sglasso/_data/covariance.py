"""The matrix S of a sample: ordinary, pairwise, polychoric, or from ranks."""

from __future__ import annotations

import math
from functools import partial
from itertools import combinations
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.blas import serial_blas
from .._base.resources import require_memory
from .._base.threads import map_on_threads, require_time
from .._base.validation import FloatArray
from .frame import Frame
from .samples import (
    Correlation,
    Missing,
    Recipe,
    Samples,
    Scaling,
    by_columns,
    learn_scaling,
    read_samples,
    sums_of_squares,
)
from .sparse_rows import SparseRows

_STRIP = 512
# Beyond this many samples, sorting each pair of columns beats comparing every pair of rows.
_MOST_ROWS_TO_COMPARE = 5_000


@overload
def sample_covariance(
    X: ArrayLike,
    *,
    standardize: bool = ...,
    assume_centered: bool = ...,
    ddof: int = ...,
    correlation: Correlation = ...,
    missing: Missing = ...,
    keep_names: Literal[False] = ...,
    n_threads: int | None = ...,
) -> FloatArray: ...
@overload
def sample_covariance(
    X: ArrayLike,
    *,
    standardize: bool = ...,
    assume_centered: bool = ...,
    ddof: int = ...,
    correlation: Correlation = ...,
    missing: Missing = ...,
    keep_names: Literal[True],
    n_threads: int | None = ...,
) -> Frame: ...
def sample_covariance(
    X: ArrayLike,
    *,
    standardize: bool = False,
    assume_centered: bool = False,
    ddof: int = 0,
    correlation: Correlation = "pearson",
    missing: Missing = "error",
    keep_names: bool = False,
    n_threads: int | None = None,
) -> FloatArray | Frame:
    """The matrix S that `fit` would solve for with the same arguments, to pass to `path` or `reweight`.

    Other arguments are those of `fit`.

    Parameters
    ----------
    X
        Samples by variables: an array, a data frame or a SciPy sparse matrix.
    keep_names
        Return a `Frame`, which acts as the array and passes the columns' names on to `solve` and the rest.

    Returns
    -------
    ndarray or Frame of shape (p, p)
        The covariance, or a correlation matrix if it is standardised, polychoric or from ranks. Only Pearson's,
        without pairwise deletion, is sure to be positive semidefinite.

    References
    ----------
    .. [1] H. Liu, F. Han, M. Yuan, J. Lafferty and L. Wasserman (2012), "High-dimensional semiparametric Gaussian
       copula graphical models", The Annals of Statistics 40(4), 2293–2326. For the rank correlations.
    .. [2] U. Olsson (1979), "Maximum likelihood estimation of the polychoric correlation coefficient",
       Psychometrika 44(4), 443–460.

    Examples
    --------
    >>> import sglasso
    >>> sglasso.sample_covariance([[0, 0], [2, 4]])
    array([[1., 2.],
           [2., 4.]])
    """
    recipe = Recipe.checked(standardize, assume_centered, ddof, correlation, missing)
    keep_names = check.flag(keep_names, "keep_names")
    samples = read_samples(X, recipe, keeps_sparse=True).complete_rows()
    S = covariance_of(samples, learn_scaling(samples), check.thread_count(n_threads))
    names = samples.names or tuple(range(len(S)))
    return Frame(S, names, names) if keep_names else S


def covariance_of(
    samples: Samples, scaling: Scaling, n_threads: int = 1, allow_unseen_pairs: bool = False, deadline: float = math.inf
) -> FloatArray:
    """A pair that shares too few rows has no covariance. If it is allowed, its entry is zero.

    It raises TimeoutError once `time.monotonic` has passed the deadline.
    """
    recipe, p = samples.recipe, samples.values.shape[1]
    copies = 6 if samples.has_gaps or recipe.uses_ranks else 1
    require_memory(8 * copies * p * p, f"The covariance of {p:,} variables with these options")
    with serial_blas():
        if samples.has_gaps and not allow_unseen_pairs:
            _require_overlap(samples, deadline)
        if recipe.correlation == "polychoric":
            from .polychoric import polychoric_correlation  # SciPy's special functions are slow to import.

            return polychoric_correlation(samples.values, n_threads, lambda: require_time(deadline))
        if recipe.uses_ranks:
            return rank_correlation(samples.values, recipe.correlation, deadline)
        values = scaling.apply(samples.values)
        if samples.has_gaps:
            return _pairwise(values, not recipe.assume_centered, recipe.standardize, recipe.ddof, deadline)
        S = gram(values, n_threads, deadline)
    S /= len(values) - recipe.ddof
    if recipe.standardize:
        np.fill_diagonal(S, 1)
    return S


def variances_of(samples: Samples, scaling: Scaling) -> FloatArray:
    """The diagonal of `covariance_of`."""
    if samples.recipe.standardize or samples.recipe.uses_ranks:
        return np.ones(samples.values.shape[1])
    return sums_of_squares(scaling.apply(samples.values)) / (samples.column_counts() - samples.recipe.ddof)


def gram(values: FloatArray, n_threads: int, deadline: float = math.inf) -> FloatArray:
    """values.T @ values, exactly symmetric. Strips of a fixed width make it the same for any thread count."""
    if isinstance(values, SparseRows):
        return values.gram(n_threads, deadline)
    p = values.shape[1]
    product = np.empty((p, p))

    def fill(first: int) -> None:
        require_time(deadline)
        strip, rest = slice(first, first + _STRIP), slice(first + _STRIP, p)
        square = values[:, strip].T @ values[:, strip]
        product[strip, strip] = (square + square.T) / 2
        product[strip, rest] = values[:, strip].T @ values[:, rest]
        product[rest, strip] = product[strip, rest].T

    map_on_threads(fill, range(0, p, _STRIP), n_threads)
    return product


def _cross_products(left: FloatArray, right: FloatArray, deadline: float) -> FloatArray:
    """left.T @ right, a strip at a time."""
    product = np.empty((left.shape[1], right.shape[1]), left.dtype)
    for first in range(0, len(product), _STRIP):
        require_time(deadline)
        np.matmul(left[:, first : first + _STRIP].T, right, out=product[first : first + _STRIP])
    return product


def rank_correlation(values: FloatArray, kind: str, deadline: float = math.inf) -> FloatArray:
    """The nonparanormal estimate: the correlation of normal scores that gives these rank correlations."""
    from scipy import stats  # Slow to import, and only needed here.

    ranks = by_columns(partial(stats.rankdata, axis=0, nan_policy="omit"), values)
    if isinstance(ranks, SparseRows):
        products = gram(ranks - (len(ranks) + 1) / 2, 1, deadline)
        S = 2 * np.sin(np.pi / 6 * _ratio(products, np.sqrt(np.outer(products.diagonal(), products.diagonal()))))
    elif kind == "spearman":
        rho = _pairwise(ranks - len(ranks) / 2, center=True, standardize=True, ddof=0, deadline=deadline)
        S = 2 * np.sin(np.pi / 6 * rho)
    elif len(ranks) <= _MOST_ROWS_TO_COMPARE:
        S = np.sin(np.pi / 2 * _kendall_by_rows(ranks, deadline))
    else:
        S = np.eye(ranks.shape[1])
        for i, j in combinations(range(len(S)), 2):
            require_time(deadline)
            pair = ranks[:, [i, j]]
            pair = pair[~np.isnan(pair).any(axis=1)]
            tau = stats.kendalltau(pair[:, 0], pair[:, 1]).statistic if len(pair) > 1 else 0.0
            S[i, j] = S[j, i] = np.sin(np.pi / 2 * np.nan_to_num(tau))
    np.fill_diagonal(S, 1)
    return S


def _kendall_by_rows(ranks: FloatArray, deadline: float) -> FloatArray:
    """Kendall's tau-b for all pairs of columns at once. float32 holds these counts exactly."""
    p = ranks.shape[1]
    narrow, has_gaps = ranks.astype(np.float32), np.isnan(ranks).any()
    agreement, untied = np.zeros((p, p)), np.zeros((p, p if has_gaps else 1))
    for lag in range(1, len(ranks)):
        steps = narrow[lag:] - narrow[:-lag]
        signs = (steps > 0).astype(np.float32) - (steps < 0)
        require_time(deadline)
        agreement += signs.T @ signs
        present = ~np.isnan(steps) if has_gaps else np.ones((len(steps), 1))
        untied += np.abs(signs).T @ present.astype(np.float32)
    return _ratio(agreement, np.sqrt(untied * untied.T))


def _pairwise(values: FloatArray, center: bool, standardize: bool, ddof: int, deadline: float) -> FloatArray:
    """Each entry from the rows that have both cells, with those rows' own means and spreads."""
    gaps = np.isnan(values)
    present, filled = (~gaps).astype(float), np.where(gaps, 0.0, values)
    counts = gram(present, 1, deadline)
    products = gram(filled, 1, deadline)
    sums = _cross_products(filled, present, deadline) if center else np.zeros((1, 1))
    products -= _ratio(sums * sums.T, counts)
    if not standardize:
        return _ratio(products, counts - ddof)
    totals = _cross_products(np.square(filled, out=filled), present, deadline)
    squares = totals - _ratio(sums * sums, counts)
    squares[squares < 1e-13 * totals] = 0  # Constant on the shared rows, but for rounding.
    S = np.clip(_ratio(products, np.sqrt(squares * squares.T)), -1, 1)
    np.fill_diagonal(S, 1)
    return S


def _ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
    """Zero where there is no information."""
    return np.divide(top, bottom, out=np.zeros(bottom.shape), where=bottom > 0)


def _require_overlap(samples: Samples, deadline: float) -> None:
    counts = gram((~np.isnan(samples.values)).astype(float), 1, deadline)
    i, j = np.unravel_index(counts.argmin(), counts.shape)
    if counts[i, j] < max(2, samples.recipe.least_rows):
        first, second = (check.describe_column(int(k), samples.names) for k in (i, j))
        raise ValueError(
            f"{first} and {second} of X are both present in only {counts[i, j]:.0f} rows, too few for "
            "their covariance. Drop one of them."
        )
