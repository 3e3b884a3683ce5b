"""A data matrix: its validation, its missing cells, and its centring and scaling."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal, TypeAlias, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import validation as check
from .._base.errors import warn
from .._base.threads import map_on_threads
from .._base.validation import FloatArray, Names

Correlation: TypeAlias = Literal["pearson", "spearman", "kendall", "polychoric"]
Missing: TypeAlias = Literal["error", "complete", "pairwise"]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]

CORRELATIONS: tuple[str, ...] = get_args(Correlation)
# A strip of columns has about this many cells, so that several passes over it stay in the cache.
_STRIP_ENTRIES = 120_000
_LEAST_STRIP_WIDTH = 64
_STRIPS_PER_THREAD = 4

T = TypeVar("T")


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


def map_strips(function: Callable[[slice], T], shape: tuple[int, ...], n_threads: int) -> list[T]:
    """Calls `function` on strips of a matrix's columns. The strips do not depend on the number of threads."""
    width = max(_LEAST_STRIP_WIDTH, _STRIP_ENTRIES // max(shape[0], 1))
    strips = [slice(first, first + width) for first in range(0, shape[1], width)]
    return map_on_threads(function, strips, min(n_threads, len(strips) // _STRIPS_PER_THREAD))


def read_samples(X: ArrayLike, recipe: Recipe, n_threads: int = 1) -> Samples:
    names = check.column_names(X)
    values = check.real_array(X, "X")
    if values.ndim != 2 or values.size == 0:
        raise ValueError(f"X must be a non-empty matrix of samples by variables, but its shape is {values.shape}")
    has_gaps = not all(map_strips(lambda strip: np.isfinite(values[:, strip]).all(), values.shape, n_threads))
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


def learn_scaling(samples: Samples, allow_constant: bool = False, n_threads: int = 1) -> Scaling:
    """A constant column cannot be standardised. If it is allowed, it is only centred."""
    values, recipe, counts = samples.values, samples.recipe, samples.column_counts()
    if counts.min() < (least := recipe.least_rows):
        where = check.describe_column(int(counts.argmin()), samples.names) if samples.has_gaps else "X"
        raise ValueError(f"At least {least} samples are needed, but {where} has {counts.min()} that can be used")

    parts = map_strips(lambda strip: _moments(samples, strip, counts[strip]), values.shape, n_threads)
    mean, reach, sd = (np.concatenate(each) for each in zip(*parts, strict=True))
    if (recipe.standardize or recipe.uses_ranks) and not (allow_constant or reach.all()):
        column = check.describe_column(int(reach.argmin()), samples.names)
        raise ValueError(f"X has no correlations: {column} is constant, so it cannot be standardised. Drop it.")
    return Scaling(mean, sd if recipe.standardize and not recipe.uses_ranks else None)


def _moments(samples: Samples, strip: slice, counts: Indices) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each column's centre, its furthest distance from that, and what to divide it by."""
    values, recipe = samples.values[:, strip], samples.recipe
    lowest: FloatArray = np.fmin.reduce(values)
    highest: FloatArray = np.fmax.reduce(values)
    if recipe.uses_ranks:
        return lowest, (highest > lowest).astype(float), np.ones_like(lowest)
    if (largest := max(-lowest.min(), highest.max())) > 1e100:
        raise ValueError(f"X has an entry of size {largest:g}, whose square may overflow. Change its units.")
    mean: FloatArray = np.zeros_like(lowest)
    if not recipe.assume_centered:
        # A rounded mean would leave a constant column with a tiny variance instead of none.
        average = np.nanmean(values, axis=0) if samples.has_gaps else values.mean(axis=0)
        mean = np.where(lowest == highest, lowest, average)
    reach = np.maximum(highest - mean, mean - lowest)
    if not recipe.standardize:
        return mean, reach, np.ones_like(mean)
    squares = Scaling(mean, np.where(reach > 0, reach, 1)).apply(values)
    np.square(squares, out=squares)
    total = np.nansum(squares, axis=0) if samples.has_gaps else squares.sum(axis=0)
    return mean, reach, np.where(reach > 0, reach * np.sqrt(total / (counts - recipe.ddof)), 1)
