"""The replications of a Monte Carlo study: draw, fit along a grid, tune, and score."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.blas import serial_blas
from .._base.errors import NoSolutionError
from .._base.progress import ProgressBar
from .._base.threads import map_on_threads
from .._base.validation import FloatArray, Table
from .._data.samples import Indices
from .._data.sources import DenseSource
from .._selection.continuation import Continuation
from .._solving.batch import solve_stack
from .._solving.problem import Penalty, Problem, Settings
from .truth import Truth

TUNINGS = ("cv", "best", "grid")
METRICS = ("l12", "l1", "kl", "frobenius", "precision", "recall", "f1", "mcc", "recovered", "n_edges")

# Above this size, warm starts along the grid gain more than the batched core does.
_LARGEST_BATCHED = 40
_CHUNK_ENTRIES = 400_000


@dataclass(frozen=True)
class Estimator:
    """How a grid of λ becomes (l12, l1) points, and the rest of the penalty."""

    points: Callable[[FloatArray], list[tuple[float, float]]]
    penalty: Callable[[Truth], Penalty] = lambda truth: Penalty()


def _as_l1(grid: FloatArray) -> list[tuple[float, float]]:
    return [(0.0, value) for value in grid.tolist()]


def _two_way(grid: FloatArray) -> list[tuple[float, float]]:
    coarse = [*grid[:: -(-len(grid) // 10)].tolist(), 0.0]
    return [(l12, l1) for l1 in coarse for l12 in coarse if l12 or l1]


ESTIMATORS = {
    "sglasso": Estimator(lambda grid: [(value, 0.0) for value in grid.tolist()]),
    "glasso": Estimator(_as_l1),
    "glasso_free": Estimator(_as_l1, lambda truth: Penalty(penalize_diagonal=False)),
    "combined": Estimator(_two_way),
    "oracle": Estimator(_as_l1, lambda truth: Penalty(weights=np.add.outer(truth.degrees, truth.degrees))),
}


@dataclass(frozen=True, eq=False)
class Design:
    """One cell of a study. `grid` is in falling order."""

    truth: Truth
    draw: Callable[[int, np.random.Generator], FloatArray]
    n: int
    grid: FloatArray
    cv: int
    settings: Settings


def run_replications(
    design: Design,
    seeds: Sequence[tuple[int, ...]],
    estimators: Sequence[str],
    tunings: Sequence[str],
    bar: ProgressBar | None = None,
) -> Iterator[tuple[str, str, Table]]:
    """Yields, chunk by chunk of the seeds, each estimator and tuning with its rows.

    The column `replication` counts positions in `seeds`. A replication's rows depend on its own seed alone.
    """
    n_fits = 1 + design.cv * ("cv" in tunings)
    size = max(1, _CHUNK_ENTRIES // (n_fits * design.truth.p * max(design.truth.p, design.n // 4)))
    for first in range(0, len(seeds), size):
        with serial_blas():
            X = np.array([design.draw(design.n, np.random.default_rng(seed)) for seed in seeds[first : first + size]])
            fitted, held_out = _covariances(X, design.cv if "cv" in tunings else 0)
            scores = {name: _score_grid(design, ESTIMATORS[name], fitted, held_out) for name in estimators}
        for name in estimators:
            for tuning in tunings:
                rows = _tune(design.truth, scores[name], tuning)
                rows["replication"] += first
                yield name, tuning, rows
        if bar is not None:
            bar.update(len(X))


def _covariances(X: FloatArray, n_folds: int) -> tuple[FloatArray, FloatArray]:
    """The matrices to fit (all the rows, then each training fold) and those held out.

    As in the paper, each is centred on its own rows and divides by their number less one.
    """

    def covariance(rows: FloatArray) -> FloatArray:
        centred = rows - rows.mean(axis=1, keepdims=True)
        products = centred.transpose(0, 2, 1) @ centred
        return (products + products.transpose(0, 2, 1)) / (2 * (rows.shape[1] - 1))

    folds = np.array_split(np.arange(X.shape[1]), n_folds) if n_folds else []
    fitted = [covariance(X)] + [covariance(np.delete(X, fold, axis=1)) for fold in folds]
    return np.array(fitted), np.array([covariance(X[:, fold]) for fold in folds])


def _score_grid(design: Design, estimator: Estimator, fitted: FloatArray, held_out: FloatArray) -> Table:
    """Arrays by grid point and replication."""
    truth, points = design.truth, estimator.points(design.grid)
    stack = fitted.reshape(-1, truth.p, truth.p)
    fit_along = _fit_batched if truth.p <= _LARGEST_BATCHED else _fit_warm
    rows = []
    for precision, log_det in fit_along(stack, points, estimator.penalty(truth), design.settings):
        precision, log_det = precision.reshape(fitted.shape), log_det.reshape(fitted.shape[:2])
        row = {
            "kl": truth.kl(precision[0], log_det[0]),
            "frobenius": truth.frobenius(precision[0]),
            "counts": truth.edge_counts(precision[0]),
            "recovered": truth.recovered(precision[0]),
            "converged": ~np.isnan(log_det).any(axis=0),
            "fitted": ~np.isnan(log_det[0]),
        }
        if len(held_out):
            row["cv"] = (np.einsum("frij,frij->fr", precision[1:], held_out) - log_det[1:]).sum(axis=0)
        rows.append(row)
    scores = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    scores["l12"], scores["l1"] = np.array(points).T
    return scores


def _fit_batched(
    stack: FloatArray, points: list[tuple[float, float]], penalty: Penalty, settings: Settings
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """For each point, the precision matrices and their log determinants, which are NaN unless converged."""
    for l12, l1 in points:
        batch = solve_stack(stack, np.full(len(stack), l12), np.full(len(stack), l1), penalty, settings)
        yield batch.precision, np.where(batch.converged, batch.log_det, np.nan)


def _fit_warm(
    stack: FloatArray, points: list[tuple[float, float]], penalty: Penalty, settings: Settings
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """As `_fit_batched`."""
    sequences = [Continuation(stack.shape[1], replace(settings, n_threads=1)) for _ in stack]
    precision, log_det = np.zeros_like(stack), np.empty(len(stack))

    def fit(task: tuple[int, Penalty]) -> None:
        index, point = task
        log_det[index] = np.nan
        try:
            solution = sequences[index].solve(Problem(DenseSource(stack[index]), point))
        except NoSolutionError:
            return
        if solution.converged:
            precision[index], log_det[index] = solution.precision, solution.log_det

    for l12, l1 in points:
        point = replace(penalty, l12=l12, l1=l1)
        map_on_threads(fit, [(index, point) for index in range(len(stack))], settings.n_threads)
        yield precision, log_det


def _tune(truth: Truth, scores: Table, tuning: str) -> Table:
    n_points, n_replications = scores["kl"].shape
    replication = np.arange(n_replications)
    usable = scores["converged" if tuning == "cv" else "fitted"]

    def least(name: str) -> Indices:
        return np.where(usable, scores[name], np.inf).argmin(axis=0)

    if tuning == "grid":
        replication, point = np.divmod(np.arange(n_replications * n_points), n_points)
    else:
        point = least("cv" if tuning == "cv" else "kl")
    counts = scores["counts"][point, replication]
    rows = {
        "l12": scores["l12"][point],
        "l1": scores["l1"][point],
        "kl": scores["kl"][point, replication],
        "frobenius": scores["frobenius"][least("frobenius") if tuning == "best" else point, replication],
        **truth.edge_scores(counts)._asdict(),
        "recovered": scores["recovered"][point, replication],
        "n_edges": counts.sum(axis=1, dtype=float),
    }
    for name in METRICS[2:]:
        rows[name] = np.where(usable[point, replication], rows[name], np.nan)
    converged = usable[point, replication] if tuning == "grid" else usable.all(axis=0)
    return {"replication": replication, **rows, "converged": converged}
