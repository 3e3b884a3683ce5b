"""From data to a chosen penalty and the fit to all of them. It gives no warning, so it can be tried on other data."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.errors import NoSolutionError
from .._base.progress import ProgressBar
from .._data.covariance import variances_of
from .._data.samples import Mask, Samples, learn_scaling
from .._solving.driver import solve_problem, unsolved
from .._solving.fit import on_scale
from .._solving.kept_pairs import KeptPairs
from .._solving.problem import Penalty, Problem, Settings
from .._solving.solution import Solution, as_start
from .._solving.tiles import Spread
from .continuation import LEAST_LOOSE_SIZE
from .criteria.base import Criterion
from .data import Covariance, SelectionData, prepare
from .grid import Grids, typical_value, with_values
from .tuning import Point, Tuning

# The share of a time limit that the search may take. The rest is for the fit to all the data.
SEARCH_SHARE = 0.75
# A small fit is one of many, so it can afford a gap this many times smaller.
SHARPENING = 1_000
# More rows give fewer stray edges, so the degrees of the fit to all of them are guessed at this share of the folds'.
DEGREE_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Request:
    given: Samples | Covariance
    left_out: Mask  # columns that are to take no part in the choice
    fixed: Penalty  # with the tuned penalties at zero
    grids: Grids
    make_criterion: Callable[[SelectionData, Settings], Criterion]
    settings: Settings
    progress: bool | None


class Choice(NamedTuple):
    data: SelectionData
    tuning: Tuning
    best: Point
    solution: Solution


def choose(request: Request, bar: ProgressBar) -> Choice:
    """It raises TimeoutError if no value was scored in time."""
    settings, grids = request.settings, request.grids
    searching = replace(settings, deadline=time.monotonic() + SEARCH_SHARE * settings.time_left)
    data = prepare(request.given, request.fixed, searching, request.left_out)
    criterion = request.make_criterion(data, searching)
    if criterion.counts_edges and "l12" in grids and not request.fixed.penalize_diagonal:
        criterion.loosest_tol = 0.0  # Every variable then has an edge, however faint, and a loose fit misses many.
    least_values = {name: 0.0 if grid is None else float(grid.min()) for name, grid in grids.items()}
    lowest = request.fixed.with_values(**least_values)
    kept_pairs = KeptPairs(len(criterion.folds), lowest, Spread(progress=request.progress))
    tuning = Tuning(data.problem, criterion, searching, kept_pairs, lowest, bar)
    tuning.scan(grids)
    while True:
        best = tuning.best()
        try:
            return Choice(data, tuning, best, _fit_all(best, data, kept_pairs, settings))
        except (NoSolutionError, MemoryError) as error:  # The next best is taken.
            best.become(Point(best.values, error=error.with_traceback(None)))


def _fit_all(best: Point, data: SelectionData, kept_pairs: KeptPairs, settings: Settings) -> Solution:
    problem = with_values(data.whole, **best.values)
    if len(data.kept) < LEAST_LOOSE_SIZE:
        return _solve_sharply(problem, settings)
    if not (best.fits and data.kept.all()):
        return solve_problem(problem, settings)
    degrees = DEGREE_SHARE * np.min([fit.degrees for fit in best.fits], axis=0)
    screener = partial(kept_pairs.screen, least_degrees=degrees)
    return solve_problem(problem, settings, as_start(best.fits[0]), None, screener)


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


def graph_without_edges(
    given: Samples | Covariance, fixed: Penalty, grids: Grids, settings: Settings
) -> tuple[Point, Solution]:
    """For when no value was scored in time: at a grid's largest value, or at one on the scale of the variances."""
    if isinstance(given, Covariance):
        scaling, variances = given.scaling, given.values.diagonal()
    else:
        samples = given.complete_rows()
        variances = variances_of(samples, scaling := learn_scaling(samples, allow_constant=True))
    values = {
        name: typical_value(float(variances.max()), name) if grid is None else float(grid.max())
        for name, grid in grids.items()
    }
    solution = unsolved(variances, fixed.with_values(**values), given.names, settings)
    return Point(values), on_scale(solution, given.recipe, scaling)
