"""What a call pays beyond the plain solve: for a penalty that differs by pair, and for being tiny."""

from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import sglasso

from .problems import correlation, require_release
from .targets import Figures
from .timing import best_times, in_fresh_process

FORMS = ("matrix", "weights", "zeros")


def _forms(S: np.ndarray, l1: float) -> list[dict[str, object]]:
    """They leave the graph about as it was: penalties vary by 2%, and a tenth of the non-edges are forced."""
    draws = np.triu(np.random.default_rng(0).random(S.shape))
    draws += np.triu(draws, 1).T
    weights, zeros = 0.98 + 0.04 * draws, (draws < 0.1) & (sglasso.solve(S, l1=l1).precision == 0)
    return [{"l1": l1 * weights}, {"l1": l1, "weights": weights}, {"l1": l1, "zeros": zeros}]


def uneven_penalty(name: str, l1: float, data: Path | None) -> Figures:
    S = correlation(name, data)
    calls = [partial(sglasso.solve, S, n_threads=1, **options) for options in [{"l1": l1}, *_forms(S, l1)]]
    with threadpool_limits(1):
        uniform, *others = best_times(*calls, seconds=8)
    return {form: seconds / uniform for form, seconds in zip(FORMS, others, strict=True)}


def _tiny_seconds(repeats: int = 100) -> list[float]:
    S = correlation("chain10")

    def loop(**penalty: float) -> None:
        for _ in range(repeats):
            sglasso.solve(S, **penalty)

    return [each / repeats for each in best_times(partial(loop, l1=0.2), partial(loop, l12=0.1), seconds=1)]


def tiny_call(released: Path | None) -> Figures:
    """At the defaults, as in a user's own loop."""
    pythons = (None, require_release(released))
    new, old = np.min([[in_fresh_process(_tiny_seconds, python=python) for python in pythons] for _ in range(5)], 0)
    return {"l1": new[0] / old[0], "l12": new[1] / old[1], "microseconds": 1e6 * new[0]}
