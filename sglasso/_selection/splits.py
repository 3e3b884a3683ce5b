"""How `select` cuts the rows: into training and test rows for cross-validation, or subsamples for StARS."""

import math
import numbers
from collections.abc import Iterable
from typing import Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import validation as check
from .._base.validation import FloatArray
from .._data.effective_rows import shared_rows
from .._data.samples import Indices, Mask, Samples
from .groups import fold_of_each_row, subsamples_of_groups

Split: TypeAlias = tuple[Indices, Indices]
TrainTestPairs: TypeAlias = Iterable[tuple[ArrayLike, ArrayLike]]

_EXPECTED = "cv must be a number of folds, a splitter, or (train, test) pairs of row indices"


class Splitter(Protocol):
    def split(self, X: FloatArray, /) -> TrainTestPairs: ...


def split_rows(
    cv: int | Splitter | TrainTestPairs, values: FloatArray, usable: Mask, groups: NDArray[np.generic] | None
) -> list[Split]:
    """Each fold's training and test rows, counted among the usable ones. `cv` and `groups` count all the rows."""
    if isinstance(cv, int | numbers.Number | str) or cv is None:
        n_folds = check.integer(cv, "cv", least=2)
        if groups is None:
            return _consecutive(n_folds, int(usable.sum()))
        folds = fold_of_each_row(groups[usable], n_folds)
        return [(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(n_folds)]
    if groups is not None and not hasattr(cv, "split"):
        raise ValueError("groups cannot change the (train, test) pairs in cv. Leave out one of the two.")
    try:
        if not hasattr(cv, "split"):
            splits = _checked(cv, len(values))
        elif not usable.all() and (splits := _cut_usable_rows(cast(Splitter, cv), values, usable, groups)):
            return splits
        else:
            splits = _cut(cast(Splitter, cv), values, groups)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(f"{_EXPECTED}: {error}") from None
    position = np.cumsum(usable) - 1
    splits = [(position[train[usable[train]]], position[test[usable[test]]]) for train, test in splits]
    for fold, (_, test) in enumerate(splits):
        if not test.size:
            raise ValueError(f"Test fold {fold} of cv has no usable row. Leave it out, or pass a number of folds.")
    return splits


def stars_subsamples(
    samples: Samples, n_subsamples: int, seed: int | np.random.Generator, groups: NDArray[np.generic] | None
) -> list[Indices]:
    n, count = len(samples.values), check.integer(n_subsamples, "n_subsamples", least=2)
    # With gaps, it takes more rows to hold ten times the root of the effective number.
    size = int(min(10 * math.sqrt(n * (n / shared_rows(samples))), 0.8 * n))
    rng = np.random.default_rng(seed)
    if groups is not None:
        return subsamples_of_groups(groups, size, count, rng)
    return [np.sort(rng.choice(n, size, replace=False)) for _ in range(count)]


def _consecutive(n_folds: int, n: int) -> list[Split]:
    if n_folds > n:
        raise ValueError(f"cv={n_folds} needs at least {n_folds} samples, but X has {n} that can be used")
    return [(np.setdiff1d(np.arange(n), test), test) for test in np.array_split(np.arange(n), n_folds)]


def _cut(splitter: Splitter, values: FloatArray, groups: NDArray[np.generic] | None) -> list[Split]:
    return _checked(splitter.split(values, **({} if groups is None else {"groups": groups})), len(values))


def _cut_usable_rows(
    splitter: Splitter, values: FloatArray, usable: Mask, groups: NDArray[np.generic] | None
) -> list[Split]:
    """Nothing if the splitter is tied to the rows of X, as a PredefinedSplit is: then it fails on fewer rows,
    or gives the same indices for both."""
    try:
        splits = _cut(splitter, values[usable], None if groups is None else groups[usable])
    except (ValueError, IndexError):
        return []
    of_all = _cut(splitter, values, groups)
    same = len(splits) == len(of_all) and all(
        np.array_equal(np.concatenate(one), np.concatenate(other)) for one, other in zip(splits, of_all, strict=True)
    )
    return [] if same else splits


def _checked(pairs: TrainTestPairs, n: int) -> list[Split]:
    splits = [(_indices(train, n), _indices(test, n)) for train, test in pairs]
    if not splits:
        raise ValueError("it gave none")
    for fold, (train, test) in enumerate(splits):
        if (shared := np.intersect1d(train, test)).size:
            raise ValueError(f"fold {fold} has row {shared[0]} in both its training and its test part")
    return splits


def _indices(rows: ArrayLike, n: int) -> Indices:
    index = np.asarray(rows)
    if index.ndim != 1 or index.size == 0:
        raise ValueError("each part must be a non-empty list of rows")
    return np.arange(n)[index]
