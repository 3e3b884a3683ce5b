"""A data matrix: its validation, its missing cells, and its centring and scaling."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import validation as check
from .._base.errors import warn
from .._base.validation import FloatArray, Names

Correlation: TypeAlias = Literal["pearson", "spearman", "kendall", "polychoric"]
Missing: TypeAlias = Literal["error", "complete", "pairwise"]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]

CORRELATIONS: tuple[str, ...] = get_args(Correlation)


@dataclass(frozen=True)
class Recipe:
    """How samples become the matrix S."""

    standardize: bool
    assume_centered: bool
    ddof: int
    correlation: str
    missing: str

    @classmethod
    def checked(cls, standardize: bool, assume_centered: bool, ddof: int, correlation: str, missing: str) -> "Recipe":
        return cls(
            check.flag(standardize, "standardize"),
            check.flag(assume_centered, "assume_centered"),
            check.integer(ddof, "ddof", least=0),
            check.choice(correlation, "correlation", CORRELATIONS),
            check.choice(missing, "missing", ("error", "complete", "pairwise")),
        )

    @property
    def uses_ranks(self) -> bool:
        """Whether only the order of a column's values matters."""
        return self.correlation != "pearson"

    @property
    def least_rows(self) -> int:
        """How many cells a column needs to have a variance."""
        return max(self.ddof + 1, 1 if self.assume_centered and not self.uses_ranks else 2)


@dataclass(frozen=True, eq=False)
class Samples:
    """Rows are samples. `values` holds NaN only if the recipe is pairwise."""

    values: FloatArray
    names: Names | None
    recipe: Recipe
    has_gaps: bool

    def rows(self, index: Mask | Indices) -> "Samples":
        return self.with_values(self.values[index])

    def columns(self, kept: Mask) -> "Samples":
        if kept.all():
            return self
        names = self.names and tuple(compress(self.names, kept))
        return replace(self.with_values(self.values.compress(kept, axis=1)), names=names)

    def with_values(self, values: FloatArray) -> "Samples":
        """For values that are taken from these, and so have no new gap."""
        return replace(self, values=values, has_gaps=self.has_gaps and bool(np.isnan(values).any()))

    def usable_rows(self) -> Mask:
        return usable_rows(self.values, self.recipe.missing) if self.has_gaps else np.ones(len(self.values), dtype=bool)

    def complete_rows(self) -> "Samples":
        """What the recipe keeps."""
        usable = self.usable_rows()
        return self if usable.all() else self.rows(usable)

    def column_counts(self) -> Indices:
        """How many cells each column has."""
        n, p = self.values.shape
        return np.count_nonzero(~np.isnan(self.values), axis=0) if self.has_gaps else np.full(p, n)

    def pair_counts(self) -> FloatArray:
        """How many rows each pair of columns shares."""
        present = (~np.isnan(self.values)).astype(float)
        return present.T @ present

    def constant_columns(self) -> Mask:
        """Those whose variance is zero. About a known mean of zero, that takes a column of zeros."""
        lowest, highest = np.fmin.reduce(self.values), np.fmax.reduce(self.values)
        about_zero = self.recipe.assume_centered and not self.recipe.uses_ranks
        return (lowest == highest) & ((lowest == 0) | (not about_zero))


def usable_rows(values: FloatArray, missing: str) -> Mask:
    """The rows with no gap if `missing` is "complete", and otherwise those that are not empty."""
    present = ~np.isnan(values)
    return np.asarray(present.all(axis=1) if missing == "complete" else present.any(axis=1))


def read_samples(X: ArrayLike, recipe: Recipe) -> Samples:
    names = check.column_names(X)
    values = check.real_array(X, "X")
    if values.ndim != 2 or values.size == 0:
        raise ValueError(f"X must be a non-empty matrix of samples by variables, but its shape is {values.shape}")
    has_gaps = not np.isfinite([values.min(), values.max()]).all()
    if has_gaps:
        check.require_all(~np.isinf(values), values, "X", "finite")
        if recipe.missing == "error":
            gaps = np.isnan(values)
            row, column = np.unravel_index(gaps.argmax(), gaps.shape)
            raise ValueError(
                f"X has {gaps.sum():,} missing (NaN) cells; the first is X[{row}, {column}], in "
                f"{check.describe_column(int(column), names)}. Pass missing='complete' to use only the "
                "complete rows, or missing='pairwise' to use every pair of cells that is present."
            )
    if _looks_like_covariance(values):
        warn(
            "X is square and symmetric, like a covariance matrix, but is being treated as samples. "
            "If it is a covariance matrix, use sglasso.solve (on the command line, --covariance)."
        )
    return Samples(values, names, recipe, has_gaps)


def _looks_like_covariance(values: FloatArray) -> bool:
    n, p = values.shape
    if n != p or p < 2 or not (values.diagonal() >= 0).all():
        return False
    tolerance = 1e-5 * values.diagonal().max()
    return all((np.abs(values[j] - values[:, j]) <= tolerance).all() for j in range(p))


@dataclass(frozen=True, eq=False)
class Scaling:
    """What was subtracted from each column, and what it was divided by (None for nothing)."""

    mean: FloatArray
    sd: FloatArray | None

    def apply(self, values: FloatArray) -> FloatArray:
        scaled = values - self.mean
        if self.sd is not None:
            scaled /= self.sd
        return scaled


def learn_scaling(samples: Samples, allow_constant: bool = False) -> Scaling:
    """A constant column cannot be standardised. If it is allowed, it is only centred."""
    values, recipe, counts = samples.values, samples.recipe, samples.column_counts()
    if counts.min() < (least := recipe.least_rows):
        where = check.describe_column(int(counts.argmin()), samples.names) if samples.has_gaps else "X"
        raise ValueError(f"At least {least} samples are needed, but {where} has {counts.min()} that can be used")

    lowest: FloatArray = np.fmin.reduce(values)
    highest: FloatArray = np.fmax.reduce(values)
    if (largest := max(-lowest.min(), highest.max())) > 1e100 and not recipe.uses_ranks:
        raise ValueError(f"X has an entry of size {largest:g}, whose square may overflow. Change its units.")
    mean: FloatArray = np.zeros(values.shape[1])
    if recipe.uses_ranks:
        mean = lowest
    elif not recipe.assume_centered:
        # A rounded mean would leave a constant column with a tiny variance instead of none.
        average = np.nanmean(values, axis=0) if samples.has_gaps else values.mean(axis=0)
        mean = np.where(lowest == highest, lowest, average)
    if not (recipe.standardize or recipe.uses_ranks):
        return Scaling(mean, None)

    reach = np.maximum(highest - mean, mean - lowest)
    if not (allow_constant or reach.all()):
        column = check.describe_column(int(reach.argmin()), samples.names)
        raise ValueError(f"X has no correlations: {column} is constant, so it cannot be standardised. Drop it.")
    if recipe.uses_ranks:
        return Scaling(mean, None)
    squares = np.square(Scaling(mean, np.where(reach > 0, reach, 1)).apply(values))
    total = np.nansum(squares, axis=0) if samples.has_gaps else squares.sum(axis=0)
    return Scaling(mean, np.where(reach > 0, reach * np.sqrt(total / (counts - recipe.ddof)), 1))
