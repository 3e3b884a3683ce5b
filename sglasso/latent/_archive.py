"""The .npz file of a graph with its factors, which holds the graph's own. docs/formats.md describes the format."""

import io
import json
import os
from importlib import metadata
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.lib.npyio import NpzFile

from .._base.validation import FloatArray
from .._solving.archive import read_versioned
from .._solving.solution import Solution, read_solution, write_solution

FORMAT, VERSION = "sglasso-latent", 1


class SavedFactors(NamedTuple):
    solution: Solution
    loadings: FloatArray
    trace: float | None
    gap: float
    n_iter: int
    objective_shift: float


def write_factors(saved: SavedFactors, stream: BinaryIO) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "sglasso": metadata.version("sglasso"),
        "trace": saved.trace,
        "n_iter": saved.n_iter,
    }
    write_solution(saved.solution, graph := io.BytesIO())
    np.savez(
        stream,
        header=np.array(json.dumps(header)),
        graph=np.frombuffer(graph.getbuffer(), np.uint8),
        loadings=saved.loadings,
        gap=saved.gap,
        objective_shift=saved.objective_shift,
    )


def read_factors(file: str | os.PathLike[str]) -> SavedFactors:
    return read_versioned(file, FORMAT, VERSION, "LatentSolution", _read_version_1)


def _read_version_1(header: dict[str, Any], archive: NpzFile) -> SavedFactors:
    graph, loadings = read_solution(io.BytesIO(archive["graph"].tobytes())), archive["loadings"]
    if loadings.ndim != 2 or len(loadings) != graph.p or not np.isfinite(loadings).all():
        raise ValueError(f"its loadings are not a finite matrix with a row for each of {graph.p} variables")
    trace = None if header["trace"] is None else float(header["trace"])
    gap, shift = float(archive["gap"]), float(archive["objective_shift"])
    return SavedFactors(graph, loadings, trace, gap, int(header["n_iter"]), shift)
