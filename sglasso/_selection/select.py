"""`select`: choosing the penalty from the data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.blas import serial_blas
from .._base.errors import ConvergenceWarning, NoSolutionError, warn
from .._base.progress import progress_bar
from .._base.validation import FloatArray, Table
from .._data.samples import Correlation, Mask, Missing, Recipe, read_samples
from .._solving.driver import solve_problem
from .._solving.fit import on_scale
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Method, Penalty, Problem, Settings, check_variances
from .._solving.solution import Solution, as_start
from .._solving.solve import warn_if_unconverged
from .columns import informative_columns, problem_of, restricted_to
from .criteria import Criterion, CrossValidation, ExtendedBic, Stars
from .diagnosis import ExtremeGraph, describe_extreme_graph, warn_of_inflated_precision
from .grid import grid_values, held_value, with_values
from .groups import checked_groups
from .search import Point, Search
from .splits import Splitter, TrainTestPairs, split_rows, stars_subsamples

# The chosen fit is one of many, so it can afford a gap this many times smaller.
SHARPENING = 1_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Selection:
    """The outcome of `select`.

    Attributes
    ----------
    solution
        The fit to all the data at the chosen `l12` and `l1`.
    l12, l1
        The chosen penalties.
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
    # Folds by variables: what each fold's score covers.
    _scored: Mask | bool = True

    def __repr__(self) -> str:
        return f"Selection(criterion={self.criterion!r}, tried={len(self.fold_scores)}, solution={self.solution})"


def select(
    X: ArrayLike,
    *,
    penalty: Literal["l12", "l1", "both"] = "l12",
    criterion: Literal["cv", "ebic", "stars"] = "cv",
    cv: int | Splitter | TrainTestPairs = 5,
    groups: ArrayLike | None = None,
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

    With `standardize`, X is standardised once, before it is cut into folds. Constant and duplicated columns take
    no part in the choice, and are named in a warning. A graph that comes out empty or nearly complete gets a warning
    with its likely cause. The result does not depend on `n_threads`.

    Parameters
    ----------
    X
        Samples by variables: an array or a data frame.
    penalty
        Which to tune: "l12", "l1", or "both" on a two-way grid.
    criterion
        "cv" for held-out likelihood, "ebic" for the extended BIC, "stars" for stability.
    cv
        A number of folds of consecutive usable rows, a splitter such as scikit-learn's, or (train, test) pairs
        of indices into the rows of X.
    groups
        A label for each row, such as its subject. Folds and StARS's subsamples then take whole groups. A splitter
        gets them as `split(X, groups=groups)`.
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

    Returns
    -------
    Selection
        The chosen `l12` and `l1`, the `solution` for all the data at those, and a `table` of every score.

    References
    ----------
    .. [1] R. Foygel and M. Drton (2010), "Extended Bayesian information criteria for Gaussian graphical models",
       Advances in Neural Information Processing Systems 23.
    .. [2] H. Liu, K. Roeder and L. Wasserman (2010), "Stability approach to regularization selection (StARS) for
       high dimensional graphical models", Advances in Neural Information Processing Systems 23.

    Examples
    --------
    >>> import sglasso
    >>> from sglasso import simulate
    >>> X = simulate.sample(simulate.precision("chain", 10, weight=0.4), 100, seed=0)
    >>> selection = sglasso.select(X, l12=[3, 0.1, 0], criterion="ebic")
    >>> selection.l12, (0, 1) in selection.solution.edges
    (0.1, True)
    """
    settings = Settings.checked(tol, max_iter, None, method, n_threads)
    recipe = Recipe.checked(standardize, assume_centered, ddof, correlation, missing)
    grids, held = _split_axes(check.choice(penalty, "penalty", ("l12", "l1", "both")), l12, l1)
    check.choice(criterion, "criterion", ("cv", "ebic", "stars"))
    given = read_samples(X, recipe)
    if groups is not None and criterion == "ebic":
        raise ValueError("groups says how to cut the rows, and criterion='ebic' does not cut them. Use 'cv' or 'stars'.")
    labels = None if groups is None else checked_groups(groups, len(given.values))
    fixed = Penalty.checked(given.values.shape[1], *held, penalize_diagonal, weights, zeros)
    samples = given.complete_rows()
    whole, scaling = problem_of(samples, fixed, settings.n_threads)
    if not fixed.penalize_diagonal:
        check_variances(whole.S.diagonal(), fixed, whole.names)

    with serial_blas(), progress_bar("select", "values", progress) as bar:
        kept = informative_columns(samples, whole.S)
        usable = given.usable_rows() & given.columns(kept).usable_rows()
        problem = whole
        if not kept.all():
            samples = given.columns(kept).rows(usable)
            problem, _ = problem_of(samples, restricted_to(fixed, kept), settings.n_threads)
        scorer: Criterion[Any]
        if criterion == "cv":
            splits = split_rows(cv, given.values, usable, labels)
            scorer = CrossValidation(samples, problem, splits, settings.n_threads)
        elif criterion == "ebic":
            scorer = ExtendedBic(samples, problem, gamma)
        else:
            subsamples = stars_subsamples(samples, n_subsamples, seed, None if labels is None else labels[usable])
            scorer = Stars(samples, problem, instability, subsamples, settings.n_threads)
        search = Search(problem, scorer, settings, bar)
        rows = _scan(search, grids)
    index, solution = _fit_best(search, rows, whole, settings)
    points = [point for row in rows for point in row]
    extreme = describe_extreme_graph(solution, samples, problem, kept, criterion)
    _warn_of_doubts(search, points, points[index], extreme, all(grid is None for grid in grids.values()))
    warn_of_inflated_precision(solution, samples, problem, kept)
    warn_if_unconverged(solution, settings)

    scored = np.tile(kept, (len(scorer.folds), 1))
    scored[:, kept] = [~fold.isolated for fold in scorer.folds]
    table, fold_scores = _tabulate(points, dict(zip(("l12", "l1"), held, strict=True)))
    return Selection(
        solution=on_scale(solution, recipe, scaling),
        l12=solution.l12,
        l1=float(solution.l1),
        table=table,
        fold_scores=fold_scores,
        index=index,
        penalty=penalty,
        criterion=criterion,
        _scored=scored,
    )


def _split_axes(
    penalty: str, l12: ArrayLike | None, l1: ArrayLike | None
) -> tuple[dict[str, FloatArray | None], tuple[float, float]]:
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


def _fit_best(search: Search, rows: list[list[Point]], whole: Problem, settings: Settings) -> tuple[int, Solution]:
    """The best point's index and its fit to all the data. A point without such a fit is marked in `rows` as failed."""
    while not all(point.error for row in rows for point in row):
        row, position = search.choose(rows)
        values = rows[row][position].values
        try:
            return sum(map(len, rows[:row])) + position, _solve_sharply(with_values(whole, **values), settings)
        except NoSolutionError as error:
            rows[row][position] = Point(values, error=error)
    raise rows[0][0].error or AssertionError


def _solve_sharply(problem: Problem, settings: Settings) -> Solution:
    """Go on past `tol` if that is quick. At `tol`, rounding in the data can still decide the faintest edges."""
    solution = solve_problem(problem, settings)
    if not solution.converged:
        return solution
    further = replace(
        settings, tol=settings.tol / SHARPENING, max_iter=min(2 * solution.n_iter, settings.max_iter - solution.n_iter)
    )
    sharper = solve_problem(problem, further, as_start(solution))
    return replace(sharper, n_iter=solution.n_iter + sharper.n_iter) if sharper.converged else solution


def _warn_of_doubts(
    search: Search, points: list[Point], best: Point, extreme: ExtremeGraph | None, is_default_grid: bool
) -> None:
    doubts: list[tuple[str, type[Warning]]] = [(gap, ConvergenceWarning) for gap in _describe_gaps(points, best)]
    # The default grid ends at next to no penalty, which is right for two or three variables that are all linked.
    if not (is_default_grid and search.links_a_few_variables(best)):
        doubts += [(edge, UserWarning) for edge in _describe_edges(search, points, best)]
    if extreme:
        # A given grid that fell short may itself be the cause, so the two share a warning.
        doubt, category = doubts.pop() if doubts else ("", UserWarning)
        causes = extreme.faults or ([] if doubt and not is_default_grid else [extreme.usual_cause])
        doubts.append((" ".join([extreme.finding, *causes, doubt]).rstrip(), category))
    for message, category in doubts:
        warn(message, category)


def _describe_gaps(points: list[Point], best: Point) -> Iterator[str]:
    lost = [point for point in points if not point.converged]
    if not best.converged:
        yield "No grid point converged on every fold, so the choice rests on inexact fits."
    elif lost:
        reason = lost[0].error or "A fold did not converge; raise max_iter."
        yield f"{len(lost)} of {len(points)} grid points were left out. At {lost[0].values}: {reason}"


def _describe_edges(search: Search, points: list[Point], best: Point) -> Iterator[str]:
    for name, value in best.values.items():
        tried = {point.values[name] for point in points}
        at_top = value == max(tried) and not search.is_constant_above(best)
        if len(tried) > 1 and (at_top or value == min(tried) > 0):
            side = "largest" if at_top else "smallest"
            yield f"The best {name}, {value:.3g}, is the {side} on the grid: a better one may lie beyond that edge."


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
