"""`joint.select`: choosing the penalty and the coupling from the data."""

from __future__ import annotations

import math
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.blas import serial_blas
from .._base.errors import ConvergenceWarning, NoSolutionError, warn
from .._base.progress import progress_bar
from .._base.validation import FloatArray, Table
from .._data.samples import Correlation, Missing, Recipe
from .._selection.choice import SEARCH_SHARE
from .._selection.data import SelectionData, prepare
from .._selection.grid import grid_values, typical_value
from .._selection.groups import checked_groups
from .._selection.search import FAILED
from .._selection.select import INFORMATION_CRITERIA
from .._selection.splits import Split, Splitter, split_rows
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Penalty, Settings
from .._solving.solution import as_start
from .._solving.units import warn_of_mixed_units
from .._solving.zeros import Zeros
from ._criteria import JointBic, JointCriterion, JointCrossValidation
from ._diagnostics import warn_of_choice, warn_of_degenerate_columns
from ._driver import solve_jointly, warn_if_any_unconverged
from ._fit import learn_scalings, on_scales, unsolved_groups, variances_by_group
from ._grid import given_rows, rays
from ._groups import Groups, Tables, read_groups, warn_of_small_groups, warn_of_unlike_scales
from ._problem import Coupling, GraphWeights, JointProblem, Kind, naming_group
from ._solution import JointSolution
from ._tuning import JointPoint, JointTuning


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JointSelection:
    """The outcome of `joint.select`.

    Attributes
    ----------
    solution
        The fit to all the data at the chosen penalties.
    l12, l1, coupling
        The chosen penalties.
    table
        One row for each grid point tried: `l12`, `l1`, `coupling`, `score` (lower is better; NaN if a fold had no
        solution, and infinite if a graph is too dense for EBIC), its standard error `score_se` over the folds,
        the graphs' mean `n_edges`, and `converged`.
    index
        The chosen row of `table`.
    penalty, criterion
        As they were passed.
    """

    solution: JointSolution
    l12: float
    l1: float
    coupling: float
    table: Table
    index: int
    penalty: str
    criterion: str

    def __repr__(self) -> str:
        return (
            f"JointSelection(criterion={self.criterion!r}, tried={len(self.table['score'])}, solution={self.solution})"
        )


def select(
    X: Tables,
    by: ArrayLike | Hashable | None = None,
    *,
    kind: Kind = "group",
    penalty: Literal["l12", "l1"] = "l12",
    criterion: Literal["cv", "ebic", "ebic_refit"] = "cv",
    cv: int | Splitter = 5,
    groups: ArrayLike | None = None,
    l12: ArrayLike | None = None,
    l1: ArrayLike | None = None,
    coupling: ArrayLike | None = None,
    gamma: float = 0.5,
    graph_weights: GraphWeights = "equal",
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
    n_threads: int | None = None,
    progress: bool | None = None,
) -> JointSelection:
    """Choose the penalty and the coupling, and fit with them.

    No coupling at all is among the default candidates, so graphs that have nothing in common can stay apart. A column
    that is constant or duplicated in some group takes no part in the choice, and is named in a warning. Arguments not
    listed here are those of `sglasso.joint.fit` and those of `sglasso.select`.

    Parameters
    ----------
    penalty
        Which is tuned with the coupling: "l12" or "l1".
    criterion
        "cv" for the likelihood of held-out rows, or "ebic" for the extended BIC, which charges for a pair once however
        many graphs link it. It is always that of the maximum likelihood fit on each graph, so "ebic_refit" is the same.
    cv
        A number of folds of consecutive rows, or a splitter such as scikit-learn's. Each group is cut by itself.
    groups
        For one table: a second label for each row, such as its subject. Within each group of `by`, the rows with one
        such label stay in one fold.
    l12, l1, coupling
        A grid of values to try in full, or a number at which to hold that penalty. By default the tuned ones are
        searched.

    Returns
    -------
    JointSelection
        The chosen penalties, the `solution` for all the data at those, and a `table` of every score.

    Examples
    --------
    >>> import sglasso
    >>> X = sglasso.simulate.sample(sglasso.simulate.precision("chain", 10, weight=0.4), 300, seed=0)
    >>> selection = sglasso.joint.select(X, ["a", "b", "c"] * 100, criterion="ebic")
    >>> len(selection.solution.shared_edges), selection.solution.differing_edges
    (9, [])
    """
    settings = Settings.checked(tol, max_iter, time_limit, "auto", n_threads)
    recipe = Recipe.checked(standardize, assume_centered, ddof, correlation, missing)
    check.choice(criterion, "criterion", ("cv", *INFORMATION_CRITERIA))
    if criterion != "cv" and groups is not None:
        raise ValueError(f"groups says how to cut the rows, which criterion={criterion!r} does not do. Use 'cv'.")
    values, held = _split_axes(check.choice(penalty, "penalty", ("l12", "l1")), l12, l1)
    couplings = _given_values(coupling, "coupling")
    given = read_groups(X, by, kind, recipe, settings.n_threads)
    link = Coupling.checked(kind, 0.0, graph_weights, len(given.labels), given.sizes)
    fixed = Penalty.checked(given.p, held["l12"], held["l1"], penalize_diagonal, weights, zeros, given.names)
    searching = replace(settings, deadline=time.monotonic() + SEARCH_SHARE * settings.time_left)

    with serial_blas(), progress_bar("select", "fits", progress) as bar:
        try:
            data = _prepare_groups(given, fixed, searching)
            joint = JointProblem([each.problem for each in data], given.labels, link)
            scoring: JointCriterion
            if criterion == "cv":
                scoring = JointCrossValidation(joint, data, _split_groups(given, data, cv, groups), searching)
            else:
                scoring = JointBic(joint, data, gamma, searching)
            tuning = JointTuning(scoring, searching, bar)
            if values is None and couplings is None:
                tuning.scan(rays(joint, penalty, searching), are_rays=True)
            else:
                tuning.scan(given_rows(joint, penalty, values, couplings, searching), are_rays=False)
            if not tuning.points:
                raise TimeoutError
        except TimeoutError:
            warn("The time limit passed before any value was scored, so there is no edge.", ConvergenceWarning)
            best, solution = _without_edges(given, fixed, penalty, link, settings)
            return _selection(solution, [best], best, fixed, penalty, criterion)
        best, solution = _fit_best(tuning, replace(joint, problems=[each.whole for each in data]), settings)

    warn_of_small_groups(given, replace(link, strength=solution.coupling))
    warn_of_unlike_scales(joint)
    warn_of_degenerate_columns(data, given.labels, given.names)
    warn_of_mixed_units(np.mean([each.whole.source.variances for each in data], axis=0), fixed, given.names)
    open_ends = [name for name, grid in ((penalty, values), ("coupling", couplings)) if grid is not None]
    warn_of_choice(tuning, best, solution, open_ends)
    warn_if_any_unconverged(solution, settings)
    graphs = tuple(each.on_scale(graph) for each, graph in zip(data, solution, strict=True))
    return _selection(replace(solution, graphs=graphs), tuning.points, best, fixed, penalty, criterion)


def _given_values(value: ArrayLike | None, name: str) -> FloatArray | None:
    """A number is a grid of one."""
    if value is None:
        return None
    grid = grid_values(value, name)
    return np.array([check.non_negative_number(value, name)]) if grid is None else grid


def _split_axes(tuned: str, l12: ArrayLike | None, l1: ArrayLike | None) -> tuple[FloatArray | None, dict[str, float]]:
    """The values of the tuned penalty (None for the default), and those at which the two are held meanwhile."""
    other, given = "l1" if tuned == "l12" else "l12", {"l12": l12, "l1": l1}
    if grid_values(value := given[other], other) is not None:
        raise ValueError(f"{other} is a grid, but penalty={tuned!r}. Pass penalty={other!r}.")
    held = 0.0 if value is None else check.non_negative_number(value, other)
    return _given_values(given[tuned], tuned), {tuned: 0.0, other: held}


def _prepare_groups(groups: Groups, penalty: Penalty, settings: Settings) -> list[SelectionData]:
    """A column that must not steer the choice in one group is left out in all."""

    def prepare_each(left_out: np.ndarray) -> list[SelectionData]:
        data = []
        for label, samples in zip(groups.labels, groups.samples, strict=True):
            with naming_group(label):
                data.append(prepare(samples, penalty, settings, left_out))
        return data

    data = prepare_each(np.zeros(groups.p, dtype=bool))
    kept = np.all([each.kept for each in data], axis=0)
    if not kept.any():
        raise ValueError("Every column is constant or duplicated in some group, so there is nothing to choose by")
    return data if kept.all() else prepare_each(~kept)


def _split_groups(
    groups: Groups, data: Sequence[SelectionData], cv: int | Splitter, subjects: ArrayLike | None
) -> list[list[Split]]:
    if isinstance(cv, str) or not hasattr(cv, "split"):
        check.integer(cv, "cv", least=2)
    own_subjects: list[np.ndarray | None] = [None] * len(data)
    if subjects is not None:
        if groups.rows is None:
            raise ValueError("groups needs X as one table, with `by`")
        of_rows = checked_groups(subjects, sum(map(len, groups.rows)))
        own_subjects = [of_rows[rows] for rows in groups.rows]
    splits = []
    for label, samples, each, labels in zip(groups.labels, groups.samples, data, own_subjects, strict=True):
        with naming_group(label):
            splits.append(split_rows(cv, samples.values, each.usable, labels))
    if len(counts := set(map(len, splits))) > 1:
        raise ValueError(f"cv must cut each group into as many folds, but it gave from {min(counts)} to {max(counts)}")
    return splits


def _fit_best(tuning: JointTuning, whole: JointProblem, settings: Settings) -> tuple[JointPoint, JointSolution]:
    while True:
        best = tuning.best()
        has_start = best.fits and best.fits[0].p == whole.p
        starts = [as_start(graph) for graph in best.fits[0]] if has_start else None
        try:
            return best, solve_jointly(whole.with_values(**best.values), settings, starts)
        except (NoSolutionError, MemoryError) as error:  # The next best is taken.
            best.score, best.converged, best.error = FAILED, False, error.with_traceback(None)


def _without_edges(
    groups: Groups, fixed: Penalty, name: str, coupling: Coupling, settings: Settings
) -> tuple[JointPoint, JointSolution]:
    """For when no value was scored in time: at a penalty on the scale of the variances."""
    scalings, recipe = learn_scalings(groups, settings.n_threads, allow_constant=True), groups.samples[0].recipe
    value = typical_value(float(np.max(variances_by_group(groups, scalings))), name)
    solution = unsolved_groups(groups, scalings, fixed.with_values(**{name: value}), coupling, settings)
    return JointPoint({name: value, "coupling": 0.0}), on_scales(solution, recipe, scalings)


def _selection(
    solution: JointSolution, points: list[JointPoint], best: JointPoint, fixed: Penalty, penalty: str, criterion: str
) -> JointSelection:
    held = {"l12": fixed.l12, "l1": float(fixed.l1)}
    table = {name: np.array([(held | point.values)[name] for point in points]) for name in (*held, "coupling")}
    table["score"] = np.array([point.score.value if point.fold_scores else math.nan for point in points])
    table["score_se"] = np.array([_standard_error(point.fold_scores) for point in points])
    table["n_edges"] = np.array([point.n_edges for point in points])
    table["converged"] = np.array([point.converged for point in points])
    return JointSelection(
        solution=solution,
        **held | best.values,
        table=table,
        index=points.index(best),
        penalty=penalty,
        criterion=criterion,
    )


def _standard_error(scores: list[float]) -> float:
    return float(np.std(scores, ddof=1)) / math.sqrt(len(scores)) if len(scores) > 1 else math.nan
