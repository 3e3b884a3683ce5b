"""Several graphs at once: the race with ADMM, and how the cost grows. All on one thread, in processor time."""

import contextlib
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import sglasso

from .rivals import joint_admm
from .support.problems import objective, require, row_labels, samples
from .support.suite import Column, Figures, Suite, Unavailable, geometric_mean, tracked
from .support.timing import in_fresh_process, process_bytes

# A solver has arrived when its objective is within this much, for each variable of each graph, of the best known.
ARRIVAL = 1e-6
# GGLasso's default step, and one that suits these problems better.
STEPS = {"admm": 1.0, "admm_5": 5.0}
ROUNDS, N_PERIODS = 5, 5
OPTIONS = {"penalize_diagonal": False, "n_threads": 1}


class Row(NamedTuple):
    name: str
    p: int
    kind: str
    l1: float
    coupling: float

    @property
    def penalty(self) -> dict[str, Any]:
        return {"kind": self.kind, "l1": self.l1, "coupling": self.coupling}


RACE = [
    Row("khan", 300, "group", 0.4, 0.3),
    Row("christensen", 200, "group", 0.5, 0.2),
    Row("stocks", 100, "chain", 0.3, 0.1),
    Row("stocks", 452, "chain", 0.4, 0.1),
]
ALL_GENES = Row("khan", 2308, "group", 0.6, 0.3)
PERIODS = Row("stocks", 100, "chain", 0.3, 0.1)


def correlations(parts: list[Any]) -> Any:
    stack = np.array([np.corrcoef(part.T) for part in parts])
    return (stack + stack.transpose(0, 2, 1)) / 2


def stack_of(row: Row, n_periods: int = N_PERIODS) -> Any:
    """Periods of the first p stocks, or else the classes of the p columns that vary the most."""
    X = samples(row.name)
    if row.name == "stocks":
        return correlations(np.array_split(X[:, : row.p], n_periods))
    labels, columns = row_labels(row.name), np.sort(np.argsort(-X.var(axis=0), kind="stable")[: row.p])
    return correlations([X[labels == label][:, columns] for label in np.unique(labels)])


def joint_objective(precision: Any, stack: Any, row: Row) -> float:
    """With a free diagonal."""
    links = precision * ~np.eye(row.p, dtype=bool)
    norms = np.linalg.norm(links, axis=0) if row.kind == "group" else np.abs(np.diff(links, axis=0))
    return sum(map(objective, precision, stack)) + row.l1 * np.abs(links).sum() + row.coupling * norms.sum()


def _solve(stack: Any, row: Row, **options: float) -> sglasso.joint.JointSolution:
    solution = sglasso.joint.solve(stack, **row.penalty, **OPTIONS, **options)
    if not solution.converged:
        raise RuntimeError(f"sglasso did not converge on {row}")
    return solution


def _solve_apart(stack: Any, row: Row, **options: float) -> None:
    for S in stack:
        sglasso.solve(S, l1=row.l1, **OPTIONS, **options)


def _least_seconds(*calls: Callable[[], Any]) -> list[float]:
    """They take turns, so that a slow spell of the machine hits all alike."""

    def seconds(call: Callable[[], Any]) -> float:
        start = time.process_time()
        call()
        return time.process_time() - start

    return np.min([[seconds(call) for call in calls] for _ in range(ROUNDS)], axis=0).tolist()


class JointRace(Suite):
    """Against GGLasso."""

    rows = {f"{row.name}-{row.p}": row for row in RACE}
    page, params, n_key_columns = "joint-method.md", list(rows), 2
    columns = (
        Column("data", "problem"),
        Column("graphs × p", "size"),
        Column("`kind`, `l1`, `coupling`", "penalty"),
        Column("objective", "objective", "{:.6f}".format),
        Column("sglasso, s", "seconds", "{:.3f}".format),
        Column("GGLasso, s", "admm", "{:.3g}".format),
        Column("speed-up", "speedup_admm", "{:.0f}×".format),
        Column("with ρ = 5, s", "admm_5", "{:.3g}".format),
        Column("speed-up", "speedup_admm_5", "{:.0f}×".format),
    )
    track_seconds = tracked("seconds", "seconds")
    track_speedup_over_gglasso = tracked("speedup_admm", "ratio")

    def measure(self, case: str) -> Figures:
        row = self.rows[case]
        stack = stack_of(row)
        with threadpool_limits(1):
            best = joint_objective(_solve(stack, row, tol=1e-11).precision, stack, row)

            def has_arrived(precision: Any) -> bool:
                return joint_objective(precision, stack, row) <= best + ARRIVAL * row.p * len(stack)

            if not has_arrived(_solve(stack, row, tol=ARRIVAL).precision):
                raise RuntimeError(f"sglasso did not arrive on {row}")
            (seconds,) = _least_seconds(partial(_solve, stack, row, tol=ARRIVAL))
            figures: Figures = {"problem": row.name, "size": f"{len(stack)} × {row.p}", "objective": best}
            figures |= {"penalty": f"{row.kind}, {row.l1}, {row.coupling}", "seconds": seconds}
            with contextlib.suppress(Unavailable):
                for name, rho in STEPS.items():
                    theirs = joint_admm.seconds_to_arrive(stack, rho=rho, has_arrived=has_arrived, **row.penalty)
                    figures |= {name: theirs, f"speedup_{name}": theirs / seconds}
        return figures

    def report(self, results: list[Figures], folder: Path) -> str:
        if len(results) < len(self.params):
            return super().report(results, folder)
        means = {f"speedup_{name}": geometric_mean(results, f"speedup_{name}", "**{:.0f}×**") for name in STEPS}
        return super().report([*results, {"problem": "geometric mean", **means}], folder)


def _all_genes_over_plain_solves() -> float:
    stack = stack_of(ALL_GENES)
    together, apart = _least_seconds(partial(_solve, stack, ALL_GENES), partial(_solve_apart, stack, ALL_GENES))
    return together / apart


def _peak_of_all_genes() -> float:
    X, labels = samples(ALL_GENES.name), row_labels(ALL_GENES.name)
    if not sglasso.joint.fit(X, labels, standardize=True, **ALL_GENES.penalty, **OPTIONS).converged:
        raise RuntimeError("sglasso did not converge")
    return process_bytes("VmHWM") / 1e9


def _gigabytes_of_all_genes() -> float:
    require(ALL_GENES.name)
    return in_fresh_process(_peak_of_all_genes)


def _fifty_periods_over_five(stack_for: Callable[[int], Any]) -> float:
    fifty, five = _least_seconds(*(partial(_solve, stack_for(count), PERIODS) for count in (50, 5)))
    return fifty / five


def _moving_windows(count: int) -> Any:
    """Each is as long as one of five periods, so that the graphs are as dense however many there are."""
    X = samples(PERIODS.name)[:, : PERIODS.p]
    length = len(X) // N_PERIODS
    return correlations([X[first : first + length] for first in np.linspace(0, len(X) - length, count, dtype=int)])


def _tenfold_over_once() -> float:
    """Ten copies of each period, at ten times the coupling, have the same graphs."""
    stack, stronger = stack_of(PERIODS), PERIODS._replace(coupling=10 * PERIODS.coupling)
    fifty, five = _least_seconds(
        partial(_solve, np.repeat(stack, 10, axis=0), stronger), partial(_solve, stack, PERIODS)
    )
    return fifty / five


_GENES, _PERIODS = "All 2,308 genes of `khan` in four classes", "Time of 50 periods of 100 `stocks` over that of 5"
GROWTH = {
    "genes-time": (f"{_GENES}: time over that of four plain solves", _all_genes_over_plain_solves),
    "genes-memory": (f"{_GENES}: the process's peak memory in `joint.fit`, GB", _gigabytes_of_all_genes),
    "copies": (f"{_PERIODS}, with ten copies of each and so the same graphs", _tenfold_over_once),
    "windows": (f"{_PERIODS}, each a window of 251 days", partial(_fifty_periods_over_five, _moving_windows)),
    "periods": (f"{_PERIODS}, cut from the same days", partial(_fifty_periods_over_five, partial(stack_of, PERIODS))),
}


class JointGrowth(Suite):
    """At the default tolerance."""

    page, params = "joint-method.md", list(GROWTH)
    columns = (Column("measure", "description"), Column("value", "value", "{:.2f}".format))
    track_value = tracked("value", "ratio or GB")

    def measure(self, case: str) -> Figures:
        description, value = GROWTH[case]
        with threadpool_limits(1):
            return {"description": description, "value": value()}
