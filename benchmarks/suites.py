"""The asv suites. SGLASSO_DATA names the folder of real data, and SGLASSO_GLASSOFAST that rival's library."""

import os
from pathlib import Path
from typing import ClassVar

from threadpoolctl import threadpool_limits

import sglasso

from . import race, rivals, targets
from .problems import RACE, Unavailable, correlation
from .tables import TARGETS


def _from_environment(name: str) -> Path | None:
    return Path(os.environ[name]) if os.environ.get(name) else None


DATA, LIBRARY = _from_environment("SGLASSO_DATA"), _from_environment("SGLASSO_GLASSOFAST")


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
    params: ClassVar = [f"{row.name}-{row.l1}" for row in RACE]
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


class Targets:
    params: ClassVar = [f"{target.key}.{figure}" for target in TARGETS for figure in target.figures]
    param_names = ("figure",)
    timeout = 1800

    def track_figure(self, name: str) -> float:
        key, figure = name.split(".")
        try:
            return float(next(target for target in TARGETS if target.key == key).measure(DATA)[figure])
        except Unavailable:
            return float("nan")
