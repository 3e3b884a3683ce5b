"""The search for the penalty whose graph has a given number of edges.

An edge needs a covariance above its threshold, so a sample of S says, with no fit, about how many pairs are candidates
at each penalty. The search starts where the candidates are as many as the edges wanted, which is seldom too dense. It
then takes secant steps on the logarithms of the two counts, which are nearly in line.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.errors import ConvergenceWarning, NoSolutionError, warn
from .._base.progress import ProgressBar
from .._base.validation import FloatArray
from .._solving import reach
from .._solving.kept_pairs import KeptPairs
from .._solving.problem import Problem, Settings
from .._solving.solution import Solution, Status
from .continuation import Continuation
from .grid import default_grid, free_pairs, with_values

# The share by which the count may miss.
TOLERANCE = 0.05
MOST_FITS, USUAL_FITS = 25, 4
# Edges that enter within this distance, in the logarithm of the penalty, count as entering together.
_NARROWEST_BRACKET = 1e-5
# A larger sample of S gives a better start, and takes longer to sort.
_SAMPLED_ENTRIES, _KNOTS = 500_000, 60
# A step towards a denser graph assumes that edges grow at least as this power of the candidates. A lower one saves
# fits where strong factors make most candidates idle, and risks a far denser fit than was wanted.
_LEAST_SLOPE = 0.25
# A step stays this share of the bracket away from its ends, so that the bracket keeps shrinking.
_MARGIN = 0.1


class Trial(NamedTuple):
    value: float
    n_edges: float  # infinite if there was no fit, since a smaller penalty would have none either
    converged: bool


@dataclass(frozen=True, eq=False)
class CountSearch:
    wanted: int
    name: str  # of the penalty that varies
    trials: list[Trial]  # from the largest penalty
    index: int  # of the closest
    solution: Solution
    error: Exception | None  # of the largest penalty that had no fit

    def warn_of_a_miss(self) -> None:
        found = self.solution.n_edges
        if _is_close(found, self.wanted):
            return
        finding = f"No {self.name} was found that gives {self.wanted:,} edges; the closest graph has {found:,}."
        if self.error is not None:
            kind = ConvergenceWarning if isinstance(self.error, TimeoutError) else UserWarning
            return warn(f"{finding} {self.error}", kind)
        counts = [trial.n_edges for trial in self.trials]
        if min(counts) > self.wanted:
            cause = "No penalty removes the edges of weight zero, and with a free diagonal l12 leaves faint ones."
        elif max(counts) < self.wanted:
            cause = "The other pairs are not linked even with next to no penalty."
        else:
            cause = "Several edges enter at the same penalty, as they do where correlations are equal."
        return warn(f"{finding} {cause}")


def search_for_count(
    problem: Problem, name: str, wanted: int, kept_pairs: KeptPairs, settings: Settings, bar: ProgressBar
) -> CountSearch:
    """It raises TimeoutError if no fit ended in time."""
    if wanted > (pairs := free_pairs(problem)):
        raise ValueError(f"n_edges must be at most {pairs:,}, the number of pairs that may be linked, not {wanted:,}")
    grid = default_grid(problem, name, kept_pairs, settings)
    scale = _DepthScale.of(problem, name, grid[0], grid[-1])
    continuation = Continuation(len(problem.source.variances), settings, kept_pairs=kept_pairs)
    trials: list[Trial] = []
    best: tuple[Trial, Solution] | None = None
    error: Exception | None = None
    value: float | None = scale.value_at(math.log(wanted))
    while value is not None and len(trials) < MOST_FITS:
        bar.total = max(USUAL_FITS, len(trials) + 1)
        try:
            solution = continuation.solve(with_values(problem, **{name: value}))
        except (NoSolutionError, MemoryError) as failure:
            error = failure.with_traceback(None)  # which would keep the failed solve's memory
            trials.append(Trial(value, math.inf, False))
        else:
            if solution.status is Status.TIME_LIMIT:
                error = TimeoutError("The time limit stopped the search. Raise time_limit.")
                break
            trials.append(trial := Trial(value, solution.n_edges, solution.converged))
            if best is None or abs(trial.n_edges - wanted) < abs(best[0].n_edges - wanted):
                best = trial, solution
        bar.update()
        value = None if _is_close(trials[-1].n_edges, wanted) else _next_value(trials, wanted, scale)
    if best is None:
        raise error or TimeoutError
    trials.sort(reverse=True)
    return CountSearch(wanted, name, trials, trials.index(best[0]), best[1], error)


def _is_close(n_edges: float, wanted: int) -> bool:
    return abs(n_edges - wanted) <= TOLERANCE * wanted


class _DepthScale(NamedTuple):
    """A penalty's depth is the logarithm of its number of candidates, plus that of how far it is below the top.

    The second term keeps the depth growing once every pair is a candidate.
    """

    log_values: FloatArray  # falling
    depths: FloatArray

    @classmethod
    def of(cls, problem: Problem, name: str, top: float, floor: float) -> "_DepthScale":
        values, pairs_each = _entry_values(problem, name)
        values = np.sort(values[(values > floor) & (values < top)])[::-1]
        ranks = np.unique(np.geomspace(1, len(values), _KNOTS).astype(int)) if len(values) else np.empty(0, int)
        # Above the top, a free diagonal still loses edges.
        log_values = np.log([top * top / floor, top, *values[ranks - 1], floor])
        counts = 1 + pairs_each * np.array([0, 0, *ranks, len(values)])
        return cls(log_values, np.log(counts) + math.log(top) - log_values)

    def depth_of(self, value: float) -> float:
        return float(np.interp(-math.log(value), -self.log_values, self.depths))

    def value_at(self, depth: float) -> float:
        return math.exp(np.interp(depth, self.depths, self.log_values))


def _entry_values(problem: Problem, name: str) -> tuple[FloatArray, float]:
    """About the penalty below which each sampled pair alone would be linked, and how many pairs each stands for."""
    source, penalty, p = problem.source, problem.penalty, len(problem.source.variances)
    n_rows = min(p, max(reach.SAMPLED_ROWS, _SAMPLED_ENTRIES // p))
    held = replace(penalty, penalize_diagonal=True).least_multipliers(source.variances) / 2
    deviations, found = np.sqrt(np.abs(source.variances)), []
    for some, sizes in reach.sampled_rows(source, n_rows):
        if penalty.weights is not None:
            sizes /= np.where(penalty.weights[some] > 0, penalty.weights[some], np.inf)
        if penalty.zeros is not None:
            sizes[penalty.zeros[some]] = 0
        if name == "l1":
            found.append(sizes - held - held[some, None])
        else:
            # A variable with no edge has the threshold u that solves u (variance + l1 + u) = 2 l12.
            excess = np.maximum(sizes - penalty.l1, 0)
            found.append(excess * (deviations * deviations[some, None] + sizes) / 2)
    return np.concatenate(found).ravel(), p / n_rows / 2


def _next_value(trials: list[Trial], wanted: int, scale: _DepthScale) -> float | None:
    """None if no other value can come closer."""
    sparser = min((trial for trial in trials if trial.n_edges < wanted), default=None)
    denser = max((trial for trial in trials if trial.n_edges > wanted), default=None)
    if sparser is None or denser is None:
        value = scale.value_at(_depth_beyond(trials, wanted, scale))
        return None if math.isclose(value, trials[-1].value) else value
    if math.log(sparser.value / denser.value) < _NARROWEST_BRACKET:
        return None
    share = 0.5
    # A count that has not moved, or a fit that failed, gives a secant nothing to go by.
    if denser.n_edges < math.inf and trials[-1].n_edges not in [trial.n_edges for trial in trials[:-1]]:
        share = _log_ratio(wanted, sparser.n_edges) / _log_ratio(denser.n_edges, sparser.n_edges)
        share = min(max(share, _MARGIN), 1 - _MARGIN)
    return scale.value_at((1 - share) * scale.depth_of(sparser.value) + share * scale.depth_of(denser.value))


def _depth_beyond(trials: list[Trial], wanted: int, scale: _DepthScale) -> float:
    """While all the trials are too sparse, or all too dense."""
    # The first secant is from the top, where there is no edge.
    points = [(0.0, 0.0), *((scale.depth_of(trial.value), trial.n_edges) for trial in trials)]
    (earlier_depth, earlier_edges), (depth, n_edges) = points[-2:]
    if n_edges == math.inf:
        return depth - len(trials)
    distance, stride = _log_ratio(wanted, n_edges), depth - earlier_depth
    if len(trials) > 1 and n_edges == earlier_edges:
        return depth + math.copysign(max(abs(distance), 2 * abs(stride)), distance)
    slope = _log_ratio(n_edges, earlier_edges) / stride if stride and 0 < n_edges and earlier_edges < math.inf else 1.0
    return depth + distance / max(slope, _LEAST_SLOPE)


def _log_ratio(count: float, other: float) -> float:
    return math.log((count + 1) / (other + 1))
