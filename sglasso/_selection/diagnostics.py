"""The warnings of `select` about its choice."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._base import validation as check
from .._base.errors import ConvergenceWarning, warn
from .._data.semidefinite import correlation_spectrum
from .._solving.units import warn_of_mixed_units
from .choice import Choice, Request
from .criteria.ebic import count_uncorrelated_edges
from .extreme_graphs import BY_SIZE, COLLINEAR, ExtremeGraph
from .grid import FEW_PAIRS, free_pairs
from .tuning import Point, Tuning

# Ω_jj S_jj is 1 / (1 − R²). Above this, a fit to an indefinite S is taken to reflect its contradictions.
INFLATED = 20
# EBIC's graph is suspect if it has more edges than variables, and this share of all, whose plain correlation is within
# this many standard errors of zero.
UNCORRELATED_SHARE, STANDARD_ERRORS = 0.2, 2
# Fewer than this are stray edges, which any criterion keeps.
LEAST_TO_WARN = 25
# The rank is low if, among at most this many columns, this share of the correlations' eigenvalues is next to zero.
RANK_COLUMNS, NULL_SHARE, NULL_EIGENVALUE = 300, 0.2, 1e-6


def warn_of_choice(request: Request, choice: Choice, extreme: ExtremeGraph | None) -> None:
    data, tuning, best, _ = choice
    is_default_grid = _has_default_grid(request)
    messages: list[tuple[str, type[Warning]]] = [(text, ConvergenceWarning) for text in _lost_points(tuning, best)]
    # The default grid ends at next to no penalty, which is right for two or three variables that are all linked.
    links_a_few = 0 < best.n_edges == free_pairs(data.problem) <= FEW_PAIRS
    if tuning.ran_out_of_time:
        messages.append((_timeout(tuning, best), ConvergenceWarning))
    elif not (is_default_grid and links_a_few):
        messages += [(text, UserWarning) for text in _grid_edges(tuning, best)]
    if extreme:
        # A given grid that fell short may itself be the cause, so the two share a warning.
        text, category = messages.pop() if messages else ("", UserWarning)
        causes = [fault.description for fault in extreme.faults]
        if not causes and (is_default_grid or not text):
            causes = [extreme.usual_cause]
        messages.append((" ".join([extreme.finding, *causes, text]).rstrip(), category))
    for message, category in messages:
        warn(message, category)
    if not (extreme and any(fault.is_of_units for fault in extreme.faults)):
        warn_of_mixed_units(data.whole.source.variances, request.fixed, data.whole.names)
    with suppress(TimeoutError):
        _warn_of_inflated_precision(choice, request.settings.deadline)


def _has_default_grid(request: Request) -> bool:
    return all(grid is None for grid in request.grids.values())


def _timeout(tuning: Tuning, best: Point) -> str:
    values, count = " and ".join(f"{name}={value:.3g}" for name, value in best.values.items()), len(tuning.points)
    return (
        f"The time limit stopped the search after {count} grid point{'s' * (count > 1)}. The best so far "
        f"is {values}, and a better one may lie beyond. Raise time_limit."
    )


def _lost_points(tuning: Tuning, best: Point) -> Iterator[str]:
    lost = [point for point in tuning.points if not point.converged]
    if not best.converged:
        yield "No grid point converged on every fold, so the choice rests on inexact fits."
    elif lost:
        reason = lost[0].error or "A fold did not converge; raise max_iter."
        yield f"{len(lost)} of {len(tuning.points)} grid points were left out. At {lost[0].values}: {reason}"


def _grid_edges(tuning: Tuning, best: Point) -> Iterator[str]:
    for name, value in best.values.items():
        # A value that did not fit in memory may well be better.
        tried = {point.values[name] for point in tuning.points if not isinstance(point.error, MemoryError)}
        at_top = value == max(tried) and not tuning.is_constant_above(best)
        if len(tried) > 1 and (at_top or value == min(tried) > 0):
            side = "largest" if at_top else "smallest"
            yield f"The best {name}, {value:.3g}, is the {side} on the grid: a better one may lie beyond that edge."


def describe_low_rank(request: Request, choice: Choice, criterion: str) -> str | None:
    """For a search that was drawn down the grid by a likelihood with no maximum, as that of filtered series is."""
    data, tuning, best, solution = choice
    p = data.problem.source.variances.size
    is_least = any(value == min(point.values[name] for point in tuning.points) for name, value in best.values.items())
    # A refit has no maximum once the graph is dense, so its search ends short of the least value.
    was_drawn_down = criterion == "ebic_refit" or (criterion != "stars" and is_least)
    if not was_drawn_down or solution.n_edges <= 2 * p or not _has_default_grid(request):
        return None
    size = max(1, min(p, int(data.n) - 1, RANK_COLUMNS))
    S = data.problem.source.block(np.linspace(0, p - 1, size).astype(np.intp))
    rank = np.count_nonzero(np.abs(correlation_spectrum(S, math.inf).eigenvalues) > NULL_EIGENVALUE)
    if rank > (1 - NULL_SHARE) * size:
        return None
    return (
        f"The data have a rank of only about {rank}, as when rows are filtered or repeated, or columns are made of "
        f"others. The likelihood then rewards ever smaller penalties, and the {solution.n_edges:,} edges reflect that. "
        f"{BY_SIZE}"
    )


def warn_of_chance_edges(choice: Choice) -> None:
    """For EBIC of the penalised fit."""
    solution = choice.solution
    count = count_uncorrelated_edges(choice.data.whole.source, solution, STANDARD_ERRORS**2 / choice.data.n)
    if count > max(solution.p, LEAST_TO_WARN, UNCORRELATED_SHARE * solution.n_edges):
        warn(
            f"The chosen graph has {solution.n_edges:,} edges, and {count:,} of them join variables that are not even "
            "correlated. When links are strong, EBIC lowers the penalty to shrink them less, and that lets chance in. "
            "For the graph alone, use criterion='ebic_refit'."
        )


def _warn_of_inflated_precision(choice: Choice, deadline: float) -> None:
    """A column with too few cells to be tested in any fold can make S indefinite, unseen by the score."""
    samples, problem, kept, solution = choice.data.samples, choice.data.problem, choice.data.kept, choice.solution
    if samples is None or not samples.has_gaps:
        return
    inflation = float((solution.precision_sparse.diagonal()[kept] * problem.S.diagonal()).max())
    if inflation > INFLATED and correlation_spectrum(problem.S, deadline).eigenvalues[0] < -COLLINEAR:
        counts = samples.column_counts()
        shortest = check.describe_column(int(np.flatnonzero(kept)[counts.argmin()]), solution.names)
        warn(
            f"The pairwise S is indefinite, and the chosen fit has a precision {inflation:.3g} times its column's "
            "inverse variance, which may be an artefact of that. Drop the columns with the fewest cells, such as "
            f"{shortest} with {counts.min():,}, or fit with a larger penalty."
        )
