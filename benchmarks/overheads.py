"""What a call pays beyond the plain solve: for a penalty that differs by pair, and for being tiny."""

import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from subprocess import PIPE, Popen

import numpy as np
from threadpoolctl import threadpool_limits

import sglasso

from .problems import correlation, require_release
from .targets import Figures
from .timing import best_times

FORMS = ("matrix", "weights", "zeros")
_TINY_LOOP = """
import os, sys, timeit, numpy, sglasso
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
S = numpy.array({S})
calls = [lambda: sglasso.solve(S, l1=0.2), lambda: sglasso.solve(S, l12=0.1)]
for _ in sys.stdin:
    print(*(timeit.timeit(call, number=50) / 50 for call in calls), flush=True)
"""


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


def tiny_call(released: Path | None) -> Figures:
    """At the defaults, as in a user's own loop. Two processes take short turns on one core, so both see its best."""
    command = ["-P", "-c", _TINY_LOOP.format(S=correlation("chain10").tolist())]
    with ExitStack() as stack:
        children = [
            stack.enter_context(Popen([python, *command], stdin=PIPE, stdout=PIPE, text=True, bufsize=1))
            for python in (sys.executable, require_release(released))
        ]
        rounds = [[_turn(child) for child in children] for _ in range(100)]
    new, old = np.min(rounds, axis=0)
    return {"l1": new[0] / old[0], "l12": new[1] / old[1], "microseconds": 1e6 * new[0]}


def _turn(child: Popen[str]) -> list[float]:
    print(file=child.stdin, flush=True)
    return [float(word) for word in child.stdout.readline().split()]
