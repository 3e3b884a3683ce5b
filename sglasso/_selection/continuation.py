"""One S under a sequence of penalties: warm starts, one screen for many, and loose fits that can be refined."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.csr import Csr
from .._base.resources import UNCHECKED_BYTES, available_memory
from .._base.validation import FloatArray
from .._data.sources import DenseSource
from .._solving.driver import solve_problem
from .._solving.kept_pairs import KeptPairs
from .._solving.problem import Penalty, Problem, Settings
from .._solving.solution import Solution, as_start

# What the dense duals of all the sequences that run together may take, and at most this share of the free memory.
HISTORY_BYTES, HISTORY_SHARE = 500e6, 0.25
# Those in stripes may take this, or as much as one matrix of doubles, which an exact log determinant needs anyway.
STRIPED_HISTORY_BYTES = 1.5e9
# Unless S is small, they are kept from this many edges for each variable. Sparser graphs need too few passes to gain.
EDGES_FOR_HISTORY = 2
# A fit that only ranks penalties may have this many times the gap, up to this tolerance, from this many variables.
LOOSENING, LOOSEST_TOL, LEAST_LOOSE_SIZE = 1e4, 1e-4, 200
# Where it may have to be told from a neighbour, it gets this share of that tolerance.
CLOSER = 0.01
# The line through two duals is followed for this many times their distance. Further on, their errors would lead.
LONGEST_EXTENSION = 2.6
# A dual is no start for a penalty that is this many times larger or smaller.
FARTHEST_START = 5


def ranking_tol(tol: float, p: int, loosest_tol: float = LOOSEST_TOL) -> float:
    return tol if p < LEAST_LOOSE_SIZE else max(tol, min(LOOSENING * tol, loosest_tol))


def striped_history_bytes(p: int) -> float:
    return max(STRIPED_HISTORY_BYTES, 8.0 * p * p)


class _Step(NamedTuple):
    """A solve that converged."""

    position: float  # the solution moves about linearly in this function of the penalty
    precision: Csr


class Continuation:
    """Solves one S under one penalty after another, each from a straight line through the last two duals.

    If those matrices are too large to keep, it starts from the last precision matrix alone. `n_sequences`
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
        self._p, self._n_sequences = p, n_sequences
        self._kept_pairs = kept_pairs or KeptPairs(n_sequences, lowest)
        self._last: Solution | None = None
        self._steps: list[_Step] = []  # the last two, oldest first
        # The dense method and the stripes each keep W in their own form.
        self._history: NDArray[np.float32] | None = None
        self._n_in_history = self._next_slot = 0
        self._striped_history = _core.StripedHistory(p)

    def solve(self, problem: Problem, loose: bool = False, closely: bool = False) -> Solution:
        """As `solve_problem`. A failure only costs the next solve its warm start.

        A loose fit goes to `ranking_tol`, or `closely` beyond that. It is spared the proofs, a quarter of its time.
        """
        settings = self._loose if loose else self._settings
        if closely:
            settings = replace(settings, tol=max(CLOSER * settings.tol, self._settings.tol))
        return self._go_on(problem, settings)

    def refine(self, problem: Problem, solution: Solution) -> Solution:
        """Takes a loose fit of the problem, from anywhere in the sequence, on to the full tolerance."""
        if any(step.precision is as_start(solution) for step in self._steps):  # Its dual may still be kept.
            return self._go_on(problem, self._settings, as_start(solution))
        screener = partial(self._kept_pairs.screen, least_degrees=solution.degrees)
        return solve_problem(problem, self._settings, as_start(solution), None, screener)

    def _go_on(self, problem: Problem, settings: Settings, start: Csr | None = None) -> Solution:
        position = float(np.mean(problem.penalty.l1)) + math.sqrt(problem.penalty.l12)
        steps, self._steps = self._steps, []
        if not (steps and 1 / FARTHEST_START < position / steps[-1].position < FARTHEST_START):
            self._n_in_history = 0
            self._striped_history.clear()
        stride = _stride(steps, position)
        history, striped_history = self._plan_history(problem, stride), self._plan_striped_history(stride)
        if start is None and len(self._striped_history) == 2:
            older, newer = (step.precision for step in steps)
            start = newer._replace(values=_core.extrapolated_values(older, newer, stride))
        elif start is None and self._last is not None:
            start = as_start(self._last)
        screener = partial(self._kept_pairs.screen, least_degrees=self._least_degrees(problem.penalty))
        solution = solve_problem(problem, settings, start, history, screener, striped_history)
        self._last = replace(solution)  # without the dense matrices that the caller's will cache
        if solution.converged and position > 0:
            self._steps = [*steps[-1:], _Step(position, as_start(solution))]
            if history is not None:
                self._n_in_history, self._next_slot = min(self._n_in_history + 1, 2), 1 - self._next_slot
        return solution

    def _plan_history(self, problem: Problem, stride: float) -> tuple[FloatArray, FloatArray, int] | None:
        """The two dense duals, their weights in the start, and the one that the result replaces."""
        if self._history is None and self._wants_history(problem):
            self._history = np.zeros((2, self._p, self._p + 1), np.float32)
        if self._history is None:
            return None
        blend = np.zeros(2 if self._n_in_history else 0)
        if self._n_in_history:
            stride = stride if self._n_in_history == 2 else 0.0
            blend[1 - self._next_slot], blend[self._next_slot] = 1 + stride, -stride
        return self._history, blend, self._next_slot

    def _wants_history(self, problem: Problem) -> bool:
        last, need = self._last, 8 * self._p**2 * self._n_sequences
        has_few_edges = last is None or last.n_edges < EDGES_FOR_HISTORY * last.p
        is_small = isinstance(problem.source, DenseSource) and self._p < _core.LIMITS["near_pairs_size"]
        if len(self._striped_history) or (has_few_edges and not is_small):
            return False
        return need <= UNCHECKED_BYTES or need <= min(HISTORY_BYTES, HISTORY_SHARE * available_memory())

    def _plan_striped_history(self, stride: float) -> _core.StripedHistory | None:
        """With as many duals as have room. Each takes 2p² bytes, and the rough S that they share half as much."""
        each, room = 2 * self._p**2 * self._n_sequences, striped_history_bytes(self._p)
        if 2.5 * each > UNCHECKED_BYTES:
            n_kept = len(self._striped_history)
            room = min(room, HISTORY_SHARE * (available_memory() + each * (n_kept + 0.5 * (n_kept > 0))))
        if (most_kept := int(min(room / each - 0.5, 2))) < 1:
            self._striped_history.clear()
            return None
        self._striped_history.plan(stride, most_kept)
        return self._striped_history

    def _least_degrees(self, penalty: Penalty) -> FloatArray | None:
        """Degrees grow as a penalty falls, and their product with l12 grows as that rises."""
        last = self._last
        if last is None or penalty.l12 == 0 or np.any(penalty.l1 > last.l1):
            return None
        return last.degrees * min(last.l12 / penalty.l12, 1)


def _stride(steps: list[_Step], position: float) -> float:
    """How far the position lies beyond the last step's, in units of that step. Zero if the line is not to be used."""
    if len(steps) < 2 or steps[0].position == steps[1].position:
        return 0.0
    stride = (position - steps[1].position) / (steps[1].position - steps[0].position)
    return stride if abs(stride) < LONGEST_EXTENSION else 0.0
