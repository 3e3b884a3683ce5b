"""NumPy's own files."""

import io
import zipfile

import numpy as np

from ..._base.resources import require_memory
from ..._base.validation import FloatArray, real_array
from .cells import Cells
from .grid import Grid
from .layout import Layout
from .numbers import without_codes
from .streams import ZIP, Source, unreadable_as

NPY = b"\x93NUMPY"


def is_npz(source: Source) -> bool:
    with unreadable_as("zip file"):
        names = zipfile.ZipFile(source.stream).namelist()
    source.stream.seek(0)
    return all(name.endswith(".npy") for name in names)


def read_numpy(source: Source, layout: Layout) -> Grid:
    values, names = _from_archive(source, layout.array) if source.starts_with(ZIP) else _from_npy(source)
    values = without_codes(values, Cells(layout.na))
    return Grid(values, names, {}, np.arange(1, len(values) + 1), is_bare_matrix=True)


def _from_npy(source: Source) -> tuple[FloatArray, list[str] | None]:
    require_memory(source.stream.seek(0, io.SEEK_END), "reading it")
    source.stream.seek(0)
    with unreadable_as("NumPy file"):
        array = np.load(source.stream, allow_pickle=False)
    return _numbers(array)


def _from_archive(source: Source, wanted: str | None) -> tuple[FloatArray, list[str] | None]:
    with unreadable_as("NumPy file"):
        loaded = np.load(source.stream, allow_pickle=False)
        needed = [name for name in loaded.files if wanted in (None, name) or name == "names"]
        require_memory(sum(loaded.zip.getinfo(f"{name}.npy").file_size for name in needed), "reading it")
        arrays = {name: loaded[name] for name in needed}
    if wanted is None and "header" in arrays and "indptr" in arrays:
        raise ValueError("it is a saved solution, not data. Open it with sglasso.load.")
    if wanted is None:
        matrices = [name for name, array in arrays.items() if name != "names" and array.ndim == 2]
        wanted = matrices[0] if len(matrices) == 1 else None
    if wanted is None or wanted not in arrays:
        raise ValueError(f"it holds the arrays {', '.join(loaded.files)}. Choose a matrix with --array.")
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
