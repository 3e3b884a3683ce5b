"""Hidden factors: the race with ADMM, the cost from samples at large p, and recovery. All on one thread."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import sglasso

from .rivals import latent_admm
from .support.problems import correlation, objective, require, samples
from .support.suite import Column, Figures, Suite, Unavailable, tracked
from .support.timing import best_times, in_fresh_process, process_bytes

# A solver has arrived when its objective is within this much, for each variable, of the best known.
ARRIVAL = 1e-6


class Row(NamedTuple):
    name: str
    l1: float
    trace: float


RACE = [Row("stocks", 0.1, 3.0), Row("stocks", 0.05, 2.0), Row("fredmd", 0.05, 0.7), Row("amgut", 0.1, 1.0)]


def _correlation(name: str) -> Any:
    if name != "amgut":
        return correlation(name)
    return sglasso.sample_covariance(sglasso.log_ratios(samples(name)), standardize=True)


def latent_objective(theta: Any, L: Any, S: Any, row: Row) -> float:
    """With a free diagonal."""
    return objective(theta - L, S) + row.l1 * (np.abs(theta).sum() - np.trace(theta)) + row.trace * np.trace(L)


class LatentRace(Suite):
    """Against GGLasso."""

    rows = {f"{row.name}-l1={row.l1}": row for row in RACE}
    page, params, n_key_columns = "latent-method.md", list(rows), 2
    columns = (
        Column("data", "problem"),
        Column("`l1`, `trace`", "penalty"),
        Column("objective", "objective", "{:.7f}".format),
        Column("rank", "rank"),
        Column("steps", "steps"),
        Column("sglasso, s", "seconds", "{:.3f}".format),
        Column("GGLasso, s", "admm", "{:.3g}".format),
        Column("speed-up", "speedup", "{:.1f}×".format),
    )
    track_seconds = tracked("seconds", "seconds")
    track_speedup_over_gglasso = tracked("speedup", "ratio")

    def measure(self, case: str) -> Figures:
        row = self.rows[case]
        S = _correlation(row.name)
        solve = partial(sglasso.latent.solve, S, l1=row.l1, trace=row.trace, penalize_diagonal=False, n_threads=1)
        with threadpool_limits(1):
            tight, ours = solve(tol=1e-10), solve(tol=ARRIVAL)
            best = latent_objective(tight.sparse_part, tight.low_rank_part, S, row)

            def has_arrived(theta: Any, L: Any) -> bool:
                return latent_objective(theta, L, S, row) <= best + ARRIVAL * len(S)

            if not (ours.converged and has_arrived(ours.sparse_part, ours.low_rank_part)):
                raise RuntimeError(f"sglasso did not arrive on {row}")
            figures: Figures = {"problem": row.name, "penalty": f"{row.l1}, {row.trace}", "objective": best}
            figures |= {"rank": ours.rank, "steps": ours.n_iter}
            try:
                rival = latent_admm.shortest_call(S, row.l1, row.trace, has_arrived)
            except Unavailable:
                return figures | {"seconds": best_times(partial(solve, tol=ARRIVAL))[0]}
            seconds, theirs = best_times(partial(solve, tol=ARRIVAL), rival)
        return figures | {"seconds": seconds, "admm": theirs, "speedup": theirs / seconds}


LARGE_DATA, LARGE_RANK = "lung", 5
LARGE_OPTIONS = {"standardize": True, "n_threads": 1}
# The plain fit's number of edges is matched to within this share.
EDGE_SHARE = 0.02


def _large_fit(X: Any, penalty: dict[str, float]) -> Any:
    result = sglasso.latent.fit(X, rank=LARGE_RANK, **penalty, **LARGE_OPTIONS)
    if not result.converged:
        raise RuntimeError("sglasso did not converge")
    return result


def _peak_of_large_fit(penalty: dict[str, float]) -> float:
    _large_fit(samples(LARGE_DATA), penalty)
    return process_bytes("VmHWM") / 1e9


def _plain_fit_with(X: Any, n_edges: int, name: str, low: float) -> Any:
    """The call whose penalty gives about that many edges, by bisection. Factors left in need a larger one."""
    high = 4 * low
    for _ in range(20):
        call = partial(sglasso.fit, X, **{name: (middle := math.sqrt(low * high))}, **LARGE_OPTIONS)
        if abs((excess := call().n_edges / n_edges) - 1) <= EDGE_SHARE:
            return call
        low, high = (middle, high) if excess > 1 else (low, middle)
    raise RuntimeError(f"no {name} gives {n_edges:,} edges")


class LatentLarge(Suite):
    """Against a plain fit with as many edges."""

    penalties = {"l1=0.6": ("l1", 0.6), "l1=0.5": ("l1", 0.5), "l12=0.45": ("l12", 0.45)}
    page, params = "latent-method.md", list(penalties)
    columns = (
        Column("penalty", "penalty"),
        Column("edges", "edges", "{:,}".format),
        Column("steps", "steps"),
        Column("`latent.fit`, s", "seconds", "{:.2f}".format),
        Column("`fit`, s", "plain", "{:.2f}".format),
        Column("ratio", "ratio", "{:.1f}".format),
        Column("peak, GB", "gigabytes", "{:.2f}".format),
    )
    track_time_over_plain_fit = tracked("ratio", "ratio")
    track_peak = tracked("gigabytes", "GB")

    def measure(self, case: str) -> Figures:
        require(LARGE_DATA)
        (name, value), X = self.penalties[case], samples(LARGE_DATA)
        with threadpool_limits(1):
            result = _large_fit(X, {name: value})
            plain_fit = _plain_fit_with(X, result.n_edges, name, value)
            seconds, plain = best_times(partial(_large_fit, X, {name: value}), plain_fit, least_rounds=2)
        figures: Figures = {"penalty": f"`{name}` {value}", "edges": result.n_edges, "steps": result.n_iter}
        figures |= {"seconds": seconds, "plain": plain, "ratio": seconds / plain}
        return figures | {"gigabytes": in_fresh_process(_peak_of_large_fit, {name: value})}


class Design(NamedTuple):
    """A chain of 100 under factors, each of which loads on `reach` neighbouring variables."""

    n_factors: int
    n: int = 500
    reach: int = 100


CHAIN_LENGTH, CHAIN_WEIGHT, LOADING_SIZE, REPLICATIONS = 100, 0.3, 0.7, 5


def _draw(design: Design, seed: int) -> Any:
    rng = np.random.default_rng(seed)
    loadings = np.zeros((design.n_factors, CHAIN_LENGTH))
    for row, first in zip(loadings, range(0, CHAIN_LENGTH, 10), strict=False):
        row[(first + np.arange(design.reach)) % CHAIN_LENGTH] = LOADING_SIZE * rng.standard_normal(design.reach)
    chain = sglasso.simulate.sample(
        sglasso.simulate.precision("chain", CHAIN_LENGTH, weight=CHAIN_WEIGHT), design.n, seed=rng
    )
    return chain + rng.standard_normal((design.n, design.n_factors)) @ loadings


def _true_and_false(solution: Any) -> tuple[int, int]:
    true = sum(j - i == 1 for i, j in solution.edges)
    return true, solution.n_edges - true


class LatentRecovery(Suite):
    """Means over some replications, with the penalties chosen by the refitted EBIC."""

    designs = {
        "-".join(map(str, design)): design
        for design in [*map(Design, (0, 1, 2, 5, 10)), Design(10, n=2000), Design(2, n=100), Design(5, reach=5)]
    }
    page, params, n_key_columns = "latent.md", list(designs), 3
    columns = (
        Column("factors", "n_factors"),
        Column("variables on each", "reach"),
        Column("n", "n", "{:,}".format),
        Column("`latent.select`: rank", "rank", "{:.1f}".format),
        Column("true edges", "true", "{:.0f}".format),
        Column("false", "false", "{:,.0f}".format),
        Column("`select`: true edges", "plain_true", "{:.0f}".format),
        Column("false", "plain_false", "{:,.0f}".format),
    )
    track_true_edges = tracked("true", "edges")
    track_false_edges = tracked("false", "edges")

    def measure(self, case: str) -> Figures:
        design, counts = self.designs[case], []
        for seed in range(REPLICATIONS):
            X, options = _draw(design, seed), {"criterion": "ebic_refit", "n_threads": 1}
            fit, plain = sglasso.latent.select(X, **options).fit, sglasso.select(X, **options).solution
            counts.append((fit.rank, *_true_and_false(fit), *_true_and_false(plain)))
        names = ("rank", "true", "false", "plain_true", "plain_false")
        return design._asdict() | dict(zip(names, np.mean(counts, axis=0).tolist(), strict=True))
