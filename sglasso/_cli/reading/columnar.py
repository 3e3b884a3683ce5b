"""Parquet and Feather files, whose columns have names and types."""

from __future__ import annotations

from textwrap import shorten
from typing import TYPE_CHECKING

import numpy as np

from ..._base.categories import Categorical, enum_categories, from_arrow
from ..._base.dataframes import index_among
from ..._base.validation import FloatArray
from ..console import tell
from .cells import Cells
from .choosing import left_out
from .feather import FeatherColumns
from .footprint import is_dictionary, is_nested, is_number
from .grid import Grid, Row, describe_column, find_column
from .header import SAMPLE_ROWS
from .layout import Layout
from .numbers import NumberParser, without_codes
from .parquet import ParquetColumns
from .streams import Source, optional_module, unreadable_as

if TYPE_CHECKING:
    import pyarrow

# The first page's header follows the mark, and tells it from text that starts with the gene PAR1.
PARQUET, FEATHER = b"PAR1\x15", b"ARROW1\0\0"
_KIND = "Parquet or Feather file"


def read_columnar(source: Source, layout: Layout) -> Grid:
    optional_module("pyarrow", "Parquet or Feather")
    with unreadable_as(_KIND):
        file = ParquetColumns(source) if source.starts_with(PARQUET) else FeatherColumns(source)
        index = index_among(file.schema.names, file.schema.pandas_metadata)
    if not file.n_rows:
        raise ValueError("it has no rows of numbers")
    # pandas stores its index last, where a text file has it first. This lists each column's place in the file.
    fields = list(file.schema)
    places = sorted(range(len(fields)), key=lambda place: fields[place].name not in index)
    names = ["" if fields[place].name.startswith("__index_level_") else fields[place].name for place in places]

    def positions(*wanted: str | None) -> set[int]:
        found = (find_column(name, names, len(names)) for name in wanted if name is not None)
        return {position for position in found if position is not None}

    identifiers = positions(layout.unit, layout.groups, layout.by)
    # The first column may hold the rows' names, which --columns does not leave out.
    dropped = left_out(layout, names, len(names)) - identifiers - ({0} if layout.columns else set())
    aside = dropped | identifiers | set(range(max(len(index), layout.index_columns or 0)))
    with unreadable_as(_KIND):
        columns = file.read({places[position] for position in dropped})
        lost_orders = file.lost_orders()

    cells, values, text = Cells(layout.na), np.full((file.n_rows, len(names)), np.nan, order="F"), {}
    for position, place in enumerate(places):
        field, column, where = fields[place], columns.pop(place, None), describe_column(position, names)
        content: FloatArray | list[str]
        if column is None or is_nested(field.type):
            if position in identifiers:
                raise ValueError(f"{where} holds lists or records, which cannot identify a row")
            content = [f"{field.type} {row}" for row in range(1, file.n_rows + 1)]
        elif is_number(field.type) and field.name not in index:
            content = without_codes(column.cast("float64", safe=False).to_numpy().copy(), cells)
        elif position in aside:
            content = _labels(column)
        elif place not in lost_orders and (categorical := _as_variable(column, field, where, layout)):
            content = categorical.numbers()
        else:
            content = _labels_or_numbers(_labels(column), where, cells, layout)
        if place in lost_orders and position not in aside:
            tell(f"warning: {where} was of ordered categories, but the file does not hold their order. Feather would.")
        if isinstance(content, list):
            text[position] = content
        else:
            values[:, position] = content
    return Grid(values, names, text, np.arange(1, len(values) + 1))


def _as_variable(column: pyarrow.ChunkedArray, field: pyarrow.Field, where: str, layout: Layout) -> Categorical | None:
    """A column of ordered categories, without those that --na names. A category such as "none" is an answer."""
    if not (is_dictionary(field.type) and field.type.ordered) and enum_categories(field) is None:
        return None
    try:
        categorical = from_arrow(column, field)
    except TypeError as error:
        raise ValueError(f"{where} is {error}") from None
    if categorical is None:
        return None
    # Where no category repeats, they are the rows' names.
    if not categorical.has_numeric_categories and len(np.unique(categorical.codes)) == len(categorical.codes):
        return None
    missing = {_spelling(text) for text in layout.na}
    categorical = categorical.without([each for each in categorical.categories if _spelling(each) in missing])
    if categorical.counts_by_position:
        order = " < ".join(map(str, categorical.categories))
        tell(f"{where} counts from 0 by the order of its categories: {shorten(order, 100, placeholder=' ...')}")
    return categorical


def _spelling(category: object) -> str:
    """--na=9 also covers 9.0."""
    return str(category).strip().lower().removesuffix(".0")


def _labels(column: pyarrow.ChunkedArray) -> list[str]:
    """A label that repeats is held once, as it may be in the file."""
    distinct: dict[str, str] = {}

    def label_of(cell: pyarrow.Scalar) -> str:
        label = str(cell.as_py()).strip() if cell.is_valid else ""
        return distinct.setdefault(label, label)

    labels: list[str] = []
    for chunk in column.chunks:
        if is_dictionary(chunk.type):
            categories = [*map(label_of, chunk.dictionary), ""]
            labels += (categories[code] for code in chunk.indices.cast("int64").fill_null(-1).to_numpy())
        else:
            labels += map(label_of, chunk)
    return labels


def _labels_or_numbers(labels: list[str], where: str, cells: Cells, layout: Layout) -> FloatArray | list[str]:
    if any(map(cells.is_text, labels[:SAMPLE_ROWS])):
        return labels
    parser = NumberParser(cells, ",", layout.decimal, [where], [False])
    return parser.parse([Row(row, [cell]) for row, cell in enumerate(labels, 1)])[0][:, 0]
