"""Matching a matrix to the variables by its labels. Every argument with a row and a column for each comes here.

pandas and `Frame` label both axes. polars and Arrow label only the columns, unless they hold pandas' index. Labels
that only count, as pandas gives to a bare array, are no labels. Whatever has none, or meets data that have none, goes
by position.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from typing import Any, TypeAlias, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from .categories import Categorical
from .dataframes import frame_columns, index_names
from .resources import require_memory
from .validation import ROUNDING_ASYMMETRY, Names, column_names, real_array

# For each variable, where a matrix has it. None stands for 0, 1, 2, ...
Order: TypeAlias = NDArray[np.intp] | None
_Matrix = TypeVar("_Matrix")

_BY_POSITION = "To go by position, pass a plain array."


class UnmatchedLabels(ValueError):
    """Labels that do not say which variable is which."""


@overload
def aligned(matrix: _Matrix, name: str, names: Names | None = None) -> _Matrix | NDArray[Any]: ...


@overload
def aligned(matrix: object, name: str, names: Names | None = None, *, values: NDArray[Any]) -> NDArray[Any]: ...


def aligned(matrix: object, name: str, names: Names | None = None, *, values: NDArray[Any] | None = None) -> object:
    """The matrix with both axes in the order of `names`, or without names in the order of its own columns.

    It comes back as it is if nothing moves, or if its shape is wrong, which is for the caller to say. `values` are
    its cells, if those have been read already, and then they come back in its place.
    """
    unmoved = matrix if values is None else values
    labels = labels_of(matrix)
    if labels is None or (names is not None and len(names) != len(labels)):
        return unmoved
    columns, rows = column_names(matrix) or (), row_labels(matrix, len(labels))
    order = variable_order(labels, names, name, may_be_default=True)
    row_order, are_rows_matched = _order_of_rows(rows, columns, name)
    is_doubtful = not are_rows_matched and (order is not None or _have_other_labels(rows, columns))
    if order is None and row_order is None and not is_doubtful:
        return unmoved

    cells = real_array(matrix, name) if values is None else values
    if cells.shape != (len(labels), len(labels)):
        return unmoved
    if is_doubtful:
        _require_symmetric(cells, name)
    order = np.arange(len(labels)) if order is None else order
    require_memory(cells.nbytes, f"A reordered copy of {name}")
    return cells[np.ix_(order if row_order is None else row_order[order], order)]


def labels_of(matrix: object) -> Names | None:
    """What a square matrix calls the variables: its columns' labels, or its rows' if only those are labelled."""
    columns = column_names(matrix)
    if not columns or not _only_count(columns):
        return columns or None
    rows = row_labels(matrix, len(columns))
    return columns if rows is None or _only_count(rows) or _only_count(rows, first=1) else rows


def variable_order(labels: Names | None, names: Names | None, name: str, may_be_default: bool = False) -> Order:
    """Where each of `names` is among as many `labels`, which belong to the argument `name`.

    `may_be_default` says that labels which only count may have been put there by a library, and not by the user.
    """
    if labels is None or names is None or go_by_position(labels, names):
        return None
    if may_be_default and _only_count(labels):
        raise UnmatchedLabels(
            f"{name} is labelled {labels[0]!r}, {labels[1]!r}, ..., as by default, and the variables have those names "
            f"in another order. To go by name, put both its axes in the variables' order. {_BY_POSITION}"
        )
    return _positions(labels, names, name, "the variables")


def go_by_position(labels: Names, names: Names) -> bool:
    """Whether they are in the same order, or one side only counts and so says nothing about the other."""
    if labels == names or _texts(labels) == _texts(names):
        return True
    return (_only_count(labels) or _only_count(names)) and set(_texts(labels)) != set(_texts(names))


def require_one_order(matrices: Mapping[str, object], names: Names | None) -> None:
    """Where the variables have no names, labelled matrices go by position, which cannot be right in two orders."""
    if names is not None and not _only_count(names):
        return
    first: tuple[str, Names] | None = None
    for name, matrix in matrices.items():
        labels = labels_of(matrix)
        if labels is None or _only_count(labels) or (names is not None and not go_by_position(labels, names)):
            continue
        first = first or (name, labels)
        if _contradict(labels, first[1]):
            raise UnmatchedLabels(
                f"{first[0]} and {name} have their labels in different orders, and the variables have no names to "
                "match them to. Name the variables, or put both in their order."
            )


def row_labels(matrix: object, size: int) -> Names | None:
    if levels := index_names(matrix):
        rows = _stored_index(matrix, list(levels))
    else:
        index = getattr(matrix, "index", None)
        # In a library without row labels, this may be a method.
        rows = tuple(index) if isinstance(index, Collection) else ()
    return rows if len(rows) == size else None


def _stored_index(table: object, levels: list[Hashable]) -> Names:
    """pandas' index, from the columns in which another library holds it."""
    columns = (frame_columns(table, levels) or {}).values()
    each = [column.tolist() if isinstance(column, Categorical) else column for column in columns]
    return tuple(each[0]) if len(each) == 1 else tuple(zip(*each, strict=True))


def _texts(labels: Names) -> list[str]:
    """A CSV file gives numbers back as numbers in the index, but as text in the header."""
    return [str(label) for label in labels]


def _only_count(labels: Names, first: int = 0) -> bool:
    """As pandas and polars label a bare array."""
    return all(str(label) in (str(j), f"column_{j}") for j, label in enumerate(labels, first))


def _order_of_rows(rows: Names | None, columns: Names, name: str) -> tuple[Order, bool]:
    """Where each column's row is, and whether the labels say so. If not, the rows are taken to follow the columns."""
    if rows is None:
        return None, False
    if rows == columns or _texts(rows) == _texts(columns):
        return None, True
    if _only_count(rows) or _only_count(columns):
        return None, False
    is_permuted = sorted(_texts(rows)) == sorted(_texts(columns))
    if is_permuted or (_contradict(rows, columns) and not _only_count(rows, first=1)):
        return _positions(rows, columns, f"The index of {name}", "its columns"), True
    return None, False


def _have_other_labels(rows: Names | None, columns: Names) -> bool:
    """For rows that were not matched: whether their labels could mean another order than the columns'."""
    if rows is None:
        return False
    if set(_texts(rows)) == set(_texts(columns)):
        return True
    return not any(_only_count(labels, first) for labels in (rows, columns) for first in (0, 1))


def _contradict(labels: Names, others: Names) -> bool:
    """Whether some place has two different labels that both sides know."""
    shared = set(_texts(labels)) & set(_texts(others))
    pairs = zip(_texts(labels), _texts(others), strict=False)
    return any(one != other and one in shared and other in shared for one, other in pairs)


def _positions(labels: Names, wanted: Names, subject: str, target: str) -> NDArray[np.intp]:
    keys, wanted_keys = list(labels), list(wanted)
    if set(keys) != set(wanted_keys):
        keys, wanted_keys = list(_texts(labels)), list(_texts(wanted))
    uses, wanted_uses = Counter(keys), Counter(wanted_keys)
    for label, key in zip(labels, keys, strict=True):
        if key not in wanted_uses:
            raise UnmatchedLabels(f"{subject} has the label {label!r}, which is not among {target}. {_BY_POSITION}")
        if uses[key] > 1 or wanted_uses[key] > 1:
            raise UnmatchedLabels(
                f"{subject} is not in the order of {target}, and cannot be matched, because the name {label!r} is "
                f"repeated. {_BY_POSITION}"
            )
    position = {key: index for index, key in enumerate(keys)}
    return np.array([position[key] for key in wanted_keys], dtype=np.intp)


def _require_symmetric(cells: NDArray[Any], name: str) -> None:
    """Symmetry is the only sign that rows which cannot be matched follow the columns."""
    numbers = real_array(cells, name)
    with np.errstate(invalid="ignore", over="ignore"):  # The caller refuses what is not finite.
        is_asymmetric = np.abs(numbers - numbers.T).max() > 2 * ROUNDING_ASYMMETRY * np.abs(numbers).max()
    if is_asymmetric:
        raise UnmatchedLabels(
            f"{name} must be symmetric, or have the variables' names on both axes: its labels do not say which row "
            "belongs to which column"
        )
