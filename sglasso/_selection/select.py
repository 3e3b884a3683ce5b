"""`select`: choosing the penalty from the data."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base import validation as check
from .._base.blas import serial_blas
from .._base.errors import ConvergenceWarning, warn
from .._base.progress import progress_bar
from .._base.validation import FloatArray, Table
from .._data.samples import Correlation, Mask, Missing, Recipe, Samples, read_samples
from .._solving.kept_pairs import KeptPairs
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Method, Penalty, Settings
from .._solving.solution import Solution
from .._solving.solve import warn_if_unconverged
from .._solving.tiles import Spread
from .._solving.zeros import Zeros
from .criteria import Criterion, CrossValidation, ExtendedBic, Stars, edge_frequencies
from .diagnosis import describe_extreme_graph, warn_of_inflated_precision
from .doubts import warn_of_doubts
from .evidence import Covariance, gather_evidence, read_covariance_of
from .final_fit import fit_best, graph_without_edges
from .grid import grid_values, held_value
from .groups import checked_groups
from .search import Point, Search
from .splits import Splitter, TrainTestPairs, split_rows, stars_subsamples

# The share of a time limit that the search may take. The rest is for the fit to all the data.
SEARCH_SHARE = 0.75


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
    criterion: Literal["cv", "ebic", "stars"] = "cv",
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
        "cv" for held-out likelihood, "ebic" for the extended BIC, "stars" for stability.
    cv
        A number of folds of consecutive usable rows, a splitter such as scikit-learn's, or (train, test) pairs
        of indices into the rows of X.
    groups
        A label for each row, such as its subject. Folds and StARS's subsamples then take whole groups. A splitter
        gets them as `split(X, groups=groups)`.
    l12, l1
        A grid for a penalty that is tuned, or a number at which to hold the other. The default grid goes down
        from the value that empties the graph until the score turns, and skips some where graphs are large.
        A given grid is tried in full, with a
        warning if the best value is on its edge.
    gamma
        The extended BIC's weight on the number of variables; 0 gives the ordinary BIC.
    instability, n_subsamples, seed
        For StARS: the limit, the number of subsamples, and their seed.
    covariance, n_samples
        With `covariance=True`, X is a covariance or correlation matrix of `n_samples` rows. That is enough for "ebic".
    time_limit
        Seconds. The search stops after three quarters of them, and the best value so far is fitted, with a warning.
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
    settings = Settings.checked(tol, max_iter, time_limit, method, n_threads)
    searching = replace(settings, deadline=time.monotonic() + SEARCH_SHARE * settings.time_left)
    recipe = Recipe.checked(standardize, assume_centered, ddof, correlation, missing)
    grids, held = _split_axes(check.choice(penalty, "penalty", ("l12", "l1", "both")), l12, l1)
    given = _read(X, recipe, check.choice(criterion, "criterion", ("cv", "ebic", "stars")), covariance, n_samples)
    if groups is not None and criterion == "ebic":
        raise ValueError("groups says how to cut the rows, which criterion='ebic' does not do. Use 'cv' or 'stars'.")
    labels = None if groups is None else checked_groups(groups, len(given.values))
    fixed = Penalty.checked(given.values.shape[1], *held, penalize_diagonal, weights, zeros, given.names)

    with serial_blas(), progress_bar("select", "fits", progress) as bar:
        try:
            evidence = gather_evidence(given, fixed, searching)
            scorer: Criterion
            if evidence.samples is None or criterion == "ebic":
                scorer = ExtendedBic(evidence, gamma)
            elif criterion == "cv":
                splits = split_rows(cv, given.values, evidence.usable, labels)
                scorer = CrossValidation(evidence.samples, evidence.problem, splits, searching)
            else:
                subjects = None if labels is None else labels[evidence.usable]
                subsamples = stars_subsamples(evidence.samples, n_subsamples, seed, subjects)
                scorer = Stars(evidence.samples, evidence.problem, instability, subsamples, searching)
            kept_pairs = KeptPairs(len(scorer.folds), lowest := _lowest(fixed, grids), Spread(progress=progress))
            search = Search(evidence.problem, scorer, searching, kept_pairs, lowest, bar)
            search.scan(grids)
        except TimeoutError:
            warn("The time limit passed before any value was scored, so there is no edge.", ConvergenceWarning)
            best, solution = graph_without_edges(given, fixed, grids, settings)
            return _selection(solution, [best], best, fixed, penalty, criterion)
        best, solution = fit_best(search, evidence, kept_pairs, settings)
    extreme = describe_extreme_graph(solution, evidence, criterion)
    warn_of_doubts(search, best, extreme, all(grid is None for grid in grids.values()))
    warn_of_inflated_precision(solution, evidence)
    warn_if_unconverged(solution, settings)

    scored = np.tile(evidence.kept, (len(scorer.folds), 1))
    scored[:, evidence.kept] = [~fold.isolated for fold in scorer.folds]
    frequencies = edge_frequencies(best.fits, evidence.kept) if criterion == "stars" and best.fits else None
    selection = _selection(evidence.on_scale(solution), search.points, best, fixed, penalty, criterion)
    return replace(selection, edge_frequencies=frequencies, _scored=scored)


def _read(X: ArrayLike, recipe: Recipe, criterion: str, covariance: bool, n: int | None) -> Samples | Covariance:
    if not check.flag(covariance, "covariance"):
        if n is not None:
            raise ValueError("n_samples is for a covariance matrix. Pass covariance=True, or leave it out.")
        return read_samples(X, recipe)
    if criterion != "ebic":
        raise ValueError(f"criterion={criterion!r} needs the samples. With covariance=True, pass criterion='ebic'.")
    return read_covariance_of(X, n, recipe)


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


def _lowest(fixed: Penalty, grids: dict[str, FloatArray | None]) -> Penalty:
    """The least penalty that the search can come to."""
    return fixed.with_values(**{name: 0.0 if grid is None else float(grid.min()) for name, grid in grids.items()})


def _selection(
    solution: Solution, points: list[Point], best: Point, fixed: Penalty, penalty: str, criterion: str
) -> Selection:
    n_folds = max(len(point.fold_scores) for point in points)
    fold_scores = np.array([point.fold_scores or [math.nan] * n_folds for point in points])
    table = {
        name: np.array([point.values.get(name, getattr(fixed, name)) for point in points]) for name in ("l12", "l1")
    }
    table["score"] = np.array([point.score for point in points])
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
