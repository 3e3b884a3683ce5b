"""The replications of a Monte Carlo study: draw, fit along a grid, tune, and score."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import TypeAlias

import numpy as np

from .._base.blas import serial_blas
from .._base.progress import ProgressBar
from .._base.resources import available_memory
from .._base.threads import map_on_threads
from .._base.validation import FloatArray, Table
from .._data.samples import Indices
from .._solving.batch import solve_stack
from .cost import Replication
from .design import ESTIMATORS, METRICS, Design, Estimator
from .one_sample import score_sample
from .truth import Truth

Seed: TypeAlias = tuple[int, ...]
# For each estimator, arrays by grid point and replication.
Scores: TypeAlias = dict[str, Table]

# Up to this size, the batched core does a whole grid sooner than warm starts do a part of it.
_LARGEST_BATCHED = 40
_CHUNK_ENTRIES = 400_000
# Threads wait for each other after this many replications each.
_SAMPLES_PER_THREAD = 64


def run_replications(
    design: Design,
    seeds: Sequence[Seed],
    estimators: Sequence[str],
    tunings: Sequence[str],
    bar: ProgressBar | None = None,
) -> Iterator[tuple[str, str, Table]]:
    """Yields, chunk by chunk of the seeds, each estimator and tuning with its rows.

    The column `replication` counts positions in `seeds`. A replication's rows depend on its own seed alone.
    The bar counts each estimator and tuning of a replication.
    """
    n_fits, p = 1 + design.cv * ("cv" in tunings), design.truth.p
    size = max(1, _CHUNK_ENTRIES // (n_fits * p * max(p, design.n // 4)))
    route = _in_batches if p <= _LARGEST_BATCHED else _one_by_one
    chunks = route(design, seeds, size, estimators, tunings, bar.update if bar is not None else lambda _: None)
    for number, scores in enumerate(chunks):
        for name in estimators:
            scores[name]["l12"], scores[name]["l1"] = np.array(ESTIMATORS[name].points(design.grid)).T
            for tuning in tunings:
                rows = _tune(design.truth, scores[name], tuning)
                rows["replication"] += number * size
                yield name, tuning, rows


def _one_by_one(
    design: Design,
    seeds: Sequence[Seed],
    size: int,
    estimators: Sequence[str],
    tunings: Sequence[str],
    advance: Callable[[int], object],
) -> Iterator[Scores]:
    """Threads take replications as far as memory allows, and any that are left over help within them."""
    p, n_threads = design.truth.p, design.settings.n_threads
    costs = [Replication(p, design.n, name, how, design.grid, design.cv) for name in estimators for how in tunings]
    need = max(cost.peak_bytes(has_unit_diagonal=False) for cost in costs)
    at_once = max(1, int(min(n_threads, len(seeds), available_memory() / need)))
    each = replace(design, settings=replace(design.settings, n_threads=n_threads // at_once))

    def score(seed: Seed) -> Scores:
        X = design.draw(design.n, np.random.default_rng(seed))
        return {name: score_sample(each, ESTIMATORS[name], X, tunings, lambda: advance(1)) for name in estimators}

    def scored() -> Iterator[Scores]:
        for first in range(0, len(seeds), wave := _SAMPLES_PER_THREAD * at_once):
            with serial_blas():
                found = map_on_threads(score, seeds[first : first + wave], at_once)
            yield from found

    samples = scored()
    while chunk := list(islice(samples, size)):
        yield {
            name: {column: np.stack([one[name][column] for one in chunk], axis=1) for column in columns}
            for name, columns in chunk[0].items()
        }


def _in_batches(
    design: Design,
    seeds: Sequence[Seed],
    size: int,
    estimators: Sequence[str],
    tunings: Sequence[str],
    advance: Callable[[int], object],
) -> Iterator[Scores]:
    for first in range(0, len(seeds), size):
        scores = {}
        with serial_blas():
            X = np.array([design.draw(design.n, np.random.default_rng(seed)) for seed in seeds[first : first + size]])
            fitted, held_out = _covariances(X, design.cv if "cv" in tunings else 0)
            for name in estimators:
                scores[name] = _score_grid(design, ESTIMATORS[name], fitted, held_out)
                advance(len(X) * len(tunings))
        yield scores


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
    truth, penalty = design.truth, estimator.penalty(design.truth)
    stack, rows = fitted.reshape(-1, truth.p, truth.p), []
    for l12, l1 in estimator.points(design.grid):
        batch = solve_stack(stack, np.full(len(stack), l12), np.full(len(stack), l1), penalty, design.settings)
        precision = batch.precision.reshape(fitted.shape)
        log_det = np.where(batch.converged, batch.log_det, np.nan).reshape(fitted.shape[:2])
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
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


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
