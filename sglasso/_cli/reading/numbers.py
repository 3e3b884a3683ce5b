"""Rows of a file as numbers: by a library's parser where they are plain, and cell by cell where they are not."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ..._base.validation import FloatArray
from .cells import NUMBER, TO_PYTHON, Cells
from .grid import Row
from .streams import optional_module

# Lines with longer labels are read cell by cell.
_LONGEST_LABEL = 1_000
# Beyond 15 digits NumPy's parser needs long arithmetic, and Arrow's, if it is installed, is several times as fast.
_LONG_NUMBER, _WORTH_AN_IMPORT = 17, 500_000


class NumberParser:
    """Keeps what the earlier rows have shown, since one decimal mark must fit the whole file.

    `columns` describes each column, for messages.
    """

    def __init__(
        self, cells: Cells, delimiter: str, decimal: str | None, columns: list[str], is_text: Sequence[bool]
    ) -> None:
        self._cells, self._delimiter, self._decimal, self._columns = cells, delimiter, decimal, columns
        self._width = len(is_text)
        self._is_numeric = np.logical_not(is_text)
        self._numeric = np.flatnonzero(self._is_numeric)
        self.text_columns: list[int] = np.flatnonzero(is_text).tolist()
        # The spellings of a missing value that the file has used.
        self._gaps: set[str] = set()
        # For each column, whether it has had a number with a percent sign, and one other than zero without.
        self.has_percent, self._has_bare = np.zeros((2, self._width), dtype=bool)

    def parse_plain(self, lines: list[str]) -> tuple[FloatArray, list[list[str]]] | None:
        """The numbers and each column of text, or None if only `parse` can tell what the lines hold."""
        if self.has_percent.any() or (self._delimiter == ";" and not self._decimal):
            return None
        # NumPy takes a quote for text if a space comes before it.
        if self._delimiter != " " and any(' "' in line for line in lines if '"' in line):
            return None
        try:
            values = self._load_numbers(self._as_python(lines))
            text = self._load_text(lines) if self.text_columns else []
        except ValueError:
            return None
        if values.shape != (len(lines), self._width) or np.isinf(values).any():
            return None
        if not self._decimal and (np.abs(values - np.rint(values)) > 0).any():
            self._decimal = "."
        self._has_bare |= (np.abs(values) > 0).any(axis=0)
        return self._without_codes(values), text

    def parse(self, rows: list[Row]) -> tuple[FloatArray, list[list[str]]]:
        """The same from rows of the full width, with an error that says where the fault is."""
        cells = np.array([row.cells for row in rows], dtype=object)
        flat = cells[:, self._numeric].ravel().tolist()

        def quote(cell: str) -> str:
            row, column = divmod(flat.index(cell), len(self._numeric))
            return f"line {rows[row].line}, {self._columns[self._numeric[column]]}, is {cell[:40]!r}"

        distinct = dict.fromkeys(flat, np.nan)
        present = [cell for cell in distinct if not self._cells.is_missing(cell)]
        self._gaps |= distinct.keys() - present
        to_python = TO_PYTHON[self._find_decimal(present, quote)]
        distinct.update((cell, float(cell.translate(to_python))) for cell in present)
        values = np.full(cells.shape, np.nan)
        values[:, self._numeric] = np.reshape([distinct[cell] for cell in flat], (len(rows), -1))
        if np.isinf(values).any():
            raise ValueError(f"{quote(cells[np.isinf(values)][0])}, which is infinite. If it means missing, use --na.")
        is_percent = np.zeros(cells.shape, dtype=bool)
        if any(cell.endswith("%") for cell in present):
            is_percent[:, self._numeric] = np.reshape([cell.endswith("%") for cell in flat], (len(rows), -1))
        self._require_one_unit(values, is_percent, rows)
        return self._without_codes(values), cells[:, self.text_columns].T.tolist()

    def _load(self, lines: list[str], **options: object) -> np.ndarray:
        options |= {"delimiter": None if self._delimiter == " " else self._delimiter, "quotechar": '"'}
        return np.loadtxt(lines, comments=None, encoding=None, ndmin=2, **options)  # type: ignore[call-overload]

    def _load_numbers(self, lines: list[str]) -> FloatArray:
        if len(lines[0]) > _LONG_NUMBER * self._width and sum(map(len, lines)) > _WORTH_AN_IMPORT:
            with suppress(ImportError, ValueError):
                return self._load_with_arrow(lines)
        return self._load(lines, converters=dict.fromkeys(self.text_columns, lambda _: np.nan))

    def _load_with_arrow(self, lines: list[str]) -> FloatArray:
        """It raises ValueError wherever NumPy might read the lines otherwise, so that NumPy decides."""
        pyarrow, compute = optional_module("pyarrow", "quickly"), optional_module("pyarrow.compute", "quickly")
        if self._delimiter == " " and self.text_columns:
            raise ValueError("NumPy splits labels at any run of white space")
        rows = compute.split_pattern(pyarrow.array(lines), self._delimiter)
        if (rows.value_lengths().to_numpy() != self._width).any():
            raise ValueError("a quoted delimiter, or a broken row")
        if self.text_columns and any('"' in line for line in lines):
            labels = rows.values.filter(pyarrow.array(np.tile(~self._is_numeric, len(lines))))
            if (compute.count_substring(labels, '"').to_numpy() % 2).any():
                raise ValueError("a quoted delimiter in a short row")
        # The labels become nulls where they are, and so NaN.
        is_number = np.tile(self._is_numeric, (len(lines), 1))
        _, offsets, characters = rows.values.buffers()
        valid = pyarrow.py_buffer(np.packbits(is_number, bitorder="little"))
        cells = pyarrow.Array.from_buffers(rows.values.type, is_number.size, [valid, offsets, characters])
        values = cells.cast(pyarrow.float64()).to_numpy(zero_copy_only=False, writable=True).reshape(is_number.shape)
        if (is_gap := np.isnan(values) & is_number).any():
            gaps = cells.filter(pyarrow.array(is_gap.ravel()))
            if compute.any(compute.match_substring(gaps, "(")).as_py():
                raise ValueError("Arrow takes nan(anything) for NaN")
        return values

    def _load_text(self, lines: list[str]) -> list[list[str]]:
        columns, after = self.text_columns, self.text_columns[-1] + 1
        if after < self._width:
            # The start of a long line is enough. Asking for one more column shows that no label was cut.
            lines, columns = [line[: after * _LONGEST_LABEL] for line in lines], [*columns, after]
        cells = self._load(lines, dtype=object, usecols=columns).T[: len(self.text_columns)]
        return [[cell.strip() for cell in column] for column in cells]

    def _as_python(self, lines: list[str]) -> list[str]:
        """With nan for the known gaps, and decimal points. Labels suffer, so they are read from the original."""
        edge = self._delimiter
        if not self._gaps and self._decimal != ",":
            return lines
        text = edge + f"{edge}\n{edge}".join(lines) + edge
        for gap in self._gaps:
            if gap or edge != " ":
                # Twice, because neighbours share a delimiter.
                text = text.replace(edge + gap + edge, f"{edge}nan{edge}").replace(
                    edge + gap + edge, f"{edge}nan{edge}"
                )
        if self._decimal == ",":
            # A dot groups thousands, and must fail.
            text = text.replace(".", "_") if edge == "," else text.replace(".", "_").replace(",", ".")
        return text[1:-1].split(f"{edge}\n{edge}")

    def _find_decimal(self, present: list[str], quote: Callable[[str], str]) -> str:
        misfits = {}
        for mark in self._decimal or ".,":
            fits = NUMBER[mark].fullmatch
            misfits[mark] = next((index for index, cell in enumerate(present) if not fits(cell)), None)
        marks = [mark for mark, index in misfits.items() if index is None]
        if not marks:
            cell = present[max(index for index in misfits.values() if index is not None)]
            if self._cells.is_number(cell):
                raise ValueError(f"{quote(cell)}, whose decimal mark differs from the rest's or from --decimal")
            raise ValueError(
                f"{quote(cell)}, not a number. Leave out the column with --drop or the line with --drop-line, or name "
                "a missing value with --na."
            )
        if len(marks) == 1:
            self._decimal = marks[0]
            return marks[0]
        # Every mark is followed by three digits. Only semicolons make a dot doubtful.
        for cell in present:
            if "," in cell or ("." in cell and self._delimiter == ";"):
                raise ValueError(
                    f"{quote(cell)}, and no cell shows whether that mark is decimal or groups thousands. Pass "
                    "--decimal . or --decimal ,"
                )
            if "." in cell:
                self._decimal = "."
        return "."

    def _require_one_unit(self, values: FloatArray, is_percent: np.ndarray, rows: list[Row]) -> None:
        is_bare = (np.abs(values) > 0) & ~is_percent
        has_percent = self.has_percent | np.logical_or.accumulate(is_percent)
        has_bare = self._has_bare | np.logical_or.accumulate(is_bare)
        for row, column in np.argwhere(has_percent & has_bare)[:1]:
            raise ValueError(
                f"line {rows[row].line}, {self._columns[column]}, is {rows[row].cells[column]!r}, so "
                "the column has numbers with and without a percent sign. Write them alike, or use --drop."
            )
        self.has_percent, self._has_bare = has_percent[-1], has_bare[-1]

    def _without_codes(self, values: FloatArray) -> FloatArray:
        return without_codes(values, self._cells, self._decimal or ".")


def without_codes(values: FloatArray, cells: Cells, decimal: str = ".") -> FloatArray:
    """--na=-999 also covers -999.0."""
    for code in filter(NUMBER[decimal].fullmatch, cells.missing):
        values[values == float(code.translate(TO_PYTHON[decimal]))] = np.nan
    return values
