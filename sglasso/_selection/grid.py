"""Penalty grids: which penalty varies, and the value from which it starts."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.validation import FloatArray
from .._data.samples import Indices
from .._data.sources import FactorSource, SparseSource
from .._solving import reach
from .._solving.kept_pairs import KeptPairs
from .._solving.problem import LARGEST_VARIANCE, Penalty, Problem, Settings

# Rows and columns that broadcast against the entries of S that come with them.
Entries: TypeAlias = tuple[Indices, Indices, FloatArray]

# For each penalty that is tuned, its values, or None for the default grid.
Grids: TypeAlias = dict[str, FloatArray | None]

# l12 is in the units of l1 squared, so it takes longer steps.
STEPS_PER_DECADE = {"l12": 6, "l1": 10}
# The default grid ends at this share of the smallest variance (or of its square), or after this many values.
FLOOR, MOST_VALUES = 1e-5, 150
# With this few pairs, the true graph may well be complete.
FEW_PAIRS = 3

_ROWS_AT_ONCE = 256
_LARGEST_VALUE = 1e300


def grid_values(value: ArrayLike | None, name: str) -> FloatArray | None:
    """The values if `value` is a sequence of them; None if it is absent, a number or a matrix."""
    if value is None or (values := check.real_array(value, name)).ndim != 1:
        return None
    if values.size == 0:
        raise ValueError(f"{name} must not be empty")
    check.require_non_negative(values, name)
    return values


def held_value(value: ArrayLike | None, grid: FloatArray | None) -> ArrayLike:
    """What a penalty is held at while the other varies."""
    return 0.0 if value is None or grid is not None else value


def with_values(problem: Problem, **values: float) -> Problem:
    return replace(problem, penalty=problem.penalty.with_values(**values))


def is_below(values: dict[str, float], others: dict[str, float]) -> bool:
    """Whether no penalty is larger than in `others`, so that the graph is as dense and needs as much memory."""
    return all(value <= others[name] for name, value in values.items())


def typical_value(variance: float, name: str) -> float:
    """The value of a penalty that has the units of `variance`."""
    _require_in_range(variance)
    return variance**2 if name == "l12" else variance


def _require_in_range(size: float) -> None:
    if size > LARGEST_VARIANCE:
        raise ValueError(
            f"S has an entry of size {size:g}, and a grid needs them all below {LARGEST_VARIANCE:g}. "
            "Change the units of the data."
        )


def free_pairs(problem: Problem) -> int:
    """How many pairs may be linked."""
    p, zeros = len(problem.source.variances), problem.penalty.zeros
    return (p * (p - 1) - (0 if zeros is None else int(zeros.sum()))) // 2


def default_grid(
    problem: Problem, name: str, kept_pairs: KeptPairs, settings: Settings, left_variance: float = math.inf
) -> list[float]:
    """That of `select`: down from the value that empties the graph, to next to no penalty.

    `left_variance` is what a model's other parts may leave of a variance for the graph to fit.
    """
    top, ratio = emptying_value(problem, name, kept_pairs, settings), 10 ** (1 / STEPS_PER_DECADE[name])
    variances = np.abs(problem.source.variances)
    smallest = min(variances[variances > 0].min(initial=variances.max()), left_variance)
    # The floor can be a value of the grid, which rounding must not drop.
    floor = FLOOR * min(typical_value(smallest, name), top) * (1 - 1e-9)
    return [value for step in range(MOST_VALUES) if (value := top / ratio**step) >= floor]


def emptying_value(problem: Problem, name: str, kept_pairs: KeptPairs, settings: Settings) -> float:
    """The least value of the penalty `name` at which there is no edge, with the other one as it is.

    Entries of weight zero are ignored. With a free diagonal no `l12` empties the graph, so this is the value
    that would if the diagonal were penalised. If there is no edge at any value, it is a typical one.
    """
    source, penalty = problem.source, problem.penalty
    sizes = np.abs(source.variances)
    _require_in_range(float(sizes.max()))
    typical = typical_value(float(sizes.mean()) or 1.0, name)
    if name == "l12":
        weights = penalty.weights
        if weights is not None and not weights.diagonal().all():
            weights = weights + np.diag(weights.diagonal() == 0)
        problem = replace(problem, penalty=replace(penalty, penalize_diagonal=True, weights=weights))
    if isinstance(source, SparseSource):
        # A pair that is not stored is zero, and so never a link.
        stored = (source.entries.rows(), source.entries.columns.astype(np.intp), source.entries.values)
        return _least_without_links(problem, name, lambda: [stored], 0.0) or typical
    if not isinstance(source, FactorSource):
        return _least_without_links(problem, name, lambda: _strips(problem.S), 0.0) or typical
    # A sample of rows gives a value that is too low, and the screen gives the few pairs that are linked at it.
    everything = np.arange(len(source.variances))
    sample = [(rows[:, None], everything, block) for rows, block in reach.sampled_rows(source, reach.SAMPLED_ROWS)]
    low = _least_without_links(problem, name, lambda: sample, 0.0)
    half = reach.least_half_thresholds(source, problem.penalty.with_values(**{name: low}))
    pairs, values = kept_pairs.pairs_over(source, half, settings)
    rows, columns = pairs.T.astype(np.intp)
    return _least_without_links(problem, name, lambda: [(rows, columns, values)], low) or typical


def _strips(S: FloatArray) -> Iterator[Entries]:
    everything = np.arange(len(S))
    for first in range(0, len(S), _ROWS_AT_ONCE):
        rows, columns = slice(first, first + _ROWS_AT_ONCE), slice(first, None)
        yield everything[rows, None], everything[columns], S[rows, columns]


def _least_without_links(problem: Problem, name: str, entries: Callable[[], Iterable[Entries]], value: float) -> float:
    """The least value from `value` up at which none of the entries is a link."""
    source, penalty, margin = problem.source, problem.penalty, 1e-12
    # Each round raises the value until the most violated pair is screened out.
    while (pair := _most_violated(entries(), source.variances, penalty.with_values(**{name: value}))) is not None:
        block = np.ix_(pair, pair)
        l1 = penalty.l1[block] if isinstance(penalty.l1, np.ndarray) else penalty.l1
        weights = None if penalty.weights is None else penalty.weights[block]
        of_pair = Penalty(penalty.l12, l1, penalty.penalize_diagonal, weights)
        least = _least_screening(source.block(np.array(pair)), of_pair, name, value)
        # Where a held penalty dwarfs this one, rounding can leave the pair violated over a long stretch.
        margin *= 1 if least > value else 4
        value = least * (1 + margin)
    return value


def _most_violated(entries: Iterable[Entries], variances: FloatArray, penalty: Penalty) -> tuple[int, int] | None:
    with np.errstate(invalid="ignore"):  # An l12 that overflows links nothing, and the solver refuses it.
        half_multipliers = penalty.least_multipliers(variances) / 2
    largest, pair = 0.0, None
    for rows, columns, values in entries:
        excess = np.abs(values)
        if penalty.weights is not None:
            weights = penalty.weights[rows, columns]
            with np.errstate(over="ignore"):
                excess /= np.where(weights > 0, weights, np.inf)
        if penalty.zeros is not None:
            excess[penalty.zeros[rows, columns]] = 0
        excess -= penalty.l1[rows, columns] if isinstance(penalty.l1, np.ndarray) else penalty.l1
        excess -= half_multipliers[rows] + half_multipliers[columns]
        excess[rows == columns] = 0
        if excess.size and excess.flat[worst := excess.argmax()] > largest:
            row, column = (int(index.flat[worst]) for index in np.broadcast_arrays(rows, columns))
            largest, pair = excess.flat[worst], (row, column)
    return pair


def _least_screening(S: FloatArray, penalty: Penalty, name: str, low: float) -> float:
    """For one pair, which is linked at the value `low`."""
    from scipy.optimize import brentq  # Slow to import, and only needed here.

    size = abs(float(S[0, 1])) / (1.0 if penalty.weights is None else float(penalty.weights[0, 1]))

    def excess(value: float) -> float:
        trial = penalty.with_values(**{name: value})
        l1 = trial.l1[0, 1] if isinstance(trial.l1, np.ndarray) else trial.l1
        return float(size - l1 - trial.least_multipliers(S.diagonal()).sum() / 2)

    high = max(low, typical_value(abs(float(S[0, 1])), name), np.finfo(float).tiny)
    if excess(low) <= 0:
        return low or np.finfo(float).tiny
    while excess(high) > 0:
        low, high = high, 4 * high
        if high > _LARGEST_VALUE:
            raise ValueError(f"No {name} up to {_LARGEST_VALUE:g} empties the graph. Give a grid, or larger weights.")
    return float(brentq(excess, low, high, xtol=1e-300, rtol=1e-14, maxiter=2000))
