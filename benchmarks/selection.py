"""`select` against an earlier release, and at a size where S cannot be formed."""

import statistics
import warnings
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

import sglasso

from .problems import LONG_CHAIN, require, require_release, samples
from .targets import Figures
from .timing import in_fresh_process, process_bytes, timed, turns

NAMES = ("hub2000", "stocks", "khan")
GENERATED_ROWS = 200


class Choice(NamedTuple):
    seconds: float
    l12: float
    peak: int


def against_release(data: Path | None, released: Path | None) -> Figures:
    """The default `select`. The release fits every value of the grid tightly, so its choice is the reference."""
    require_release(released)
    for name in NAMES:
        require(name, data)
    speedups, same = {}, 0
    for name in NAMES:
        rounds = [
            [in_fresh_process(_call, "select", name, data, {}, python=python) for python in (released, None)]
            for _ in turns(None)
        ]
        old, new = map(min, zip(*rounds, strict=True))
        speedups[name] = old.seconds / new.seconds
        same += abs(new.l12 / old.l12 - 1) < 1e-6
    return {**speedups, "mean": statistics.geometric_mean(speedups.values()), "same": same}


def ebic_against_fit(name: str = LONG_CHAIN.name) -> Figures:
    """The fit is at the penalty that was chosen."""
    chosen = in_fresh_process(_call, "select", name, None, {"criterion": "ebic", "standardize": True})
    one = in_fresh_process(_call, "fit", name, None, {"l12": chosen.l12, "standardize": True})
    return {"seconds": chosen.seconds, "over_fit": chosen.seconds / one.seconds, "gigabytes": chosen.peak / 1e9}


def cross_validation(name: str = "hub4000") -> Figures:
    chosen = in_fresh_process(_call, "select", name, None, {})
    return {"seconds": chosen.seconds, "gigabytes": chosen.peak / 1e9}


def _call(function: str, name: str, data: Path | None, options: dict[str, object]) -> Choice:
    X, call = samples(name, data, GENERATED_ROWS), getattr(sglasso, function)
    with threadpool_limits(1):
        with warnings.catch_warnings(action="ignore"):
            call(X[:, :20], **options)  # It imports what the library loads lazily.
        with warnings.catch_warnings(action="error", category=sglasso.ConvergenceWarning):
            seconds, result = timed(lambda: call(X, n_threads=1, progress=False, **options))
    return Choice(seconds, result.l12, process_bytes("VmHWM"))
