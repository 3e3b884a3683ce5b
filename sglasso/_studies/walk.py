"""Finding the least of some scores along falling penalties, from as few fits as that takes."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

# While all scores fall, a stride may lower the penalty by this factor: three values of the default grid.
LONGEST_STRIDE = math.log(1.65)
# And it goes this share of the way to the expected least, since fits beyond that are the slowest.
STRIDE_SHARE = 0.6


class Score(NamedTuple):
    """The value is infinite if a fit failed."""

    value: float
    doubt: float = 0.0  # how far the value of certified fits may be
    wobble: float = 0.0  # how far a few stray edges can move it
    reserve: float = 0.0  # what smaller penalties may yet gain, however it has risen

    @property
    def floor(self) -> float:
        return self.value - self.doubt

    @property
    def ceiling(self) -> float:
        return self.value + self.doubt


# The scores of one kind, by their positions in a grid.
Curve: TypeAlias = dict[int, Score]
# It takes a position, and whether a score's least is likely to be there, so that it pays to leave no doubt.
Scorer: TypeAlias = Callable[[int, bool], Sequence[Score]]


def walk(penalties: Mapping[int, float], score: Scorer) -> list[Curve]:
    """Down consecutive positions until every score has clearly turned, and back to those skipped beside each least."""
    depths = {position: -math.log(value) if value else math.inf for position, value in penalties.items()}
    last = min(depths)
    curves = [{last: first} for first in score(last, False)]

    def visit(position: int, bottoms: list[float]) -> None:
        above, below = depths.get(position - 1, depths[position]), depths.get(position + 1, math.inf)
        is_likely = any(above < bottom <= below for bottom in bottoms)
        for curve, found in zip(curves, score(position, is_likely), strict=True):
            curve[position] = found

    while last + 1 in depths and (bottoms := [_bottom(curve, depths) for curve in curves if not _has_turned(curve)]):
        limit = depths[last] + min(LONGEST_STRIDE, STRIDE_SHARE * (min(bottoms) - depths[last]))
        visit(last := max([last + 1, *(k for k, depth in depths.items() if depth <= limit)]), bottoms)
    while skipped := {position for curve in curves for position in _skipped_beside_least(curve)}:
        visit(max(skipped), [])
    return curves


def _has_turned(curve: Curve) -> bool:
    scores = [score for score in curve.values() if score.value < math.inf]
    if len(scores) < 2 or (last := scores[-1]).value <= scores[-2].value:
        return False
    return last.floor - last.wobble - last.reserve > _ceiling(curve)


def _bottom(curve: Curve, depths: Mapping[int, float]) -> float:
    """The depth at which the parabola through the last three scores is least. If it has none, an infinity."""
    points = [(depths[position], score.value) for position, score in list(curve.items())[-3:]]
    if not all(x1 < x2 and math.isfinite(y1 + y2) for (x1, y1), (x2, y2) in pairwise(points)):
        return -math.inf
    slopes = [((x1 + x2) / 2, (y2 - y1) / (x2 - x1)) for (x1, y1), (x2, y2) in pairwise(points)]
    if len(slopes) == 2:
        (start, before), (end, after) = slopes
        if before < min(after, 0):
            return end - after * (end - start) / (after - before)
    return math.inf if not slopes or slopes[-1][1] < 0 else -math.inf


def _skipped_beside_least(curve: Curve) -> list[int]:
    """Those next to a score that is close to the least, or to a failure."""
    ceiling, first, last = _ceiling(curve), min(curve), max(curve)
    close = [k for k, score in curve.items() if score.floor - score.wobble <= ceiling or score.value == math.inf]
    return [beside for k in close for beside in (k - 1, k + 1) if first < beside < last and beside not in curve]


def _ceiling(curve: Curve) -> float:
    return min(score.ceiling for score in curve.values())


def _contenders(curve: Curve) -> list[int]:
    """The positions that may have the least score, likeliest first. Ties go to the larger penalty."""
    ceiling = _ceiling(curve)
    close = [position for position, score in curve.items() if score.floor <= ceiling and score.value < math.inf]
    return sorted(close, key=lambda position: (curve[position].value, position))


def least(curve: Curve, certify: Callable[[int], float]) -> int | None:
    """Where the least score is, once those in doubt are replaced by certified ones. None if every fit failed."""
    while len(close := _contenders(curve)) > 1 and (doubtful := [k for k in close if curve[k].doubt]):
        curve[doubtful[0]] = Score(certify(doubtful[0]))
    return close[0] if close else None
