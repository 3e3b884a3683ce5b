"""Finding the table in the first rows of a file: its title, its header and its width."""

import re
from collections import Counter
from typing import NamedTuple

from ..console import tell
from .cells import Cells
from .grid import Row
from .layout import Layout
from .names import LABEL_NAME

# So many rows under the header show what each column holds.
SAMPLE_ROWS = 50
_SAMPLE_COLUMNS = 1_000
_INTEGER = re.compile(r"[-+]?\d+")


class Head(NamedTuple):
    names: list[str] | None
    # The first rows of numbers.
    body: list[Row]
    # The columns that hold anything in these rows. The others may be a margin.
    filled: range


def read_head(rows: list[Row], cells: Cells, layout: Layout) -> Head:
    first = min(next(index for index, cell in enumerate(row.cells) if cell) for row in rows)
    stop = max(len(row.cells) - next(index for index, cell in enumerate(row.cells[::-1]) if cell) for row in rows)
    trimmed = [Row(row.line, row.cells[first:stop]) for row in rows]
    width = usual_width(trimmed)
    header, body = _split_header(trimmed, width, cells, layout)
    if not body:
        raise ValueError("it has no rows of numbers")
    names = None if header is None else [""] * first + _names(header, width)
    return Head(names, rows[-len(body) :], range(first, first + width))


def usual_width(rows: list[Row]) -> int:
    # Counted from the end, so that a tie between titles and data goes to the data.
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]


def _split_header(rows: list[Row], width: int, cells: Cells, layout: Layout) -> tuple[Row | None, list[Row]]:
    def is_title(row: Row) -> bool:
        filled = [cell for cell in row.cells if cell]
        if len(filled) == 1 and width > 1 and row.cells[0]:
            return cells.is_text(filled[0])
        is_comment = row.cells[0].startswith("#") and len(row.cells) != width
        return is_comment or (not width - 1 <= len(row.cells) <= width and cells.is_text(filled[0]))

    def is_all_text(row: Row) -> bool:
        start = row.cells[:_SAMPLE_COLUMNS]
        return not any(map(cells.is_number, start)) and any(map(cells.is_text, start[1:] or start))

    # A short line above a full header is a title that happens to contain the delimiter.
    start = 0
    while start + 1 < len(rows) and (
        is_title(rows[start])
        or (
            sum(map(bool, rows[start].cells)) < width - bool(not rows[start].cells[0])
            and is_all_text(rows[start + 1])
            and cells.is_text(rows[start].cells[0])
        )
    ):
        start += 1
    if start and any(map(cells.is_number, rows[start - 1].cells[1:])) and not is_all_text(rows[start]):
        raise ValueError(f"line {rows[start - 1].line} is a title or a broken row. Mend it, or pass --skip-rows.")
    if start:
        tell(f"the text above line {rows[start].line} is read as a title: {rows[0].cells[0][:40]!r}")
    first, rest = rows[start], rows[start + 1 :]
    has_header = layout.header == "yes" if layout.header else _is_header(first, rest, width, cells)
    if has_header and rest and is_all_text(rest[0]) and not layout.header:
        raise ValueError(
            f"lines {first.line} and {rest[0].line} both look like a header. Pass --drop-line {rest[0].line} to use "
            f"the first, or --skip-rows {rest[0].line - 1} to use the second."
        )
    return (first, rest) if has_header else (None, [first, *rest])


def _is_header(first: Row, rest: list[Row], width: int, cells: Cells) -> bool:
    sample = [row.cells for row in rest[:SAMPLE_ROWS] if len(row.cells) == width]
    if not sample:
        return any(map(cells.is_text, first.cells))
    offset = width - len(first.cells)
    # Only the columns that hold numbers further down can tell.
    columns = range(max(offset, 0), width)[:_SAMPLE_COLUMNS]
    telling = [column for column in columns if any(cells.is_number(row[column]) for row in sample)]
    top = [first.cells[column - offset] for column in telling]
    # Above plain numbers, 5% is a name.
    if not any(row[column].endswith("%") for row in sample for column in telling):
        top = [cell.replace("%", " percent") for cell in top]
    numbers = [cell for cell in top if cells.is_number(cell)]
    n_text = sum(map(cells.is_text, top))
    if not numbers:
        return n_text > 0 or not telling
    all_integers = all(map(_INTEGER.fullmatch, numbers))
    counts_up = (
        all_integers
        and len(numbers) > 1
        and [int(cell) - int(numbers[0]) for cell in numbers] == list(range(len(numbers)))
    )
    if (all_integers and n_text > len(numbers)) or (
        counts_up and (not first.cells[0] or offset or LABEL_NAME.fullmatch(first.cells[0]))
    ):
        return True
    body_is_integer = all(
        _INTEGER.fullmatch(row[column]) or not cells.is_number(row[column]) for row in sample for column in telling
    )
    unlike_body = all_integers and not body_is_integer and len(set(numbers)) == len(top) > 1
    if n_text or unlike_body or (counts_up and len(numbers) > 3) or LABEL_NAME.fullmatch(first.cells[0] or "-"):
        raise ValueError(f"line {first.line} may be names or a sample. Pass --header yes or --header no.")
    return False


def _names(header: Row, width: int) -> list[str]:
    names = list(header.cells)
    names[0] = names[0].removeprefix("# ")  # numpy.savetxt
    if len(names) == width - 1:  # R leaves out the name of the row names.
        return ["", *names]
    if len(names) != width:
        raise ValueError(f"the header on line {header.line} has {len(names)} names for {width} columns")
    return names
