"""All the columns of a file, before any is taken for a label or a variable."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.validation import FloatArray


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Grid:
    # Rows by columns. A column of text is NaN here.
    values: FloatArray
    # A column without a name has "".
    names: list[str] | None
    # The cells of each column of text, by its position.
    text: dict[int, list[str]]
    # Where each row stands in the file, from 1.
    lines: NDArray[np.integer]
    # An array that a program saved is taken as it is, with no search for labels.
    is_bare_matrix: bool = False

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def describe(self, column: int) -> str:
        return describe_column(column, self.names)

    def option_for(self, column: int) -> str:
        """What --drop takes for the column, and a shell leaves alone."""
        name = self.name(column)
        is_plain = re.fullmatch(r"[^\W\d][\w.]*", name) and find_column(name, self.names, self.width) == column
        return name if is_plain else str(column + 1)

    def find(self, name: str, option: str) -> int:
        if (column := find_column(name, self.names, self.width)) is None:
            known = ", ".join(filter(None, (self.names or [])[:10]))
            raise ValueError(
                f"{option} {name}: there is no column of that name or number" + f" ({known})" * bool(known)
            )
        return column

    def labels(self, column: int) -> list[str]:
        """A column as text. A missing number is empty."""
        if column in self.text:
            # An accent can be stored in two ways that look alike, which must not make two groups.
            return [unicodedata.normalize("NFC", cell) for cell in self.text[column]]
        return [f"{value:.15g}" if value == value else "" for value in self.values[:, column].tolist()]

    def from_row(self, first: int) -> "Grid":
        text = {column: cells[first:] for column, cells in self.text.items()}
        return replace(self, values=self.values[first:], text=text, lines=self.lines[first:])


def describe_column(column: int, names: Sequence[str] | None) -> str:
    return f"column {column + 1}" + (f" ({names[column]!r})" if names and names[column] else "")


def find_column(name: str, names: Sequence[str] | None, width: int) -> int | None:
    """By its name, or else by its number from 1."""
    if names and name in names:
        return names.index(name)
    return int(name) - 1 if name.isdecimal() and 1 <= int(name) <= width else None
