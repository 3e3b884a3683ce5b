"""Penalties have units. These notice one that is out of all proportion to the data's, and data that none can suit."""

import math

import numpy as np

from .._base import validation as check
from .._base.errors import warn
from .._base.validation import FloatArray, Names
from .problem import Penalty

# At twice a variable's variance, a penalty has removed all its edges to its like. This many times is taken as a slip.
DWARFING = 15
# A penalty that suits variables of unit variance.
MODERATE = 0.1
# Variances this many times apart leave some columns all but unpenalised, or others with no edge.
MIXED_UNITS = 1e4
# From here on, not even a penalty that the user chose can have allowed for that.
HOPELESS_UNITS = 1e10
STANDARDIZE = "pass standardize=True (on the command line, --standardize)"


def warn_if_penalty_dwarfs(
    variances: FloatArray, penalty: Penalty, standardize: str = STANDARDIZE, l1_name: str = "l1"
) -> None:
    """It goes by the median variable, since one penalty may rightly swamp the few smallest.

    `standardize` tells the user how to, unless the data are on that scale already.
    """
    is_matrix = penalty.weights is not None or isinstance(penalty.l1, np.ndarray)
    varying = np.flatnonzero(variances > 0)
    # Off the diagonal, huge entries of a matrix are a way to rule out edges.
    if not len(varying) or (is_matrix and not penalty.penalize_diagonal):
        return
    median = varying[np.argpartition(variances[varying], len(varying) // 2)[len(varying) // 2]]
    variance = float(variances[median])
    weight = 1.0 if penalty.weights is None else float(penalty.weights[median, median])
    l1 = float(penalty.l1[median, median]) if isinstance(penalty.l1, np.ndarray) else penalty.l1
    # The fitted variance of a variable with no edge, were the diagonal penalised.
    linear = variance + weight * l1
    inflation = (linear + math.hypot(linear, weight * math.sqrt(8 * penalty.l12))) / (2 * variance)
    if inflation <= DWARFING:
        return
    used = [(name, value, power) for name, value, power in (("l12", penalty.l12, 2), (l1_name, l1, 1)) if value]
    given = ", ".join(f"{name} = {value:.3g}" for name, value, _ in used)
    suited = ", ".join(f"{name} = {MODERATE * np.float64(variance / weight) ** power:.1g}" for name, _, power in used)
    effect = "leaves next to no dependence"
    if penalty.penalize_diagonal:
        effect = f"inflates that {inflation:.3g} times and {effect}"
    warn(
        f"The penalty ({given}) dwarfs the data's scale: the median variance is {variance:.3g}, and the fit {effect}. "
        f"Penalties have units. Try one near {suited}{'' if math.isclose(variance, 1) else f', or {standardize}'}."
    )


def warn_of_mixed_units(
    variances: FloatArray,
    penalty: Penalty,
    names: Names | None,
    advice: str = "Pass standardize=True.",
    least: float = MIXED_UNITS,
) -> None:
    """A penalty with a matrix may make up for them."""
    varying = np.flatnonzero(variances > 0)
    if penalty.has_own_limits or not len(varying):
        return
    smallest, largest = varying[variances[varying].argmin()], varying[variances[varying].argmax()]
    if (ratio := variances[largest] / variances[smallest]) >= least:
        warn(
            f"The variance of {check.describe_column(int(largest), names)} is {ratio:.2g} times that of "
            f"{check.describe_column(int(smallest), names)}. One penalty cannot suit such different units: the larger "
            f"variables get edges first, which is seldom meant. {advice}"
        )
