"""Warm starts along a sequence of penalties."""

import math

import numpy as np

from .._base.csr import Csr
from .._base.validation import FloatArray
from .._solving.driver import solve_problem
from .._solving.problem import Problem, Settings
from .._solving.solution import Solution, as_start

# What the dual points of all the sequences that run together may take.
HISTORY_BYTES = 500e6


class Continuation:
    """Solves one S under one penalty after another, each from a straight line through the last two duals.

    If those two dense matrices are too large to keep, it starts from the last precision matrix alone.
    """

    def __init__(self, p: int, settings: Settings, n_sequences: int = 1) -> None:
        self._settings = settings
        self._history = np.zeros((2, p, p + 1), np.float32) if 8 * p * p * n_sequences <= HISTORY_BYTES else None
        self._last: Csr | None = None
        self._positions: list[float] = []  # of the penalties whose duals are in the history, oldest first
        self._next_slot = 0

    def solve(self, problem: Problem) -> Solution:
        """As `solve_problem`. A failure only costs the next solve its warm start."""
        # The dual moves about linearly in this.
        position = float(np.mean(problem.penalty.l1)) + math.sqrt(problem.penalty.l12)
        history = None if self._history is None else (self._history, self._blend(position), self._next_slot)
        earlier, self._positions = self._positions, []
        solution = solve_problem(problem, self._settings, self._last, history)
        self._last = as_start(solution)
        if solution.converged and position > 0:
            self._positions, self._next_slot = [*earlier[-1:], position], 1 - self._next_slot
        return solution

    def _blend(self, position: float) -> FloatArray:
        if not self._positions or not 0.2 < position / self._positions[-1] < 5:
            return np.empty(0)
        older, newer = self._positions[0], self._positions[-1]
        stride = (position - newer) / (newer - older) if newer != older else 0.0
        stride = stride if 0 < stride < 1.5 else 0.0
        blend = np.empty(2)
        blend[1 - self._next_slot], blend[self._next_slot] = 1 + stride, -stride
        return blend
