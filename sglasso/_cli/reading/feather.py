"""The columns of a Feather file, which is Arrow's own format.

pyarrow tells a batch's size only by decompressing it. So the sizes are looked up here, in the FlatBuffers tables that
File.fbs and Message.fbs of the format define.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Collection, Iterator
from typing import IO, TYPE_CHECKING, NamedTuple

from ..._base.resources import require_memory
from .footprint import BYTES_FOR_A_STORED_BYTE, is_number, table_bytes
from .streams import Source, optional_module

if TYPE_CHECKING:
    import pyarrow

# The numbers of the fields that are needed, in each kind of table.
_FOOTER_DICTIONARIES, _FOOTER_BATCHES = 2, 3
_MESSAGE_HEADER = 2
_DICTIONARY_BATCH = 1
_BATCH_ROWS, _BATCH_BUFFERS, _BATCH_COMPRESSION = 0, 2, 3
# A message's offset, the length of its metadata, and that of its body; a buffer's offset in the body, and its length.
_BLOCK, _BUFFER = struct.Struct("<qi4xq"), struct.Struct("<qq")
# The file ends with the footer's length and "ARROW1".
_END = struct.Struct("<i6x")
_CONTINUATION = b"\xff\xff\xff\xff"


class FeatherColumns:
    def __init__(self, source: Source) -> None:
        self._file = optional_module("pyarrow", "Feather").ipc.open_file(source.stream)
        self.schema = self._file.schema
        sizes = list(_sizes(source.stream))
        self.n_rows = sum(size.n_rows for size in sizes)
        self._n_bytes = sum(size.n_bytes for size in sizes)

    def read(self, dropped: Collection[int]) -> dict[int, pyarrow.ChunkedArray]:
        """All of them, by position."""
        # The numbers are counted with the table.
        number_bytes = self.n_rows * sum(kind.bit_width // 8 for kind in self.schema.types if _has_width(kind))
        text_bytes = BYTES_FOR_A_STORED_BYTE * max(self._n_bytes - number_bytes, 0)
        require_memory(table_bytes(self.schema, self.n_rows) + text_bytes, "reading it")
        return dict(enumerate(self._file.read_all().columns))

    def lost_orders(self) -> set[int]:
        return set()


def _has_width(kind: pyarrow.DataType) -> bool:
    return is_number(kind) and kind != "null"


class _Size(NamedTuple):
    n_rows: int
    n_bytes: int  # after decompression


class _Table(NamedTuple):
    """A FlatBuffers table. It starts with the distance back to a list of where its fields are."""

    content: bytes
    start: int

    @classmethod
    def root(cls, content: bytes) -> _Table:
        return cls(content, struct.unpack_from("<I", content)[0])

    def has(self, field: int) -> bool:
        return self._offset(field) != 0

    def integer(self, field: int) -> int:
        return self._read("<q", self.start + self._offset(field)) if self.has(field) else 0

    def table(self, field: int) -> _Table:
        return _Table(self.content, self._target(field))

    def structs(self, field: int, layout: struct.Struct) -> list[tuple[int, ...]]:
        if not self.has(field):
            return []
        vector = self._target(field)
        count, first = self._read("<I", vector), vector + 4
        return list(layout.iter_unpack(self.content[first : first + count * layout.size]))

    def _read(self, layout: str, position: int) -> int:
        return struct.unpack_from(layout, self.content, position)[0]

    def _offset(self, field: int) -> int:
        """The list holds its own length and the table's, and then two bytes for each field."""
        offsets, entry = self.start - self._read("<i", self.start), 4 + 2 * field
        return self._read("<H", offsets + entry) if entry < self._read("<H", offsets) else 0

    def _target(self, field: int) -> int:
        position = self.start + self._offset(field)
        return position + self._read("<I", position)


def _sizes(stream: IO[bytes]) -> Iterator[_Size]:
    """Of each dictionary, which adds no rows, and of each batch."""
    end = stream.seek(-_END.size, io.SEEK_END)
    (length,) = _END.unpack(stream.read(_END.size))
    footer = _Table.root(_read_at(stream, end - length, length))
    for field in (_FOOTER_DICTIONARIES, _FOOTER_BATCHES):
        for offset, metadata_length, body_length in footer.structs(field, _BLOCK):
            # The message follows its own length.
            message = _read_at(stream, offset, metadata_length).removeprefix(_CONTINUATION)[4:]
            header = _Table.root(message).table(_MESSAGE_HEADER)
            batch = header if field == _FOOTER_BATCHES else header.table(_DICTIONARY_BATCH)
            n_rows = batch.integer(_BATCH_ROWS) if field == _FOOTER_BATCHES else 0
            if batch.has(_BATCH_COMPRESSION):
                yield _Size(n_rows, _decompressed_bytes(stream, offset + metadata_length, batch))
            else:
                yield _Size(n_rows, body_length)


def _decompressed_bytes(stream: IO[bytes], body: int, batch: _Table) -> int:
    """Each buffer starts with that size, or with -1 if it was left as it is."""
    total = 0
    for offset, length in batch.structs(_BATCH_BUFFERS, _BUFFER):
        if length:
            declared = int.from_bytes(_read_at(stream, body + offset, 8), "little", signed=True)
            total += max(declared, length)
    return total


def _read_at(stream: IO[bytes], position: int, length: int) -> bytes:
    stream.seek(position)
    return stream.read(length)
