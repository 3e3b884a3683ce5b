"""The .npz file of a solution. docs/formats.md describes the format."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Callable, Collection, Hashable
from functools import partial
from importlib import metadata
from typing import Any, BinaryIO, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.lib.npyio import NpzFile
from scipy import sparse

from .._base.csr import Csr
from .._base.validation import FloatArray, Names

FORMAT, VERSION = "sglasso-solution", 1

# A path, or an archive that another one holds.
File: TypeAlias = str | os.PathLike[str] | io.BytesIO
_Content = TypeVar("_Content")


class SavedSolution(NamedTuple):
    """What the file holds. From `degrees` on, the fields are those of `Solution`."""

    precision: Csr
    trace_and_penalty: float
    status: str
    degrees: FloatArray
    gap: float
    n_iter: int
    l12: float
    l1: float | FloatArray
    penalize_diagonal: bool
    names: Names | None
    scale: str
    column_sd: FloatArray | None


def write_archive(solution: SavedSolution, stream: BinaryIO) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "sglasso": metadata.version("sglasso"),
        "status": solution.status,
        "n_iter": solution.n_iter,
        "penalize_diagonal": solution.penalize_diagonal,
        "scale": solution.scale,
        "names": None if solution.names is None else [storable_name(name) for name in solution.names],
    }
    arrays: dict[str, Any] = {
        "header": np.array(json.dumps(header)),
        "indptr": solution.precision.row_start.astype(np.int64),
        "indices": solution.precision.columns,
        "data": solution.precision.values,
        "degrees": solution.degrees,
        "gap": solution.gap,
        "l12": solution.l12,
        "l1": solution.l1,
        "trace_and_penalty": solution.trace_and_penalty,
    }
    if solution.column_sd is not None:
        arrays["column_sd"] = solution.column_sd
    np.savez_compressed(stream, **arrays)


def read_archive(file: File, statuses: Collection[str]) -> SavedSolution:
    return read_versioned(file, FORMAT, VERSION, "Solution", partial(_read_version_1, statuses=statuses))


def read_versioned(
    file: File, format_name: str, version: int, kind: str, read: Callable[[dict[str, Any], NpzFile], _Content]
) -> _Content:
    """What `read` makes of the header and the arrays, if they are of that format and no newer than `version`."""
    subject = "one of its parts" if isinstance(file, io.BytesIO) else file
    with file if isinstance(file, io.BytesIO) else open(file, "rb") as stream:
        try:
            if not zipfile.is_zipfile(stream):
                raise ValueError("it is not a whole .npz file")
            stream.seek(0)
            with np.load(stream, allow_pickle=False) as archive:
                header = json.loads(str(archive["header"]))
                if header["format"] != format_name:
                    raise ValueError(f"its format is {header['format']!r}")
                if header["version"] <= version:
                    return read(header, archive)
        except (
            KeyError,
            TypeError,
            ValueError,
            EOFError,
            NotImplementedError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(f"{subject} is not a saved {kind}, or is damaged: {error}") from None
    raise ValueError(f"{subject} has format version {header['version']}, which needs a newer sglasso")


def _read_version_1(header: dict[str, Any], archive: NpzFile, statuses: Collection[str]) -> SavedSolution:
    degrees, l1, names = archive["degrees"], archive["l1"], header["names"]
    p = len(degrees)
    matrix = sparse.csr_array((archive["data"], archive["indices"], archive["indptr"]), shape=(p, p))
    # The core trusts these.
    matrix.check_format(full_check=True)
    if not (matrix.has_canonical_format and matrix.data.all() and np.isfinite(matrix.data).all()):
        raise ValueError("its matrix has repeated, zero or infinite entries")
    if (matrix != matrix.T).nnz or not (matrix.diagonal() > 0).all():
        raise ValueError("its matrix is not symmetric with a positive diagonal")
    if names is not None and len(names) != p:
        raise ValueError(f"it has {len(names)} names for {p} variables")
    if header["status"] not in statuses:
        raise ValueError(f"its status is {header['status']!r}")
    return SavedSolution(
        degrees=degrees,
        gap=float(archive["gap"]),
        status=header["status"],
        n_iter=header["n_iter"],
        l12=float(archive["l12"]),
        l1=l1 if l1.ndim else float(l1),
        penalize_diagonal=header["penalize_diagonal"],
        names=None if names is None else tuple(map(restored_name, names)),
        scale=header["scale"],
        column_sd=archive["column_sd"] if "column_sd" in archive.files else None,
        precision=Csr.of(matrix),
        trace_and_penalty=float(archive["trace_and_penalty"]),
    )


def storable_name(name: object) -> object:
    """JSON keeps strings, numbers, None and tuples of them. Any other name is stored as its text."""
    if isinstance(name, tuple):
        return [storable_name(part) for part in name]
    if isinstance(name, np.number | np.bool_):
        name = name.item()
    return name if name is None or isinstance(name, str | int | float) else str(name)


def restored_name(name: object) -> Hashable:
    return tuple(map(restored_name, name)) if isinstance(name, list) else name
