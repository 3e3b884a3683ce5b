"""Penalty grids: which penalty varies, and the value from which it starts."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.validation import FloatArray
from .._solving.problem import Penalty, Problem

_ROWS_AT_ONCE = 256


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


def typical_value(variance: float, name: str) -> float:
    """The value of a penalty that has the units of `variance`."""
    return variance**2 if name == "l12" else variance


def free_pairs(problem: Problem) -> int:
    """How many pairs may be linked."""
    p, zeros = len(problem.S), problem.penalty.zeros
    return (p * (p - 1) - (0 if zeros is None else int(zeros.sum()))) // 2


def emptying_value(problem: Problem, name: str) -> float:
    """The least value of the penalty `name` at which there is no edge, with the other one as it is.

    Entries of weight zero are ignored. With a free diagonal no `l12` empties the graph, so this is the value
    that would if the diagonal were penalised. If there is no edge at any value, it is a typical one.
    """
    S, penalty = problem.S, problem.penalty
    if name == "l12":
        weights = penalty.weights
        if weights is not None and not weights.diagonal().all():
            weights = weights + np.diag(weights.diagonal() == 0)
        penalty = replace(penalty, penalize_diagonal=True, weights=weights)
    value = 0.0
    # Each round raises the value until the most violated pair is screened out.
    while (pair := _most_violated(S, penalty.with_values(**{name: value}))) is not None:
        block = np.ix_(pair, pair)
        l1 = penalty.l1[block] if isinstance(penalty.l1, np.ndarray) else penalty.l1
        weights = None if penalty.weights is None else penalty.weights[block]
        of_pair = Penalty(penalty.l12, l1, penalty.penalize_diagonal, weights)
        value = _least_screening(S[block], of_pair, name, value) * (1 + 1e-12)
    return value or typical_value(float(np.abs(S.diagonal()).mean()) or 1.0, name)


def _most_violated(S: FloatArray, penalty: Penalty) -> tuple[int, int] | None:
    half_multipliers = penalty.least_multipliers(S.diagonal()) / 2
    largest, pair = 0.0, None
    for first in range(0, len(S), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        excess = np.abs(S[rows])
        if penalty.weights is not None:
            excess /= np.where(penalty.weights[rows] > 0, penalty.weights[rows], np.inf)
        if penalty.zeros is not None:
            excess[penalty.zeros[rows]] = 0
        excess -= penalty.l1[rows] if isinstance(penalty.l1, np.ndarray) else penalty.l1
        excess -= half_multipliers[rows, None] + half_multipliers
        np.fill_diagonal(excess[:, first:], 0)
        row, column = np.unravel_index(excess.argmax(), excess.shape)
        if excess[row, column] > largest:
            largest, pair = excess[row, column], (first + int(row), int(column))
    return pair


def _least_screening(S: FloatArray, penalty: Penalty, name: str, low: float) -> float:
    """For one pair, which is linked at the value `low`."""
    from scipy.optimize import brentq  # Slow to import, and only needed here.

    def excess(value: float) -> float:
        trial = penalty.with_values(**{name: value})
        weight = 1.0 if trial.weights is None else trial.weights[0, 1]
        l1 = trial.l1[0, 1] if isinstance(trial.l1, np.ndarray) else trial.l1
        return abs(S[0, 1]) / weight - l1 - trial.least_multipliers(S.diagonal()).sum() / 2

    if excess(low) <= 0:
        return low or np.finfo(float).tiny
    high = max(low, typical_value(abs(S[0, 1]), name), np.finfo(float).tiny)
    while excess(high) > 0:
        low, high = high, 4 * high
    return float(brentq(excess, low, high, xtol=1e-300, rtol=1e-14, maxiter=2000))
