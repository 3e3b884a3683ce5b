"""The tables of the benchmarks at large p. Each function takes the command's options."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence

from . import large, markdown, methods, per_variable, squic_race
from .calls import Call, Run
from .methods import RELEASED, Time
from .problems import FIELDS, LARGE, MILLION, Row, Unavailable, require

Cells = list[str]
_FIT_HEADER = ["problem", "penalty", "edges", "sweeps", "seconds", "tiles, s", "over the tiles", "peak, GB", "aim"]


def large_table(options: Namespace) -> str:
    lines = (
        cells
        for row in _chosen(large.ROWS, options)
        for cells in _fit_lines(row, *large.against_tiles(row, options.data, options.rounds))
    )
    return _table(_FIT_HEADER, lines)


def million_table(_: Namespace) -> str:
    return _table(_FIT_HEADER, _fit_lines(MILLION, *large.against_sampled_tiles()))


def per_variable_table(options: Namespace) -> str:
    def lines() -> Iterator[Cells]:
        for penalty in FIELDS[0].penalties:
            seconds, memory = zip(*per_variable.costs(FIELDS, penalty, options.rounds), strict=True)
            for what, (small, big), unit in (("time, µs", seconds, 1e-6), ("memory, kB", memory, 1e3)):
                figures = [f"{small / unit:,.1f}", f"{big / unit:,.1f}", f"{big / small:.2f}"]
                yield [what, _penalty(penalty), *figures, f"≤ {per_variable.AIM}"]

    return _table(["for each variable", "penalty", *(row.name for row in FIELDS), "growth", "aim"], lines())


def methods_table(options: Namespace) -> str:
    entrants = ("auto", *methods.CHOICES)
    header = ["problem", "penalty", *(f"`{method}`" for method in entrants)]
    header.append(f"`auto` over the better (aim ≤ {methods.AIM})")
    if options.released:
        methods.require_another_sglasso(options.released)
        header += ["the release", "`auto` over the release"]

    def line(row: Row, penalty: dict[str, float]) -> Cells:
        times = methods.compare(Call(row, options.data, penalty), methods.CHOICES, options.released, options.rounds)
        cells = [row.name, _penalty(penalty), *(_seconds(times[method]) for method in entrants)]
        cells.append(_ratio(times["auto"], min(times[method] for method in methods.CHOICES)))
        if options.released:
            cells += [_seconds(times[RELEASED]), _ratio(times["auto"], times[RELEASED])]
        return cells

    return _table(header, (line(row, penalty) for row in _chosen(methods.ROWS, options) for penalty in row.penalties))


def squic_table(options: Namespace) -> str:
    if options.squic is None:
        raise Unavailable("no SQUIC library was given")

    def line(row: Row) -> Cells:
        ours, theirs = squic_race.run_row(row, options.data, options.squic, options.limit, options.rounds)
        cells = [row.name, str(row.l1), f"{ours.seconds:.3g}", f"{ours.peak / 1e9:.2f}"]
        tolerances, ratio = str(theirs.tolerances), f"{theirs.seconds / ours.seconds:.1f}×"
        if theirs.arrived:
            return [*cells, f"{theirs.seconds:.3g}", f"{theirs.peak / 1e9:.2f}", tolerances, ratio]
        if theirs.stopped:
            return [*cells, f"> {theirs.seconds:.3g}", "", tolerances, f"> {ratio}"]
        return [*cells, "inexact", "", tolerances, ""]

    header = ["problem", "`l1`", "sglasso, s", "GB", "SQUIC, s", "GB", "`term_tol`, `inv_tol`"]
    return _table([*header, f"speed-up (aim ≥ {squic_race.AIM}×)"], map(line, _chosen(LARGE, options)))


def _chosen(rows: Sequence[Row], options: Namespace) -> Iterator[Row]:
    for row in rows:
        if options.rows and not options.rows & {row.name, row.key}:
            continue
        try:
            require(row.name, options.data)
        except Unavailable as reason:
            print(f"{row.name} is left out: {reason}", file=sys.stderr)
        else:
            yield row


def _table(header: Cells, lines: Iterable[Cells]) -> str:
    """Shows each line as it comes, since the next can take minutes."""
    done = []
    for cells in lines:
        print(*cells, sep=" | ", file=sys.stderr, flush=True)
        done.append(cells)
    if not done:
        raise Unavailable("none of its rows is chosen and available")
    return markdown.table(header, done)


def _penalty(penalty: dict[str, float]) -> str:
    return ", ".join(f"`{name}` = {value}" for name, value in penalty.items())


def _fit_lines(row: Row, tiles: float, runs: list[Run]) -> Iterator[Cells]:
    aim = "≤ {}; < {} GB".format(*large.AIMS[row.key]) if row.key in large.AIMS else ""
    for penalty, run in zip(row.penalties, runs, strict=True):
        times = [f"{run.seconds:,.2f}", f"{tiles:,.2f}", f"{run.seconds / tiles:.2f}"]
        yield [row.name, _penalty(penalty), f"{run.edges:,}", str(run.sweeps), *times, f"{run.peak / 1e9:.2f}", aim]


def _seconds(time: Time) -> str:
    return f"{'> ' if time.stopped else ''}{time.seconds:.3g} s"


def _ratio(ours: Time, other: Time) -> str:
    return f"{'< ' if other.stopped else ''}{ours.seconds / other.seconds:.2f}"
