"""The targets as tables: what is measured, the aim, and how to print the result."""

import string
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from . import inference, overheads, reading, selection, studies, targets, threads


class Given(NamedTuple):
    data: Path | None
    released: Path | None


class Target(NamedTuple):
    key: str
    measure: Callable[[Given], targets.Figures]
    what: str
    aim: str
    template: str

    @property
    def figures(self) -> list[str]:
        return [name for _, name, _, _ in string.Formatter().parse(self.template) if name]


_GAIN = "{two_threads:.2f}× ({apart:.2f}×)"
_ONE_GRAPH = _GAIN + "; {serial:.1%}"
_FORMS = "{matrix:.2f}; {weights:.2f}; {zeros:.2f}"
_COST = "{gigabytes:.2f} GB; {seconds:.0f} s"

# fmt: off
_THREADS = [
    Target("dense_component", lambda given: threads.dense_component(given.data),
           "`solve` on `khan` at 0.4: gain of two threads; serial share", "≥ 1.7×; < 5%",
           _ONE_GRAPH + "; projected {cores_16:.1f}× and {cores_64:.1f}×"),
    Target("sparse_component", lambda given: threads.sparse_component(given.data),
           "The same for `fit` on `cortex` at 0.8", "≥ 1.7×; < 5%",
           _ONE_GRAPH + "; projected {cores_16:.1f}× and {cores_64:.1f}×"),
    Target("many_components", lambda _: threads.many_components(),
           "Two threads on 40 components of 100 variables", "≥ 1.7×", _GAIN),
    Target("waiting", lambda given: threads.waiting(given.data),
           "Processor time of eight threads over that of one: `hub2000`; `khan` at 0.4", "near 1",
           "{hub2000:.2f}; {khan:.2f}"),
    Target("bandwidth", lambda given: targets.bandwidth(given.data),
           "GB/s on one thread: reading memory; over the dense solve of `chain2000`; of `khan` at 0.4", "",
           "{machine:.1f}; {chain2000:.1f}; {khan:.1f}"),
]
_STUDIES = [
    Target("select", lambda given: selection.against_release(*given),
           "Default `select` over the release: `hub2000`, `stocks`, `khan`; their mean; equal choices", "≥ 3×; 3",
           "{hub2000:.1f}×, {stocks:.1f}×, {khan:.1f}×; {mean:.1f}×; {same:.0f}"),
    Target("select_4000", lambda _: selection.cross_validation(), "Default `select` on `hub4000`", "", _COST),
    Target("select_ebic", lambda _: selection.ebic_against_fit(),
           "`select` by EBIC on `chain100000`; time over one `fit`", "< 2 GB; ≤ 3", _COST + "; {over_fit:.2f}"),
    Target("study_1000", lambda given: studies.hub_against_release(given.released),
           "One default replication of `hub`, p = 1,000, over the release; equal choices", "≥ 20×; 4",
           "{speedup:.0f}× ({seconds:.1f} s); {same:.0f}"),
    Target("study_10", lambda given: studies.paper_against_release(given.released),
           "The paper's study at p = 10: time over the release's", "≤ 1", "{over_release:.2f}"),
    Target("study_10000", lambda _: studies.cross_validated(),
           "One cross-validated SGLASSO replication of `hub`, p = 10,000", "< 2.5 GB", _COST),
    Target("study_100000", lambda _: studies.given_penalties(),
           "One replication of `chain`, p = 100,000, at five values of `l1` from 0.5 to 0.35", "< 2 GB",
           _COST + "; up to {edges:,.0f} edges"),
    Target("edge_tests", lambda _: inference.large_tests(),
           "`edge_tests` on `hub`, p = 10,000, n = 500, on two threads; its F1", "< 2 GB", _COST + "; {f1:.2f}"),
    Target("edge_stability", lambda given: inference.resampling(given.data),
           "1,000 resamples of `bfi`, on two threads: complete rows; pairwise", "< 5 s",
           "{complete:.1f} s; {pairwise:.1f} s"),
]
_OTHERS = [
    Target("reference_100", lambda _: targets.reference(100),
           "Speed over the NumPy reference, chain, p = 100", "≥ 30×", "{speedup:.0f}×"),
    Target("reference_1000", lambda _: targets.reference(1000),
           "The same, p = 1,000", "≥ 100×", "{speedup:.0f}×"),
    Target("cvxpy", lambda _: targets.cvxpy_scs(),
           "Speed over CVXPY with SCS, chain, p = 100", "≥ 500×", "{speedup:,.0f}×"),
    Target("batch", lambda _: targets.batch(),
           "`solve_many`, 20,000 problems of p = 10: time over `numpy.linalg.inv`; two threads", "≤ 3; ≥ 1.7×",
           "{over_inverse:.2f}; {two_threads:.2f}×"),
    Target("growth", lambda _: targets.growth(),
           "Dense method on a chain, p = 2,000 to 20,000: exponent of time; extra memory in p × p matrices",
           "≤ 2.2; ≤ 1.3", "{exponent:.2f}; {matrices_small:.2f} and {matrices_large:.2f}"),
    Target("path", lambda given: targets.warm_path(given.data),
           "Default `path` on `stocks`: time over the same 30 solves from cold", "≤ 0.6",
           "{l12:.2f} for `l12`, {l1:.2f} for `l1`"),
    Target("cross_validation", lambda given: targets.cross_validation(given.data),
           "`SGLassoCV` over `GraphicalLassoCV` on `stocks`, 3 folds, 6 values; held-out scores", "≥ 20×; no worse",
           "{speedup:.0f}×; {score:.3f} against {their_score:.3f}"),
    Target("study", lambda _: targets.study(),
           "`monte_carlo` on the Grunfeld graph: time over its bare `solve_many` calls", "≤ 1.5", "{over_solves:.2f}"),
    Target("sweep", lambda _: targets.sweep_scaling(),
           "Sweep: two workers over one; overhead on 600 tasks of 100 ms", "≥ 1.7×; < 10%",
           "{two_workers:.2f}×; {overhead:.1%}"),
    Target("sweep_memory", lambda _: targets.sweep_memory(),
           "Sweep driver's peak memory at 10,000 and 100,000 replications", "flat", "{small:.0f} and {large:.0f} MB"),
    Target("uneven_stocks", lambda given: overheads.uneven_penalty("stocks", 0.1, given.data),
           "Time over the uniform problem's, `stocks` at 0.1: a matrix `l1`; weights; forced zeros", "≤ 1.4", _FORMS),
    Target("uneven_khan", lambda given: overheads.uneven_penalty("khan", 0.4, given.data),
           "The same, `khan` at 0.4", "≤ 1.4", _FORMS),
    Target("uneven_hub", lambda given: overheads.uneven_penalty("hub2000", 0.15, given.data),
           "The same, `hub2000`", "≤ 1.4", _FORMS),
    Target("uneven_chain", lambda given: overheads.uneven_penalty("chain2000", 0.2, given.data),
           "The same, `chain2000`, where the uniform problem has the sparse method", "≤ 1.4", _FORMS),
    Target("tiny_call", lambda given: overheads.tiny_call(given.released),
           "One `solve` on a chain of 10: time over the release's", "≤ 0.33",
           "{l1:.2f} for `l1` ({microseconds:.0f} µs), {l12:.2f} for `l12`"),
    Target("wide_csv", lambda _: reading.wide_csv(),
           "Reading a CSV of 1,000 × 20,000, with 6 and 17 digits: time over pandas'; peak memory in arrays; "
           "time for ten times the rows", "≤ 1.5; ≤ 3; about 10",
           "{short:.2f} and {full:.2f}; {short_arrays:.1f} and {full_arrays:.1f}; {growth:.1f}"),
]
# fmt: on
# By their parts of the command, and their sections of the page.
TABLES = {"threads": _THREADS, "studies": _STUDIES, "targets": _OTHERS}
TARGETS = [target for table in TABLES.values() for target in table]
