"""A call beside the same call of another commit, whose interpreter SGLASSO_BASELINE names.

The two take turns, so the ratio holds on a machine whose speed wanders. asv itself times one commit after the other.
"""

from functools import partial
from pathlib import Path

import numpy as np

import sglasso

from .support.calls import best, calls_of, run_here
from .support.problems import FILLING, LARGE, RACE, WEAK, require
from .support.suite import Column, Figures, Suite, geometric_mean, given_path, tracked
from .support.timing import in_fresh_process, turns
from .workflows import WORKFLOWS, Workflow

CASES = {
    name: Workflow(name, partial(run_here, call), call.row.name)
    for name, call in calls_of([*RACE, *LARGE, FILLING, *WEAK]).items()
} | WORKFLOWS


class Baseline(Suite):
    params = list(CASES)
    timeout = 7200
    columns = (
        Column("case", "case"),
        Column("seconds", "seconds", "{:.3g}".format),
        Column("baseline, s", "their_seconds", "{:.3g}".format),
        Column("speed-up", "speedup", "{:.2f}×".format),
        Column("peak, GB", "gigabytes", "{:.2f}".format),
        Column("baseline, GB", "their_gigabytes", "{:.2f}".format),
        Column("choice", "choice"),
    )
    track_speedup = tracked("speedup", "ratio")

    def measure(self, case: str) -> Figures:
        workflow, python = CASES[case], given_path("SGLASSO_BASELINE")
        if workflow.data:
            require(workflow.data)
        if in_fresh_process(_location, python=python) == _location():
            raise ValueError(f"{python} imports this same sglasso, not another commit")
        rounds = [[in_fresh_process(workflow.run_here, python=each) for each in (None, python)] for _ in turns()]
        ours, theirs = map(best, zip(*rounds, strict=True))
        figures: Figures = {
            "case": case,
            "seconds": ours.seconds,
            "their_seconds": theirs.seconds,
            "speedup": theirs.seconds / ours.seconds,
            "gigabytes": ours.peak / 1e9,
            "their_gigabytes": theirs.peak / 1e9,
        }
        if ours.choice:
            figures["choice"] = "same" if np.allclose(ours.choice, theirs.choice, rtol=1e-6, atol=0) else "differs"
        return figures

    def report(self, results: list[Figures], folder: Path) -> str:
        mean = {"case": "geometric mean", "speedup": geometric_mean(results, "speedup", "**{:.2f}×**")}
        return super().report([*results, mean], folder)


def _location() -> Path:
    return Path(sglasso.__file__).resolve()
