"""`select`: choosing the penalties on the graph and on its factors from the data."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.blas import serial_blas
from .._base.errors import ConvergenceWarning, warn
from .._base.progress import progress_bar
from .._base.validation import Table
from .._data.samples import Correlation, Recipe, Samples, read_samples
from .._selection.choice import SEARCH_SHARE
from .._selection.data import prepare
from .._selection.grid import grid_values
from .._selection.groups import checked_groups
from .._selection.splits import Splitter, TrainTestPairs, split_rows
from .._solving.problem import DEFAULT_TOL, Method, Penalty, Settings
from .._solving.solution import Solution
from .._solving.units import warn_of_mixed_units
from ._criteria import Criterion, CrossValidation, Ebic, RefittedEbic
from ._driver import descend
from ._lattice import Lattice, lattice_of
from ._problem import FactorPenalty, LatentProblem, checked_penalty, with_known_products
from ._solution import LatentSolution, solution_of
from ._solve import DEFAULT_MAX_STEPS, unsolved_fit, warn_of_result
from ._tuning import Tuning

# This many, or half as many as there are variables, are no longer a few common causes.
MANY_FACTORS = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LatentSelection:
    """The outcome of `select`.

    Attributes
    ----------
    fit
        The graph and its factors for all the data, at the chosen penalties.
    table
        One row for each point tried: `l12`, `l1`, `trace` (NaN with a fixed rank), `score` (lower is better; NaN if a
        fold had no solution), its standard error `score_se` over the folds, the folds' mean `n_edges` and `rank`, and
        `converged`.
    index
        The chosen row of `table`.
    criterion
        As it was passed.
    """

    fit: LatentSolution
    table: Table
    index: int
    criterion: str

    @property
    def solution(self) -> Solution:
        """The graph given the factors, as an ordinary Solution."""
        return self.fit.solution

    def __repr__(self) -> str:
        return f"LatentSelection(criterion={self.criterion!r}, tried={len(self.table['score'])}, fit={self.fit})"


def select(
    X: ArrayLike,
    *,
    penalty: Literal["l12", "l1"] = "l12",
    criterion: Literal["ebic_refit", "ebic", "cv"] = "ebic_refit",
    cv: int | Splitter | TrainTestPairs = 5,
    groups: ArrayLike | None = None,
    l12: ArrayLike | None = None,
    l1: ArrayLike | None = None,
    trace: ArrayLike | None = None,
    rank: ArrayLike | None = None,
    gamma: float = 0.5,
    standardize: bool = False,
    assume_centered: bool = False,
    ddof: int = 0,
    correlation: Correlation = "pearson",
    missing: Literal["error", "complete"] = "error",
    penalize_diagonal: bool = True,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_STEPS,
    time_limit: float | None = None,
    method: Method = "auto",
    n_threads: int | None = None,
    progress: bool | None = None,
) -> LatentSelection:
    """Choose the penalties on the graph and on its factors, and fit with them.

    By default it ends at a point that neither penalty can improve, alone or with the other in step. From 200
    variables, the fits that only rank points stop at a `tol` of 1e-6. Arguments not listed here are those of `fit`, or
    else those of `sglasso.select`.

    Parameters
    ----------
    X
        Samples by variables: an array or a data frame.
    penalty
        Which penalty on the graph to tune: "l12" or "l1".
    criterion
        "ebic_refit" for the extended BIC of the maximum likelihood fit with the same graph and rank, in which a factor
        counts as its p loadings; "ebic" for that of the penalised fit; or "cv" for held-out likelihood, which is for
        prediction and keeps many weak edges and factors.
    l12, l1, trace
        A grid to try in full, or a number at which to hold the penalty. The graph's other penalty can only be held.
    rank
        In place of `trace`, a number of factors, or several to try.

    Returns
    -------
    LatentSelection
        The `fit` for all the data at the chosen penalties, and a `table` of every score.

    Examples
    --------
    >>> import numpy as np
    >>> import sglasso
    >>> X = sglasso.simulate.sample(sglasso.simulate.precision("chain", 30, weight=0.3), 500, seed=0)
    >>> X += np.random.default_rng(1).standard_normal((500, 1))
    >>> sglasso.latent.select(X).fit.rank
    1
    """
    settings = Settings.checked(tol, max_iter, time_limit, method, n_threads)
    check.choice(criterion, "criterion", ("cv", "ebic", "ebic_refit"))
    check.choice(missing, "missing", ("error", "complete"))
    given = read_samples(X, Recipe.checked(standardize, assume_centered, ddof, correlation, missing), 1, True)
    n, p = given.values.shape
    if groups is not None and criterion != "cv":
        raise ValueError(
            f"groups says how to cut the rows, which criterion={criterion!r} does not do. Use criterion='cv'."
        )
    labels = None if groups is None else checked_groups(groups, n)
    held, penalties = _graph_axis(check.choice(penalty, "penalty", ("l12", "l1")), l12, l1, p, penalize_diagonal)
    factor_penalties = _factor_axis(trace, rank, p)

    searching = replace(settings, deadline=time.monotonic() + SEARCH_SHARE * settings.time_left)
    tuning, timeout = None, None
    with serial_blas(), progress_bar("select", "fits", progress) as bar:
        try:
            data = prepare(given, held, searching, np.zeros(p, dtype=bool))
            assert data.samples is not None
            splits = split_rows(cv, given.values, data.usable, labels) if criterion == "cv" else []
            for each in factor_penalties or ():
                each.require_rows(min([len(data.samples.values), *(len(train) for train, _ in splits)]) - 1)
            scorer: Criterion = (
                CrossValidation(data, data.samples, splits, searching)
                if splits
                else (Ebic if criterion == "ebic" else RefittedEbic)(data, data.samples, gamma, searching)
            )
            lattice = lattice_of(data, penalty, penalties, factor_penalties, searching)
            tuning = Tuning(lattice, scorer, searching, bar)
            tuning.scan()
        except TimeoutError:
            timeout = "The time limit stopped the search, and better penalties may lie beyond. Raise time_limit."
        if tuning is None or not tuning.points:
            return _unscored(given, penalties or [held], factor_penalties, criterion, settings)
        row, column = best = tuning.best()
        if error := tuning.points[best].error:
            raise error
        source = with_known_products(data.whole.source)
        whole = LatentProblem(source, lattice.penalties[row], lattice.factor_penalties[column], given.names)
        result = solution_of(descend(whole, settings, None, None), whole.factor_penalty)
    data.degenerate.warn(given.names)
    warn_of_mixed_units(source.variances, held, given.names)
    for message in filter(None, [timeout, _lost_points(tuning)]):
        warn(message, ConvergenceWarning)
    for message in () if timeout else _grid_edges(lattice, best, result, penalty):
        warn(message)
    if criterion == "cv" and result.trace is not None and result.rank >= min(MANY_FACTORS, p / 2):
        warn(
            f"Cross-validation keeps every weak factor that helps to predict: here {result.rank}, which may stand in "
            "for edges. To find the structure, use criterion='ebic_refit'."
        )
    warn_of_result(result, settings)
    result = replace(result, solution=data.on_scale(result.solution))
    table, index = _table(lattice, tuning), sorted(tuning.points).index(best)
    return LatentSelection(fit=result, table=table, index=index, criterion=criterion)


def _falling(value: ArrayLike, name: str) -> list[float]:
    grid = grid_values(value, name)
    return [check.non_negative_number(value, name)] if grid is None else np.unique(grid)[::-1].tolist()


def _graph_axis(
    tuned: str, l12: ArrayLike | None, l1: ArrayLike | None, p: int, penalize_diagonal: bool
) -> tuple[Penalty, list[Penalty] | None]:
    """The penalty that is held, and those to try unless they are the default ones."""
    values = {"l12": l12, "l1": l1}
    grid = values.pop(tuned)
    ((name, value),) = values.items()
    if grid_values(value, name) is not None:
        raise ValueError(f"{name} is a grid, but penalty={tuned!r}. Pass penalty={name!r}.")
    held = Penalty.checked(p, penalize_diagonal=penalize_diagonal)
    held = held.with_values(**{name: 0.0 if value is None else check.non_negative_number(value, name)})
    if grid is None:
        return held, None
    penalties = [held.with_values(**{tuned: each}) for each in _falling(grid, tuned)]
    return held, [checked_penalty(p, each.l12, float(each.l1), penalize_diagonal) for each in penalties]


def _factor_axis(trace: ArrayLike | None, rank: ArrayLike | None, p: int) -> list[FactorPenalty] | None:
    if rank is None:
        return None if trace is None else [FactorPenalty.checked(each, None, p) for each in _falling(trace, "trace")]
    if not (ranks := np.ravel(rank).tolist()):
        raise ValueError("rank must not be empty")
    return sorted({FactorPenalty.checked(trace, each, p) for each in ranks})


def _unscored(
    given: Samples,
    penalties: list[Penalty],
    factor_penalties: list[FactorPenalty] | None,
    criterion: str,
    settings: Settings,
) -> LatentSelection:
    warn("The time limit passed before any value was scored, so there is no edge and no factor.", ConvergenceWarning)
    result = unsolved_fit(
        given.complete_rows(), penalties[0], (factor_penalties or [FactorPenalty(rank=0)])[0], settings
    )
    graph = result.solution
    row = (graph.l12, graph.l1, result.trace or math.nan, math.nan, math.nan, 0.0, 0.0, False)
    return LatentSelection(fit=result, table=_as_table([row]), index=0, criterion=criterion)


def _table(lattice: Lattice, tuning: Tuning) -> Table:
    rows = []
    for (row, column), point in sorted(tuning.points.items()):
        penalty, trace, scores = lattice.penalties[row], lattice.factor_penalties[column].trace, point.fold_scores
        score = point.score.value if scores else math.nan
        error = np.std(scores, ddof=1) / math.sqrt(len(scores)) if len(scores) > 1 else math.nan
        rows.append(
            (penalty.l12, penalty.l1, trace or math.nan, score, error, point.n_edges, point.rank, point.converged)
        )
    return _as_table(rows)


def _as_table(rows: list[tuple]) -> Table:
    names = ("l12", "l1", "trace", "score", "score_se", "n_edges", "rank", "converged")
    return {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}


def _lost_points(tuning: Tuning) -> str | None:
    lost = [point for point in tuning.points.values() if not point.converged]
    if len(lost) == len(tuning.points):
        return "No grid point converged on every fold, so the choice rests on inexact fits."
    reason = next((point.error for point in lost if point.error), "A fold did not converge; raise max_iter.")
    return f"{len(lost)} of {len(tuning.points)} grid points were left out. {reason}" if lost else None


def _grid_edges(lattice: Lattice, best: tuple[int, int], result: LatentSolution, tuned: str) -> Iterator[str]:
    """Of the grids that were given. Nothing lies beyond an end at which a part is empty."""
    names = (tuned, "rank" if result.trace is None else "trace")
    lengths, sizes = (len(lattice.penalties), len(lattice.factor_penalties)), (result.n_edges, result.rank)
    for name, is_given, length, index, size in zip(names, lattice.is_given, lengths, best, sizes, strict=True):
        if is_given and length > 1 and (index == length - 1 or (index == 0 and size)):
            yield f"The best {name} is at an end of its grid: a better one may lie beyond that edge."
