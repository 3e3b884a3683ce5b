"""The asv suites. SGLASSO_DATA names the folder of real data, SGLASSO_GLASSOFAST and SGLASSO_SQUIC those
rivals' libraries, and SGLASSO_RELEASED the interpreter of an earlier release."""

import os
from pathlib import Path
from typing import ClassVar

from threadpoolctl import threadpool_limits

import sglasso

from . import large, methods, per_variable, race, rivals, squic_race, targets
from .calls import Call, measure
from .problems import FIELDS, LARGE, RACE, Row, Unavailable, correlation, require
from .tables import TARGETS, Given
from .tiles import tile_seconds


def _from_environment(name: str) -> Path | None:
    return Path(os.environ[name]) if os.environ.get(name) else None


DATA, LIBRARY = _from_environment("SGLASSO_DATA"), _from_environment("SGLASSO_GLASSOFAST")
SQUIC = _from_environment("SGLASSO_SQUIC")
GIVEN = Given(DATA, _from_environment("SGLASSO_RELEASED"))
PENALTIES = ["l1", "l12"]


def _call(rows: list[Row], problem: str, penalty: str) -> Call:
    row = next(row for row in rows if row.key == problem)
    require(row.name, DATA)
    if not getattr(row, penalty):
        raise Unavailable(f"{problem} has no {penalty}")
    return Call(row, DATA, {penalty: getattr(row, penalty)})


class AgainstReference:
    params = ([30, 100, 300, 1000], ["core", "reference"])
    param_names = ("p", "solver")
    timeout = 300

    def setup(self, p: int, solver: str) -> None:
        self.S = correlation(f"chain{p}")
        self.solve = sglasso.reference.solve if solver == "reference" else sglasso.solve
        self.options = {**targets.CHAIN_PENALTY, **({} if solver == "reference" else {"n_threads": 1})}
        threadpool_limits(1)

    def time_solve(self, p: int, solver: str) -> None:
        self.solve(self.S, **self.options)

    def peakmem_solve(self, p: int, solver: str) -> None:
        self.solve(self.S, **self.options)


class Race:
    params: ClassVar = [row.key for row in RACE]
    param_names = ("problem",)
    timeout = 600
    unit = "ratio"

    def setup(self, problem: str) -> None:
        self.row = RACE[self.params.index(problem)]
        correlation(self.row.name, DATA)

    def track_speedup_over_glassofast(self, problem: str) -> float:
        if LIBRARY is None:
            return float("nan")
        result = race.run_row(self.row, {"rival": rivals.glasso_fast(LIBRARY)}, DATA, limit=120)
        return float(result.rivals["rival"]) / result.glasso

    def track_sglasso_over_glasso(self, problem: str) -> float:
        result = race.run_row(self.row, {}, DATA, limit=0)
        return result.sglasso / result.glasso


class Large:
    params = ([row.key for row in large.ROWS], PENALTIES)
    param_names = ("problem", "penalty")
    timeout = 1800

    def setup(self, problem: str, penalty: str) -> None:
        self.call = _call(large.ROWS, problem, penalty)

    def track_time_over_tiles(self, problem: str, penalty: str) -> float:
        return measure(self.call).seconds / tile_seconds(self.call.row, DATA)

    def track_peak_gigabytes(self, problem: str, penalty: str) -> float:
        return measure(self.call).peak / 1e9


class Million:
    """It takes long, so it runs only where SGLASSO_MILLION is set."""

    timeout = 7200

    def setup_cache(self) -> dict[str, float]:
        if not os.environ.get("SGLASSO_MILLION"):
            raise Unavailable("SGLASSO_MILLION is not set")
        tiles, (run,) = large.against_sampled_tiles()
        return {"over_tiles": run.seconds / tiles, "gigabytes": run.peak / 1e9}

    def track_time_over_tiles(self, figures: dict[str, float]) -> float:
        return figures["over_tiles"]

    def track_peak_gigabytes(self, figures: dict[str, float]) -> float:
        return figures["gigabytes"]


class PerVariable:
    params = (per_variable.Cost._fields, PENALTIES)
    param_names = ("cost", "penalty")
    timeout = 1800
    unit = "ratio"

    def track_growth(self, cost: str, penalty: str) -> float:
        small, big = per_variable.costs(FIELDS, {penalty: getattr(FIELDS[0], penalty)}, None)
        return getattr(big, cost) / getattr(small, cost)


class Methods:
    params = ([row.key for row in methods.ROWS], PENALTIES)
    param_names = ("problem", "penalty")
    timeout = 1800
    unit = "ratio"

    def setup(self, problem: str, penalty: str) -> None:
        self.call = _call(methods.ROWS, problem, penalty)

    def track_auto_over_the_better(self, problem: str, penalty: str) -> float:
        times = methods.compare(self.call, methods.CHOICES, None, None)
        return times["auto"].seconds / min(times[method] for method in methods.CHOICES).seconds


class AgainstSquic:
    params: ClassVar = [row.key for row in LARGE]
    param_names = ("problem",)
    timeout = 1800
    unit = "ratio"

    def setup(self, problem: str) -> None:
        if SQUIC is None:
            raise Unavailable("no SQUIC library was given")
        self.row = _call(LARGE, problem, "l1").row

    def track_least_speedup(self, problem: str) -> float:
        ours, theirs = squic_race.run_row(self.row, DATA, SQUIC, None, None)
        return theirs.seconds / ours.seconds if theirs.arrived or theirs.stopped else float("nan")


class Targets:
    params: ClassVar = [f"{target.key}.{figure}" for target in TARGETS for figure in target.figures]
    param_names = ("figure",)
    timeout = 1800

    def track_figure(self, name: str) -> float:
        key, figure = name.split(".")
        try:
            return float(next(target for target in TARGETS if target.key == key).measure(GIVEN)[figure])
        except Unavailable:
            return float("nan")
