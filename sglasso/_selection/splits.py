"""The `cv` argument of `select`, as training and test rows."""

import numbers
from collections.abc import Iterable
from typing import Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.validation import FloatArray
from .._data.samples import Indices, Mask

Split: TypeAlias = tuple[Indices, Indices]
TrainTestPairs: TypeAlias = Iterable[tuple[ArrayLike, ArrayLike]]

_EXPECTED = "cv must be a number of folds, a splitter, or (train, test) pairs of row indices"


class Splitter(Protocol):
    def split(self, X: FloatArray, /) -> TrainTestPairs: ...


def split_rows(cv: int | Splitter | TrainTestPairs, values: FloatArray, usable: Mask) -> list[Split]:
    """Each fold's training and test rows, counted among the usable ones. Indices in `cv` count all the rows."""
    if isinstance(cv, int | numbers.Number | str) or cv is None:
        return _consecutive(check.integer(cv, "cv", least=2), int(usable.sum()))
    try:
        if not hasattr(cv, "split"):
            splits = _checked(cv, len(values))
        elif not usable.all() and (splits := _cut_usable_rows(cast(Splitter, cv), values, usable)):
            return splits
        else:
            splits = _checked(cv.split(values), len(values))
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(f"{_EXPECTED}: {error}") from None
    position = np.cumsum(usable) - 1
    splits = [(position[train[usable[train]]], position[test[usable[test]]]) for train, test in splits]
    for fold, (_, test) in enumerate(splits):
        if not test.size:
            raise ValueError(f"Test fold {fold} of cv has no usable row. Leave it out, or pass a number of folds.")
    return splits


def _consecutive(n_folds: int, n: int) -> list[Split]:
    if n_folds > n:
        raise ValueError(f"cv={n_folds} needs at least {n_folds} samples, but X has {n} that can be used")
    return [(np.setdiff1d(np.arange(n), test), test) for test in np.array_split(np.arange(n), n_folds)]


def _cut_usable_rows(splitter: Splitter, values: FloatArray, usable: Mask) -> list[Split]:
    """Nothing if the splitter is tied to the rows of X, as a PredefinedSplit is: then it fails on fewer rows,
    or gives the same indices for both."""
    try:
        splits = _checked(splitter.split(values[usable]), int(usable.sum()))
    except (ValueError, IndexError):
        return []
    of_all = _checked(splitter.split(values), len(values))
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
