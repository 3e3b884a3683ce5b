"""What --plot draws, and its options."""

import argparse
from pathlib import Path
from typing import Any, BinaryIO

from .._base.validation import non_negative_number
from .analysis import Analysis
from .console import tell
from .reading import Data, pick, read_pairs

_OWN = ("node_groups", "min_weight", "edge_colors")


def add_picture_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the picture of --plot").add_argument
    add(
        "--node-groups",
        nargs="+",
        action="extend",
        metavar="GROUP",
        help="colour the nodes by groups, such as 'Mood=Q1:Q5' 'Sleep=S*', or by a file of names and their groups",
    )
    add("--min-weight", type=float, metavar="X", help="hide the edges with a smaller partial correlation")
    add("--edge-colors", nargs=2, metavar=("POSITIVE", "NEGATIVE"), help="such as green red")


def check_picture_options(options: argparse.Namespace) -> None:
    """Before any work is done."""
    if options.plot is None:
        for name in _OWN:
            if getattr(options, name) is not None:
                raise ValueError(f"--{name.replace('_', '-')} is for the picture. Pass --plot, or leave it out.")
        return
    from ..plot._groups import checked_edge_colours

    checked_edge_colours(options.edge_colors, "--edge-colors")
    non_negative_number(options.min_weight or 0, "--min-weight")


def style_of(options: argparse.Namespace, data: Data) -> dict[str, Any]:
    """The arguments of `plot.network`."""
    style = {"min_weight": options.min_weight or 0, "edge_colors": options.edge_colors}
    if options.node_groups:
        names = list(map(str, getattr(data.matrix, "columns", range(data.matrix.shape[1]))))
        style["groups"] = _groups(options.node_groups, names)
    return style


def write_plot(analysis: Analysis, stream: BinaryIO, kind: str, **style: Any) -> None:  # noqa: ANN401
    from matplotlib.figure import Figure

    from .. import plot

    figure = Figure(figsize=(8, 7), layout="constrained")
    # Given the resamples, it dashes the unstable edges.
    resampled = None if analysis.plan.shows_tests else analysis.stability
    plot.network(resampled or analysis.graph, figure.add_subplot(), **style)
    figure.savefig(stream, format=kind, dpi=150)


def _groups(given: list[str], names: list[str]) -> list[str | None]:
    if len(given) == 1 and Path(given[0]).is_file():
        pairs = read_pairs(Path(given[0]))
        if (found := sum(name in pairs for name in names)) == 0:
            raise ValueError(f"--node-groups {given[0]}: its first column has no variable's name, such as {names[0]!r}")
        if found < len(names):
            tell(f"{given[0]} gives a group for {found:,} of the {len(names):,} variables")
        return [pairs.get(name) or None for name in names]
    groups: list[str | None] = [None] * len(names)
    for text in given:
        group, _, choice = text.partition("=")
        # A number would be ambiguous between a column of the file and a variable, so only names count.
        if not (members := pick(choice or group, names, 0)):
            raise ValueError(f"--node-groups {text}: it is no file, and matches no variable, such as {names[0]!r}")
        for member in members:
            if groups[member] not in (None, group):
                raise ValueError(f"--node-groups: {names[member]!r} is in both {groups[member]} and {group}")
            groups[member] = group
    return groups
