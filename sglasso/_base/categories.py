"""Categorical columns of pandas, polars and Arrow, and the numbers that stand for their categories."""

from __future__ import annotations

import sys
from collections.abc import Collection, Hashable
from decimal import Decimal
from itertools import pairwise
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pyarrow

# Where polars writes an Enum's categories among the metadata of an Arrow field, in its later and earlier releases.
_ENUM_KEYS = (b"_PL_ENUM_VALUES2", b"_PL_ENUM_VALUES")


class Categorical(NamedTuple):
    codes: NDArray[np.integer]  # each cell's position among the categories, or -1 if it is missing
    categories: list[Any]
    is_ordered: bool

    @property
    def has_numeric_categories(self) -> bool:
        return all(isinstance(category, Real | Decimal | np.bool_) for category in self.categories)

    @property
    def counts_by_position(self) -> bool:
        """Ordered categories count as 0, 1, 2, ... Numbers keep their values, unless those contradict the order."""
        return self.is_ordered and not (self.has_numeric_categories and _rises(self.categories))

    def numbers(self) -> NDArray[np.float64]:
        """A TypeError says what the column is, if it has no numbers."""
        if self.counts_by_position:
            values = [float(position) for position in range(len(self.categories))]
        elif self.has_numeric_categories:
            values = [float(category) for category in self.categories]
        else:
            raise TypeError(
                f"categorical with no order, and holds {self.categories[0]!r}. If its categories have one, declare it "
                "(ordered=True in pandas and Arrow, an Enum in polars). Otherwise drop it"
            )
        return np.array([*values, np.nan])[self.codes]

    def tolist(self) -> list[Any]:
        """With None for a missing cell."""
        cells = [*self.categories, None]
        return [cells[code] for code in self.codes.tolist()]

    def without(self, unwanted: Collection[Hashable]) -> Categorical:
        """The cells of those categories become missing."""
        kept = [category for category in self.categories if category not in unwanted]
        return Categorical(_positions(self.categories, kept)[self.codes], kept, self.is_ordered)


def as_categorical(column: Any) -> Categorical | None:  # noqa: ANN401 (a column of any library)
    """None for any other kind of column. It raises TypeError if the column contradicts its own order."""
    pandas, polars, arrow = map(sys.modules.get, ("pandas", "polars", "pyarrow"))
    dtype = getattr(column, "dtype", None)
    if pandas and isinstance(dtype, pandas.CategoricalDtype):
        cells = pandas.Categorical(column)
        return Categorical(cells.codes, cells.categories.tolist(), bool(cells.ordered))
    if polars and isinstance(column, polars.Series) and dtype in (polars.Enum, polars.Categorical):
        is_ordered = dtype == polars.Enum
        if not is_ordered:
            column = column.cast(polars.String)
            column = column.cast(polars.Enum(column.drop_nulls().unique(maintain_order=True)))
        codes = column.to_physical().cast(polars.Int64).fill_null(-1).to_numpy()
        return Categorical(codes, column.dtype.categories.to_list(), is_ordered)
    if arrow and hasattr(dtype, "pyarrow_dtype"):  # pandas on Arrow
        column = arrow.array(column)
    if arrow and isinstance(column, arrow.Array | arrow.ChunkedArray):
        return from_arrow(column, arrow.field("", column.type))
    return None


def from_arrow(column: pyarrow.Array | pyarrow.ChunkedArray, field: pyarrow.Field) -> Categorical | None:
    """Each chunk of a column has a dictionary of its own."""
    if not sys.modules["pyarrow"].types.is_dictionary(column.type):
        return None
    chunks = getattr(column, "chunks", [column])
    dictionaries = [chunk.dictionary.to_pylist() for chunk in chunks]
    categories = enum_categories(field)
    is_ordered = categories is not None or column.type.ordered
    if categories is None:
        categories = _merged(dictionaries, is_ordered)
    codes = [np.empty(0, np.intp)]
    for chunk, dictionary in zip(chunks, dictionaries, strict=True):
        own_codes = chunk.indices.cast("int64").fill_null(-1).to_numpy()
        codes.append(_positions(dictionary, categories)[own_codes])
    return Categorical(np.concatenate(codes), categories, is_ordered)


def enum_categories(field: pyarrow.Field) -> list[str] | None:
    """Of an Enum that polars wrote, whose dictionaries may be in any order. They are stored as b"2;no3;yes"."""
    metadata = field.metadata or {}
    stored = next((metadata[key] for key in _ENUM_KEYS if key in metadata), None)
    if stored is None:
        return None
    categories, start = [], 0
    while start < len(stored):
        separator = stored.index(b";", start)
        end = separator + 1 + abs(int(stored[start:separator]))
        categories.append(stored[separator + 1 : end].decode())
        start = end
    return categories


def _merged(dictionaries: list[list[Any]], is_ordered: bool) -> list[Any]:
    """If they are ordered, the longest must hold the categories of the others, in the same order."""
    dictionaries = [[category for category in each if category is not None] for each in dictionaries]
    longest = max(dictionaries, key=len, default=[])
    if not is_ordered:
        return list(dict.fromkeys(category for each in dictionaries for category in each))
    for each in dictionaries:
        if not _rises([-1, *_positions(each, longest)[:-1]]):
            raise TypeError(f"categorical, in parts whose orders differ: {longest[:10]} and {each[:10]}")
    return longest


def _positions(own: list[Any], categories: list[Any]) -> NDArray[np.intp]:
    """Where each of `own` is among `categories`, or -1. One more -1 follows, for the code of a missing cell."""
    position_of = {category: position for position, category in enumerate(categories)}
    return np.array([position_of.get(category, -1) for category in own] + [-1], dtype=np.intp)


def _rises(values: list[Any]) -> bool:
    return all(earlier < later for earlier, later in pairwise(values))
