"""Opening a data file by what it holds, whatever it is called."""

import io
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._base.resources import format_bytes, require_memory
from .._base.validation import FloatArray, real_array
from .._data.frame import Frame
from .console import tell
from .table import read_table
from .text import Layout

TEXT_LIMIT = 100 * 10**6
ARRAY_LIMIT = 8 * 10**9


def read_matrix(file: Path, layout: Layout, array: str | None) -> FloatArray | Frame:
    """A float matrix, as a Frame if its columns have names."""
    try:
        with file.open("rb") as stream:
            if stream.peek(6).startswith((b"\x93NUMPY", b"PK")):
                if layout != Layout(covariance=layout.covariance):
                    raise ValueError("the options for reading text do not apply to a NumPy file")
                values, names = _read_numpy(stream if stream.seekable() else io.BytesIO(stream.read()), array)
            elif file.suffix.lower() in (".npy", ".npz") or array is not None:
                raise ValueError("it is not a NumPy file")
            else:
                _require_at_most(file.stat().st_size, TEXT_LIMIT, "text")
                content = stream.read(TEXT_LIMIT + 1)
                _require_at_most(len(content), TEXT_LIMIT, "text")
                require_memory(20 * len(content), f"Reading {file}")
                values, names = read_table(content, layout)
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{file}: {error}") from None
    return values if names is None else Frame(values, _distinct(names), tuple(range(len(values))))


def _require_at_most(size: int, limit: int, kind: str) -> None:
    if size > limit:
        advice = "Save it as .npy." if kind == "text" else "Use sglasso.fit in Python."
        raise ValueError(f"it is over the limit of {format_bytes(limit)} for {kind}. {advice}")


def _read_numpy(stream: BinaryIO, wanted: str | None) -> tuple[FloatArray, list[str] | None]:
    is_archive = stream.read(2) == b"PK"
    size = stream.seek(0, io.SEEK_END)
    if is_archive:
        members = zipfile.ZipFile(stream).infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            raise ValueError("it is a zip file or a workbook, not an .npz file. Save the data as CSV.")
        size = sum(member.file_size for member in members)
    _require_at_most(size, ARRAY_LIMIT, "arrays")
    require_memory(size, "Reading the arrays")
    stream.seek(0)
    loaded = np.load(stream, allow_pickle=False)
    if not is_archive:
        return _numbers(loaded)

    if wanted is None and "header" in loaded.files and "indptr" in loaded.files:
        raise ValueError("it is a saved solution, not data. Open it with sglasso.load.")
    if wanted is None:
        matrices = [name for name in loaded.files if name != "names" and loaded[name].ndim == 2]
        wanted = matrices[0] if len(matrices) == 1 else None
    if wanted not in loaded.files:
        raise ValueError(f"it holds the arrays {', '.join(loaded.files)}. Choose a matrix with --array.")
    values, names = _numbers(loaded[wanted])
    if "names" in loaded.files:
        labels = loaded["names"]
        if labels.shape != values.shape[1:]:
            raise ValueError(f"its names have shape {labels.shape}, but {wanted} has {values.shape[1]} columns")
        names = [name.decode() if isinstance(name, bytes) else str(name) for name in labels.tolist()]
    return values, names


def _numbers(array: np.ndarray) -> tuple[FloatArray, list[str] | None]:
    if array.dtype.names and array.ndim == 1:
        return np.column_stack([real_array(array[name], name) for name in array.dtype.names]), list(array.dtype.names)
    if array.ndim != 2:
        raise ValueError(f"its array must be a matrix, but has shape {array.shape}")
    return real_array(array, "its array"), None


def _distinct(names: list[str]) -> tuple[str, ...]:
    """Edges are written by name, so a repeated name gets its column number."""
    counts = Counter(names)
    if len(counts) == len(names):
        return tuple(names)
    tell(f"names such as {counts.most_common(1)[0][0]!r} are repeated, and get their column's number")
    return _distinct([f"{name} [{number}]" if counts[name] > 1 else name for number, name in enumerate(names, 1)])
