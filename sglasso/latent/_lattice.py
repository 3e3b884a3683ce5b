"""The values that `select` may try for the two penalties, and where it starts among them."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._base.validation import FloatArray
from .._data.sources import Source
from .._selection.data import SelectionData
from .._selection.grid import FLOOR, MOST_VALUES, default_grid
from .._solving.kept_pairs import KeptPairs
from .._solving.problem import Penalty, Settings
from ._criteria import chance_strength
from ._eigenproblem import FactorFinder
from ._problem import FactorPenalty, with_known_products

# A place on the lattice, or a step: for the graph's penalty, and then for the factors'.
Position: TypeAlias = tuple[int, int]

# The default grid for the trace penalty has this many steps in a decade, and at least this many beyond its starts.
STEPS_PER_DECADE, STEPS_BEYOND_START = 8, 16
# A start is left out if it is within this many steps of an earlier one, since the search goes there anyway.
NEAR_STEPS = 2
# Clear factors are sought among at most this many columns. More would only take longer.
SAMPLED_COLUMNS = 300
# Factors stand clear of the rest if the last of them has this many times the next eigenvalue. A connected graph's own
# eigenvalues lie closer together.
CLEAR_GAP = 2.0
# An eigenvalue under this share of the median variance is taken for zero.
NULL_SHARE = 1e-9


class Lattice(NamedTuple):
    """Both run from the largest penalty down. One that was given is tried in full."""

    penalties: list[Penalty]
    factor_penalties: list[FactorPenalty]
    is_given: tuple[bool, bool]
    first_columns: list[int]  # where the search starts if neither was given

    def holds(self, position: Position) -> bool:
        return 0 <= position[0] < len(self.penalties) and 0 <= position[1] < len(self.factor_penalties)


class ClearFactors(NamedTuple):
    number: int
    left_variance: float  # of the mean variable; zero if the factors are all there is
    tiers: list[float]  # the largest eigenvalue in each group of them that gaps set apart


def lattice_of(
    data: SelectionData,
    tuned: str,
    penalties: list[Penalty] | None,
    factor_penalties: list[FactorPenalty] | None,
    settings: Settings,
) -> Lattice:
    """None stands for the default grid."""
    problem, is_given, first_columns = data.problem, (penalties is not None, factor_penalties is not None), [0]
    clear = clear_factors(problem.source, data.n)
    if clear.number and not clear.left_variance and not any(is_given):
        raise ValueError(
            f"The data have a rank of only about {clear.number}, as when rows are filtered or repeated, or columns are "
            "made of others. So many factors fit them exactly, and no criterion can choose the penalties. Give "
            "them to latent.fit instead."
        )
    if penalties is None:
        values = default_grid(problem, tuned, KeptPairs(1, problem.penalty), settings, clear.left_variance or math.inf)
        penalties = [problem.penalty.with_values(**{tuned: value}) for value in values]
    if factor_penalties is None:
        traces, first_columns = _default_traces(problem.source, data.n, clear, settings.deadline)
        factor_penalties = [FactorPenalty(trace) for trace in traces.tolist()]
    return Lattice(penalties, factor_penalties, is_given, first_columns)


def clear_factors(source: Source, n: float) -> ClearFactors:
    """Those that a gap in the eigenvalues of S sets apart."""
    p = len(source.variances)
    block = source.block(np.linspace(0, p - 1, min(p, SAMPLED_COLUMNS)).astype(np.intp))
    falling = np.linalg.eigvalsh(block)[::-1]
    falling[falling < NULL_SHARE * np.median(block.diagonal())] = 0
    # Towards the end of the spectrum, sampling alone opens gaps.
    leading = falling[: int(min(len(block), n)) // 2 + 1]
    (before_gaps,) = np.nonzero(leading[:-1] > CLEAR_GAP * leading[1:])
    if not before_gaps.size:
        return ClearFactors(0, float(source.variances.mean()), [])
    number = int(before_gaps[-1]) + 1
    # A sample of the columns breaks cliques up, and has other eigenvalues than the whole.
    tiers = falling[[0, *before_gaps[:-1] + 1]].tolist() if len(block) == p else []
    return ClearFactors(number, float(falling[number:].mean()), tiers)


def _default_traces(source: Source, n: float, clear: ClearFactors, deadline: float) -> tuple[FloatArray, list[int]]:
    """And the starts.

    Two lie where chance alone would just pass: in what the clear factors leave, and in the whole variance, from where
    strong factors hide the graph. The others leave a tier of the clear factors to the graph, since it may be cliques.
    """
    variances, p = source.variances, len(source.variances)
    unit = float(variances.mean()) or 1.0
    # No factor is left from the largest eigenvalue of S.
    finder = FactorFinder(with_known_products(source), 1, np.empty((p, 0)), deadline)
    top = unit * (1 + finder.best_for(sparse.csr_array(sparse.identity(p) / unit), 0.0, 1e-6).strengths.sum())
    traces = top / 10 ** (np.arange(MOST_VALUES) / STEPS_PER_DECADE)
    chance = chance_strength(p, n)
    starts: list[int] = []
    for trace in ((clear.left_variance or unit) * chance, unit * chance, *reversed(clear.tiers)):
        column = int(np.abs(np.log(traces / trace)).argmin())
        if all(abs(column - start) > NEAR_STEPS for start in starts):
            starts.append(column)
    n_above_floor = np.count_nonzero(traces >= FLOOR * variances[variances > 0].min(initial=unit))
    return traces[: max(n_above_floor, max(starts) + STEPS_BEYOND_START)], starts
