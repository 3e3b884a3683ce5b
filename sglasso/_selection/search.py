"""The search for the penalty with the least score. `select`, the estimators and the studies all use it.

It walks down the grid from the largest penalty. It stops when the score has risen so far that no smaller penalty can
win: when the last score, less its error bound, its noise and the most that smaller penalties could still gain, is above
the best so far. While a smooth score falls it may skip values, and it comes back for those beside the best. Scores
from loose fits are made exact wherever their error bounds leave the winner open.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol, TypeAlias

# A skip may lower the penalty by this factor, and goes this share of the way to the expected least.
# Fits beyond the least are the slowest.
LONGEST_SKIP, SKIP_SHARE = 1.65, 0.6


class Score(NamedTuple):
    """Lower is better. The value is infinite if a fit failed."""

    value: float
    error_bound: float = 0.0  # how far the value of certified fits may be
    noise: float = 0.0  # how far a few stray edges can move it

    @property
    def lower_bound(self) -> float:
        return self.value - self.error_bound

    @property
    def upper_bound(self) -> float:
        return self.value + self.error_bound


FAILED = Score(math.inf)
# The scores of one kind, by their positions in a grid.
Curve: TypeAlias = dict[int, Score]


class Model(Protocol):
    """A way to fit, and a way to score. It may have several kinds of score, each of whose least is sought."""

    def fit_and_score(self, position: int, is_likely_best: bool, /) -> Sequence[Score]:
        """A likely best is worth a tight fit at once."""

    def remaining_gains(self) -> Sequence[float]:
        """How much lower than the scores just given those of smaller penalties could be."""


def search(penalties: Mapping[int, float], model: Model, may_skip: bool) -> list[Curve]:
    """A curve for each kind of score. `penalties` fall along consecutive positions."""
    depths = {position: -math.log(value) if value else math.inf for position, value in penalties.items()}
    last = min(depths)
    curves = [{last: first} for first in model.fit_and_score(last, False)]

    def visit(position: int, is_likely_best: bool) -> None:
        for curve, score in zip(curves, model.fit_and_score(position, is_likely_best), strict=True):
            curve[position] = score

    while last + 1 in depths and (open_curves := _open_curves(curves, model)):
        bottoms = [_expected_bottom(curve, depths) for curve in open_curves]
        last = _next_position(last, min(bottoms), depths) if may_skip else last + 1
        visit(last, any(depths[last - 1] < bottom <= depths.get(last + 1, math.inf) for bottom in bottoms))
    while skipped := {position for curve in curves for position in _skipped_beside_least(curve)}:
        visit(max(skipped), False)
    return curves


def _open_curves(curves: list[Curve], model: Model) -> list[Curve]:
    """Those on which a smaller penalty may still win."""
    rises = [_certain_rise(curve) for curve in curves]
    if max(rises) <= 0:
        return curves
    gains = model.remaining_gains()
    return [curve for curve, rise, gain in zip(curves, rises, gains, strict=True) if not rise > gain]


def _certain_rise(curve: Curve) -> float:
    """Of the last score over the best; zero while the score falls."""
    *earlier, last = curve.values()
    if last.value == math.inf:
        return math.inf
    finite = [score.value for score in earlier if score.value < math.inf]
    if not finite or last.value < finite[-1]:
        return 0.0
    return last.lower_bound - last.noise - _least_upper_bound(curve)


def _expected_bottom(curve: Curve, depths: Mapping[int, float]) -> float:
    """The depth at which the parabola through the last three scores is least. If it has none, an infinity."""
    points = [(depths[position], score.value) for position, score in list(curve.items())[-3:]]
    if not all(x1 < x2 and math.isfinite(y1 + y2) for (x1, y1), (x2, y2) in pairwise(points)):
        return -math.inf
    slopes = [((x1 + x2) / 2, (y2 - y1) / (x2 - x1)) for (x1, y1), (x2, y2) in pairwise(points)]
    if len(slopes) == 2:
        (start, before), (end, after) = slopes
        if before < min(after, 0):
            return end - after * (end - start) / (after - before)
    is_falling = not slopes or slopes[-1][1] < 0
    return math.inf if is_falling else -math.inf


def _next_position(last: int, bottom: float, depths: Mapping[int, float]) -> int:
    deepest = depths[last] + min(math.log(LONGEST_SKIP), SKIP_SHARE * (bottom - depths[last]))
    within_reach = [position for position, depth in depths.items() if depth <= deepest]
    return max([last + 1, *within_reach])


def _skipped_beside_least(curve: Curve) -> list[int]:
    """Those next to a score that is close to the least, or to a failure."""
    best, first, last = _least_upper_bound(curve), min(curve), max(curve)
    close = [k for k, score in curve.items() if score.lower_bound - score.noise <= best or score.value == math.inf]
    return [beside for k in close for beside in (k - 1, k + 1) if first < beside < last and beside not in curve]


def _least_upper_bound(curve: Curve) -> float:
    return min(score.upper_bound for score in curve.values())


def contenders(curve: Curve) -> list[int]:
    """The positions that may have the least score, likeliest first. Ties go to the larger penalty."""
    best = _least_upper_bound(curve)
    close = [position for position, score in curve.items() if score.lower_bound <= best and score.value < math.inf]
    return sorted(close, key=lambda position: (curve[position].value, position))


def least(curve: Curve, certify: Callable[[int], float]) -> int | None:
    """Where the least score is, once the inexact contenders are replaced by certified ones. None if all failed."""
    while len(close := contenders(curve)) > 1 and (inexact := [k for k in close if curve[k].error_bound]):
        curve[inexact[0]] = Score(certify(inexact[0]))
    return close[0] if close else None
