"""The kinds of column that Arrow has, and the memory that reading each takes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .text import BYTES_FOR_A_LABEL

if TYPE_CHECKING:
    import pyarrow

# Arrow's table, the grid, and the copy of its variables.
_BYTES_FOR_A_CELL = 24
# Text is held in the file's decompressed page, in Arrow's array and in Python's string.
BYTES_FOR_A_STORED_BYTE = 3


def is_number(kind: pyarrow.DataType) -> bool:
    from pyarrow import types

    tests = (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal, types.is_null)
    return any(test(kind) for test in tests)


def is_dictionary(kind: pyarrow.DataType) -> bool:
    from pyarrow import types

    return bool(types.is_dictionary(kind))


def is_nested(kind: pyarrow.DataType) -> bool:
    """Whether a cell is a list or a record."""
    return bool(getattr(kind, "storage_type", kind).num_fields)


def table_bytes(schema: pyarrow.Schema, n_rows: int) -> int:
    """Without the characters of its text."""
    n_others = sum(not is_number(kind) for kind in schema.types)
    return n_rows * (_BYTES_FOR_A_CELL * len(schema) + BYTES_FOR_A_LABEL * n_others)
