"""StARS, after Liu, Roeder and Wasserman: the densest graph that is stable.

Instability is the mean over pairs of 2 f (1 − f), where f is the share of subsamples that have the edge. It also rises
while the true edges enter, and falls again once they are in. So a stable graph beyond unstable ones counts, but not
once chance edges have made one unstable: every graph becomes stable as it fills up.
"""

import math
import sys

import numpy as np
from scipy import sparse

from ..._base import validation as check
from ..._data.samples import Indices, Mask, Samples
from ..._solving.problem import Problem, Settings
from ..._solving.solution import Solution, as_start
from ..folds import on_common_scale, training_folds
from ..grid import FEW_PAIRS, free_pairs
from ..remaining_gain import lets_chance_in
from ..search import Score
from .base import Assessment, Criterion, FoldFit

# With very few pairs the true graph may well be complete. It then fills up within this many unstable values of the
# default grid, where noise takes many more.
SHORT_BUMP = 2
# Of two stable values with as many edges, the smaller penalty wins. This is the weight of its logarithm.
_TIE_BREAK = 1e-8


class Stars(Criterion):
    # Its score counts the faintest edges like any other.
    loosest_tol = 0.0
    sees_only_the_graph = True

    def __init__(
        self, samples: Samples, problem: Problem, instability: float, subsamples: list[Indices], settings: Settings
    ) -> None:
        self._limit = check.positive_number(instability, "instability")
        if self._limit >= 0.5:
            raise ValueError(f"instability must be below 0.5, its largest possible value, not {instability}")
        self.folds = training_folds(on_common_scale(samples), problem, subsamples, settings)
        self._n, self._pairs = len(subsamples[0]), free_pairs(problem)
        # Half of the pairs, or a tree. The half edge is slack for a mean over subsamples.
        self._most_edges = min(max(self._pairs / 2, samples.values.shape[1] - 1), self._pairs - 1) + 0.5

    def score_fold(self, fold: int, solution: Solution, is_loose: bool) -> Score:
        return Score(math.nan)

    def assess(self, fits: list[FoldFit], above: list[Assessment]) -> Assessment:
        solutions = [fit.solution for fit in fits]
        share, p = _upper_shares(solutions).data, solutions[0].p
        instability, n_edges = float(4 * share @ (1 - share)) / max(p * (p - 1), 1), float(share.sum())
        is_stable = instability <= self._limit
        n_unstable = sum(each.reported > self._limit for each in above) + (not is_stable)
        longest_bump = SHORT_BUMP if self._pairs <= FEW_PAIRS else 0
        has_filled_up = n_unstable > longest_bump and n_edges > self._most_edges
        is_too_late = has_filled_up or any(each.is_last_candidate for each in above)
        is_last = is_too_late or n_edges == self._pairs or (not is_stable and lets_chance_in(solutions[0], self._n))
        # If nothing is stable, the sparsest graph has the least value.
        value = 1 + n_edges
        if is_stable and not is_too_late:
            value = _TIE_BREAK * math.log(solutions[0].l12 + solutions[0].l1 + sys.float_info.min) - n_edges
        return Assessment(instability, Score(value), is_last)

    def remaining_gain(self, fits: list[Solution]) -> float:
        return math.inf


def edge_frequencies(solutions: list[Solution], kept: Mask) -> sparse.csr_array:
    """The share of the solutions that have each edge. They are for the `kept` variables."""
    shares, variables = _upper_shares(solutions), np.flatnonzero(kept)
    upper = sparse.csr_array((shares.data, (variables[shares.row], variables[shares.col])), shape=(len(kept),) * 2)
    return upper + upper.T


def _upper_shares(solutions: list[Solution]) -> sparse.coo_array:
    patterns = [(as_start(solution).to_scipy(copy=False) != 0).astype(np.int32) for solution in solutions]
    counts = sparse.triu(sum(patterns[1:], patterns[0]), k=1, format="coo")
    counts.data = counts.data / len(solutions)
    return counts
