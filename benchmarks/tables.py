"""The targets as a table: what is measured, the aim, and how to print the result."""

import string
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from . import targets


class Target(NamedTuple):
    key: str
    measure: Callable[[Path | None], targets.Figures]
    what: str
    aim: str
    template: str

    @property
    def figures(self) -> list[str]:
        return [name for _, name, _, _ in string.Formatter().parse(self.template) if name]


# fmt: off
TARGETS = [
    Target("reference_100", lambda _: targets.reference(100),
           "Speed over the NumPy reference, chain, p = 100", "≥ 30×", "{speedup:.0f}×"),
    Target("reference_1000", lambda _: targets.reference(1000),
           "The same, p = 1,000", "≥ 100×", "{speedup:.0f}×"),
    Target("cvxpy", lambda _: targets.cvxpy_scs(),
           "Speed over CVXPY with SCS, chain, p = 100", "≥ 500×", "{speedup:,.0f}×"),
    Target("batch", lambda _: targets.batch(),
           "`solve_many`, 20,000 problems of p = 10: time over `numpy.linalg.inv`; two threads", "≤ 3; ≥ 1.7×",
           "{over_inverse:.2f}; {two_threads:.2f}×"),
    Target("many_components", lambda _: targets.many_components(),
           "Two threads on 40 components of 100 variables", "≥ 1.7×", "{two_threads:.2f}×"),
    Target("one_component", targets.one_component,
           "Two threads on one component (`khan`, `l1` = 0.4)", "1.3×", "{two_threads:.2f}×"),
    Target("growth", lambda _: targets.growth(),
           "Dense method on a chain, p = 2,000 to 20,000: exponent of time; extra memory in p × p matrices",
           "≤ 2.2; ≤ 1.3", "{exponent:.2f}; {matrices_small:.2f} and {matrices_large:.2f}"),
    Target("path", targets.warm_path,
           "Default `path` on `stocks`: time over the same 30 solves from cold", "≤ 0.6",
           "{l12:.2f} for `l12`, {l1:.2f} for `l1`"),
    Target("cross_validation", targets.cross_validation,
           "`SGLassoCV` over `GraphicalLassoCV` on `stocks`, 3 folds, 6 values; held-out scores", "≥ 20×; no worse",
           "{speedup:.0f}×; {score:.3f} against {their_score:.3f}"),
    Target("study", lambda _: targets.study(),
           "`monte_carlo` on the Grunfeld graph: time over its bare `solve_many` calls", "≤ 1.5", "{over_solves:.2f}"),
    Target("sweep", lambda _: targets.sweep_scaling(),
           "Sweep: two workers over one; overhead on 600 tasks of 100 ms", "≥ 1.7×; < 10%",
           "{two_workers:.2f}×; {overhead:.1%}"),
    Target("sweep_memory", lambda _: targets.sweep_memory(),
           "Sweep driver's peak memory at 10,000 and 100,000 replications", "flat", "{small:.0f} and {large:.0f} MB"),
    Target("bandwidth", targets.bandwidth,
           "GB/s on one thread: reading memory; over the dense solve of `chain2000`; of `khan` at 0.4", "",
           "{machine:.1f}; {chain2000:.1f}; {khan:.1f}"),
]
# fmt: on
