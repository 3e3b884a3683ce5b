"""The .npz file of several graphs, which holds the file of each. docs/formats.md describes the format."""

import io
import json
import os
import zipfile
from importlib import metadata
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.lib.npyio import NpzFile

from .._base.validation import FloatArray, Names
from .._solving.archive import read_versioned, restored_name, storable_name
from .._solving.solution import Solution, read_solution, write_solution
from ._problem import Coupling

FORMAT, VERSION = "sglasso-joint", 1


class SavedGraphs(NamedTuple):
    """The fields of `JointSolution`."""

    graphs: tuple[Solution, ...]
    labels: Names
    kind: str
    coupling: float
    graph_weights: FloatArray


def write_graphs(saved: SavedGraphs, stream: BinaryIO) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "sglasso": metadata.version("sglasso"),
        "labels": [storable_name(label) for label in saved.labels],
        "kind": saved.kind,
        "coupling": saved.coupling,
        "graph_weights": saved.graph_weights.tolist(),
    }
    with zipfile.ZipFile(stream, "w") as archive:
        with archive.open("header.npy", "w") as member:
            np.save(member, np.array(json.dumps(header)))
        for k, graph in enumerate(saved.graphs):
            write_solution(graph, content := io.BytesIO())
            archive.writestr(_member_name(k), content.getbuffer())


def read_graphs(file: str | os.PathLike[str]) -> SavedGraphs:
    return read_versioned(file, FORMAT, VERSION, "JointSolution", _read_version_1)


def _member_name(position: int) -> str:
    return f"graph-{position}.npz"


def _read_version_1(header: dict[str, Any], archive: NpzFile) -> SavedGraphs:
    labels = tuple(map(restored_name, header["labels"]))
    graphs = tuple(read_solution(io.BytesIO(bytes(archive[_member_name(k)]))) for k in range(len(labels)))
    if len({(graph.p, graph.status) for graph in graphs}) != 1:
        raise ValueError("its graphs are not those of one solve")
    coupling = Coupling.checked(header["kind"], header["coupling"], header["graph_weights"], len(graphs))
    return SavedGraphs(graphs, labels, coupling.kind, coupling.strength, np.array(header["graph_weights"], float))
