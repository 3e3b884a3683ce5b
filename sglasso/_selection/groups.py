"""The `groups` argument: rows that belong together, such as one subject's, stay together."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._data.samples import Indices


def checked_groups(groups: ArrayLike, n: int) -> NDArray[np.generic]:
    labels = np.asarray(groups)
    if labels.shape != (n,):
        raise ValueError(f"groups must have one label for each of the {n:,} rows of X, but its shape is {labels.shape}")
    # NumPy turns a NaN among strings into the text "nan".
    for row, label in enumerate(groups if isinstance(groups, list | tuple) else labels):
        if is_missing_label(label):
            raise ValueError(f"groups[{row}] is missing. Give the row a label, or drop it.")
    return labels


def is_missing_label(label: object) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA has no truth value.
        return True


def group_numbers(labels: NDArray[np.generic]) -> Indices:
    """In the order of their first rows."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels.tolist()])


def fold_of_each_row(labels: NDArray[np.generic], n_folds: int) -> Indices:
    """From the largest group down, each joins the fold that has the fewest rows so far."""
    numbers = group_numbers(labels)
    sizes = np.bincount(numbers)
    if len(sizes) < n_folds:
        raise ValueError(f"cv={n_folds} needs at least {n_folds} groups, but there are {len(sizes)} that can be used")
    folds, totals = np.empty(len(sizes), np.intp), np.zeros(n_folds, np.intp)
    for group in np.argsort(-sizes, kind="stable"):
        folds[group] = totals.argmin()
        totals[folds[group]] += sizes[group]
    return folds[numbers]


def subsamples_of_groups(labels: NDArray[np.generic], size: int, count: int, rng: np.random.Generator) -> list[Indices]:
    """Each has as many whole groups as hold `size` rows on average, and never all of them."""
    numbers = group_numbers(labels)
    if (n_groups := int(numbers.max()) + 1) < 2:
        raise ValueError("StARS needs at least 2 groups to subsample, but there is 1 that can be used")
    taken = min(max(round(n_groups * size / len(numbers)), 1), n_groups - 1)
    return [np.flatnonzero(np.isin(numbers, rng.choice(n_groups, taken, replace=False))) for _ in range(count)]
