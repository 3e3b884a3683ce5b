"""Which value of the default grid to score next. A value is known by its number of steps below the top.

Where a large graph grows slowly, each value costs about as much as the best one, and the score is smooth. So the
walk skips values there, and comes back for those beside the best.
"""

import math

import numpy as np

from .._base.validation import FloatArray

# From this many edges, no few of them can put a bump in a score.
SMOOTH_GRAPH = 2_000
# A stride goes at most this many steps, this share of the way to the expected turn, and to this many times the edges.
LONGEST_STRIDE, SHARE_OF_THE_WAY, MOST_GROWTH = 4, 0.5, 2.5


def turning_step(steps: list[int], scores: FloatArray) -> float:
    """Of the parabola through the best score and its two nearest; infinite if that has no minimum."""
    first = max(min(int(np.argmin(scores)) - 1, len(steps) - 3), 0)
    x, y = np.array(steps[first : first + 3]), scores[first : first + 3]
    if len(x) < 3 or not np.isfinite(y).all():
        return math.inf
    middles, slopes = (x[1:] + x[:-1]) / 2, np.diff(y) / np.diff(x)
    if not slopes[1] > slopes[0]:
        return math.inf
    return float(middles[1] - slopes[1] * (middles[1] - middles[0]) / (slopes[1] - slopes[0]))


def skipped_step(steps: list[int], scores: FloatArray, has_ended: bool) -> int | None:
    """One beside the best, unless the walk should first go on."""
    best, turn = steps[int(np.argmin(scores))], turning_step(steps, scores)
    if best == steps[-1] and turn > best - 0.5 and not has_ended:
        return None
    skipped = [step for step in (best - 1, best + 1) if steps[0] < step < steps[-1] and step not in steps]
    return min(skipped, key=lambda step: abs(step - turn), default=None)


def stride(steps: list[int], scores: FloatArray, edges: list[float]) -> int:
    if len(steps) < 3 or not min(edges[-2:]) >= SMOOTH_GRAPH or np.argmin(scores) < len(steps) - 1:
        return 1
    last_stride = steps[-1] - steps[-2]
    growth = math.log(edges[-1] / edges[-2]) / last_stride
    limits = [
        LONGEST_STRIDE,
        2 * last_stride,  # A warm start extends the last stride, and no further than this.
        SHARE_OF_THE_WAY * (turning_step(steps, scores) - steps[-1]),
        math.log(MOST_GROWTH) / growth if growth > 0 else math.inf,
    ]
    return max(int(min(limits)), 1)
