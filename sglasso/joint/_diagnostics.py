"""The warnings of `joint.select` about the data and its choice."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._base import validation as check
from .._base.errors import ConvergenceWarning, list_some, warn
from .._base.validation import Names
from .._selection.data import SelectionData
from .._selection.extreme_graphs import NEARLY_COMPLETE, PAIRS_TO_EXPECT_A_ZERO, PAIRS_TO_EXPECT_AN_EDGE
from .._selection.grid import free_pairs
from ._solution import JointSolution
from ._tuning import JointPoint, JointTuning


def warn_of_degenerate_columns(data: Sequence[SelectionData], labels: Names, names: Names | None) -> None:
    faults = []
    for label, each in zip(labels, data, strict=True):
        constant, originals = each.degenerate
        faults += [
            f"{check.describe_column(int(j), names)} is constant in group {label!r}" for j in np.flatnonzero(constant)
        ]
        faults += [
            f"{check.describe_column(copy, names)} repeats {check.describe_column(original, names)} in group {label!r}"
            for copy, original in originals.items()
        ]
    if faults:
        warn(
            f"Some columns take no part in choosing the penalties: {list_some(faults)}. They are in the graphs, but "
            "in such a group their entries reflect only the penalties. Drop them."
        )


def warn_of_choice(tuning: JointTuning, best: JointPoint, solution: JointSolution, open_ends: list[str]) -> None:
    """`open_ends` are the penalties whose grids may have stopped short."""
    points = tuning.points
    lost = [point for point in points if not point.converged]
    if not best.converged:
        warn("No grid point converged on every fold, so the choice rests on inexact fits.", ConvergenceWarning)
    elif lost:
        reason = lost[0].error or "A fold did not converge; raise max_iter."
        warn(
            f"{len(lost)} of {len(points)} grid points were left out. At {_text(lost[0])}: {reason}", ConvergenceWarning
        )
    if tuning.ran_out_of_time:
        warn(
            f"The time limit stopped the search with {len(points)} of the grid points scored. The best so far is "
            f"{_text(best)}, and a better one may lie beyond. Raise time_limit.",
            ConvergenceWarning,
        )
    elif findings := [
        *_extreme_graphs(tuning, solution),
        *_cut_short(points, best),
        *_grid_edges(points, best, open_ends),
    ]:
        warn(" ".join(findings))


def _text(point: JointPoint) -> str:
    return " and ".join(f"{name}={value:.3g}" for name, value in point.values.items())


def _extreme_graphs(tuning: JointTuning, solution: JointSolution) -> Iterator[str]:
    pairs, counts = free_pairs(tuning.criterion.folds[0].problems[0]), [graph.n_edges for graph in solution]
    is_ebic = tuning.criterion.counts_edges
    if pairs >= PAIRS_TO_EXPECT_AN_EDGE and max(counts) == 0:
        remedy = "use criterion='cv', which keeps weaker edges" if is_ebic else "fit with a smaller penalty"
        yield (
            "The chosen graphs are empty. Either the variables are independent, or the rows are too few to show their "
            f"links. Add rows, or {remedy}."
        )
    if pairs >= PAIRS_TO_EXPECT_A_ZERO and np.mean(counts) >= NEARLY_COMPLETE * pairs:
        cause = "Most pairs seem to be dependent" if is_ebic else "Any edge that helps to predict is kept"
        remedy = "fit with a larger penalty" if is_ebic else "use criterion='ebic'"
        yield f"The chosen graphs are nearly complete. {cause}. For sparser ones, {remedy}."


def _cut_short(points: list[JointPoint], best: JointPoint) -> Iterator[str]:
    following = points[points.index(best) + 1 :][:1]
    if any(point.converged and point.score.value == math.inf and point.n_edges > best.n_edges for point in following):
        yield (
            "The next denser graphs have too many edges for some group's rows, so EBIC could not score them, and the "
            "chosen ones may be too sparse. criterion='cv' has no such limit."
        )


def _grid_edges(points: list[JointPoint], best: JointPoint, names: list[str]) -> Iterator[str]:
    for name in names:
        value = best.values[name]
        # A value that did not fit in memory may well be better.
        tried = {point.values[name] for point in points if not isinstance(point.error, MemoryError)}
        at_top = value == max(tried) and best.n_edges > 0
        if len(tried) > 1 and (at_top or value == min(tried) > 0):
            side = "largest" if at_top else "smallest"
            yield f"The best {name}, {value:.3g}, is the {side} on the grid: a better one may lie beyond that edge."
