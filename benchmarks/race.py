"""The race: who first gets within 1e-8·p of the best known objective, on one thread."""

import contextlib
import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sglasso

from .rivals import dense, squic_search
from .rivals.dense import Rival
from .support.calls import calls_of
from .support.problems import ARRIVAL, LARGE, RACE, Row, correlation, objective
from .support.suite import Column, Figures, Suite, Unavailable, geometric_mean, given_path, tracked
from .support.timing import timed, within

ROWS = {f"{row.name}-l1={row.l1}": row for row in RACE}
# Seconds for each attempt of glassoFast, and of the other solvers.
RACE_LIMIT, OTHERS_LIMIT = 300, 10
# Each solver is timed this often, and its best counts, until it has had SECONDS_EACH.
ROUNDS, SECONDS_EACH = 7, 6.0
# For a rival's set-up and for scoring its answer, which are not charged.
SLACK = 3.0


class Race(Suite):
    """Against glassoFast, and `l12` against `l1`."""

    params = list(ROWS)
    n_key_columns = 3
    columns = (
        Column("problem", "problem"),
        Column("p", "p"),
        Column("`l1`", "l1"),
        Column("edges", "edges", "{:,}".format),
        Column("sglasso, ms", "seconds", lambda seconds: f"{1e3 * seconds:,.1f}"),
        Column("glassoFast, ms", "glassoFast", lambda seconds: f"{1e3 * seconds:,.0f}"),
        Column("speed-up", "speedup", "{:.1f}×".format),
        Column("`l12`", "l12"),
        Column("`l12` time / `l1` time", "l12_over_l1", "{:.2f}".format),
    )
    track_seconds = tracked("seconds", "seconds")
    track_speedup_over_glassofast = tracked("speedup", "ratio")
    track_l12_over_l1 = tracked("l12_over_l1", "ratio")

    def measure(self, case: str) -> Figures:
        row = ROWS[case]
        result = run_row(row, glasso_fast_if_given(), RACE_LIMIT)
        labels = {"problem": row.name, "p": result.p, "l1": row.l1, "l12": row.l12, "edges": result.edges}
        ratios = {"speedup": result.speedup_over("glassoFast"), "l12_over_l1": result.sglasso / result.glasso}
        return labels | ratios | result.rivals | {"seconds": result.glasso}

    def report(self, results: list[Figures], folder: Path) -> str:
        # The means of a few rows must not replace those of the whole table.
        if len(results) < len(self.params):
            return super().report(results, folder)
        means = {
            "problem": "geometric mean",
            "speedup": geometric_mean(results, "speedup", "**{:.1f}×**"),
            "l12_over_l1": geometric_mean(results, "l12_over_l1", "**{:.2f}**"),
        }
        return super().report([*results, means], folder)


def _as_multiple(ratio: float) -> str:
    return f"{ratio:.1f}×" if ratio < 30 else f"{ratio:,.0f}×"


class OtherSolvers(Suite):
    """Against whichever of them are installed."""

    params = list(ROWS)
    n_key_columns = 2
    columns = (
        Column("problem", "problem"),
        Column("`l1`", "l1"),
        *(Column(name, name, _as_multiple) for name in dense.OTHERS),
    )
    track_speedup_over_quic = tracked("QUIC", "ratio")
    track_speedup_over_pyhuge = tracked("pyhuge", "ratio")
    track_speedup_over_r_glasso = tracked("R glasso", "ratio")
    track_speedup_over_scikit_learn = tracked("scikit-learn", "ratio")
    track_speedup_over_gglasso = tracked("GGLasso", "ratio")

    def measure(self, case: str) -> Figures:
        row, rivals = ROWS[case], {}
        for name, make in dense.OTHERS.items():
            with contextlib.suppress(Unavailable):
                rivals[name] = make()
        result = run_row(row, rivals, OTHERS_LIMIT)
        return {"problem": row.name, "l1": row.l1} | {name: result.speedup_over(name) for name in rivals}


class Squic(Suite):
    """Against SQUIC, from samples at large p."""

    calls = calls_of(row._replace(l12=0.0) for row in LARGE)
    params = list(calls)
    n_key_columns = 2
    columns = (
        Column("problem", "problem"),
        Column("`l1`", "l1"),
        Column("sglasso, s", "seconds", "{:.3g}".format),
        Column("GB", "gigabytes", "{:.2f}".format),
        Column("SQUIC, s", "their_seconds", "{:.3g}".format),
        Column("GB", "their_gigabytes", "{:.2f}".format),
        Column("`term_tol`, `inv_tol`", "tolerances"),
        Column("speed-up", "speedup", "{:.1f}×".format),
    )
    track_least_speedup = tracked("least_speedup", "ratio")

    def measure(self, case: str) -> Figures:
        call = self.calls[case]
        ours, theirs = squic_search.race(call, given_path("SGLASSO_SQUIC"))
        figures: Figures = {"problem": call.row.name, "l1": call.value, "tolerances": str(theirs.tolerances)}
        figures |= {"seconds": ours.seconds, "gigabytes": ours.peak / 1e9}
        speedup = theirs.seconds / ours.seconds
        if theirs.arrived:
            figures |= {"their_seconds": theirs.seconds, "their_gigabytes": theirs.peak / 1e9, "speedup": speedup}
        elif theirs.stopped:
            figures |= {"their_seconds": f"> {theirs.seconds:.3g}", "speedup": f"> {speedup:.1f}×"}
        else:
            return figures | {"their_seconds": "inexact"}
        return figures | {"least_speedup": speedup}


def glasso_fast_if_given() -> dict[str, Rival]:
    try:
        return {"glassoFast": dense.glasso_fast(given_path("SGLASSO_GLASSOFAST"))}
    except Unavailable:
        return {}


@dataclass
class Result:
    """Times are in seconds. A rival that did not arrive has the reason instead."""

    p: int
    edges: int
    glasso: float = np.inf
    sglasso: float = np.inf
    rivals: dict[str, float | str] = field(default_factory=dict)

    def speedup_over(self, rival: str) -> float | str:
        seconds = self.rivals.get(rival, "")
        return seconds if isinstance(seconds, str) else seconds / self.glasso


def run_row(row: Row, rivals: dict[str, Rival], limit: float) -> Result:
    S = correlation(row.name)
    with threadpool_limits(1):
        goal, edges = _goal(S, l1=row.l1)
        _goal(S, l12=row.l12)
        result, tolerances, spent = Result(len(S), edges), {}, dict.fromkeys(rivals, 0.0)
        for name, rival in rivals.items():
            result.rivals[name], tolerance = _loosest_arrival(rival, S, row.l1, goal, limit)
            if tolerance is not None:
                tolerances[name], spent[name] = tolerance, float(result.rivals[name])
        for turn in range(ROUNDS):
            if turn == 0 or turn * result.glasso < SECONDS_EACH:
                result.glasso = min(result.glasso, timed(lambda: sglasso.solve(S, l1=row.l1, n_threads=1))[0])
                result.sglasso = min(result.sglasso, timed(lambda: sglasso.solve(S, l12=row.l12, n_threads=1))[0])
            for name, tolerance in tolerances.items():
                if spent[name] < SECONDS_EACH:
                    with contextlib.redirect_stdout(io.StringIO()):
                        seconds = rivals[name].solve(S, row.l1, tolerance, limit)[0]
                    result.rivals[name], spent[name] = min(float(result.rivals[name]), seconds), spent[name] + seconds
    return result


def _goal(S: Any, **penalty: float) -> tuple[float, int]:
    """The objective to reach, which sglasso's own default must. The best known is certified to 1e-11·p."""
    goal = objective(sglasso.solve(S, tol=1e-11, **penalty).precision, S, **penalty) + ARRIVAL * len(S)
    solution = sglasso.solve(S, **penalty)
    if not (solution.converged and objective(solution.precision, S, **penalty) <= goal):
        raise RuntimeError(f"sglasso did not arrive at {penalty}")
    return goal, solution.n_edges


def _loosest_arrival(rival: Rival, S: Any, l1: float, goal: float, limit: float) -> tuple[float | str, float | None]:
    def attempt(tolerance: float) -> tuple[float, float]:
        with contextlib.redirect_stdout(io.StringIO()):
            seconds, precision = rival.solve(S, l1, tolerance, limit)
        return seconds, objective(precision, S, l1=l1)

    reason = "inexact"
    for tolerance in rival.tolerances:
        try:
            seconds, value = within(limit + SLACK, lambda tolerance=tolerance: attempt(tolerance))
        except TimeoutError:
            seconds, value = np.inf, np.inf
        except RuntimeError:
            reason = "fails"
            continue
        if seconds > limit:
            return f"> {limit:g} s", None
        if value <= goal:
            return seconds, tolerance
        reason = "inexact"
    return reason, None
