"""`auto` against the methods that it chooses from, and against an earlier release."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import sglasso

from .calls import Call, measure
from .problems import FILLING, LARGE, RACE
from .timing import in_fresh_process, turns

ROWS = [*LARGE, *RACE, FILLING]
CHOICES = ("block", "sparse")
AIM = 1.3
RELEASED = "released"
# A call is stopped at this multiple of the best time so far, but is never given less than LEAST_LIMIT seconds.
PATIENCE, LEAST_LIMIT = 2.5, 1.0


class Time(NamedTuple):
    """For a call that was stopped, the seconds are its limit."""

    seconds: float
    stopped: bool = False


def compare(call: Call, methods: Sequence[str], released: Path | None, rounds: int | None) -> dict[str, Time]:
    """The times of "auto", of the other methods, and of the default in the `released` interpreter."""
    entrants = {method: (call._replace(method=method), None) for method in ("auto", *methods)}
    if released:
        entrants[RELEASED] = (call, released)
    times: dict[str, Time] = {}
    for _ in turns(rounds):
        for name, (entry, python) in entrants.items():
            earlier = times.get(name, Time(math.inf))
            if earlier.stopped:
                continue
            limit = None if name == "auto" else _limit(name, times)
            seconds = min(measure(entry._replace(time_limit=limit), python).seconds, earlier.seconds)
            times[name] = Time(seconds) if math.isfinite(seconds) else Time(limit, stopped=True)
    return times


def _limit(name: str, times: dict[str, Time]) -> float:
    # The release is compared with "auto" alone, so a quicker method must not cut it short.
    to_beat = times["auto"] if name == RELEASED else min(times.values())
    return max(PATIENCE * to_beat.seconds, LEAST_LIMIT)


def require_another_sglasso(python: Path) -> None:
    if in_fresh_process(_location, python=python) == _location():
        raise ValueError(f"{python} imports this same sglasso, not an earlier release")


def _location() -> Path:
    return Path(sglasso.__file__).resolve()
