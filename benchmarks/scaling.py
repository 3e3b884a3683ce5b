"""Time against p on a chain, as a picture."""

from pathlib import Path

from threadpoolctl import threadpool_limits

import sglasso

from . import large, race
from .support.calls import Call, best, measure
from .support.problems import LONG_CHAIN, Row, correlation
from .support.suite import Figures, Suite, tracked
from .support.timing import best_times, turns

TITLES = {"solve": "solve, from S (n = 500)", "fit": "fit, from samples (n = 200)"}
LEGEND = {
    "l1": "sglasso, l1",
    "l12": "sglasso, l12",
    "glassoFast": "glassoFast, l1",
    "reference": "NumPy reference, l12",
    "tiles": "the tiles in BLAS alone",
}
LARGEST_FOR_REFERENCE = 1_000


class Scaling(Suite):
    params = [f"solve-{p}" for p in (5, 10, 20, 50, 100, 200, 500, 1_000, 2_000, 5_000)]
    params += [f"fit-{p}" for p in (2_000, 5_000, 10_000, 20_000, 50_000, 100_000)]
    track_l1 = tracked("l1", "seconds")
    track_l12 = tracked("l12", "seconds")

    def measure(self, case: str) -> Figures:
        function, size = case.split("-")
        times = _solve_times(int(size)) if function == "solve" else _fit_times(int(size))
        return {"function": function, "p": int(size), **times}

    def report(self, results: list[Figures], folder: Path) -> str:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(10, 4.2), layout="constrained")
        for ax, (function, title) in zip(figure.subplots(1, 2), TITLES.items(), strict=True):
            ax.set(title=title, xscale="log", yscale="log", xlabel="p (chain graph)", ylabel="seconds, one thread")
            ax.grid(alpha=0.3)
            panel = [figures for figures in results if figures["function"] == function]
            for name, label in LEGEND.items():
                if points := [(each["p"], each[name]) for each in panel if isinstance(each.get(name), float)]:
                    ax.plot(*zip(*points, strict=True), ".-", label=label)
                    ax.legend()
        folder.mkdir(exist_ok=True)
        figure.savefig(folder / "scaling.png", dpi=110)
        return f"![Time against p on a chain graph]({folder.name}/scaling.png)"


def _solve_times(p: int) -> Figures:
    row = Row(f"chain{p}", l1=0.2, l12=0.1)
    result = race.run_row(row, race.glasso_fast_if_given(), race.RACE_LIMIT)
    times: Figures = {"l1": result.glasso, "l12": result.sglasso, **result.rivals}
    if p <= LARGEST_FOR_REFERENCE:
        S = correlation(row.name)
        with threadpool_limits(1):
            (times["reference"],) = best_times(
                lambda: sglasso.reference.solve(S, l12=row.l12), seconds=1, least_rounds=1
            )
    return times


def _fit_times(p: int) -> Figures:
    row = LONG_CHAIN._replace(name=f"chain{p}")
    # The tiles go in the middle, next to both fits.
    rounds = [(measure(Call(row, "l1")), large.tile_seconds(row), measure(Call(row, "l12"))) for _ in turns()]
    l1, tiles, l12 = zip(*rounds, strict=True)
    return {"l1": best(l1).seconds, "l12": best(l12).seconds, "tiles": min(tiles)}
