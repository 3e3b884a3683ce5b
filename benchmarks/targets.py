"""One function for each performance target. Each returns its figures by name, all from the same run."""

import functools
import multiprocessing
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sglasso
from sglasso import sweep

from .problems import correlation, objective, samples
from .race import ARRIVAL
from .timing import best_times, in_fresh_process, peak_growth, process_bytes, timed

Figures = dict[str, float]
CHAIN_PENALTY = {"l12": 0.1}


def _stack(m: int = 20_000) -> Any:
    X = np.random.default_rng(0).standard_normal((m, 20, 10))
    return X.transpose(0, 2, 1) @ X / 20


def reference(p: int) -> Figures:
    """Both stop on the same duality gap."""
    S = correlation(f"chain{p}")
    with threadpool_limits(1):
        times = best_times(
            lambda: sglasso.solve(S, n_threads=1, **CHAIN_PENALTY), lambda: sglasso.reference.solve(S, **CHAIN_PENALTY)
        )
    return {"core": times[0], "reference": times[1], "speedup": times[1] / times[0]}


def cvxpy_scs(p: int = 100) -> Figures:
    """SCS gets the loosest tolerance that arrives, and is charged for CVXPY's whole call."""
    import cvxpy as cp

    S = correlation(f"chain{p}")
    goal = sglasso.solve(S, tol=1e-13, **CHAIN_PENALTY).objective + ARRIVAL * p
    with threadpool_limits(1):
        for eps in 10.0 ** -np.arange(2, 11):
            omega = cp.Variable((p, p), symmetric=True)
            penalty = CHAIN_PENALTY["l12"] * cp.sum_squares(cp.sum(cp.abs(omega), axis=0))
            problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(S, omega)) - cp.log_det(omega) + penalty))
            seconds = timed(lambda problem=problem, eps=eps: problem.solve(solver="SCS", eps=eps))[0]
            if objective(omega.value, S, **CHAIN_PENALTY) <= goal:
                return {"speedup": seconds / best_times(lambda: sglasso.solve(S, n_threads=1, **CHAIN_PENALTY))[0]}
    raise RuntimeError("SCS did not arrive")


def batch() -> Figures:
    stack = _stack()
    with threadpool_limits(1):
        one, two, inverse = best_times(
            lambda: sglasso.solve_many(stack, l12=0.2, n_threads=1),
            lambda: sglasso.solve_many(stack, l12=0.2, n_threads=2),
            lambda: np.linalg.inv(stack),
            seconds=8,
        )
    return {"over_inverse": one / inverse, "two_threads": one / two}


def _chain(p: int) -> Figures:
    S = correlation(f"chain{p}")
    extra = peak_growth(lambda: sglasso.solve(S, l1=0.2, method="block", n_threads=1))
    return {
        "seconds": best_times(lambda: sglasso.solve(S, l1=0.2, method="block", n_threads=1))[0],
        "matrices": extra / S.nbytes,
    }


def growth() -> Figures:
    small, large = in_fresh_process(_chain, 2_000), in_fresh_process(_chain, 20_000)
    exponent = float(np.log10(large["seconds"] / small["seconds"]))
    return {"exponent": exponent, "matrices_small": small["matrices"], "matrices_large": large["matrices"]}


def warm_path(data: Path | None) -> Figures:
    S, figures = correlation("stocks", data), {}
    for name in ("l12", "l1"):
        values = getattr(sglasso.path(S, penalty=name), name)
        warm, cold = best_times(
            lambda name=name: sglasso.path(S, penalty=name, n_threads=1, progress=False),
            lambda name=name, values=values: [sglasso.solve(S, n_threads=1, **{name: value}) for value in values],
            seconds=12,
        )
        figures[name] = warm / cold
    return figures


def cross_validation(data: Path | None) -> Figures:
    """Each refit is scored on a last fifth of the rows that neither has seen."""
    from sklearn.covariance import GraphicalLassoCV
    from sklearn.model_selection import KFold

    X = samples("stocks", data)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    train, test = np.split(X, [len(X) * 4 // 5])
    grid, folds = np.geomspace(0.6, 0.06, 6), KFold(3)
    ours = sglasso.SGLassoCV(penalty="l1", l1=grid, cv=folds, penalize_diagonal=False, n_threads=1)
    theirs = GraphicalLassoCV(alphas=list(grid), cv=folds)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        our_time, their_time = timed(lambda: ours.fit(train))[0], timed(lambda: theirs.fit(train))[0]
    return {"speedup": their_time / our_time, "score": ours.score(test), "their_score": theirs.score(test)}


def study() -> Figures:
    """Against the same 360,000 solves, on covariances that are made beforehand."""
    truth, grid, stacks = sglasso.simulate.precision("grunfeld"), np.geomspace(1, 0.01, 30), []
    for n in (20, 50):
        draws = [sglasso.simulate.sample(truth, n, seed=np.random.default_rng((0, n, k))) for k in range(1000)]
        stacks.append(np.array([np.cov(part.T) for X in draws for part in (X, X[: n // 2], X[n // 2 :])]))

    def bare() -> None:
        for stack in stacks:
            for value in grid:
                sglasso.solve_many(stack, l12=value, n_threads=1)
                sglasso.solve_many(stack, l1=value, n_threads=1)

    options = {"estimator": ["sglasso", "glasso"], "n_threads": 1, "progress": False}
    whole, solves = best_times(lambda: sglasso.monte_carlo(truth, [20, 50], **options), bare)
    return {"over_solves": whole / solves}


def _busy(rng: np.random.Generator, seconds: float) -> float:
    """Spends a fixed amount of processor time."""
    start = time.process_time()
    while time.process_time() - start < seconds:
        pass
    return rng.random()


def _busy_loop(count: int) -> None:
    for _ in range(count):
        _busy(np.random.default_rng(), 0.1)


def _sweep_time(plan: Any, n_workers: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return timed(lambda: sweep.run(plan, folder, n_workers=n_workers, progress=False))[0]


def _sweep_scaling() -> Figures:
    busy = _sweep_time(sweep.Custom(_busy, {"seconds": 0.1}, replications=600), 2)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        bare = timed(lambda: pool.map(_busy_loop, [300, 300]))[0]
    plan = sweep.Study(graph="grunfeld", p=10, n=[20, 50], replications=3000)
    one, two = np.min([[_sweep_time(plan, n) for n in (1, 2)] for _ in range(3)], axis=0)
    return {"overhead": busy / bare - 1, "two_workers": one / two}


def sweep_scaling() -> Figures:
    """The overhead is over two running processes that loop over the same calls, so it includes start-up."""
    return in_fresh_process(_sweep_scaling)


def _driver_peak(replications: int) -> float:
    _sweep_time(sweep.Custom(_busy, {"seconds": 0.0}, replications=replications), 2)
    return process_bytes("VmHWM") / 1e6


def sweep_memory() -> Figures:
    """One task for each replication, which is the worst case."""
    return {"small": in_fresh_process(_driver_peak, 10_000), "large": in_fresh_process(_driver_peak, 100_000)}


def bandwidth(data: Path | None) -> Figures:
    """GB/s of one thread: reading a large array, and over whole dense solves the rows that their sweeps must read."""
    block = np.ones(50_000_000)
    figures = {}
    with threadpool_limits(1):
        figures["machine"] = block.nbytes / best_times(lambda: block @ block)[0] / 1e9
        # For each entry, a float32 row of W. For each column, S's row, and W's read and written both ways.
        for name, l1 in (("chain2000", 0.2), ("khan", 0.4)):
            S = correlation(name, data)
            solve = functools.partial(sglasso.solve, S, l1=l1, method="block", n_threads=1)
            solution = solve()
            traffic = 4 * len(S) * (2 * solution.n_edges + 5 * len(S)) * (solution.n_iter + 1) + 2 * S.nbytes
            figures[name] = traffic / best_times(solve)[0] / 1e9
    return figures
