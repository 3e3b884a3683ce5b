"""What to solve (`Penalty`, `Problem`) and how (`Settings`), each validated once."""

import math
import time
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base import validation as check
from .._base.errors import NoSolutionError
from .._base.labels import aligned, require_one_order
from .._base.validation import FloatArray, Names
from .._data.sources import DenseSource, Source
from .zeros import Zeros, zero_mask

Method: TypeAlias = Literal["auto", "block", "newton", "sparse", "stripes"]

METHODS = tuple(_core.METHODS)
DEFAULT_TOL = 1e-8
DEFAULT_MAX_ITER = 10_000

LARGEST_VARIANCE = _core.LIMITS["variance"]


@dataclass(frozen=True, eq=False)
class Penalty:
    """Σ l1_ij w_ij |Ω_ij| + l12 Σ_j (Σ_i w_ij |Ω_ij|)², with Ω_ij = 0 wherever `zeros` is true."""

    l12: float = 0.0
    l1: float | FloatArray = 0.0
    penalize_diagonal: bool = True
    weights: FloatArray | None = None
    zeros: NDArray[np.bool_] | None = None

    @classmethod
    def checked(
        cls,
        p: int,
        l12: float = 0.0,
        l1: ArrayLike = 0.0,
        penalize_diagonal: bool = True,
        weights: ArrayLike | None = None,
        zeros: Zeros | None = None,
        names: Names | None = None,
    ) -> "Penalty":
        """Matrices come in the order of `names`, if they have labels."""
        if weights is not None or zeros is not None:
            require_one_order({"l1": l1, "weights": weights, "zeros": zeros}, names)
        lasso = l1 if isinstance(l1, float) else check.real_array(aligned(l1, "l1", names), "l1")
        is_matrix = isinstance(lasso, np.ndarray) and lasso.ndim > 0
        return cls(
            check.non_negative_number(l12, "l12"),
            # The solution keeps l1, so it must not change with the caller's array.
            _penalty_matrix(lasso, "l1", p).copy() if is_matrix else check.non_negative_number(lasso, "l1"),
            check.flag(penalize_diagonal, "penalize_diagonal"),
            None if weights is None else _penalty_matrix(aligned(weights, "weights", names), "weights", p),
            None if zeros is None else zero_mask(zeros, p, names),
        )

    def with_values(self, **values: float) -> "Penalty":
        return replace(self, l12=values.get("l12", self.l12), l1=values.get("l1", self.l1))

    @property
    def is_uniform(self) -> bool:
        """Whether every entry off the diagonal is treated alike."""
        return self.zeros is None and not self.has_own_limits

    @property
    def has_own_limits(self) -> bool:
        """Whether the pairs that may be linked differ in their penalty."""
        return self.weights is not None or isinstance(self.l1, np.ndarray)

    @property
    def is_nil(self) -> bool:
        """Whether nothing is penalised."""
        if not isinstance(self.l1, np.ndarray):
            return self.l12 == self.l1 == 0
        # The first row mostly settles it.
        return self.l12 == 0 and not (self.l1[0].any() or self.l1.any())

    def least_multipliers(self, variances: FloatArray) -> FloatArray:
        """u_j = 2 l12 d_j of variables with no edge. Pairs with |S_ij| ≤ w_ij (l1_ij + (u_i + u_j) / 2)
        can be screened out."""
        if self.l12 == 0 or not self.penalize_diagonal:
            return np.zeros_like(variances)
        weight = 1.0 if self.weights is None else self.weights.diagonal()
        return 2 * self.l12 * weight * self.isolated_precision(variances)

    def _diagonal_terms(self) -> tuple[float | FloatArray, float | FloatArray]:
        """The coefficients of Ω_jj and Ω_jj² in the penalty of a variable with no edge."""
        if not self.penalize_diagonal:
            return 0.0, 0.0
        weight = 1.0 if self.weights is None else self.weights.diagonal()
        l1 = self.l1.diagonal() if isinstance(self.l1, np.ndarray) else self.l1
        return weight * l1, self.l12 * weight**2

    def isolated_precision(self, variances: FloatArray) -> FloatArray:
        """Ω_jj of variables with no edge; infinite where there is no minimum."""
        linear, quadratic = self._diagonal_terms()
        slope = variances + linear
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            total = np.abs(slope) + np.sqrt(slope**2 + 8 * quadratic)
            return np.where(slope >= 0, 2 / total, total / (4 * quadratic))


@dataclass(frozen=True, eq=False)
class Problem:
    """A covariance with its penalty. `dataclasses.replace` swaps the penalty without another pass over S."""

    source: Source
    penalty: Penalty
    names: Names | None = None

    @property
    def S(self) -> FloatArray:
        """For work that needs the whole matrix, and so starts from one."""
        if not isinstance(self.source, DenseSource):
            raise TypeError("This problem has no dense covariance")
        return self.source.matrix


@dataclass(frozen=True)
class Settings:
    tol: float
    max_iter: int
    deadline: float  # on the clock of time.monotonic; the time limit counts from when these were checked
    method: str
    n_threads: int
    # Such a solution is not certified, and must never reach a user: its gap is estimated, and it may not be definite.
    uncertified: bool = False

    @property
    def asks_for_near_pairs(self) -> bool:
        """Whether the method is one that works on them, however many they are."""
        return self.method in ("sparse", "stripes")

    @property
    def time_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    @classmethod
    def checked(
        cls,
        tol: float = DEFAULT_TOL,
        max_iter: int = DEFAULT_MAX_ITER,
        time_limit: float | None = None,
        method: str = "auto",
        n_threads: int | None = None,
    ) -> "Settings":
        unlimited = time_limit is None or time_limit == math.inf
        return cls(
            check.positive_number(tol, "tol"),
            min(check.integer(max_iter, "max_iter", least=0), 2**31 - 1),
            math.inf if unlimited else time.monotonic() + check.non_negative_number(time_limit, "time_limit"),
            check.choice(method, "method", METHODS),
            check.thread_count(n_threads),
        )


def check_variances(variances: FloatArray, penalty: Penalty, names: Names | None) -> None:
    """Refuse a variable that has no minimum even alone, or whose scale the solver cannot represent."""
    precision = penalty.isolated_precision(variances)
    good = (precision >= 1 / LARGEST_VARIANCE) & (precision <= LARGEST_VARIANCE)
    if good.all():
        return
    index = int(good.argmin())
    column, variance = check.describe_column(index, names), variances[index]
    if variance <= 0 and not np.isfinite(precision[index]):
        cause = "is constant" if variance == 0 else f"has a negative variance, {variance:g}"
        raise NoSolutionError(
            f"There is no solution: {column} {cause}, and nothing bounds its precision. "
            "Drop the column, or penalise the diagonal."
        )
    raise ValueError(
        f"The variance of {column} is {variance:g}; with its penalty it must lie between "
        f"{1 / LARGEST_VARIANCE:g} and {LARGEST_VARIANCE:g}. Change the units of the data and the penalty."
    )


def _penalty_matrix(value: ArrayLike, name: str, p: int) -> FloatArray:
    array = check.real_array(value, name)
    if array.shape == (p, p) and not array.min() >= 0:
        check.require_non_negative(array, name)
    return check.symmetric_matrix(array, name, p)
