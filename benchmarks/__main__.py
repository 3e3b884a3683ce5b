"""Run the benchmarks and print their tables. Nothing else should be running."""

import argparse
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

from threadpoolctl import threadpool_limits

import sglasso

from . import markdown, race, rivals, targets
from .problems import RACE, Row, Unavailable, correlation
from .tables import TARGETS, Target
from .timing import best_times

PARTS = ("race", "field", "targets", "scaling")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}, or single targets (default: all)")
    parser.add_argument("--data", type=Path, help="the folder of stocks.npz, fredmd.npz, khan.npz and colon.npz")
    parser.add_argument("--glassofast", type=Path, help="a shared library of glassoFast's Fortran routine")
    parser.add_argument("--limit", type=float, default=10, help="seconds for each rival other than glassoFast")
    parser.add_argument("--docs", action="store_true", help="write the results into docs/performance.md")
    options = parser.parse_args()
    by_key = {target.key: target for target in TARGETS}
    if unknown := set(options.parts) - {*PARTS, *by_key}:
        parser.error(f"no part {min(unknown)!r}; the single targets are {', '.join(by_key)}")
    for part in options.parts or PARTS:
        if part in by_key:
            print(*_target_row(by_key[part], options.data), sep=" | ", flush=True)
            continue
        text = {"race": _race, "field": _field, "targets": _targets, "scaling": _scaling}[part](options)
        print(f"\n{text}\n", flush=True)
        if options.docs:
            markdown.fill(markdown.DOCS / "performance.md", part, text)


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
    results = _run(field, options.data, options.limit)
    rows = [[row.name, row.l1, *(_ratio(result, name) for name in field)] for row, result in results.items()]
    return markdown.table(["problem", "`l1`", *field], rows)


def _target_row(target: Target, data: Path | None) -> list[str]:
    try:
        return [target.what, target.aim, target.template.format(**target.measure(data))]
    except Unavailable as reason:
        return [target.what, target.aim, str(reason)]


def _targets(options: argparse.Namespace) -> str:
    rows = []
    for target in TARGETS:
        rows.append(_target_row(target, options.data))
        print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    return markdown.table(["measure", "aim", "result"], rows)


def _scaling(options: argparse.Namespace) -> str:
    from matplotlib.figure import Figure

    curves: dict[str, dict[int, float]] = {}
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

    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    ax = figure.add_subplot(xscale="log", yscale="log", xlabel="p (chain graph, n = 500)", ylabel="seconds, one thread")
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
