"""Which value of the default grid to score next. A value is known by its number of steps below the top.

Where a large graph grows slowly, each value costs about as much as the best one, and the score is smooth. So the
walk aims at the turn that the scores so far predict, and comes back for the values beside the best.
"""

import math

import numpy as np

from .._base.validation import FloatArray
from .trend import Trend

# From this many edges, no few of them can put a bump in a score.
SMOOTH_GRAPH = 2_000
# A stride goes at most this many steps, and to this many times the edges.
LONGEST_STRIDE, MOST_GROWTH = 4, 4.0
# Once Ω follows the penalty, its logarithm grows by about this much in a step of either grid.
GROWTH = 0.2
# The values before the turn are the cheaper ones, so a stride ends past it by at most this share of a step.
OVERSHOOT = 0.25
# A value is only expected to lose by the least margin that these multiples of the growth give.
DOUBTED_GROWTHS = (0.01, 1, 3)


def trend_near_best(steps: list[int], scores: FloatArray, growth: float = GROWTH) -> Trend | None:
    """Through the best score and its two nearest."""
    first = max(min(int(np.argmin(scores)) - 1, len(steps) - 3), 0)
    return Trend.through([growth * step for step in steps[first : first + 3]], scores[first : first + 3].tolist())


def turning_step(steps: list[int], scores: FloatArray) -> float:
    """Infinite if there is no telling."""
    trend = trend_near_best(steps, scores)
    return math.inf if trend is None else trend.turn / GROWTH


def _expected_excess(steps: list[int], scores: FloatArray, step: int, growth: float) -> float:
    """Of the score at `step`, over the least of the grid; zero if there is no telling."""
    trend = trend_near_best(steps, scores, growth)
    if trend is None or not math.isfinite(trend.turn):
        return 0.0
    before = math.floor(trend.turn / growth)
    return trend.at(growth * step) - min(trend.at(growth * before), trend.at(growth * (before + 1)))


def skipped_step(steps: list[int], scores: FloatArray, has_ended: bool) -> int | None:
    """One beside the best, unless the walk should first go on."""
    best, turn = steps[int(np.argmin(scores))], turning_step(steps, scores)
    if best == steps[-1] and turn > best - 0.5 and not has_ended:
        return None
    skipped = [step for step in (best - 1, best + 1) if steps[0] < step < steps[-1] and step not in steps]
    return min(skipped, key=lambda step: abs(step - turn), default=None)


def stride(steps: list[int], scores: FloatArray, edges: list[float]) -> int:
    if len(steps) < 3 or not edges[-1] >= SMOOTH_GRAPH or np.argmin(scores) < len(steps) - 1:
        return 1
    # The root of the edges grows about evenly.
    growth = (1 - math.sqrt(edges[-2] / edges[-1])) / (steps[-1] - steps[-2])
    limits = [
        LONGEST_STRIDE,
        (math.sqrt(MOST_GROWTH) - 1) / growth if growth > 0 else math.inf,
        turning_step(steps, scores) + OVERSHOOT - steps[-1],
    ]
    return max(int(min(limits)), 1)


def expected_margin(steps: list[int], scores: FloatArray, step: int) -> float:
    """By how much the score at `step` can be expected to miss the best; zero if it may well be the best."""
    turn = turning_step(steps, scores)
    if turn == math.inf and scores[-1] < scores[-2] < math.inf:
        return float(scores[-2] - scores[-1]) / (steps[-1] - steps[-2])
    # The further ahead a turn was foreseen, the less sure it is.
    if step > steps[-1] and abs(turn - step) < (turn - steps[-1]) / 2:
        return 0.0
    return min(_expected_excess(steps, scores, step, GROWTH * factor) for factor in DOUBTED_GROWTHS)
