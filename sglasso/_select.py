"""`select`: choosing the penalty from the data."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _validation as check
from ._covariance import covariance_of
from ._criteria import Criterion, CrossValidation, ExtendedBic, Stars
from ._errors import ConvergenceWarning, warn
from ._grid import grid_values, held_value, with_values
from ._problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Method, Penalty, Problem, Settings, check_variances
from ._progress import progress_bar
from ._samples import Correlation, Missing, Recipe, learn_scaling, on_scale, read_samples
from ._search import Point, Search
from ._solution import Solution
from ._solve import solve_problem, warn_if_unconverged
from ._threads import serial_blas
from ._validation import FloatArray, Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Selection:
    """The outcome of `select`.

    Attributes
    ----------
    solution
        The fit to all the data at the chosen `l12` and `l1`.
    table
        One row for each grid point tried: `l12`, `l1`, `score` (lower is better; NaN if a fold had no
        solution), its standard error `score_se` over the folds, the folds' mean `n_edges`, and `converged`.
    fold_scores
        The scores behind `table`, with a column for each fold. StARS has none.
    index
        The chosen row of `table`.
    penalty, criterion
        As they were passed.
    """

    solution: Solution
    l12: float
    l1: float
    table: Table
    fold_scores: FloatArray
    index: int
    penalty: str
    criterion: str

    def __repr__(self) -> str:
        return f"Selection(criterion={self.criterion!r}, tried={len(self.fold_scores)}, solution={self.solution})"


def select(
    X: ArrayLike,
    *,
    penalty: Literal["l12", "l1", "both"] = "l12",
    criterion: Literal["cv", "ebic", "stars"] = "cv",
    cv: Any = 5,
    l12: ArrayLike | None = None,
    l1: ArrayLike | None = None,
    gamma: float = 0.5,
    instability: float = 0.05,
    n_subsamples: int = 20,
    seed: int | np.random.Generator = 0,
    standardize: bool = False,
    assume_centered: bool = False,
    ddof: int = 0,
    correlation: Correlation = "pearson",
    missing: Missing = "error",
    penalize_diagonal: bool = True,
    weights: ArrayLike | None = None,
    zeros: ArrayLike | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    method: Method = "auto",
    n_threads: int | None = None,
    progress: bool | None = None,
) -> Selection:
    """Choose the penalty and fit with it. Arguments not listed here are those of `fit`.

    Each fold is centred and scaled by its training rows alone. The result does not depend on `n_threads`.

    Parameters
    ----------
    penalty
        Which to tune: "l12", "l1", or "both" on a two-way grid.
    criterion
        "cv" for held-out likelihood, "ebic" for the extended BIC, "stars" for stability.
    cv
        A number of folds of consecutive rows, a splitter such as scikit-learn's, or (train, test) pairs of
        row indices.
    l12, l1
        A grid for a penalty that is tuned, or a number at which to hold the other. The default grid goes down
        from the value that empties the graph until the score turns. A given grid is tried in full, with a
        warning if the best value is on its edge.
    gamma
        The extended BIC's weight on the number of variables; 0 gives the ordinary BIC.
    instability, n_subsamples, seed
        For StARS: the limit, the number of subsamples, and their seed.
    progress
        Whether to show a bar. By default, long work shows one on a terminal.
    """
    settings = Settings.checked(tol, max_iter, None, method, n_threads)
    recipe = Recipe.checked(standardize, assume_centered, ddof, correlation, missing)
    grids, held = _split_axes(check.choice(penalty, "penalty", ("l12", "l1", "both")), l12, l1)
    samples = read_samples(X, recipe)
    fixed = Penalty.checked(samples.values.shape[1], *held, penalize_diagonal, weights, zeros)
    complete = samples.complete_rows()
    scaling = learn_scaling(complete)
    problem = Problem(covariance_of(complete, scaling, settings.n_threads), fixed, samples.names)
    if not fixed.penalize_diagonal:
        check_variances(problem.S.diagonal(), fixed, problem.names)

    scorer: Criterion
    if check.choice(criterion, "criterion", ("cv", "ebic", "stars")) == "cv":
        scorer = CrossValidation(samples, cv)
    else:
        scorer = ExtendedBic(samples, gamma) if criterion == "ebic" else Stars(samples, instability, n_subsamples, seed)

    with serial_blas(), progress_bar("select", "values", progress) as bar:
        search = Search(samples, problem, scorer, settings, bar)
        rows = _scan(search, grids)
    points = [point for row in rows for point in row]
    if all(point.error for point in points):
        raise points[0].error or AssertionError
    row, position = search.choose(rows)
    best = rows[row][position]
    _warn_of_gaps(points, best)
    _warn_of_edge(search, points, best)

    chosen = with_values(problem, **best.values)
    solution = solve_problem(chosen, settings)
    warn_if_unconverged(solution, settings)
    table, fold_scores = _tabulate(points, dict(zip(("l12", "l1"), held, strict=True)))
    return Selection(
        solution=on_scale(solution, recipe, scaling),
        l12=chosen.penalty.l12,
        l1=float(chosen.penalty.l1),
        table=table,
        fold_scores=fold_scores,
        index=sum(map(len, rows[:row])) + position,
        penalty=penalty,
        criterion=criterion,
    )


def _split_axes(penalty: str, l12: Any, l1: Any) -> tuple[dict[str, FloatArray | None], tuple[float, float]]:
    """The grid of each tuned penalty (None for the default), and the values at which the two are held."""
    grids, held = {}, []
    for name, value in (("l12", l12), ("l1", l1)):
        grid = grid_values(value, name)
        if penalty in (name, "both"):
            if grid is None and value is not None:
                raise ValueError(f"{name} is being tuned, so it must be a sequence of values or None")
            grids[name] = grid
        elif grid is not None:
            raise ValueError(f"{name} is a grid, but penalty={penalty!r}. Pass penalty={name!r} or 'both'.")
        held.append(check.non_negative_number(held_value(value, grid), name))
    return grids, (held[0], held[1])


def _scan(search: Search, grids: dict[str, FloatArray | None]) -> list[list[Point]]:
    def row(name: str, **held: float) -> list[Point]:
        grid = grids[name]
        return search.default_row(name, **held) if grid is None else search.given_row(name, grid, **held)

    if len(grids) == 1:
        return [row(*grids)]
    for outer, inner in (("l1", "l12"), ("l12", "l1")):
        if (grid := grids[outer]) is not None:
            return [row(inner, **{outer: float(value)}) for value in np.unique(grid)[::-1]]
    return search.default_plane()


def _warn_of_gaps(points: list[Point], best: Point) -> None:
    lost = [point for point in points if not point.converged]
    if not best.converged:
        warn("No grid point converged on every fold, so the choice rests on inexact fits.", ConvergenceWarning)
    elif lost:
        reason = lost[0].error or "A fold did not converge; raise max_iter."
        warn(
            f"{len(lost)} of {len(points)} grid points were left out. At {lost[0].values}: {reason}",
            ConvergenceWarning,
        )


def _warn_of_edge(search: Search, points: list[Point], best: Point) -> None:
    for name, value in best.values.items():
        tried = {point.values[name] for point in points}
        at_top = value == max(tried) and not search.is_constant_above(best)
        if len(tried) > 1 and (at_top or value == min(tried) > 0):
            side = "largest" if at_top else "smallest"
            warn(f"The best {name}, {value:.3g}, is the {side} on the grid: a better one may lie beyond that edge.")


def _tabulate(points: list[Point], held: dict[str, float]) -> tuple[Table, FloatArray]:
    n_folds = max(len(point.fold_scores) for point in points)
    fold_scores = np.array([point.fold_scores or [np.nan] * n_folds for point in points])
    table = {name: np.array([point.values.get(name, value) for point in points]) for name, value in held.items()}
    table["score"] = np.array([point.score for point in points])
    table["score_se"] = np.full(len(points), np.nan)
    if n_folds > 1:
        table["score_se"] = fold_scores.std(axis=1, ddof=1) / np.sqrt(n_folds)
    table["n_edges"] = np.array([point.n_edges for point in points])
    table["converged"] = np.array([point.converged for point in points])
    return table, fold_scores
