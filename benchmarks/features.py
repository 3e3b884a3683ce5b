"""One ratio for each of the other things that the package claims to do quickly."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import sglasso
from sglasso import sweep

from .support.problems import ARRIVAL, correlation, objective, samples
from .support.suite import Column, Figures, Suite, tracked
from .support.timing import best_times, in_fresh_process, peak_growth, timed

CHAIN_L12 = 0.1
CSV_ROWS, CSV_COLUMNS, DISTINCT_ROWS = 1_000, 20_000, 50
SIX_DIGITS, ALL_DIGITS = "{:.6g}", "{!r}"


def _speed_over_reference(p: int) -> float:
    """Both stop on the same duality gap."""
    S = correlation(f"chain{p}")
    core, reference = best_times(
        lambda: sglasso.solve(S, l12=CHAIN_L12, n_threads=1), lambda: sglasso.reference.solve(S, l12=CHAIN_L12)
    )
    return reference / core


def _speed_over_cvxpy(p: int) -> float:
    """SCS gets the loosest tolerance that arrives, and is charged for CVXPY's whole call."""
    import cvxpy as cp

    S = correlation(f"chain{p}")
    goal = sglasso.solve(S, l12=CHAIN_L12, tol=1e-13).objective + ARRIVAL * p
    for eps in 10.0 ** -np.arange(2, 11):
        omega = cp.Variable((p, p), symmetric=True)
        penalty = CHAIN_L12 * cp.sum_squares(cp.sum(cp.abs(omega), axis=0))
        problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(S, omega)) - cp.log_det(omega) + penalty))
        seconds, _ = timed(partial(problem.solve, solver="SCS", eps=eps))
        if objective(omega.value, S, l12=CHAIN_L12) <= goal:
            return seconds / best_times(lambda: sglasso.solve(S, l12=CHAIN_L12, n_threads=1))[0]
    raise RuntimeError("SCS did not arrive")


def _speed_over_scikit_learn() -> float:
    """Ours must score no worse on a last fifth of the rows, which neither has seen."""
    from sklearn.covariance import GraphicalLassoCV
    from sklearn.model_selection import KFold

    X = samples("stocks")
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    train, test = np.split(X, [len(X) * 4 // 5])
    grid, folds = np.geomspace(0.6, 0.06, 6), KFold(3)
    ours = sglasso.SGLassoCV(penalty="l1", l1=grid, cv=folds, penalize_diagonal=False, n_threads=1)
    theirs = GraphicalLassoCV(alphas=list(grid), cv=folds)
    with warnings.catch_warnings(action="ignore"):
        our_time, their_time = timed(lambda: ours.fit(train))[0], timed(lambda: theirs.fit(train))[0]
    if ours.score(test) < theirs.score(test):
        raise RuntimeError("scikit-learn's choice scores better")
    return their_time / our_time


def _stack_over_inverse() -> float:
    X = np.random.default_rng(0).standard_normal((20_000, 20, 10))
    stack = X.transpose(0, 2, 1) @ X / 20
    ours, inverse = best_times(
        lambda: sglasso.solve_many(stack, l12=0.2, n_threads=1), lambda: np.linalg.inv(stack), seconds=8
    )
    return ours / inverse


def _path_over_cold(penalty: str) -> float:
    S = correlation("stocks")
    values = getattr(sglasso.path(S, penalty=penalty), penalty)
    warm, cold = best_times(
        lambda: sglasso.path(S, penalty=penalty, n_threads=1, progress=False),
        lambda: [sglasso.solve(S, n_threads=1, **{penalty: value}) for value in values],
        seconds=12,
    )
    return warm / cold


def _gain_of_two_workers() -> float:
    study = sweep.Study(graph="grunfeld", p=10, n=[20, 50], replications=3000)

    def run(n_workers: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            sweep.run(study, folder, n_workers=n_workers, progress=False)

    one, two = best_times(partial(run, 1), partial(run, 2), seconds=0)
    return one / two


def _write_csv(file: Path, number_format: str) -> None:
    """With a header, and a label for each row. The rows repeat, because formatting is slower than reading."""
    values = np.random.default_rng(0).standard_normal((DISTINCT_ROWS, CSV_COLUMNS))
    lines = [",".join(map(number_format.format, row)) for row in values.tolist()]
    with file.open("w") as stream:
        stream.write(",".join(["sample", *(f"g{column}" for column in range(CSV_COLUMNS))]) + "\n")
        stream.writelines(f"s{row},{lines[row % DISTINCT_ROWS]}\n" for row in range(CSV_ROWS))


def _csv_time_over_pandas(number_format: str) -> float:
    import pandas as pd

    from sglasso._cli.reading import Layout, read_data

    with tempfile.TemporaryDirectory() as folder:
        _write_csv(file := Path(folder) / "wide.csv", number_format)
        ours, theirs = best_times(lambda: read_data(file, Layout()), lambda: pd.read_csv(file), least_rounds=2)
    return ours / theirs


def _csv_memory_over_array(number_format: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        _write_csv(file := Path(folder) / "wide.csv", number_format)
        return in_fresh_process(_peak_of_reading, file) / (8 * CSV_ROWS * CSV_COLUMNS)


def _peak_of_reading(file: Path) -> int:
    from sglasso._cli.reading import Layout, read_data

    return peak_growth(lambda: read_data(file, Layout()))


_CSV = "Reading a CSV of 1,000 × 20,000"
RATIOS = {
    "reference-small": ("Speed over the NumPy reference, chain, p = 100", partial(_speed_over_reference, 100)),
    "reference-large": ("Speed over the NumPy reference, chain, p = 1,000", partial(_speed_over_reference, 1_000)),
    "cvxpy": ("Speed over CVXPY with SCS, chain, p = 100", partial(_speed_over_cvxpy, 100)),
    "scikit-learn": (
        "Speed of `SGLassoCV` over `GraphicalLassoCV` on `stocks`, 3 folds, 6 values, with a held-out score no worse",
        _speed_over_scikit_learn,
    ),
    "solve-many": ("`solve_many`, 20,000 problems of p = 10: time over `numpy.linalg.inv`", _stack_over_inverse),
    "path-l12": ("`path` of `l12` on `stocks`: time over the same solves from cold", partial(_path_over_cold, "l12")),
    "path-l1": ("`path` of `l1` on `stocks`: time over the same solves from cold", partial(_path_over_cold, "l1")),
    "sweep": ("A sweep's speed on two workers over one", _gain_of_two_workers),
    "csv-time-6": (f"{_CSV}, 6 digits: time over pandas'", partial(_csv_time_over_pandas, SIX_DIGITS)),
    "csv-time-17": (f"{_CSV}, 17 digits: time over pandas'", partial(_csv_time_over_pandas, ALL_DIGITS)),
    "csv-memory-6": (f"{_CSV}, 6 digits: peak memory over the array", partial(_csv_memory_over_array, SIX_DIGITS)),
    "csv-memory-17": (f"{_CSV}, 17 digits: peak memory over the array", partial(_csv_memory_over_array, ALL_DIGITS)),
}


class Features(Suite):
    params = list(RATIOS)
    columns = (
        Column("measure", "description"),
        Column("ratio", "ratio", lambda ratio: f"{ratio:.2f}" if ratio < 10 else f"{ratio:,.0f}"),
    )
    track_ratio = tracked("ratio", "ratio")

    def measure(self, case: str) -> Figures:
        description, ratio = RATIOS[case]
        with threadpool_limits(1):
            return {"description": description, "ratio": ratio()}
