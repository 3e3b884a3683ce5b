"""One S under a sequence of penalties: warm starts, one screen for many, and loose fits that can be refined."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._base.resources import UNCHECKED_BYTES, available_memory
from .._base.validation import FloatArray
from .._data.sources import FactorSource
from .._solving.driver import solve_problem
from .._solving.kept_pairs import KeptPairs
from .._solving.problem import Penalty, Problem, Settings
from .._solving.solution import Solution, as_start

# What the dual points of all the sequences that run together may take, and at most this share of the free memory.
HISTORY_BYTES, HISTORY_SHARE = 500e6, 0.25
# From factors, they are kept once there are this many edges for each variable. Sparser graphs get the sparse method.
EDGES_FOR_HISTORY = 2
# A fit that only ranks penalties may have this many times the gap, up to this tolerance, from this many variables.
LOOSENING, LOOSEST_TOL, LEAST_LOOSE_SIZE = 1e4, 1e-4, 200
# One that is expected to lose clearly may have this many times more. A looser one would be a poor start for the next.
FURTHER_LOOSENING = 100
# The line through two duals is followed for this many times their distance. Further on, their errors would lead.
LONGEST_EXTENSION = 2.6


def ranking_tol(tol: float, p: int, loosest_tol: float = LOOSEST_TOL) -> float:
    return tol if p < LEAST_LOOSE_SIZE else max(tol, min(LOOSENING * tol, loosest_tol))


class Continuation:
    """Solves one S under one penalty after another, each from a straight line through the last two duals.

    If those two dense matrices are too large to keep, it starts from the last precision matrix alone. `n_sequences`
    share the memory. `lowest` is the smallest penalty that is to come, if that is known. Near pairs that were found
    for the same S come as `kept_pairs`.
    """

    def __init__(
        self,
        p: int,
        settings: Settings,
        n_sequences: int = 1,
        lowest: Penalty | None = None,
        kept_pairs: KeptPairs | None = None,
        loosest_tol: float = LOOSEST_TOL,
    ) -> None:
        loose_tol = ranking_tol(settings.tol, p, loosest_tol)
        self._settings, self._loose = settings, replace(settings, tol=loose_tol, uncertified=loose_tol > settings.tol)
        self._history: NDArray[np.float32] | None = None
        self._history_bytes = 8 * p * p * n_sequences
        self._kept_pairs = kept_pairs or KeptPairs(n_sequences, lowest)
        self._last: Solution | None = None
        self._positions: list[float] = []  # of the penalties whose duals are in the history, oldest first
        self._next_slot = 0

    def solve(self, problem: Problem, loose: bool = False, sufficient_tol: float = 0.0) -> Solution:
        """As `solve_problem`. A failure only costs the next solve its warm start.

        A loose fit goes to `ranking_tol`, or some way towards a larger `sufficient_tol`. It is spared the proofs,
        which would be a quarter of its time.
        """
        if self._history is None and self._wants_history(problem):
            p = len(problem.source.variances)
            self._history = np.zeros((2, p, p + 1), np.float32)
        # The dual moves about linearly in this.
        position = float(np.mean(problem.penalty.l1)) + math.sqrt(problem.penalty.l12)
        history = None if self._history is None else (self._history, self._blend(position), self._next_slot)
        earlier, self._positions = self._positions, []
        start = None if self._last is None else as_start(self._last)
        screener = partial(self._kept_pairs.screen, least_degrees=self._least_degrees(problem.penalty))
        tol = min(max(sufficient_tol, self._loose.tol), FURTHER_LOOSENING * self._loose.tol)
        settings = replace(self._loose, tol=tol) if loose else self._settings
        solution = solve_problem(problem, settings, start, history, screener)
        self._last = replace(solution)  # without the dense matrices that the caller's will cache
        if solution.converged and position > 0 and history is not None:
            self._positions, self._next_slot = [*earlier[-1:], position], 1 - self._next_slot
        return solution

    def refine(self, problem: Problem, solution: Solution) -> Solution:
        """Takes a loose fit of the problem, from anywhere in the sequence, on to the full tolerance."""
        screener = partial(self._kept_pairs.screen, least_degrees=solution.degrees)
        return solve_problem(problem, self._settings, as_start(solution), None, screener)

    def _wants_history(self, problem: Problem) -> bool:
        last, need = self._last, self._history_bytes
        if isinstance(problem.source, FactorSource) and (last is None or last.n_edges < EDGES_FOR_HISTORY * last.p):
            return False
        return need <= UNCHECKED_BYTES or need <= min(HISTORY_BYTES, HISTORY_SHARE * available_memory())

    def _least_degrees(self, penalty: Penalty) -> FloatArray | None:
        """Degrees grow as a penalty falls, and their product with l12 grows as that rises."""
        last = self._last
        if last is None or penalty.l12 == 0 or np.any(penalty.l1 > last.l1):
            return None
        return last.degrees * min(last.l12 / penalty.l12, 1)

    def _blend(self, position: float) -> FloatArray:
        if not self._positions or not 0.2 < position / self._positions[-1] < 5:
            return np.empty(0)
        older, newer = self._positions[0], self._positions[-1]
        stride = (position - newer) / (newer - older) if newer != older else 0.0
        stride = stride if abs(stride) < LONGEST_EXTENSION else 0.0
        blend = np.empty(2)
        blend[1 - self._next_slot], blend[self._next_slot] = 1 + stride, -stride
        return blend
