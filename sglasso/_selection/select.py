"""`select`: choosing the penalty from the data."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base import validation as check
from .._base.blas import serial_blas
from .._base.errors import ConvergenceWarning, warn
from .._base.labels import labels_of
from .._base.progress import progress_bar
from .._base.validation import FloatArray, Table
from .._data.samples import Correlation, Mask, Missing, Recipe, Samples, read_samples
from .._solving.fit import on_scale
from .._solving.kept_pairs import KeptPairs
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Method, Penalty, Settings
from .._solving.solution import Solution
from .._solving.solve import warn_if_unconverged
from .._solving.tiles import Spread
from .._solving.units import warn_of_mixed_units
from .._solving.zeros import Zeros
from .choice import Request, choose, graph_without_edges
from .criteria.base import Assessment, Criterion
from .criteria.cross_validation import CrossValidation
from .criteria.ebic import ExtendedBic, RefittedBic
from .criteria.stars import Stars, edge_frequencies
from .data import Covariance, SelectionData, read_covariance_of, whole_problem
from .degenerate_columns import DegenerateColumns
from .diagnostics import describe_low_rank, warn_of_chance_edges, warn_of_choice
from .edge_count import search_for_count
from .extreme_graphs import describe_extreme_graph
from .grid import Grids, grid_values, held_value
from .groups import checked_groups
from .search import Score
from .splits import Splitter, TrainTestPairs, split_rows, stars_subsamples
from .tuning import Point

# Those that cut the rows, and those that need only a covariance.
RESAMPLING_CRITERIA, INFORMATION_CRITERIA = ("cv", "stars"), ("ebic", "ebic_refit")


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
        solution, and infinite if a graph has no maximum likelihood fit), its standard error `score_se` over the folds,
        the folds' mean `n_edges`, and `converged`. With `n_edges`, the score is the share by which a fit misses it.
    fold_scores
        The scores behind `table`, with a column for each fold. StARS has none.
    index
        The chosen row of `table`.
    penalty, criterion
        As they were passed. The criterion is "n_edges" if that was given.
    edge_frequencies
        For StARS, the share of the subsamples that have each edge at the chosen penalty, as a symmetric SciPy sparse
        matrix. Otherwise None.
    """

    solution: Solution
    l12: float
    l1: float
    table: Table
    fold_scores: FloatArray
    index: int
    penalty: str
    criterion: str
    edge_frequencies: sparse.csr_array | None = None
    # Folds by variables: what each fold's score covers.
    _scored: Mask | bool = True

    def __repr__(self) -> str:
        return f"Selection(criterion={self.criterion!r}, tried={len(self.fold_scores)}, solution={self.solution})"


def select(
    X: ArrayLike,
    *,
    penalty: Literal["l12", "l1", "both"] = "l12",
    criterion: Literal["cv", "ebic", "ebic_refit", "stars"] = "cv",
    n_edges: int | None = None,
    cv: int | Splitter | TrainTestPairs = 5,
    groups: ArrayLike | None = None,
    l12: ArrayLike | None = None,
    l1: ArrayLike | None = None,
    gamma: float = 0.5,
    instability: float = 0.05,
    n_subsamples: int = 20,
    seed: int | np.random.Generator = 0,
    covariance: bool = False,
    n_samples: int | None = None,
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
) -> Selection:
    """Choose the penalty and fit with it. Arguments not listed here are those of `fit`.

    With `standardize`, X is standardised once, before it is cut into folds. Constant and duplicated columns take
    no part in the choice, and are named in a warning. A graph that comes out empty or nearly complete gets a warning
    with its likely cause. From 200 variables, the fits that only rank values are loose, and close scores are settled
    by fits to `tol`. The result does not depend on `n_threads`.

    Parameters
    ----------
    X
        Samples by variables: an array or a data frame.
    penalty
        Which to tune: "l12", "l1", or "both" on a two-way grid.
    criterion
        "cv" for held-out likelihood, "stars" for stability, "ebic" for the extended BIC of the penalised fit, or
        "ebic_refit" for that of the maximum likelihood fit on its graph.
    n_edges
        In place of a criterion: find the penalty whose graph has this many edges, to within 5%. That takes a few fits
        to all the data, and says nothing of whether the edges are real. If no penalty does, a warning says why.
    cv
        A number of folds of consecutive usable rows, a splitter such as scikit-learn's, or (train, test) pairs
        of indices into the rows of X.
    groups
        A label for each row, such as its subject. Folds and StARS's subsamples then take whole groups. A splitter
        gets them as `split(X, groups=groups)`.
    l12, l1
        A grid for a penalty that is tuned, or a number at which to hold the other. The default grid goes down
        from the value that empties the graph until no smaller one can win, and skips some where graphs are large.
        A given grid is tried in full, with a warning if the best value is on its edge.
    gamma
        The extended BIC's weight on the number of variables; 0 gives the ordinary BIC.
    instability, n_subsamples, seed
        For StARS: the limit, the number of subsamples, and their seed.
    covariance, n_samples
        With `covariance=True`, X is a covariance or correlation matrix of `n_samples` rows. That is enough for EBIC,
        and `n_edges` needs no `n_samples`.
    time_limit
        Seconds. The search stops after three quarters of them, and the best value so far is fitted, with a warning.
    progress
        Whether to show a bar. By default, long work shows one on a terminal, and writes plain lines elsewhere.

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
    >>> sglasso.select(X, n_edges=9).solution.n_edges
    9
    """
    settings = Settings.checked(tol, max_iter, time_limit, method, n_threads)
    recipe = Recipe.checked(standardize, assume_centered, ddof, correlation, missing)
    grids, held = _split_axes(check.choice(penalty, "penalty", ("l12", "l1", "both")), l12, l1)
    covariance = check.flag(covariance, "covariance")
    if n_edges is None:
        allowed = _allowed_criteria(criterion, covariance, groups is not None)
    else:
        n_edges = check.integer(n_edges, "n_edges")
        _refuse_beside_n_edges(criterion, groups is not None, grids)
    # A count of edges does not depend on the number of rows, so any will do.
    given = _read(X, recipe, covariance, 2 if covariance and n_edges and n_samples is None else n_samples)
    labels = None if groups is None else checked_groups(groups, len(given.values))
    p = given.values.shape[1]
    fixed = Penalty.checked(p, *held, penalize_diagonal, weights, zeros, labels_of(X) if covariance else given.names)
    if n_edges is not None:
        return _select_by_count(given, fixed, penalty, n_edges, settings, progress)
    # The choice is made again if its graph is extreme.
    folds = list(cv) if isinstance(cv, Iterator) else cv

    def make_criterion(data: SelectionData, settings: Settings) -> Criterion:
        if data.samples is None or criterion in INFORMATION_CRITERIA:
            return (ExtendedBic if criterion == "ebic" else RefittedBic)(data, gamma, settings)
        if criterion == "cv":
            splits = split_rows(folds, given.values, data.usable, labels)
            return CrossValidation(data.samples, data.problem, data.n, splits, settings)
        subsamples = stars_subsamples(data.samples, n_subsamples, seed, None if labels is None else labels[data.usable])
        return Stars(data.samples, data.problem, instability, subsamples, settings)

    request = Request(given, np.zeros(p, dtype=bool), fixed, grids, make_criterion, settings, progress)
    with serial_blas(), progress_bar("select", "fits", progress) as bar:
        try:
            choice = choose(request, bar)
        except TimeoutError:
            return _out_of_time(given, fixed, grids, settings, penalty, criterion)
        data, tuning, best, solution = choice
        extreme, low_rank = None, describe_low_rank(request, choice, criterion)
        if not (tuning.ran_out_of_time or low_rank):
            extreme = describe_extreme_graph(request, choice, criterion, allowed, lambda other: choose(other, bar))
    data.degenerate.warn(given.names)
    warn_of_choice(request, choice, extreme)
    if low_rank:
        warn(low_rank)
    elif criterion == "ebic" and not extreme:
        warn_of_chance_edges(choice)
    warn_if_unconverged(solution, settings)

    scored = np.tile(data.kept, (len(tuning.criterion.folds), 1))
    scored[:, data.kept] = [~fold.isolated for fold in tuning.criterion.folds]
    frequencies = edge_frequencies(best.fits, data.kept) if criterion == "stars" and best.fits else None
    selection = _selection(data.on_scale(solution), tuning.points, best, fixed, penalty, criterion)
    return replace(selection, edge_frequencies=frequencies, _scored=scored)


def _select_by_count(
    given: Samples | Covariance, fixed: Penalty, name: str, n_edges: int, settings: Settings, progress: bool | None
) -> Selection:
    with serial_blas(), progress_bar("select", "fits", progress) as bar:
        try:
            problem, scaling = whole_problem(given, fixed, settings)
            kept_pairs = KeptPairs(1, fixed, Spread(progress=progress))
            found = search_for_count(problem, name, n_edges, kept_pairs, settings, bar)
        except TimeoutError:
            return _out_of_time(given, fixed, {name: None}, settings, name, "n_edges")
    DegenerateColumns(problem.source.variances == 0, {}).warn(given.names)
    warn_of_mixed_units(problem.source.variances, fixed, given.names)
    found.warn_of_a_miss()
    warn_if_unconverged(found.solution, settings)
    points = []
    for value, count, converged in found.trials:
        count = count if count < math.inf else math.nan
        miss = abs(count / n_edges - 1)
        points.append(Point({name: value}, Assessment(miss, Score(miss)), [], count, converged))
    solution = on_scale(found.solution, given.recipe, scaling)
    return _selection(solution, points, points[found.index], fixed, name, "n_edges")


def _out_of_time(
    given: Samples | Covariance, fixed: Penalty, grids: Grids, settings: Settings, penalty: str, criterion: str
) -> Selection:
    warn("The time limit passed before any value was scored, so there is no edge.", ConvergenceWarning)
    best, solution = graph_without_edges(given, fixed, grids, settings)
    return _selection(solution, [best], best, fixed, penalty, criterion)


def _refuse_beside_n_edges(criterion: str, has_groups: bool, grids: Grids) -> None:
    if criterion != "cv" or has_groups:
        other = "groups" if has_groups else f"criterion={criterion!r}"
        raise ValueError(f"n_edges alone decides the penalty, so {other} would do nothing. Leave out one of the two.")
    if len(grids) > 1:
        raise ValueError("n_edges can decide only one penalty. Pass penalty='l12' or penalty='l1'.")
    if any(grid is not None for grid in grids.values()):
        raise ValueError("n_edges finds its own values of the penalty. Leave out the grid.")


def _allowed_criteria(criterion: str, is_covariance: bool, has_groups: bool) -> list[str]:
    """Those that the other arguments allow. It refuses `criterion` if that is not one of them."""
    check.choice(criterion, "criterion", ("cv", "ebic", "ebic_refit", "stars"))
    if is_covariance and has_groups:
        raise ValueError("groups says how to cut the rows, and a covariance has none. Leave it out.")
    if is_covariance and criterion in RESAMPLING_CRITERIA:
        raise ValueError(f"criterion={criterion!r} needs the samples. With covariance=True, pass criterion='ebic'.")
    if has_groups and criterion in INFORMATION_CRITERIA:
        raise ValueError(
            f"groups says how to cut the rows, which criterion={criterion!r} does not do. Use 'cv' or 'stars'."
        )
    return [*(() if is_covariance else RESAMPLING_CRITERIA), *(() if has_groups else INFORMATION_CRITERIA)]


def _read(X: ArrayLike, recipe: Recipe, is_covariance: bool, n: int | None) -> Samples | Covariance:
    if is_covariance:
        return read_covariance_of(X, n, recipe)
    if n is not None:
        raise ValueError("n_samples is for a covariance matrix. Pass covariance=True, or leave it out.")
    return read_samples(X, recipe, keeps_sparse=True)


def _split_axes(penalty: str, l12: ArrayLike | None, l1: ArrayLike | None) -> tuple[Grids, tuple[float, float]]:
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


def _selection(
    solution: Solution, points: list[Point], best: Point, fixed: Penalty, penalty: str, criterion: str
) -> Selection:
    n_folds = max(len(point.fold_scores) for point in points)
    fold_scores = np.array([point.fold_scores or [math.nan] * n_folds for point in points])
    table = {
        name: np.array([point.values.get(name, getattr(fixed, name)) for point in points]) for name in ("l12", "l1")
    }
    table["score"] = np.array([point.assessment.reported for point in points])
    table["score_se"] = np.full(len(points), np.nan)
    if n_folds > 1:
        table["score_se"] = fold_scores.std(axis=1, ddof=1) / np.sqrt(n_folds)
    table["n_edges"] = np.array([point.n_edges for point in points])
    table["converged"] = np.array([point.converged for point in points])
    return Selection(
        solution=solution,
        l12=solution.l12,
        l1=float(solution.l1),
        table=table,
        fold_scores=fold_scores,
        index=points.index(best),
        penalty=penalty,
        criterion=criterion,
    )
