"""Choosing a reader by what a file holds, whatever it is called."""

from dataclasses import replace

from . import workbooks
from .arrays import NPY, is_npz, read_numpy
from .columnar import FEATHER, PARQUET, read_columnar
from .decoding import blocks_of_lines
from .grid import Grid
from .layout import Layout
from .streams import ZIP, Source
from .text import read_text

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FOR_TEXT, _FOR_LINES = ("encoding", "delimiter"), ("skip_rows", "drop_line", "header")


def read_grid(source: Source, layout: Layout) -> Grid:
    if source.starts_with(NPY, ZIP, PARQUET, FEATHER, _OLD_EXCEL):
        source = source.seekable()
    if source.starts_with(NPY) or (source.starts_with(ZIP) and is_npz(source)):
        layout.refuse("a NumPy file", *_FOR_TEXT, *_FOR_LINES, "decimal", "sheet")
        return read_numpy(source, layout)
    if source.name.lower().endswith((".npy", ".npz")) or layout.array is not None:
        raise ValueError("it is not a NumPy file")
    if source.starts_with(PARQUET, FEATHER):
        layout.refuse("Parquet or Feather", *_FOR_TEXT, *_FOR_LINES, "sheet")
        return read_columnar(source, layout)
    if source.starts_with(ZIP, _OLD_EXCEL):
        layout.refuse("a workbook", *_FOR_TEXT)
        lines = workbooks.sheet_lines(source, layout.sheet)
        return read_text(lines, replace(layout, delimiter=workbooks.DELIMITER), lambda _: None)
    layout.refuse("text", "sheet")
    return read_text(blocks_of_lines(source, layout.encoding), layout, source.require_memory)
