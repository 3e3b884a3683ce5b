"""`monte_carlo` against an earlier release, and at sizes where no p × p matrix fits."""

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import sglasso
from sglasso import simulate

from .problems import require_release
from .targets import Figures
from .timing import in_fresh_process, process_bytes

PAIR = ["sglasso", "glasso"]


class Run(NamedTuple):
    seconds: float  # of processor time
    peak: int
    rows: dict[str, Any]


def _study(family: str, p: int, n: int | list[int], options: dict[str, Any]) -> Run:
    options = {"replications": 1, "summary": False, "n_threads": 1, "progress": False} | options
    with threadpool_limits(1):
        # It imports what the library loads lazily.
        sglasso.monte_carlo(simulate.precision("chain", 50), 20, replications=1, estimator="glasso", penalties=[0.5])
        truth = simulate.precision(family, p, sparse=p > 1_000)
        start = time.process_time()
        rows = sglasso.monte_carlo(truth, n, **options)
    return Run(time.process_time() - start, process_bytes("VmHWM"), rows)


def hub_against_release(released: Path | None) -> Figures:
    """One replication. The shorter call is timed on both sides of the longer one."""
    arguments, pythons = ("hub", 1_000, 200, {"estimator": PAIR}), (None, require_release(released), None)
    new, old, again = (in_fresh_process(_study, *arguments, python=python) for python in pythons)
    same = (new.rows["l12"] == old.rows["l12"]) & (new.rows["l1"] == old.rows["l1"])
    seconds = min(new.seconds, again.seconds)
    return {"speedup": old.seconds / seconds, "seconds": seconds, "same": same.sum()}


def paper_against_release(released: Path | None) -> Figures:
    arguments = ("grunfeld", 10, [20, 50], {"estimator": PAIR, "replications": 1_000})
    pythons = (None, require_release(released))
    rounds = [[in_fresh_process(_study, *arguments, python=python).seconds for python in pythons] for _ in range(3)]
    new, old = np.min(rounds, axis=0)
    return {"over_release": new / old}


def cross_validated(p: int = 10_000) -> Figures:
    run = in_fresh_process(_study, "hub", p, 200, {"estimator": "sglasso", "tuning": "cv"})
    return {"seconds": run.seconds, "gigabytes": run.peak / 1e9}


def given_penalties(p: int = 100_000) -> Figures:
    options = {"estimator": "glasso", "tuning": "grid", "penalties": [0.5, 0.45, 0.4, 0.37, 0.35]}
    run = in_fresh_process(_study, "chain", p, 200, options)
    return {"seconds": run.seconds, "gigabytes": run.peak / 1e9, "edges": run.rows["n_edges"].max()}
