"""Edge tests at large p, and resampling a questionnaire."""

from functools import partial
from pathlib import Path

import sglasso
from sglasso import simulate

from .problems import samples
from .targets import Figures
from .timing import best_times, in_fresh_process, process_bytes, timed


def _tests_at(family: str, p: int, n: int) -> Figures:
    truth = simulate.precision(family, p, sparse=True)
    X = simulate.sample(truth, n, seed=0)
    seconds, table = timed(lambda: sglasso.edge_tests(X).table())
    hits = (truth[table["i"], table["j"]] != 0).sum()
    f1 = 2 * hits / (len(table["i"]) + (truth.nnz - p) / 2)
    return {"seconds": seconds, "gigabytes": process_bytes("VmHWM") / 1e9, "f1": float(f1)}


def large_tests(family: str = "hub", p: int = 10_000, n: int = 500) -> Figures:
    """The memory is the whole process's peak."""
    return in_fresh_process(_tests_at, family, p, n)


def resampling(data: Path | None) -> Figures:
    """Seconds for 1,000 resamples of `bfi` at the default penalty."""
    run = partial(sglasso.edge_stability, samples("bfi", data), standardize=True)
    times = best_times(lambda: run(missing="complete"), lambda: run(missing="pairwise"), least_rounds=2)
    return dict(zip(("complete", "pairwise"), times, strict=True))
