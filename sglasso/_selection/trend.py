"""How a deviance goes on as the penalty falls, judged from three of its values.

Scaling Ω by eˣ turns tr(SΩ) − log det Ω into c eˣ − b x + a. A falling penalty does about that to a large graph, so
this curve finds the turn from much further away than a parabola, which sees it too late.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Trend(NamedTuple):
    """value + rise · (exp(x − origin) − 1) − fall · (x − origin), with rise > 0."""

    origin: float
    value: float
    rise: float
    fall: float

    @classmethod
    def through(cls, x: Sequence[float], y: Sequence[float]) -> "Trend | None":
        """None unless there are three finite points, in order, that bend upwards."""
        if len(x) < 3 or not (-math.inf < x[0] < x[1] < x[2] < math.inf and math.isfinite(sum(y))):
            return None
        slopes = [(y[k + 1] - y[k]) / (x[k + 1] - x[k]) for k in (0, 1)]
        growths = [math.exp(x[k + 1] - x[2]) * -math.expm1(x[k] - x[k + 1]) / (x[k + 1] - x[k]) for k in (0, 1)]
        if not (slopes[1] > slopes[0] and growths[1] > growths[0]):
            return None
        rise = (slopes[1] - slopes[0]) / (growths[1] - growths[0])
        return cls(x[2], y[2], rise, rise * growths[1] - slopes[1])

    @property
    def turn(self) -> float:
        """Where it is least."""
        return self.origin + math.log(self.fall / self.rise) if self.fall > 0 else -math.inf

    def at(self, x: float) -> float:
        return self.value + self.rise * math.expm1(x - self.origin) - self.fall * (x - self.origin)
