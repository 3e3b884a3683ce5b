"""Parquet and Feather files, whose columns have names and types."""

import numpy as np

from ..._base.resources import require_memory
from .cells import Cells
from .grid import Grid, Row, describe_column
from .header import SAMPLE_ROWS
from .layout import Layout
from .numbers import NumberParser, without_codes
from .streams import Source, optional_module, unreadable_as

# The first page's header follows the mark, and tells it from text that starts with the gene PAR1.
PARQUET, FEATHER = b"PAR1\x15", b"ARROW1\0\0"
# Arrow's table, the grid, and the copy of its variables.
_BYTES_FOR_A_CELL = 24


def read_columnar(source: Source, layout: Layout) -> Grid:
    arrow = optional_module("pyarrow", "Parquet or Feather")
    with unreadable_as("Parquet or Feather file"):
        if source.starts_with(PARQUET):
            file = optional_module("pyarrow.parquet", "Parquet").ParquetFile(source.stream)
            require_memory(_BYTES_FOR_A_CELL * file.metadata.num_rows * file.metadata.num_columns, "reading it")
            table = file.read()
        else:
            file = arrow.ipc.open_file(source.stream)
            n_rows = file.num_record_batches and file.num_record_batches * file.get_batch(0).num_rows
            require_memory(_BYTES_FOR_A_CELL * n_rows * len(file.schema), "reading it")
            table = file.read_all()
    if not table.num_rows:
        raise ValueError("it has no rows of numbers")
    # pandas stores its index last, where a text file has it first.
    index = [name for name in (table.schema.pandas_metadata or {}).get("index_columns", []) if isinstance(name, str)]
    columns = sorted(zip(table.column_names, table.columns, strict=True), key=lambda pair: pair[0] not in index)
    names = ["" if name.startswith("__index_level_") else name for name, _ in columns]

    kinds = [getattr(arrow.types, f"is_{kind}") for kind in ("floating", "integer", "boolean", "decimal", "null")]
    cells, values, text = Cells(layout.na), np.full(table.shape, np.nan, order="F"), {}
    for position, (name, column) in enumerate(columns):
        if name not in index and any(is_kind(column.type) for is_kind in kinds):
            values[:, position] = column.cast(arrow.float64(), safe=False).to_numpy()
            continue
        labels = ["" if cell is None else str(cell).strip() for cell in column.to_pylist()]
        sample = labels[:SAMPLE_ROWS]
        if name in (*index, *layout.drop, layout.unit, layout.groups) or any(map(cells.is_text, sample)):
            text[position] = labels
        else:
            parser = NumberParser(cells, ",", layout.decimal, [describe_column(position, names)], [False])
            values[:, position] = parser.parse([Row(row, [cell]) for row, cell in enumerate(labels, 1)])[0][:, 0]
    return Grid(without_codes(values, cells), names, text, np.arange(1, len(values) + 1))
