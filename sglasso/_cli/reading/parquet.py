"""The columns of a Parquet file, whose encodings can make a small file stand for a very large table."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from ..._base.categories import enum_categories
from ..._base.resources import UNCHECKED_BYTES, require_memory
from .footprint import BYTES_FOR_A_STORED_BYTE, is_dictionary, is_nested, is_number, table_bytes
from .streams import Source, optional_module

if TYPE_CHECKING:
    import pyarrow
    from pyarrow import parquet

# Text that is stored by its differences has no declared size, so it is read and counted this many rows at a time.
_BATCH_ROWS = 100


class ParquetColumns:
    def __init__(self, source: Source) -> None:
        self._stream = source.stream
        self._open = optional_module("pyarrow.parquet", "Parquet").ParquetFile
        file = self._open(self._stream)
        self.schema, self._metadata = file.schema_arrow, file.metadata
        self.n_rows: int = file.metadata.num_rows
        self._leaves = _leaves(self.schema)

    def read(self, dropped: Collection[int]) -> dict[int, pyarrow.ChunkedArray]:
        """By position. Nested columns are not read, nor are large columns of text that are dropped."""
        stored = {
            position: self._stored_bytes(position)
            for position in self._leaves
            if not is_number(self.schema.field(position).type)
        }
        unread = {position for position in dropped if stored.get(position, 0) > UNCHECKED_BYTES}
        others = [position for position in stored if position not in unread]
        text_bytes = BYTES_FOR_A_STORED_BYTE * sum(stored[position] for position in others)
        require_memory(table_bytes(self.schema, self.n_rows) + text_bytes, "reading it")

        text = [position for position in others if self._description(position).physical_type == "BYTE_ARRAY"]
        in_batches = {position for position in text if self._is_stored_by_differences(position)}
        # As a dictionary, a label that repeats is held once.
        # One that is a dictionary already would lose its mark of being ordered.
        plain = [position for position in text if not is_dictionary(self.schema.field(position).type)]
        as_dictionary = [self._leaves[position] for position in plain if position not in in_batches]
        file = self._open(self._stream, metadata=self._metadata, read_dictionary=as_dictionary)
        at_once = sorted(self._leaves.keys() - unread - in_batches)
        names = [self.schema.field(position).name for position in at_once]
        table = file.read(None if len(names) == len(self.schema) else names)
        columns = dict(zip(at_once, table.columns, strict=True))
        return columns | {position: _read_in_batches(file, self.schema.field(position)) for position in in_batches}

    def lost_orders(self) -> set[int]:
        """The columns of ordered categories whose order the file does not hold. Only a dictionary of text keeps it."""
        described = (self.schema.pandas_metadata or {}).get("columns", [])
        ordered_in_pandas = {each["name"] for each in described if (each.get("metadata") or {}).get("ordered")}
        lost = set()
        for position in self._leaves:
            field = self.schema.field(position)
            if is_dictionary(field.type) and field.type.ordered:
                has_dictionary = all(part.has_dictionary_page for part in self._parts(position))
                if not has_dictionary and enum_categories(field) is None:
                    lost.add(position)
            elif field.name in ordered_in_pandas:
                lost.add(position)
        return lost

    def _description(self, position: int) -> parquet.ColumnSchema:
        return self._metadata.schema.column(self._leaves[position])

    def _parts(self, position: int) -> list[parquet.ColumnChunkMetaData]:
        groups = map(self._metadata.row_group, range(self._metadata.num_row_groups))
        return [group.column(self._leaves[position]) for group in groups]

    def _stored_bytes(self, position: int) -> int:
        """After decompression. Cells of a fixed length are written out in full, even if the file holds them once."""
        stored = sum(part.total_uncompressed_size for part in self._parts(position))
        return max(stored, self.n_rows * self._description(position).length)

    def _is_stored_by_differences(self, position: int) -> bool:
        return any(encoding.startswith("DELTA") for part in self._parts(position) for encoding in part.encodings)


def _leaves(schema: pyarrow.Schema) -> dict[int, int]:
    """The number in the file of each column that is not nested. A nested one has a number for each of its members."""
    leaves, leaf = {}, 0
    for position, field in enumerate(schema):
        if not is_nested(field.type):
            leaves[position] = leaf
        leaf += _count_leaves(field.type)
    return leaves


def _count_leaves(kind: pyarrow.DataType) -> int:
    kind = getattr(kind, "storage_type", kind)
    return sum(_count_leaves(kind.field(member).type) for member in range(kind.num_fields)) or 1


def _read_in_batches(file: parquet.ParquetFile, field: pyarrow.Field) -> pyarrow.ChunkedArray:
    chunks, n_bytes = [], 0
    for batch in file.iter_batches(_BATCH_ROWS, columns=[field.name]):
        chunks.append(batch.column(0))
        n_bytes += batch.nbytes
        require_memory(BYTES_FOR_A_STORED_BYTE * n_bytes, f"reading the start of its column {field.name!r}")
    return optional_module("pyarrow", "Parquet").chunked_array(chunks, field.type)
