"""The warnings of `select` about its choice."""

from collections.abc import Iterator

from .._base.errors import ConvergenceWarning, warn
from .diagnosis import ExtremeGraph
from .search import Point, Search


def warn_of_doubts(search: Search, best: Point, extreme: ExtremeGraph | None, is_default_grid: bool) -> None:
    points = search.points
    doubts: list[tuple[str, type[Warning]]] = [(gap, ConvergenceWarning) for gap in _describe_gaps(points, best)]
    if search.ran_out_of_time:
        # That explains an empty graph, and a choice on the grid's edge.
        doubts, extreme = [*doubts, (_describe_timeout(points, best), ConvergenceWarning)], None
    # The default grid ends at next to no penalty, which is right for two or three variables that are all linked.
    elif not (is_default_grid and search.links_a_few_variables(best)):
        doubts += [(edge, UserWarning) for edge in _describe_edges(search, points, best)]
    if extreme:
        # A given grid that fell short may itself be the cause, so the two share a warning.
        doubt, category = doubts.pop() if doubts else ("", UserWarning)
        causes = extreme.faults or ([] if doubt and not is_default_grid else [extreme.usual_cause])
        doubts.append((" ".join([extreme.finding, *causes, doubt]).rstrip(), category))
    for message, category in doubts:
        warn(message, category)


def _describe_timeout(points: list[Point], best: Point) -> str:
    values = " and ".join(f"{name}={value:.3g}" for name, value in best.values.items())
    return (
        f"The time limit stopped the search after {len(points)} grid point{'s' * (len(points) > 1)}. The best so far "
        f"is {values}, and a better one may lie beyond. Raise time_limit."
    )


def _describe_gaps(points: list[Point], best: Point) -> Iterator[str]:
    lost = [point for point in points if not point.converged]
    if not best.converged:
        yield "No grid point converged on every fold, so the choice rests on inexact fits."
    elif lost:
        reason = lost[0].error or "A fold did not converge; raise max_iter."
        yield f"{len(lost)} of {len(points)} grid points were left out. At {lost[0].values}: {reason}"


def _describe_edges(search: Search, points: list[Point], best: Point) -> Iterator[str]:
    for name, value in best.values.items():
        # A value that did not fit in memory may well be better.
        tried = {point.values[name] for point in points if not isinstance(point.error, MemoryError)}
        at_top = value == max(tried) and not search.is_constant_above(best)
        if len(tried) > 1 and (at_top or value == min(tried) > 0):
            side = "largest" if at_top else "smallest"
            yield f"The best {name}, {value:.3g}, is the {side} on the grid: a better one may lie beyond that edge."
