"""A sheet of a workbook, as the lines of text that saving it would give, so that one set of rules reads both."""

from __future__ import annotations

import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, cast

from ..console import tell
from .decoding import Lines
from .rows import join_row
from .sheet_sizes import SheetSize, require_memory_to_open, xlsx_sheet_size
from .streams import ZIP, Source, optional_module, unreadable_as

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

DELIMITER = "\t"
_CELLS_IN_A_BLOCK, _FIRST_ROWS = 100_000, 100


def sheet_lines(source: Source, wanted: str | None) -> Iterator[Lines]:
    calamine = optional_module("python_calamine", "a workbook")
    with unreadable_as("workbook"):
        archive = zipfile.ZipFile(source.stream) if source.starts_with(ZIP) else None
        if archive is not None:
            require_memory_to_open(archive)
            source.stream.seek(0)
        book = calamine.CalamineWorkbook.from_filelike(source.stream)
    if wanted is not None and wanted not in book.sheet_names:
        raise ValueError(f"--sheet {wanted}: its sheets are {', '.join(map(repr, book.sheet_names))}")
    names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == calamine.SheetVisibleEnum.Visible]
    with unreadable_as("workbook"):
        name, rows = _sheet_of_data(book, archive, names if wanted is None else [wanted])
    if wanted is None and len(names) > 1:
        tell(f"the sheet {name!r} is read, of {', '.join(map(repr, names))} (see --sheet)")
    yield from as_lines(rows, len(rows[0]) if rows else 0)


def as_lines(rows: Iterable[Sequence[object]], width: int) -> Iterator[Lines]:
    lines = enumerate((join_row([_as_text(cell) for cell in row], DELIMITER) for row in rows), 1)
    while block := dict(islice(lines, _CELLS_IN_A_BLOCK // max(width, 1) + 1)):
        yield block


def _sheet_of_data(
    book: CalamineWorkbook, archive: zipfile.ZipFile | None, names: list[str]
) -> tuple[str, list[list[object]]]:
    """The name and rows of the first with numbers, or of one that it describes; or else of the longest."""
    fallback: tuple[str, list[list[object]]] = ("", [])
    for position, name in enumerate(names):
        rows = _rows(book, archive, name)
        filled = (row for row in rows if row.count("") < len(row))
        rows_of_numbers = sum(sum(isinstance(cell, float) for cell in row) > 1 for row in islice(filled, _FIRST_ROWS))
        if rows_of_numbers > 1:
            return _described_by(rows, book, archive, names[position + 1 :]) or (name, rows)
        if len(rows) > len(fallback[1]):
            fallback = name, rows
    return fallback


def _described_by(
    codebook: list[list[object]], book: CalamineWorkbook, archive: zipfile.ZipFile | None, names: list[str]
) -> tuple[str, list[list[object]]] | None:
    """A codebook has a row for each variable, so one of its columns is the header of a larger sheet."""
    lists = [{cell for cell in column if cell and isinstance(cell, str)} for column in zip(*codebook, strict=True)]
    lists = [words for words in lists if len(words) > max(len(codebook) / 2, 2)]
    for name in names if lists else []:
        with suppress(MemoryError):
            rows = _rows(book, archive, name)
            is_larger = sum(map(len, rows)) > sum(map(len, codebook))
            if is_larger and any(2 * len(words.intersection(row)) > len(words) for words in lists for row in rows[:9]):
                return name, rows
    return None


def _rows(book: CalamineWorkbook, archive: zipfile.ZipFile | None, name: str) -> list[list[object]]:
    if archive is not None:
        xlsx_sheet_size(archive, name).require_memory(name)
    sheet = book.get_sheet_by_name(name)
    if sheet.end is not None:
        # Of a binary workbook, this is the first that is known.
        SheetSize(sheet.end[0] + 1, sheet.end[1] + 1).require_memory(name)
    return cast("list[list[object]]", sheet.to_python(skip_empty_area=False))


def _as_text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return str(int(cell)) if isinstance(cell, bool) else " ".join(str(cell).splitlines())
