"""A sweep's results on disk. docs/formats.md describes the format.

Each run appends to a file of its own, so nothing is locked or shared. A record counts only if it is whole and
matches its checksum, so it is either all there or not there.
"""

import json
import os
import time
import uuid
import zlib
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from types import TracebackType
from typing import Any, TypeAlias

from .._base.errors import warn

Record: TypeAlias = dict[str, Any]

FORMAT, VERSION = "sglasso-sweep", 4
SUFFIX = ".journal"
_SYNC_SECONDS = 5.0
# A reader parses a line at once, which takes about ten times the memory of its rows in a table.
_LINE_ROWS = 1000


class Writer:
    """The file is created with the first record, so a run that has nothing to do leaves no trace."""

    def __init__(self, folder: Path, description: Record) -> None:
        self._path = folder / f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{uuid.uuid4().hex[:12]}{SUFFIX}"
        self._header = {
            "format": FORMAT,
            "version": VERSION,
            "sglasso": metadata.version("sglasso"),
            **description,
        }
        self._descriptor: int | None = None
        self._synced = time.monotonic()

    def append(self, record: Record) -> None:
        try:
            if self._descriptor is None:
                flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
                self._descriptor = os.open(self._path, flags, 0o666)
                _write_line(self._descriptor, self._header)
            for part in _in_lines(record):
                _write_line(self._descriptor, part)
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._descriptor)
                self._synced = time.monotonic()
        except OSError as error:
            advice = "what was written is safe; run again to resume"
            raise OSError(error.errno, f"{error.strerror} ({advice})", str(self._path)) from None

    def __enter__(self) -> "Writer":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._descriptor is not None:
            try:
                if not isinstance(error, OSError):
                    os.fsync(self._descriptor)
            finally:
                os.close(self._descriptor)


def _in_lines(record: Record) -> Iterator[Record]:
    """The rows of one replication stay together, so that it is either all there or not there."""
    replications, start = record["rows"]["replication"], 0
    while start < len(replications):
        stop = start + _LINE_ROWS
        while stop < len(replications) and replications[stop] == replications[stop - 1]:
            stop += 1
        yield record | {"rows": {name: values[start:stop] for name, values in record["rows"].items()}}
        start = stop


def _write_line(descriptor: int, record: Record) -> None:
    text = json.dumps(record, separators=(",", ":")).encode()
    line = b"%08x %s\n" % (zlib.crc32(text), text)
    while line:
        line = line[os.write(descriptor, line) :]


def _parse(line: bytes) -> Record | None:
    text = line[9:].rstrip(b"\r\n")
    return json.loads(text) if line.endswith(b"\n") and line[:9] == b"%08x " % zlib.crc32(text) else None


def headers(folder: Path) -> dict[Path, Record]:
    """Of each journal in the folder. One that was cut off before its first record is whole has none."""
    found = {}
    for path in sorted(folder.glob(f"*{SUFFIX}")):
        with path.open("rb") as stream:
            line = stream.readline()
        if not line.endswith(b"\n"):
            continue
        if (header := _parse(line)) is None or header.get("format") != FORMAT:
            raise ValueError(f"{path} is damaged or is not a sweep's journal. Move it away to have its part redone.")
        if header["version"] > VERSION:
            raise ValueError(f"{path} has format version {header['version']}, which needs a newer sglasso")
        found[path] = header
    return found


def records(path: Path, quiet: bool = False) -> Iterator[Record]:
    with path.open("rb") as stream:
        stream.readline()
        for number, line in enumerate(stream, 2):
            if (record := _parse(line)) is not None:
                yield record
            elif line.endswith(b"\n") and not quiet:
                warn(f"Line {number} of {path} is damaged and was skipped. Running the sweep again redoes it.")
