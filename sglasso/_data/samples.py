"""A data matrix: its validation, its missing cells, and its centring and scaling."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal, TypeAlias, TypeVar, cast, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import validation as check
from .._base.errors import list_some, warn
from .._base.threads import map_on_threads
from .._base.validation import FloatArray, Names, SparseMatrix
from .compositions import warn_of_equal_sums
from .sparse_rows import SparseRows

Correlation: TypeAlias = Literal["pearson", "spearman", "kendall", "polychoric"]
Missing: TypeAlias = Literal["error", "complete", "pairwise"]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]

CORRELATIONS: tuple[str, ...] = get_args(Correlation)
# A strip of columns has about this many cells, so that several passes over it stay in the cache.
_STRIP_ENTRIES = 120_000
_LEAST_STRIP_WIDTH = 64
_STRIPS_PER_THREAD = 4
# As a share of the largest variance, what rounding may leave in a covariance matrix.
_ASYMMETRY = 1e-5
_LIKE_A_COVARIANCE = (
    "X is square and symmetric, like a covariance matrix, but is being treated as samples. "
    "If it is a covariance matrix, use sglasso.solve (on the command line, --covariance)."
)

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
    """Rows are samples. `values` holds NaN only if the recipe is pairwise.

    For a reader that asked for it, `values` may be a `SparseRows`, which has no gaps.
    """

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
        lowest, highest = _ranges(self.values)
        about_zero = self.recipe.assume_centered and not self.recipe.uses_ranks
        return (lowest == highest) & ((lowest == 0) | (not about_zero))


def _ranges(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    return values.ranges if isinstance(values, SparseRows) else (np.fmin.reduce(values), np.fmax.reduce(values))


def sums_of_squares(values: FloatArray) -> FloatArray:
    """Of each column, without its gaps."""
    return values.sums_of_squares() if isinstance(values, SparseRows) else np.nansum(np.square(values), axis=0)


def by_columns(function: Callable[[FloatArray], FloatArray], values: FloatArray) -> FloatArray:
    """For a function that changes each column by itself, and keeps equal values equal."""
    return cast(FloatArray, values.by_strips(function)) if isinstance(values, SparseRows) else function(values)


def usable_rows(values: FloatArray, missing: str) -> Mask:
    """The rows with no gap if `missing` is "complete", and otherwise those that are not empty."""
    present = ~np.isnan(values)
    return np.asarray(present.all(axis=1) if missing == "complete" else present.any(axis=1))


def map_strips(function: Callable[[slice], T], shape: tuple[int, ...], n_threads: int) -> list[T]:
    """Calls `function` on strips of a matrix's columns. The strips do not depend on the number of threads."""
    width = max(_LEAST_STRIP_WIDTH, _STRIP_ENTRIES // max(shape[0], 1))
    strips = [slice(first, first + width) for first in range(0, shape[1], width)]
    return map_on_threads(function, strips, min(n_threads, len(strips) // _STRIPS_PER_THREAD))


def read_samples(
    X: ArrayLike, recipe: Recipe, n_threads: int = 1, needs_whole_rows: bool = False, keeps_sparse: bool = False
) -> Samples:
    if keeps_sparse and check.is_sparse(X) and (samples := _read_sparse(X, recipe)):
        return samples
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
            raise _has_gaps(int(gaps.sum()), int(row), int(column), names, needs_whole_rows)
    if _looks_like_covariance(values):
        warn(_LIKE_A_COVARIANCE)
    elif not has_gaps:
        warn_of_equal_sums(values)
    return Samples(values, names, recipe, has_gaps)


def _read_sparse(X: SparseMatrix, recipe: Recipe) -> Samples | None:
    """None if it is to be read as an array: for a recipe that needs one, or for the error about its shape or type."""
    if X.ndim != 2 or 0 in X.shape or X.dtype.kind not in "biuf" or recipe.correlation in ("kendall", "polychoric"):
        return None
    values = SparseRows.of(X)
    entries = values.entries
    if not np.isfinite(entries.data).all():
        faulty = np.flatnonzero(np.isinf(entries.data) if np.isinf(entries.data).any() else np.isnan(entries.data))
        row, column = int(np.searchsorted(entries.indptr, faulty[0], "right")) - 1, int(entries.indices[faulty[0]])
        if np.isinf(value := entries.data[faulty[0]]):
            raise ValueError(f"X must be finite, but X[{row}, {column}] is {value}")
        if recipe.missing == "error":
            raise _has_gaps(len(faulty), row, column, None, needs_whole_rows=False)
        return None
    is_square = entries.shape[0] == entries.shape[1] > 1 and entries.dtype.kind == "f" and entries.diagonal().min() > 0
    if is_square and abs(entries - entries.T).max() <= _ASYMMETRY * entries.diagonal().max():
        warn(_LIKE_A_COVARIANCE)
    else:
        warn_of_equal_sums(entries)
    return Samples(cast(FloatArray, values), None, recipe, has_gaps=False)


def _has_gaps(count: int, row: int, column: int, names: Names | None, needs_whole_rows: bool) -> ValueError:
    pairwise = "" if needs_whole_rows else ", or missing='pairwise' to use every pair of cells that is present"
    return ValueError(
        f"X has {count:,} missing (NaN) cells; the first is X[{row}, {column}], in "
        f"{check.describe_column(column, names)}. Pass missing='complete' to use only the complete rows{pairwise}."
    )


def _looks_like_covariance(values: FloatArray) -> bool:
    n, p = values.shape
    if n != p or p < 2 or not (values.diagonal() >= 0).all():
        return False
    tolerance = _ASYMMETRY * values.diagonal().max()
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

    if isinstance(values, SparseRows):
        parts = [_moments(samples, values, counts)]
    else:
        parts = map_strips(lambda strip: _moments(samples, values[:, strip], counts[strip]), values.shape, n_threads)
    mean, reach, sd = (np.concatenate(each) for each in zip(*parts, strict=True))
    if (recipe.standardize or recipe.uses_ranks) and not (allow_constant or reach.all()):
        columns = [check.describe_column(int(j), samples.names) for j in np.flatnonzero(reach == 0)]
        verb, subject, pronoun = ("is", "it", "it") if len(columns) == 1 else ("are", "they", "them")
        raise ValueError(
            f"X has no correlations: {list_some(columns)} {verb} constant, so {subject} cannot be standardised. "
            f"Drop {pronoun}."
        )
    return Scaling(mean, sd if recipe.standardize and not recipe.uses_ranks else None)


def _moments(samples: Samples, values: FloatArray, counts: Indices) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each column's centre, its furthest distance from that, and what to divide it by. `values` are some columns."""
    recipe, (lowest, highest) = samples.recipe, _ranges(values)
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
    scaled = Scaling(mean, np.where(reach > 0, reach, 1)).apply(values)
    is_plain = isinstance(scaled, np.ndarray) and not samples.has_gaps
    total = np.square(scaled, out=scaled).sum(axis=0) if is_plain else sums_of_squares(scaled)
    return mean, reach, np.where(reach > 0, reach * np.sqrt(total / (counts - recipe.ddof)), 1)
