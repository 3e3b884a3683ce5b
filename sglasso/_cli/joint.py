"""`sglasso fit --by`: a graph for each group of rows, all estimated together."""

import argparse
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any, BinaryIO

import numpy as np

from .. import joint
from .._base.categories import Categorical
from .._data.samples import usable_rows
from ..joint._archive import write_graphs
from ..joint._problem import KINDS
from ..joint._solution import as_saved
from .analysis import Default
from .console import printable, tell
from .reading import Data
from .reading.table import in_order_of_time
from .writers import Writer, write_table

# Options for one graph only, and options that guide a selection.
_OF_ONE_GRAPH = (
    "edges",
    "edge_tests",
    "fdr",
    "heavy_tails",
    "stability",
    "resamples",
    "resampling",
    "block_length",
    "n_samples",
    "latent",
    "trace",
    "rank",
    "loadings",
)
_OF_SELECTION = ("criterion", "gamma", "cv", "groups")
# The summary has a line for each of at most this many graphs.
_MOST_LINES = 12


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("several graphs at once").add_argument
    add("--by", metavar="NAME", help="a column, such as the condition or the year, that gives each row's graph")
    add("--coupling", type=float, metavar="X", help="how strongly the graphs are drawn together (default: selected)")
    add("--kind", choices=KINDS, help="group: the same edges (default); fused: the same values; chain: for periods")
    add("--graph-weights", choices=["equal", "samples"], help="how much each graph counts (default: equal)")


def check_options(options: argparse.Namespace) -> None:
    """Before the file is read."""
    if options.by is None:
        _refuse(options, ("coupling", "kind", "graph_weights"), "is for several graphs. Pass --by, or leave it out.")
        return
    _refuse(options, _OF_ONE_GRAPH, "is for one graph, and does not go with --by")
    if options.penalty == "both" or options.criterion == "stars":
        raise ValueError("--by selects --l12 or --l1 with the coupling, by --criterion cv or ebic")
    if options.penalty:
        _refuse(options, (options.penalty,), f"gives what --penalty {options.penalty} would select")
    if not _selects(options):
        _refuse(options, _OF_SELECTION, "applies only when a penalty is selected, but all were given")
    elif _criterion(options) == "cv":
        _refuse(options, ("gamma",), "is for EBIC, not for --criterion cv")
    else:
        _refuse(options, ("cv", "groups"), "is for cross-validation, not for EBIC")


def _refuse(options: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        value = getattr(options, name)
        if not (value is None or value is False or isinstance(value, Default)):
            raise ValueError(f"--{name.replace('_', '-')} {reason}")


def _selects(options: argparse.Namespace) -> bool:
    return options.coupling is None or options.penalty is not None or (options.l12, options.l1) == (None, None)


def _criterion(options: argparse.Namespace) -> str:
    return "ebic" if isinstance(options.criterion, Default) and options.gamma is not None else str(options.criterion)


@dataclass(frozen=True)
class JointAnalysis:
    solution: joint.JointSolution
    sizes: dict[str, int]  # each group's usable rows
    # Where the penalties came from, and whether everything that they rest on converged.
    origin: str
    settled: bool


def analyse(data: Data, options: argparse.Namespace) -> JointAnalysis:
    assert data.by is not None
    X, n = data.matrix, len(data.by)
    usable = usable_rows(np.asarray(X), options.missing) if options.missing != "error" else np.ones(n, dtype=bool)
    if not usable.all():
        reason = "have missing cells" if options.missing == "complete" else "are empty"
        tell(f"left out {n - usable.sum():,} of {n:,} rows, which {reason}")
    labels, sizes = _ordered(data.by), Counter(compress(data.by, usable))
    if options.plot:
        from ..plot._panels import require_few_panels

        require_few_panels(len(sizes), "Leave out --plot.")
    arguments = {name: getattr(options, name) for name in ("l12", "l1", "coupling", "kind", "graph_weights")}
    arguments |= {name: getattr(options, name) for name in ("standardize", "correlation", "missing", "tol", "max_iter")}
    arguments |= {"penalize_diagonal": not options.free_diagonal, "n_threads": options.threads}
    if not _selects(options):
        solution = joint.fit(X, labels, **_those_given(arguments))
        return JointAnalysis(solution, sizes, "given", solution.converged)

    criterion = _criterion(options)
    folds = min(5, max(min(sizes.values(), default=0), 2)) if options.cv is None else options.cv
    tuned = options.penalty or ("l1" if options.l1 is not None and options.l12 is None else "l12")
    arguments |= {
        "penalty": tuned,
        "criterion": criterion,
        "cv": folds,
        "gamma": options.gamma,
        "groups": data.groups,
    }
    chosen = joint.select(X, labels, **_those_given(arguments))
    selected = " and ".join(name for name in (tuned, "coupling") if arguments[name] is None)
    how = f"{folds}-fold cross-validation" if criterion == "cv" else criterion
    settled = chosen.solution.converged and bool(chosen.table["converged"][chosen.index])
    return JointAnalysis(chosen.solution, sizes, f"{selected} selected by {how}", settled)


def _ordered(labels: list[str]) -> Sequence[Any]:
    """Numbers and dates get their order, though they were read as text."""
    order = in_order_of_time(labels)
    if order != in_order_of_time(order[::-1]):
        return labels
    positions = {label: position for position, label in enumerate(order)}
    return Categorical(np.array([positions[label] for label in labels]), order, is_ordered=True)


def _those_given(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def summary(analysis: JointAnalysis) -> str:
    solution, first = analysis.solution, analysis.solution.graphs[0]
    n_shared, n_differing = len(solution.shared_edges), len(solution.differing_edges)
    lines = [
        ("size", f"{solution.p:,} variables, {len(solution):,} graphs"),
        ("scale", first.scale),
        ("penalty", f"l12 = {first.l12:.6g}, l1 = {first.l1:.6g}, {solution.kind} coupling = {solution.coupling:.6g}"),
        ("", f"({analysis.origin})"),
        ("edges", f"{n_shared:,} in every graph, and {n_differing:,} in only some, which is no test of a difference"),
    ]
    for label, graph in list(zip(solution.labels, solution, strict=True))[:_MOST_LINES]:
        lines.append(("", f"{printable(label)}: {graph.n_edges:,} edges, {analysis.sizes[str(label)]:,} samples"))
    if len(solution) > _MOST_LINES:
        lines.append(("", f"and {len(solution) - _MOST_LINES:,} more graphs"))
    lines.append(("gap", f"{solution.gap:.2g} ({solution.status})"))
    if analysis.origin.endswith("cross-validation"):
        lines.append(("tuned for", "prediction, so it keeps many weak edges; for fewer, pass --criterion ebic"))
    return "\n".join(f"{name:<16}{value}" for name, value in lines)


def _write_edges(analysis: JointAnalysis, stream: BinaryIO) -> None:
    write_table({name: column for name, column in analysis.solution.table().items() if name not in ("i", "j")}, stream)


def _write_solution(analysis: JointAnalysis, stream: BinaryIO) -> None:
    write_graphs(as_saved(analysis.solution), stream)


def _write_plot(analysis: JointAnalysis, stream: BinaryIO, kind: str, **style: Any) -> None:  # noqa: ANN401
    from matplotlib.figure import Figure

    from .. import plot
    from ..plot._panels import figure_size

    figure = Figure(figsize=figure_size(len(analysis.solution)), layout="constrained")
    plot.network(analysis.solution, figure.add_subplot(), **style)
    figure.savefig(stream, format=kind, dpi=150)


GRAPH_WRITERS: dict[str, Writer[JointAnalysis]] = {".csv": _write_edges, ".npz": _write_solution}
PLOT_WRITERS: dict[str, Writer[JointAnalysis]] = {
    f".{kind}": partial(_write_plot, kind=kind) for kind in ("png", "svg", "pdf")
}
