"""What the command line writes. Names come from the user's file, and stay plain text in every format."""

import csv
import io
import json
import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import BinaryIO, TypeAlias, TypeVar
from xml.etree import ElementTree

from .._base.validation import Table
from .._solving.solution import write_solution
from ..latent._solution import write_latent_solution
from .analysis import Analysis
from .picture import write_plot

Content = TypeVar("Content")
Writer: TypeAlias = Callable[[Content, BinaryIO], None]

# Rows that are held as Python objects at once, at about four times their size in a table.
_CHUNK_ROWS = 1_000
# A spreadsheet that splits lines at semicolons or tabs also starts a cell inside a name, even one in quotes.
_START_OF_A_FORMULA = re.compile(r'^(?=\s*[=+@-]|[\t\r])|(?<=[;\t\r\n])(?=[\s"]*[=+@-])')
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
# An id is an NMTOKEN. XML leaves out a few characters that Python takes for letters or digits, such as µ and ².
_NOT_IN_AN_ID = re.compile(r"[^\w.:-]|[\x80-\xbf\u2190-\u2bff]")


def write_table(table: Table, stream: BinaryIO) -> None:
    text = io.TextIOWrapper(stream, encoding="utf-8", errors="backslashreplace", newline="")
    writer = csv.writer(text)
    writer.writerow(map(_inert, table))
    for first in range(0, max(map(len, table.values()), default=0), _CHUNK_ROWS):
        chunk = [column[first : first + _CHUNK_ROWS].tolist() for column in table.values()]
        writer.writerows(map(_inert, row) for row in zip(*chunk, strict=True))
    text.detach()


def _inert(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return _START_OF_A_FORMULA.sub("'", cell) if isinstance(cell, str) else cell


def _write_edges(analysis: Analysis, stream: BinaryIO) -> None:
    write_table({name: column for name, column in analysis.edges.items() if name not in ("i", "j")}, stream)


def _write_graphml(analysis: Analysis, stream: BinaryIO) -> None:
    edges = analysis.edges
    attributes = {
        "weight" if name == "partial_correlation" else name: column
        for name, column in edges.items()
        if name not in ("i", "j", "source", "target")
    }
    root = ElementTree.Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    for key, column in attributes.items():
        kind = "boolean" if column.dtype == bool else "double"
        ElementTree.SubElement(root, "key", {"id": key, "for": "edge", "attr.name": key, "attr.type": kind})
    ElementTree.SubElement(root, "key", {"id": "label", "for": "node", "attr.name": "label", "attr.type": "string"})
    graph = ElementTree.SubElement(root, "graph", edgedefault="undirected")
    labels = [_NOT_IN_XML.sub(lambda match: f"\\u{ord(match[0]):04x}", str(label)) for label in analysis.labels]
    ids = _as_tokens(labels)
    for token, label in zip(ids, labels, strict=True):
        ElementTree.SubElement(ElementTree.SubElement(graph, "node", id=token), "data", key="label").text = label
    columns = [column.tolist() for column in (edges["i"], edges["j"], *attributes.values())]
    for i, j, *values in zip(*columns, strict=True):
        edge = ElementTree.SubElement(graph, "edge", source=ids[i], target=ids[j])
        for key, value in zip(attributes, values, strict=True):
            # JSON spells truth values and infinity as GraphML's types, which are Java's, do.
            ElementTree.SubElement(edge, "data", key=key).text = json.dumps(value)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(stream, encoding="utf-8", xml_declaration=True)


def _as_tokens(labels: list[str]) -> list[str]:
    """A name that is a valid id stays. Any other gets underscores, until it is valid and distinct."""
    tokens, taken = [], set(labels)
    for number, label in enumerate(labels, 1):
        token = _NOT_IN_AN_ID.sub("_", label) or "_"
        if token != label:
            while token in taken:
                token += f"_{number}"
            taken.add(token)
        tokens.append(token)
    return tokens


def _write_solution(analysis: Analysis, stream: BinaryIO) -> None:
    if analysis.factors is not None:
        return write_latent_solution(analysis.factors, stream)
    assert analysis.solution is not None
    write_solution(analysis.solution, stream)


GRAPH_WRITERS: dict[str, Writer[Analysis]] = {
    ".csv": _write_edges,
    ".graphml": _write_graphml,
    ".npz": _write_solution,
}
PLOT_WRITERS: dict[str, Writer[Analysis]] = {
    f".{kind}": partial(write_plot, kind=kind) for kind in ("png", "svg", "pdf")
}


def writer_for(file: Path, kinds: Mapping[str, Writer[Content]], source: Path) -> Writer[Content]:
    if file.suffix.lower() not in kinds:
        raise ValueError(f"{file} must end in {' or '.join(kinds)}")
    if file.is_dir():
        raise ValueError(f"{file} is a folder")
    if file.exists() and source.exists() and file.samefile(source):
        raise ValueError(f"{file} is the input; write to another file")
    return kinds[file.suffix.lower()]
