"""Run the benchmarks and print their tables. Nothing else should be running."""

import argparse
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

import sglasso

from . import large, large_tables, markdown, methods, race, rivals, targets
from .problems import LONG_CHAIN, RACE, Row, Unavailable, correlation
from .tables import TABLES, TARGETS, Given, Target
from .timing import best_times

# The parts whose tables can be measured a few rows at a time.
BY_ROWS = {
    "large": large_tables.large_table,
    "methods": large_tables.methods_table,
    "squic": large_tables.squic_table,
}
ONLY_BY_NAME = ("million",)
FIELD_LIMIT = 10
FIT_SIZES = (2_000, 5_000, 10_000, 20_000, 50_000, 100_000)
# Seconds against p, by the legend's label.
Curves = dict[str, dict[int, float]]


def main() -> None:
    parts = {"race": _race, "field": _field, "scaling": _scaling, **BY_ROWS}
    parts |= {"per-variable": large_tables.per_variable_table, "million": large_tables.million_table}
    parts |= {name: partial(_targets, table) for name, table in TABLES.items()}
    singles = {target.key: partial(_targets, [target]) for target in TARGETS}
    sections = {target.key: name for name, table in TABLES.items() for target in table}
    options = _options(list(parts), list(singles))
    for part in options.parts or [part for part in parts if part not in ONLY_BY_NAME]:
        try:
            text = (parts | singles)[part](options)
        except Unavailable as reason:
            print(f"{part} is left out: {reason}", file=sys.stderr)
            continue
        print(f"\n{text}\n", flush=True)
        if options.docs:
            is_partial = part in singles or bool(options.rows and part in BY_ROWS)
            markdown.fill(markdown.DOCS / "performance.md", sections.get(part, part), text, is_partial)


def _options(parts: list[str], single_targets: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add(
        "parts",
        nargs="*",
        help=f"of {', '.join(parts)}, or single targets (default: all but {' and '.join(ONLY_BY_NAME)})",
    )
    add("--data", type=Path, help="the folder of the real data: stocks.npz, cortex.npz and so on")
    add("--glassofast", type=Path, help="a shared library of glassoFast's Fortran routine")
    add("--squic", type=_file, help="SQUIC's shared library")
    add("--released", type=_file, metavar="PYTHON", help="the interpreter of an environment with an earlier release")
    add("--limit", type=float, help=f"seconds for each attempt in field (default: {FIELD_LIMIT}) and in squic")
    add("--rows", type=lambda text: set(text.split(",")), help=f"for {', '.join(BY_ROWS)}: such as lung,cortex-0.9")
    add("--rounds", type=int, help="for those and per-variable (default: up to three, and one of a slow row)")
    add("--docs", action="store_true", help="write the results into docs/performance.md")
    options = parser.parse_args()
    if unknown := set(options.parts) - {*parts, *single_targets}:
        parser.error(f"no part {min(unknown)!r}; the single targets are {', '.join(single_targets)}")
    rows = [*large.ROWS, *methods.ROWS]
    if unknown := (options.rows or set()) - {label for row in rows for label in (row.name, row.key)}:
        parser.error(f"no row {min(unknown)!r}; the rows are {', '.join(dict.fromkeys(row.key for row in rows))}")
    if options.rounds is not None and options.rounds < 1:
        parser.error("--rounds must be at least 1")
    return options


def _file(text: str) -> Path:
    # Not resolved: an environment's interpreter is a link that leads out of the environment.
    if not (path := Path(text).absolute()).is_file():
        raise argparse.ArgumentTypeError(f"no file {text}")
    return path


def _available(makers: Mapping[str, Callable[[], rivals.Rival]]) -> dict[str, rivals.Rival]:
    found = {}
    for name, make in makers.items():
        try:
            found[name] = make()
        except Unavailable as reason:
            print(f"{name} is left out: {reason}", file=sys.stderr)
    return found


def _glasso_fast(options: argparse.Namespace) -> dict[str, rivals.Rival]:
    return _available({"glassoFast": lambda: rivals.glasso_fast(options.glassofast)})


def _run(field: dict[str, rivals.Rival], data: Path | None, limit: float) -> dict[Row, race.Result]:
    results = {}
    for row in RACE:
        try:
            results[row] = race.run_row(row, field, data, limit)
            print(row, results[row], file=sys.stderr, flush=True)
        except Unavailable as reason:
            print(f"{row.name} is left out: {reason}", file=sys.stderr)
    return results


def _ratio(result: race.Result, name: str) -> str:
    seconds = result.rivals.get(name, "")
    return (
        seconds
        if isinstance(seconds, str)
        else f"{seconds / result.glasso:,.{1 if seconds < 30 * result.glasso else 0}f}×"
    )


def _race(options: argparse.Namespace) -> str:
    results, rows = _run(_glasso_fast(options), options.data, limit=300), []
    for row, result in results.items():
        rival = result.rivals.get("glassoFast", "")
        times = [f"{1e3 * result.glasso:,.1f}", rival if isinstance(rival, str) else f"{1e3 * rival:,.0f}"]
        structured = [row.l12, f"{result.sglasso / result.glasso:.2f}"]
        rows.append(
            [row.name, result.p, row.l1, f"{result.edges:,}", *times, _ratio(result, "glassoFast"), *structured]
        )
    speedups = [
        rival / result.glasso
        for result in results.values()
        for rival in result.rivals.values()
        if not isinstance(rival, str)
    ]
    mean = f"**{race.geometric_mean(speedups):.1f}×**" if len(speedups) == len(results) else ""
    cost = race.geometric_mean([result.sglasso / result.glasso for result in results.values()])
    rows.append(["geometric mean", *[""] * 5, mean, "", f"**{cost:.2f}**"])
    header = [
        "problem",
        "p",
        "`l1`",
        "edges",
        "sglasso, ms",
        "glassoFast, ms",
        "speed-up",
        "`l12`",
        "`l12` time / `l1` time",
    ]
    return markdown.table(header, rows)


def _field(options: argparse.Namespace) -> str:
    field = _available(rivals.OTHERS)
    results = _run(field, options.data, options.limit or FIELD_LIMIT)
    rows = [[row.name, row.l1, *(_ratio(result, name) for name in field)] for row, result in results.items()]
    return markdown.table(["problem", "`l1`", *field], rows)


def _targets(table: list[Target], options: argparse.Namespace) -> str:
    rows = []
    for target in table:
        try:
            result = target.template.format(**target.measure(Given(options.data, options.released)))
        except Unavailable as reason:
            result = str(reason)
        rows.append([target.what, target.aim, result])
        if len(table) > 1:
            print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    return markdown.table(["measure", "aim", "result"], rows)


def _solve_curves(options: argparse.Namespace) -> Curves:
    curves: Curves = {}
    field = _glasso_fast(options)
    for p in (5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000):
        result = race.run_row(Row(f"chain{p}", 0.2, targets.CHAIN_PENALTY["l12"]), field, None, limit=300)
        times = {"sglasso, l1": result.glasso, "sglasso, l12": result.sglasso}
        times.update(
            {f"{name}, l1": seconds for name, seconds in result.rivals.items() if not isinstance(seconds, str)}
        )
        if p <= 1000:
            S = correlation(f"chain{p}")
            with threadpool_limits(1):
                solve = lambda S=S: sglasso.reference.solve(S, **targets.CHAIN_PENALTY)  # noqa: E731
                times["NumPy reference, l12"] = best_times(solve, seconds=1, least_rounds=1)[0]
        print(p, times, file=sys.stderr, flush=True)
        for name, seconds in times.items():
            curves.setdefault(name, {})[p] = seconds
    return curves


def _fit_curves(options: argparse.Namespace) -> Curves:
    curves: Curves = {"sglasso, l1": {}, "sglasso, l12": {}, "the tiles in BLAS alone": {}}
    for p in FIT_SIZES:
        tiles, runs = large.against_tiles(LONG_CHAIN._replace(name=f"chain{p}"), None, options.rounds)
        times = [*(run.seconds for run in runs), tiles]
        print(p, times, file=sys.stderr, flush=True)
        for curve, seconds in zip(curves.values(), times, strict=True):
            curve[p] = seconds
    return curves


def _scaling(options: argparse.Namespace) -> str:
    from matplotlib.figure import Figure

    panels = {"solve, from S (n = 500)": _solve_curves(options), "fit, from samples (n = 200)": _fit_curves(options)}
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    for ax, (title, curves) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        ax.set(title=title, xscale="log", yscale="log", xlabel="p (chain graph)", ylabel="seconds, one thread")
        for name, curve in curves.items():
            ax.plot(list(curve), list(curve.values()), ".-", label=name)
        ax.grid(alpha=0.3)
        ax.legend()
    folder = markdown.DOCS / "figures" if options.docs else markdown.DOCS.parent / "build"
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "scaling.png", dpi=110)
    return f"![Time against p on a chain graph]({folder.name}/scaling.png)"


if __name__ == "__main__":
    main()
