"""The bytes of a file or of standard input, decompressed as they are read."""

import importlib
import io
import re
import sys
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import IO, NamedTuple, cast

from ..._base.resources import UNCHECKED_BYTES, require_memory

STANDARD_INPUT = Path("-")
ZIP = b"PK\x03\x04"
# The first bytes of each compressed format, and the module that opens it.
_COMPRESSED = {
    rb"\x1f\x8b": "gzip",
    rb"BZh\d1AY&SY": "bz2",
    rb"\xfd7zXZ\x00": "lzma",
}
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_PARTS_OF_A_WORKBOOK = {"[Content_Types].xml", "mimetype"}
# What Finder, Explorer and `zip -r` add to the files that were asked for.
_CLUTTER = re.compile(r".*/|__MACOSX/.*|(.*/)?(\._[^/]*|\.DS_Store|Thumbs\.db|desktop\.ini)")
# The floors of the extra [files]. Without that extra, another package may have brought an older version.
LEAST_VERSIONS = {"pyarrow": (14, 0, 1), "python_calamine": (0, 3), "chardet": (7, 2), "pyreadstat": (1, 3, 8)}


class Source(NamedTuple):
    stream: io.BufferedReader
    name: str
    # How much of the file has been read, from 0 to 1; always 1 for a pipe.
    share_read: Callable[[], float]

    def starts_with(self, *marks: bytes) -> bool:
        return self.stream.peek().startswith(marks)

    def require_memory(self, n_bytes: float) -> None:
        """For what has been read so far. Once that is a fair sample, the rest is taken to be like it."""
        if n_bytes > UNCHECKED_BYTES:
            require_memory(n_bytes / self.share_read(), "reading it")

    def seekable(self) -> "Source":
        """For the formats that have their index at the end."""
        if self.stream.seekable():
            return self
        copy = io.BytesIO()
        while copy.write(self.stream.read(2**22)):
            self.require_memory(copy.tell())
        copy.seek(0)
        return self._replace(stream=io.BufferedReader(copy))


class _Decompressed(io.RawIOBase):
    """Each decompressor has errors of its own, and pretends that it can seek."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        with unreadable_as("compressed file"):
            content = self._stream.read(len(buffer))
        buffer[: len(content)] = content
        return len(content)


@contextmanager
def opened(file: Path) -> Iterator[Source]:
    with ExitStack() as stack:
        raw = sys.stdin.buffer if file == STANDARD_INPUT else stack.enter_context(file.open("rb"))
        size = file.stat().st_size if file != STANDARD_INPUT and raw.seekable() else 0
        # A second buffer, because peeking at a pipe can show fewer bytes than tell the format.
        stream: io.BufferedReader = io.BufferedReader(cast("io.RawIOBase", raw))
        stack.callback(lambda: stream.closed or stream.detach())
        source = Source(stream, file.name, _share_of(raw, size))
        if source.starts_with(ZIP):
            source = _only_member(source.seekable(), stack)
        yield _decompressed(source, stack)


@contextmanager
def unreadable_as(kind: str) -> Iterator[None]:
    """Around another library's reader, whose errors have no common type."""
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        raise ValueError(f"it cannot be read as a {kind}: {error}") from None


def optional_module(name: str, purpose: str) -> ModuleType:
    """One that is too old counts as missing."""
    package = name.partition(".")[0]
    try:
        version = getattr(importlib.import_module(package), "__version__", None) or metadata.version(package)
        if tuple(map(int, re.findall(r"\d+", version))) < LEAST_VERSIONS[package]:
            raise ImportError(f"{package} {version} is too old")
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"reading {purpose} needs the extra [files]: {error}") from None


def members_of(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not _CLUTTER.fullmatch(name)]


def _share_of(stream: IO[bytes], size: int) -> Callable[[], float]:
    return lambda: min(stream.tell() / size, 1.0) if size else 1.0


def _decompressed(source: Source, stack: ExitStack) -> Source:
    if source.starts_with(_ZSTANDARD):
        stream = optional_module("pyarrow", "Zstandard").CompressedInputStream(source.stream, "zstd")
    elif modules := [module for mark, module in _COMPRESSED.items() if re.match(mark, source.stream.peek())]:
        stream = importlib.import_module(modules[0]).open(source.stream)
    else:
        return source
    return source._replace(stream=io.BufferedReader(_Decompressed(stack.enter_context(stream))))


def _only_member(source: Source, stack: ExitStack) -> Source:
    """The file inside a zip file. Workbooks and .npz files are zip files too, and stay whole."""
    with unreadable_as("zip file"):
        archive = stack.enter_context(zipfile.ZipFile(source.stream))
    names = members_of(archive)
    if not names:
        raise ValueError("it is a zip file with no file in it")
    if _PARTS_OF_A_WORKBOOK.intersection(names) or all(name.endswith(".npy") for name in names):
        source.stream.seek(0)
        return source
    if len(names) > 1:
        raise ValueError(f"it is a zip file of {len(names)} files, such as {names[0]}. Take out the one to read.")
    with unreadable_as("zip file"):
        member = stack.enter_context(archive.open(names[0]))
    share_read = _share_of(member, archive.getinfo(names[0]).file_size)
    return Source(io.BufferedReader(_Decompressed(member)), names[0], share_read)
