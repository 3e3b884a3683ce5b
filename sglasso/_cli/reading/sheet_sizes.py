"""How large the sheets of a workbook are, found without holding them.

calamine holds the whole rectangle around a sheet's values, and ends the process if that does not fit. The size that a
sheet declares is no guide: it is optional, and it includes empty cells that are merely formatted.
"""

import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from xml.parsers import expat

from ..._base.resources import require_memory

# calamine's cell, twice while it is converted, and a place in a Python list.
_BYTES_FOR_A_CELL = 72
# Text is held by calamine, by Python, and in a line.
_BYTES_FOR_A_CHARACTER = 3
_CELL_NAME = re.compile(r"([A-Z]+)(\d+)")

Attributes = dict[str, str]


@dataclass
class SheetSize:
    """From the top left corner to the last row and column with a value."""

    n_rows: int = 0
    n_columns: int = 0
    n_characters: int = 0

    def include(self, row: int, column: int) -> None:
        self.n_rows, self.n_columns = max(self.n_rows, row), max(self.n_columns, column)

    @property
    def n_bytes(self) -> int:
        return _BYTES_FOR_A_CELL * self.n_rows * self.n_columns + _BYTES_FOR_A_CHARACTER * self.n_characters

    def require_memory(self, name: str, other_bytes: int = 0) -> None:
        require_memory(
            self.n_bytes + other_bytes,
            f"the sheet {name!r}, whose values reach row {self.n_rows:,} and column {self.n_columns:,},",
            "If a stray cell lies that far out, delete it.",
        )


def require_memory_to_open(archive: zipfile.ZipFile) -> None:
    """Opening an .xlsx file reads its shared text and its styles. Opening an .ods file reads every sheet."""
    read_first = [part for part in archive.infolist() if re.search(r"(?i)(sharedStrings|styles)\.", part.filename)]
    require_memory(_BYTES_FOR_A_CHARACTER * sum(part.file_size for part in read_first), "reading it")
    if "content.xml" in archive.namelist():
        sizes = _ods_sizes(archive)
        if sizes:
            largest = max(sizes, key=lambda name: sizes[name].n_bytes)
            sizes.pop(largest).require_memory(largest, sum(size.n_bytes for size in sizes.values()))


def xlsx_sheet_size(archive: zipfile.ZipFile, name: str) -> SheetSize:
    """It is nothing for a workbook of another format."""
    sheet = _XlsxSheet(_lengths_of_shared_text(archive))
    _scan(archive, _part_of_sheet(archive, name), sheet.start, sheet.characters)
    sheet.finish_cell()
    return sheet.size


def _scan(
    archive: zipfile.ZipFile,
    part: str,
    start: Callable[[str, Attributes], None],
    characters: Callable[[str], None] | None = None,
) -> None:
    """Reports each element of an XML part, if there is one, and the text after it. Prefixes such as x: are left out."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, attributes: start(tag.rpartition(":")[2], attributes)
    parser.CharacterDataHandler = characters
    for name in archive.namelist():
        if name.lower().replace("\\", "/") == part.lower():
            with archive.open(name) as stream:
                parser.ParseFile(stream)
            return


def _elements(archive: zipfile.ZipFile, part: str, wanted: str) -> list[Attributes]:
    found = []

    def start(tag: str, attributes: Attributes) -> None:
        if tag == wanted:
            found.append({name.rpartition(":")[2]: value for name, value in attributes.items()})

    _scan(archive, part, start)
    return found


def _part_of_sheet(archive: zipfile.ZipFile, name: str) -> str:
    ids = [sheet.get("id") for sheet in _elements(archive, "xl/workbook.xml", "sheet") if sheet.get("name") == name]
    for link in _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship"):
        if link["Id"] in ids:
            return "xl/" + link["Target"].removeprefix("/").removeprefix("xl/")
    return ""


def _lengths_of_shared_text(archive: zipfile.ZipFile) -> list[int]:
    lengths: list[int] = []

    def start(tag: str, _: Attributes) -> None:
        if tag == "si":
            lengths.append(0)

    def characters(text: str) -> None:
        if lengths:
            lengths[-1] += len(text)

    _scan(archive, "xl/sharedStrings.xml", start, characters)
    return lengths


class _XlsxSheet:
    """A row or a cell that does not say where it is follows the one before."""

    def __init__(self, shared_lengths: list[int]) -> None:
        self.size, self._shared_lengths = SheetSize(), shared_lengths
        self._row = self._column = 0
        self._type: str | None = None
        self._in_value = False
        self._shared_number = ""

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "c":
            self.finish_cell()
            self._type = attributes.get("t")
            self._column += 1
            if name := _CELL_NAME.fullmatch(attributes.get("r", "").upper()):
                self._row, self._column = int(name[2]), _column_number(name[1])
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag in ("v", "is"):
            # Even an empty value may be held.
            self.size.include(self._row, self._column)
        self._in_value = tag in ("v", "t")

    def characters(self, text: str) -> None:
        if not self._in_value:
            return
        if self._type == "s":
            self._shared_number += text
        elif self._type not in (None, "n"):
            self.size.n_characters += len(text)

    def finish_cell(self) -> None:
        """Each cell gets a copy of the shared text that it refers to."""
        if self._shared_number.strip():
            self.size.n_characters += self._shared_lengths[int(self._shared_number)]
        self._shared_number = ""


def _column_number(letters: str) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _ods_sizes(archive: zipfile.ZipFile) -> dict[str, SheetSize]:
    sheets = _OdsSheets()
    _scan(archive, "content.xml", sheets.start, sheets.characters)
    return sheets.sizes


class _OdsSheets:
    """A row or a cell may stand for many. Most sheets end in a million empty rows, which are not held."""

    def __init__(self) -> None:
        self.sizes: dict[str, SheetSize] = {}
        self._size = SheetSize()
        # The last row and column that the current row and cell stand for, and how many rows and cells that is.
        self._row = self._column = self._n_rows = self._n_cells = 0

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "table":
            self._size = self.sizes.setdefault(attributes.get("table:name", ""), SheetSize())
            self._row = self._n_cells = 0
        elif tag == "table-row":
            self._n_rows = int(attributes.get("table:number-rows-repeated", 1))
            self._row, self._column = self._row + self._n_rows, 0
        elif tag in ("table-cell", "covered-table-cell"):
            n_columns = int(attributes.get("table:number-columns-repeated", 1))
            self._column, self._n_cells = self._column + n_columns, 0
            if any(name.endswith(("value", "value-type", "formula")) for name in attributes):
                self._size.include(self._row, self._column)
                self._n_cells = self._n_rows * n_columns
                self.characters(attributes.get("office:string-value", ""))

    def characters(self, text: str) -> None:
        self._size.n_characters += self._n_cells * len(text)
