"""A sheet of a workbook, as the lines of text that saving it would give, so that one set of rules reads both."""

import re
import zipfile
from collections.abc import Iterator
from itertools import islice

from ..._base.resources import require_memory
from ..console import tell
from .decoding import Lines
from .rows import join_row
from .streams import ZIP, Source, optional_module, unreadable_as

DELIMITER = "\t"
# The reader holds a sheet's whole rectangle, empty cells included, and Python gets a copy.
_BYTES_FOR_A_CELL = 72
_CELLS_IN_A_BLOCK, _FIRST_ROWS = 100_000, 100


def sheet_lines(source: Source, wanted: str | None) -> Iterator[Lines]:
    calamine = optional_module("python_calamine", "a workbook")
    with unreadable_as("workbook"):
        if source.starts_with(ZIP):
            require_memory(_memory_for(zipfile.ZipFile(source.stream)), "reading it")
            source.stream.seek(0)
        book = calamine.CalamineWorkbook.from_filelike(source.stream)
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == calamine.SheetVisibleEnum.Visible]
        name = wanted or max(names, key=lambda name: _rank(book.get_sheet_by_name(name).to_python(nrows=_FIRST_ROWS)))
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False) if name in book.sheet_names else None
    if rows is None:
        raise ValueError(f"--sheet {wanted}: its sheets are {', '.join(map(repr, book.sheet_names))}")
    if wanted is None and len(names) > 1:
        tell(f"the sheet {name!r} is read, of {', '.join(map(repr, names))} (see --sheet)")
    lines = enumerate((join_row([_as_text(cell) for cell in row], DELIMITER) for row in rows), 1)
    while rows and (block := dict(islice(lines, _CELLS_IN_A_BLOCK // len(rows[0]) + 1))):
        yield block


def _rank(rows: list[list[object]]) -> tuple[bool, bool]:
    """A sheet with rows of numbers comes before one of notes, and that before an empty one."""
    return sum(sum(isinstance(cell, float) for cell in row) > 1 for row in rows) > 1, bool(rows)


def _memory_for(archive: zipfile.ZipFile) -> int:
    """From the size of the largest part, and the rectangle that an .xlsx sheet declares at its start."""
    needs = [3 * member.file_size for member in archive.infolist()]
    for name in filter(re.compile(r"xl/worksheets/[^/]*\.xml").fullmatch, archive.namelist()):
        with archive.open(name) as sheet:
            if corner := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4000)):
                width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(corner[1][::-1]))
                needs.append(_BYTES_FOR_A_CELL * width * int(corner[2]))
    return max(needs)


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return str(int(cell)) if isinstance(cell, bool) else " ".join(str(cell).splitlines())
