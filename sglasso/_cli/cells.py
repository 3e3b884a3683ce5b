"""Cells of text as numbers: missing values, decimal marks and digit grouping."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from .._base.validation import FloatArray

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "-nan",
    "null",
    "none",
    "missing",
    "#n/a",
    "#na",
    "<na>",
    "\\n",
    ".",
    "..",
    "?",
    "-",
    "--",
    "–",
    "—",
}
_SPACERS = " '’\u00a0\u202f\u2009"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping}{_SPACERS}]\d{{3}})+)"
    return re.compile(rf"[-+−]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[-+−]?\d+)?|inf|infinity)", re.I | re.A)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", "," + _SPACERS),
    ",": str.maketrans("−,", "-.", "." + _SPACERS),
}


class Cells:
    def __init__(self, extra_missing: Sequence[str]) -> None:
        self._missing = _MISSING | {text.strip().lower() for text in extra_missing}

    def is_missing(self, cell: str) -> bool:
        return cell.lower() in self._missing

    def is_number(self, cell: str) -> bool:
        return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell)) and not self.is_missing(cell)

    def is_text(self, cell: str) -> bool:
        return not (self.is_missing(cell) or self.is_number(cell))

    def to_numbers(
        self, cells: list[str], decimal: str | None, delimiter: str, locate: Callable[[int], str]
    ) -> FloatArray:
        """One decimal mark must fit every cell. `locate` says where a cell is, for messages."""
        present = [index for index, cell in enumerate(cells) if not self.is_missing(cell)]
        misfits = {}
        for mark in decimal or ".,":
            fits = _NUMBER[mark].fullmatch
            misfits[mark] = next((index for index in present if not fits(cells[index])), None)
        marks = [mark for mark, index in misfits.items() if index is None]
        if not marks:
            index = max(index for index in misfits.values() if index is not None)
            if self.is_number(cells[index]):
                raise ValueError(
                    f"{locate(index)} is {cells[index]!r}, whose decimal mark differs from the rest's or from --decimal"
                )
            raise ValueError(
                f"{locate(index)} is {cells[index][:40]!r}, not a number. Leave out the column with --drop, or "
                "name a missing value with --na."
            )
        if len(marks) == 2:
            # Every mark is followed by three digits. Only semicolons make a dot doubtful.
            doubtful = ".," if delimiter == ";" else ","
            for index in present:
                if any(mark in cells[index] for mark in doubtful):
                    raise ValueError(
                        f"{locate(index)} is {cells[index]!r}, and no cell shows whether that mark is decimal or "
                        "groups thousands. Pass --decimal . or --decimal ,"
                    )
        values, table = np.full(len(cells), np.nan), _TO_PYTHON[marks[0]]
        values[present] = [float(cells[index].translate(table)) for index in present]
        if np.isinf(values).any():
            index = int(np.isinf(values).argmax())
            raise ValueError(f"{locate(index)} is {cells[index]!r}, which is infinite. If it means missing, use --na.")
        return values
