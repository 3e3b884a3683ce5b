"""The `zeros` argument: which entries are forced to zero."""

from collections import Counter
from collections.abc import Collection, Hashable
from numbers import Integral, Number
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base import validation as check
from .._base.dataframes import index_names, variables_of
from .._base.labels import aligned
from .._base.resources import require_memory
from .._base.validation import FloatArray, Names

Zeros: TypeAlias = ArrayLike | Collection[tuple[Hashable, Hashable]]


def zero_mask(zeros: Zeros, p: int, names: Names | None = None) -> NDArray[np.bool_]:
    """A symmetric mask from a boolean matrix, or from pairs of indices or of names."""
    expected = f"zeros must be a boolean matrix of shape {(p, p)} or a list of (i, j) index pairs, or pairs of names"
    table = zeros
    if index_names(table):
        zeros = cast(Zeros, variables_of(table))
    pairs = _pairs_with_names(zeros, p, names)
    try:
        given = np.asarray(list(zeros) if isinstance(zeros, set | frozenset) else zeros) if pairs is None else pairs
    except (TypeError, ValueError):
        raise ValueError(expected) from None
    require_memory(p * p, f"The forced zeros of {p:,} variables")
    mask = np.zeros((p, p), dtype=bool)
    if given.dtype.kind in "iu" and given.shape[1:] == (2,):
        check.require_all((given >= 0) & (given < p), cast(FloatArray, given), "zeros", f"indices from 0 to {p - 1}")
        mask[given[:, 0], given[:, 1]] = True
    elif given.shape == (p, p) and (given.dtype == bool or np.isin(given, (0, 1)).all()):
        mask[:] = aligned(table, "zeros", names, values=given)
    elif given.size:
        raise ValueError(f"{expected}, but it has shape {given.shape} and type {given.dtype}")
    if mask.diagonal().any():
        j = int(mask.diagonal().argmax())
        label = j if pairs is None or names is None else names[j]
        raise ValueError(f"zeros includes {(label, label)}, but a positive definite diagonal cannot be zero")
    _core.symmetrize_mask(mask)
    return mask


def _pairs_with_names(zeros: object, p: int, names: Names | None) -> NDArray[np.intp] | None:
    """The indices of pairs in which some label is a name. None if `zeros` is anything else."""
    rows = np.asarray(zeros) if hasattr(zeros, "__array__") else zeros
    if not isinstance(rows, Collection) or (isinstance(rows, np.ndarray) and rows.shape[1:] != (2,)):
        return None
    if not all(isinstance(row, tuple | list | np.ndarray) and len(row) == 2 for row in rows):
        return None
    labels = [label for row in rows for label in row]
    # Where an integer could be either, it is an index.
    indices_are_names = any(isinstance(name, Integral) and 0 <= int(name) < p for name in names or ())
    position = {name: index for index, name in enumerate(names or ())}

    def is_name(label: object) -> bool:
        return not isinstance(label, Number | np.bool_) or (not indices_are_names and label in position)

    if not all(isinstance(label, Hashable) for label in labels) or not any(map(is_name, labels)):
        return None
    counts = Counter(names)
    for label in labels:
        if (is_name(label) or not isinstance(label, Integral)) and counts[label] != 1:
            fault = f"{counts[label] or 'no'} columns have that name" if names else "the variables have no names"
            raise ValueError(f"zeros includes {str(label)!r}, but {fault}. Pairs of indices always work.")
    return np.array([position[label] if is_name(label) else label for label in labels], np.intp).reshape(-1, 2)
