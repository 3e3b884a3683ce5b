"""Choosing a reader by what a file holds, whatever it is called."""

import re
from dataclasses import replace

from . import workbooks
from .arrays import NPY, is_matrix_market, is_npz, read_matrix
from .columnar import FEATHER, PARQUET, read_columnar
from .decoding import blocks_of_lines
from .grid import Grid
from .layout import FOR_LINES, FOR_TEXT, Layout
from .packages import SPSS, STATA, package_lines
from .streams import ZIP, Source
from .text import read_text

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# By their first bytes, the formats that are not read, and what gets their data out.
_UNREAD = {
    rb"MATLAB \d": "a MATLAB file. Save the matrix with writematrix",
    rb"\x89HDF\r\n": "HDF5, such as .h5ad or .loom. Load it in Python, where sglasso takes sparse matrices too",
    rb"RD[XAB][23]\n|X\n\0\0\0": "an R data file. Save the table with write.csv",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file. Save the table with PROC EXPORT",
    rb"SQLite format 3\0": "an SQLite database. Export the table as CSV",
    rb"\x80[\x02-\x05][\x95c}\]]": "a Python pickle, which could run code. Save the table as CSV or Parquet",
    rb"%PDF-\d": "a PDF. Copy the table into a spreadsheet",
    rb"(?i)\s*<(\?xml|!doctype|html|table)\b": "HTML or XML. Open it in a spreadsheet, and save it as CSV",
    rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:|\[\s*\[': "JSON. Save the table as CSV",
    rb"(?s)7z\xbc\xaf|Rar!\x1a|.{257}ustar[ \0]": "a 7z, RAR or tar archive. Take out the file to read",
}


def read_grid(source: Source, layout: Layout) -> Grid:
    start = source.stream.peek()
    for mark, what in _UNREAD.items():
        if re.match(mark, start):
            raise ValueError(f"it is {what}.")
    if is_matrix_market(source):
        return read_matrix(source, layout)
    if SPSS.match(start) or STATA.match(start):
        layout.refuse("a file of SPSS or Stata", "delimiter", "skip_rows", "header", "sheet", "array")
        lines = package_lines(source.seekable(), layout.encoding)
        return read_text(lines, replace(layout, delimiter=workbooks.DELIMITER, header="yes"), lambda _: None)
    if source.starts_with(NPY, ZIP, PARQUET, FEATHER, _OLD_EXCEL):
        source = source.seekable()
    if source.starts_with(NPY) or (source.starts_with(ZIP) and is_npz(source)):
        layout.refuse("a NumPy file", *FOR_TEXT, *FOR_LINES, "decimal", "sheet", "answers")
        return read_matrix(source, layout)
    if source.name.lower().endswith((".npy", ".npz")) or layout.array is not None:
        raise ValueError("it is not a NumPy file")
    if source.starts_with(PARQUET, FEATHER):
        layout.refuse("Parquet or Feather", *FOR_TEXT, *FOR_LINES, "sheet")
        return read_columnar(source, layout)
    if source.starts_with(ZIP, _OLD_EXCEL):
        layout.refuse("a workbook", *FOR_TEXT)
        lines = workbooks.sheet_lines(source, layout.sheet)
        return read_text(lines, replace(layout, delimiter=workbooks.DELIMITER), lambda _: None)
    layout.refuse("text", "sheet")
    return read_text(blocks_of_lines(source, layout.encoding), layout, source.require_memory)
