"""The files of SPSS and Stata, as the lines of text that exporting them would give."""

import re
from collections.abc import Iterator
from itertools import chain

from ..._base.resources import require_memory
from .decoding import Lines
from .streams import Source, optional_module, unreadable_as
from .workbooks import as_lines

SPSS = re.compile(rb"\$FL[23]@\(#\)")
# Before Stata 13, a file starts with the format's number, the byte order, a one and a zero.
STATA = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00")
# A Python float in a list, and the grid's copy.
_BYTES_FOR_A_CELL = 50


def package_lines(source: Source, encoding: str | None) -> Iterator[Lines]:
    """A labelled value counts by its number, and one that the file declares missing is missing."""
    pyreadstat = optional_module("pyreadstat", "SPSS or Stata")
    kind, read = ("SPSS", pyreadstat.read_sav) if SPSS.match(source.stream.peek()) else ("Stata", pyreadstat.read_dta)
    with unreadable_as(f"file of {kind}"):
        _, about = read(source.stream, metadataonly=True, output_format="dict", encoding=encoding)
        require_memory(_BYTES_FOR_A_CELL * (about.number_rows or 0) * about.number_columns, "reading it")
        source.stream.seek(0)
        columns, _ = read(source.stream, output_format="dict", encoding=encoding)
    return as_lines(chain([list(columns)], zip(*columns.values(), strict=True)), len(columns))
