"""The fit of `select` to all the data, at the best point of its search."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._base.errors import NoSolutionError
from .._base.validation import FloatArray
from .._data.covariance import variances_of
from .._data.samples import Samples, learn_scaling
from .._solving.driver import solve_problem, unsolved
from .._solving.fit import on_scale
from .._solving.kept_pairs import KeptPairs
from .._solving.problem import Penalty, Problem, Settings
from .._solving.solution import Solution, as_start
from .continuation import LEAST_LOOSE_SIZE
from .evidence import Covariance, Evidence
from .grid import typical_value, with_values
from .search import Point, Search

# A small fit is one of many, so it can afford a gap this many times smaller.
SHARPENING = 1_000
# More rows give fewer stray edges, so the degrees of the fit to all of them are guessed at this share of the folds'.
DEGREE_SHARE = 0.9


def fit_best(search: Search, evidence: Evidence, kept_pairs: KeptPairs, settings: Settings) -> tuple[Point, Solution]:
    """A point that has no such fit is marked as failed, and the next best is taken."""
    while True:
        best = search.best()
        problem = with_values(evidence.whole, **best.values)
        try:
            if len(evidence.kept) < LEAST_LOOSE_SIZE:
                return best, _solve_sharply(problem, settings)
            if not (best.fits and evidence.kept.all()):
                return best, solve_problem(problem, settings)
            degrees = DEGREE_SHARE * np.min([fit.degrees for fit in best.fits], axis=0)
            screener = partial(kept_pairs.screen, least_degrees=degrees)
            return best, solve_problem(problem, settings, as_start(best.fits[0]), None, screener)
        except (NoSolutionError, MemoryError) as error:
            best.become(Point(best.values, error=error.with_traceback(None)))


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
    given: Samples | Covariance, fixed: Penalty, grids: dict[str, FloatArray | None], settings: Settings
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
