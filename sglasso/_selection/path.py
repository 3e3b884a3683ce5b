"""`path` and `fit_path`: solutions along a grid of penalties."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.labels import labels_of
from .._base.validation import FloatArray, MatrixLike
from .._data.samples import Correlation, Missing, Recipe, learn_scaling, read_samples
from .._data.sources import Source, read_covariance
from .._solving.fit import on_scale, source_of
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Method, Problem, Settings
from .._solving.solution import Solution
from .._solving.units import warn_of_mixed_units
from .._solving.zeros import Zeros
from .path_grid import PathGrid


@dataclass(frozen=True, eq=False, repr=False)
class SolutionPath(Sequence[Solution]):
    """The solutions of a path, in the order of its grid.

    Attributes
    ----------
    penalty
        The penalty that varies: "l12", "l1" or "both".
    failures
        For each value that has no solution here, the penalties by name and the reason.
    """

    _solutions: list[Solution]
    penalty: str
    failures: list[tuple[dict[str, float], str]]

    @property
    def l12(self) -> FloatArray:
        """Each solution's `l12`."""
        return np.array([solution.l12 for solution in self])

    @property
    def l1(self) -> FloatArray:
        """Each solution's `l1`."""
        return np.array([solution.l1 for solution in self])

    @overload
    def __getitem__(self, index: int) -> Solution: ...

    @overload
    def __getitem__(self, index: slice) -> list[Solution]: ...

    def __getitem__(self, index: int | slice) -> Solution | list[Solution]:
        return self._solutions[index]

    def __len__(self) -> int:
        return len(self._solutions)

    def __repr__(self) -> str:
        edges = [solution.n_edges for solution in self]
        return f"SolutionPath(penalty={self.penalty!r}, edges={edges}, failures={len(self.failures)})"


def path(
    S: MatrixLike,
    *,
    l12: ArrayLike | None = None,
    l1: ArrayLike | None = None,
    penalty: Literal["l12", "l1"] | None = None,
    n_values: int = 30,
    min_ratio: float = 0.01,
    max_edges: int | None = None,
    penalize_diagonal: bool = True,
    weights: ArrayLike | None = None,
    zeros: Zeros | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    method: Method = "auto",
    n_threads: int | None = None,
    progress: bool | None = None,
) -> SolutionPath:
    """Solve along a grid, from the largest penalty down, each from the ones before.

    A value with no solution, or no memory, goes to `.failures` with a warning, and the rest is kept.
    Arguments not listed here are those of `solve`; `time_limit` is for the whole path.

    Parameters
    ----------
    S
        A symmetric matrix, dense or sparse, as for `solve`. For samples, use `fit_path`.
    l12, l1
        A sequence is a grid, and anything else is held fixed. Two sequences are taken pair by pair.
    penalty
        Which one gets the default grid if neither is a sequence: "l12", unless that is given.
    n_values, min_ratio
        The default grid is geometric, from the least value that empties the graph to `min_ratio` times
        that. With a free diagonal no `l12` empties it, and the start is that of a penalised diagonal.
    max_edges
        Stop before the first graph that has more edges than this.
    progress
        Whether to show a bar. By default, long work shows one on a terminal, and writes plain lines elsewhere.

    Returns
    -------
    SolutionPath
        A sequence of solutions, in the order of the grid.

    Examples
    --------
    >>> import sglasso
    >>> S = [[1.0, 0.6, 0.18], [0.6, 1.0, 0.3], [0.18, 0.3, 1.0]]
    >>> [solution.n_edges for solution in sglasso.path(S, l1=[0.7, 0.5, 0.25])]
    [0, 1, 2]
    """
    settings = Settings.checked(tol, max_iter, time_limit, method, n_threads)
    source, names = _read_source(S, settings.n_threads), check.column_names(S)
    p, labels = len(source.variances), labels_of(S)
    grid = PathGrid.checked(
        p, labels, l12, l1, penalty, n_values, min_ratio, max_edges, penalize_diagonal, weights, zeros
    )
    problem = Problem(source, grid.fixed, names)
    solutions, failures = grid.follow(lambda: problem, settings, progress)
    return SolutionPath(solutions, grid.varied, failures)


def _read_source(S: MatrixLike, n_threads: int) -> Source:
    try:
        return read_covariance(S, "S", n_threads)
    except ValueError as error:
        if not _could_be_samples(S):
            raise
        raise ValueError(f"{error}. If its rows are samples, use sglasso.fit_path.") from None


def _could_be_samples(S: MatrixLike) -> bool:
    """For what was refused as a covariance."""
    if check.is_sparse(S):
        return len(S.shape) == 2 and S.shape[0] != S.shape[1]
    try:
        values = check.real_array(S, "S")
    except ValueError:
        return False
    if values.ndim != 2 or not values.size:
        return False
    is_square = values.shape[0] == values.shape[1]
    return not is_square or bool(np.isfinite(values).all())


def fit_path(
    X: ArrayLike,
    *,
    l12: ArrayLike | None = None,
    l1: ArrayLike | None = None,
    penalty: Literal["l12", "l1"] | None = None,
    n_values: int = 30,
    min_ratio: float = 0.01,
    max_edges: int | None = None,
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
    method: Method = "auto",
    n_threads: int | None = None,
    progress: bool | None = None,
) -> SolutionPath:
    """`path` from samples. Arguments not listed here are those of `path` and those of `fit`.

    With many variables the covariance is never formed, and one screen serves many values. The default grid ends at
    dense graphs, which are slow there: give `max_edges`, `time_limit` or a grid.

    Parameters
    ----------
    X
        Samples by variables: an array or a data frame.

    Returns
    -------
    SolutionPath
        What `fit` would give at each value, in the order of the grid.

    Examples
    --------
    >>> import sglasso
    >>> X = sglasso.simulate.sample(sglasso.simulate.precision("chain", 4, weight=0.4), 2000, seed=0)
    >>> [solution.n_edges for solution in sglasso.fit_path(X, l12=[1, 0.2], standardize=True)]
    [0, 3]
    """
    settings = Settings.checked(tol, max_iter, time_limit, method, n_threads)
    recipe = Recipe.checked(standardize, assume_centered, ddof, correlation, missing)
    samples = read_samples(X, recipe, keeps_sparse=True).complete_rows()
    p = samples.values.shape[1]
    grid = PathGrid.checked(
        p, samples.names, l12, l1, penalty, n_values, min_ratio, max_edges, penalize_diagonal, weights, zeros
    )
    scaling = learn_scaling(samples)

    def prepare() -> Problem:
        source = source_of(samples, scaling, grid.fixed, settings, is_for_many=True)
        warn_of_mixed_units(source.variances, grid.fixed, samples.names)
        return Problem(source, grid.fixed, samples.names)

    solutions, failures = grid.follow(prepare, settings, progress)
    return SolutionPath([on_scale(solution, recipe, scaling) for solution in solutions], grid.varied, failures)
