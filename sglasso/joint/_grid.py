"""The pairs of penalties that `joint.select` may try, as rows along which the graphs get denser or less alike.

By default a row is a *ray*: the coupling is a fixed multiple of the other penalty's threshold, and both fall together.
With the coupling held instead, a strong one would keep the graphs sparse however small the other penalty became.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.validation import FloatArray
from .._selection.grid import default_grid, emptying_value
from .._solving.kept_pairs import KeptPairs
from .._solving.problem import Penalty, Settings
from ._problem import JointProblem

# The coupling over the threshold, in the units of `_coupling_unit`. The score is flat enough for such long steps.
RAY_SLOPES = (0.0, 0.2, 0.5, 1.2, 3.0, 8.0)
# Where the coupling alone is searched: its values for each decade, and the decades before it is taken to zero.
COUPLING_STEPS, COUPLING_DECADES = 6, 3


class Row(NamedTuple):
    points: list[dict[str, float]]  # the tuned penalty and the coupling
    falling: str  # which of them the row goes by
    is_given: bool = False  # then it is tried in full


def rays(joint: JointProblem, name: str, settings: Settings) -> list[Row]:
    """From no coupling to the strongest."""
    values, rows = _default_values(joint, name, settings), []
    thresholds = _thresholds(joint, name, values)
    for slope in RAY_SLOPES if len(joint.problems) > 1 else RAY_SLOPES[:1]:
        couplings = slope * _coupling_unit(joint) * thresholds
        # The group coupling adds to the threshold, so its ray can start lower and still have no edge.
        n_empty = np.count_nonzero((1 + slope) * thresholds >= thresholds[0]) if joint.coupling.kind == "group" else 1
        points = [{name: value, "coupling": float(each)} for value, each in zip(values, couplings, strict=True)]
        rows.append(Row(points[n_empty - 1 :], name))
    return rows


def given_rows(
    joint: JointProblem, name: str, values: FloatArray | None, couplings: FloatArray | None, settings: Settings
) -> list[Row]:
    """For when either penalty has values that the user gave, or both have."""
    if couplings is None:
        assert values is not None
        own = _default_couplings(joint, settings)
        return [Row([{name: value, "coupling": each} for each in own], "coupling") for value in _falling(values)]
    own = _default_values(joint, name, settings) if values is None else _falling(values)
    return [
        Row([{name: value, "coupling": coupling} for value in own], name, is_given=values is not None)
        for coupling in reversed(_falling(couplings))
    ]


def _falling(values: FloatArray) -> list[float]:
    return list(np.unique(values)[::-1].tolist())


def _default_values(joint: JointProblem, name: str, settings: Settings) -> list[float]:
    """Those of the group that takes the most to lose all its edges."""
    return max(default_grid(problem, name, KeptPairs(), settings) for problem in joint.problems)


def _default_couplings(joint: JointProblem, settings: Settings) -> list[float]:
    """Down from about the one that empties the graphs, or fuses them wholly."""
    n_graphs = len(joint.problems)
    unpenalised = [replace(problem, penalty=Penalty()) for problem in joint.problems]
    largest = max(emptying_value(problem, "l1", KeptPairs(), settings) for problem in unpenalised)
    top = largest * {"group": math.sqrt(n_graphs), "fused": 2 / n_graphs, "chain": n_graphs / 2}[joint.coupling.kind]
    return [*(top * 10 ** (-step / COUPLING_STEPS) for step in range(COUPLING_STEPS * COUPLING_DECADES + 1)), 0.0]


def _thresholds(joint: JointProblem, name: str, values: list[float]) -> FloatArray:
    """The covariance that it takes to link two typical variables, if neither has an edge yet."""
    if name == "l1":
        return np.array(values)
    variance = np.median([problem.source.variances for problem in joint.problems]).reshape(1)
    return np.concatenate([Penalty(l12=value).least_multipliers(variance) for value in values])


def _coupling_unit(joint: JointProblem) -> float:
    """The coupling that holds back about as much of the noise as a threshold of 1 does."""
    n_graphs = len(joint.problems)
    return math.sqrt({"group": n_graphs, "fused": 2 / n_graphs, "chain": n_graphs / 2}[joint.coupling.kind])
