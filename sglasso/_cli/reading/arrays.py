"""Matrices that programs save: NumPy's own files, and MatrixMarket."""

import io
import re
import warnings
import zipfile

import numpy as np

from ..._base.resources import require_memory
from ..._base.validation import FloatArray, real_array
from ..console import tell
from .cells import Cells
from .grid import Grid
from .layout import FOR_LINES, FOR_TEXT, Layout
from .numbers import without_codes
from .streams import ZIP, Source, members_of, unreadable_as

NPY = b"\x93NUMPY"
_MATRIX_MARKET = re.compile(rb"(\xef\xbb\xbf)?\s*%%?MatrixMarket", re.IGNORECASE)
# Its coordinates and value as they are read, and again once they are sorted.
_BYTES_FOR_AN_ENTRY = 40


def is_npz(source: Source) -> bool:
    with unreadable_as("zip file"):
        names = members_of(zipfile.ZipFile(source.stream))
    source.stream.seek(0)
    return all(name.endswith(".npy") for name in names)


def is_matrix_market(source: Source) -> bool:
    return bool(_MATRIX_MARKET.match(source.stream.peek()))


def read_matrix_market(source: Source, layout: Layout) -> FloatArray:
    """It may be sparse."""
    from scipy.io import mminfo, mmread

    layout.refuse("a MatrixMarket file", *FOR_TEXT, *FOR_LINES, "decimal", "sheet", "array", "answers")
    # SciPy takes only the exact mark.
    content = _MATRIX_MARKET.sub(b"%%MatrixMarket", source.seekable().stream.read(), count=1)
    with unreadable_as("MatrixMarket file"), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        n, p, n_entries, *_ = mminfo(io.BytesIO(content))
        require_memory(_BYTES_FOR_AN_ENTRY * (n_entries + n + p), "reading it")
        matrix = mmread(io.BytesIO(content))
    if layout.transpose is None and not layout.covariance:
        tell(f"its {n:,} rows are read as the samples. If they are genes, as from 10x Genomics, pass --transpose.")
    return matrix


def read_matrix(source: Source, layout: Layout) -> Grid:
    if is_matrix_market(source):
        values, names = _numbers(real_array(read_matrix_market(source, layout), "it"))
    else:
        values, names = _from_archive(source, layout.array) if source.starts_with(ZIP) else _from_npy(source)
    values = without_codes(values, Cells(layout.na))
    return Grid(values, names, {}, np.arange(1, len(values) + 1), is_bare_matrix=True)


def _from_npy(source: Source) -> tuple[FloatArray, list[str] | None]:
    require_memory(source.stream.seek(0, io.SEEK_END), "reading it")
    # NumPy 1.24 takes any buffered reader for a file on disk, which a decompressed copy is not.
    stream = source.stream.raw if isinstance(source.stream.raw, io.BytesIO) else source.stream
    stream.seek(0)
    with unreadable_as("NumPy file"):
        array = np.load(stream, allow_pickle=False)
    return _numbers(array)


def _from_archive(source: Source, wanted: str | None) -> tuple[FloatArray, list[str] | None]:
    with unreadable_as("NumPy file"):
        loaded = np.load(source.stream, allow_pickle=False)
        stored = [member.removesuffix(".npy") for member in members_of(loaded.zip)]
        needed = [name for name in stored if wanted in (None, name) or name == "names"]
        require_memory(sum(loaded.zip.getinfo(f"{name}.npy").file_size for name in needed), "reading it")
        arrays = {name: loaded[name] for name in needed}
    if wanted is None and "header" in arrays and "indptr" in arrays:
        raise ValueError("it is a saved solution, not data. Open it with sglasso.load.")
    if len(stored) == 1 and wanted in (None, *stored):
        return _numbers(arrays[stored[0]])
    if wanted is None:
        matrices = [name for name, array in arrays.items() if name != "names" and array.ndim == 2]
        wanted = matrices[0] if len(matrices) == 1 else None
    if wanted is None or wanted not in arrays:
        raise ValueError(f"it holds the arrays {', '.join(stored)}. Choose a matrix with --array.")
    values, names = _numbers(arrays[wanted])
    if (labels := arrays.get("names")) is not None:
        if labels.shape != values.shape[1:]:
            raise ValueError(f"its names have shape {labels.shape}, but {wanted} has {values.shape[1]} columns")
        names = [name.decode() if isinstance(name, bytes) else str(name) for name in labels.tolist()]
    return values, names


def _numbers(array: np.ndarray) -> tuple[FloatArray, list[str] | None]:
    if array.dtype.names and array.ndim == 1:
        return np.column_stack([real_array(array[name], name) for name in array.dtype.names]), list(array.dtype.names)
    if array.ndim != 2 or not array.size:
        raise ValueError(f"its array must be a non-empty matrix, but has shape {array.shape}")
    return real_array(array, "its array"), None
