"""`auto` against the methods that it chooses from."""

import math
from typing import NamedTuple

from .support.calls import Call, calls_of, measure
from .support.problems import FILLING, LARGE, RACE, WEAK
from .support.suite import Column, Figures, Suite, tracked
from .support.timing import turns

CHOICES = ("block", "sparse", "stripes")
# A method is stopped at this multiple of the best time so far, but is never given less than LEAST_LIMIT seconds.
PATIENCE, LEAST_LIMIT = 2.5, 1.0


class Time(NamedTuple):
    """For a call that was stopped, the seconds are its limit."""

    seconds: float
    stopped: bool = False


class Methods(Suite):
    calls = calls_of([*LARGE, *RACE, FILLING, *WEAK])
    params = list(calls)
    n_key_columns = 2
    columns = (
        Column("problem", "problem"),
        Column("penalty", "penalty"),
        *(Column(f"`{method}`", method, "{:.3g} s".format) for method in ("auto", *CHOICES)),
        Column("`auto` over the best", "over_best", "{:.2f}".format),
    )
    track_seconds = tracked("auto", "seconds")
    track_auto_over_the_best = tracked("over_best", "ratio")

    def measure(self, case: str) -> Figures:
        call = self.calls[case]
        times, figures = _times(call), call.labels
        for method, time in times.items():
            figures[method] = f"> {time.seconds:.3g} s" if time.stopped else time.seconds
        quickest = min(times[method] for method in CHOICES)
        ratio = times["auto"].seconds / quickest.seconds
        return figures | {"over_best": f"< {ratio:.2f}" if quickest.stopped else ratio}


def _times(call: Call) -> dict[str, Time]:
    times: dict[str, Time] = {}
    for _ in turns():
        for method in ("auto", *CHOICES):
            earlier = times.get(method, Time(math.inf))
            if earlier.stopped:
                continue
            limit = None if method == "auto" else max(PATIENCE * min(times.values()).seconds, LEAST_LIMIT)
            seconds = min(measure(call._replace(method=method, time_limit=limit)).seconds, earlier.seconds)
            times[method] = Time(seconds) if math.isfinite(seconds) else Time(limit, stopped=True)
    return times
