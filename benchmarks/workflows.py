"""What a statistician runs: selecting a penalty, simulation studies, edge tests and resampling."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

import sglasso
from sglasso import simulate

from .support.calls import Run, best
from .support.problems import require, samples
from .support.suite import Column, Figures, Suite, tracked
from .support.timing import in_fresh_process, process_bytes, timed, turns

GENERATED_ROWS = 200
PAIR = ["sglasso", "glasso"]


def _select(name: str, **options: Any) -> Run:
    X = samples(name, GENERATED_ROWS)
    with threadpool_limits(1):
        with warnings.catch_warnings(action="ignore"):
            sglasso.select(X[:, :20], **options)  # It imports what the library loads lazily.
        with warnings.catch_warnings(action="error", category=sglasso.ConvergenceWarning):
            seconds, result = timed(lambda: sglasso.select(X, n_threads=1, progress=False, **options))
    return Run(seconds, process_bytes("VmHWM"), choice=(result.l12, result.l1))


def _study(family: str, p: int, n: int | list[int] = GENERATED_ROWS, **options: Any) -> Run:
    """In processor seconds."""
    options = {"replications": 1, "summary": False, "n_threads": 1, "progress": False} | options
    with threadpool_limits(1):
        # It imports what the library loads lazily.
        sglasso.monte_carlo(simulate.precision("chain", 50), 20, replications=1, estimator="glasso", penalties=[0.5])
        truth = simulate.precision(family, p, sparse=p > 1_000)
        start = time.process_time()
        rows = sglasso.monte_carlo(truth, n, **options)
    return Run(time.process_time() - start, process_bytes("VmHWM"), choice=(*rows["l12"], *rows["l1"]))


def _edge_tests(family: str, p: int, n: int) -> Run:
    X = simulate.sample(simulate.precision(family, p, sparse=True), n, seed=0)
    seconds, table = timed(lambda: sglasso.edge_tests(X, n_threads=2).table())
    return Run(seconds, process_bytes("VmHWM"), choice=(len(table["i"]),))


def _resample(name: str, **options: Any) -> Run:
    X = samples(name)
    seconds, _ = timed(lambda: sglasso.edge_stability(X, standardize=True, n_threads=2, **options))
    return Run(seconds, process_bytes("VmHWM"))


class Workflow(NamedTuple):
    description: str
    run_here: Callable[[], Run]
    data: str | None = None  # the real data set that it needs


WORKFLOWS = {
    "select-stocks": Workflow("Default `select` on `stocks`", partial(_select, "stocks"), "stocks"),
    "select-khan": Workflow("Default `select` on `khan`", partial(_select, "khan"), "khan"),
    "select-hub2000": Workflow("Default `select` on `hub2000`", partial(_select, "hub2000")),
    "select-hub4000": Workflow("Default `select` on `hub4000`", partial(_select, "hub4000")),
    "select-ebic": Workflow(
        "`select` by EBIC on `chain100000`", partial(_select, "chain100000", criterion="ebic", standardize=True)
    ),
    "study-paper": Workflow(
        "The paper's study at p = 10, with 1,000 replications",
        partial(_study, "grunfeld", 10, [20, 50], estimator=PAIR, replications=1_000),
    ),
    "study-default": Workflow(
        "One default replication of `hub`, p = 1,000", partial(_study, "hub", 1_000, estimator=PAIR)
    ),
    "study-cv": Workflow(
        "One cross-validated SGLASSO replication of `hub`, p = 10,000",
        partial(_study, "hub", 10_000, estimator="sglasso", tuning="cv"),
    ),
    "study-grid": Workflow(
        "One replication of `chain`, p = 100,000, at five values of `l1` from 0.5 to 0.35",
        partial(_study, "chain", 100_000, estimator="glasso", tuning="grid", penalties=[0.5, 0.45, 0.4, 0.37, 0.35]),
    ),
    "edge-tests": Workflow(
        "`edge_tests` on `hub`, p = 10,000, n = 500, on two threads", partial(_edge_tests, "hub", 10_000, 500)
    ),
    "resample-complete": Workflow(
        "1,000 resamples of `bfi`'s complete rows, on two threads", partial(_resample, "bfi", missing="complete"), "bfi"
    ),
    "resample-pairwise": Workflow(
        "The same with pairwise correlations", partial(_resample, "bfi", missing="pairwise"), "bfi"
    ),
}


class Workflows(Suite):
    params = list(WORKFLOWS)
    columns = (
        Column("what", "description"),
        Column("seconds", "seconds", lambda seconds: f"{seconds:,.{int(seconds < 10)}f}"),
        Column("peak, GB", "gigabytes", "{:.2f}".format),
    )
    track_seconds = tracked("seconds", "seconds")
    track_peak_memory = tracked("gigabytes", "GB")

    def measure(self, case: str) -> Figures:
        workflow = WORKFLOWS[case]
        if workflow.data:
            require(workflow.data)
        run = best(in_fresh_process(workflow.run_here) for _ in turns())
        return {"description": workflow.description, "seconds": run.seconds, "gigabytes": run.peak / 1e9}
