"""Finding the table in the first rows of a file: its title, its header and its width."""

import re
from collections import Counter
from typing import NamedTuple

from ..console import tell
from .cells import Cells
from .comments import is_comment
from .grid import Row
from .layout import Layout
from .names import LABEL_NAME
from .words import spelling, words_of

# So many rows under the header show what each column holds.
SAMPLE_ROWS = 50
_SAMPLE_COLUMNS = 1_000
_MOST_HEADER_LINES = 8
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
    return Head(names, [row for row in rows if row.line >= body[0].line], range(first, first + width))


def usual_width(rows: list[Row]) -> int:
    # Counted from the end, so that a tie between titles and data goes to the data.
    rows = [row for row in rows if not is_comment(row, 0)] or rows
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]


def _split_header(rows: list[Row], width: int, cells: Cells, layout: Layout) -> tuple[Row | None, list[Row]]:
    def is_title(row: Row) -> bool:
        filled = [cell for cell in row.cells if cell]
        if len(filled) == 1 and width > 1 and row.cells[0]:
            return cells.is_text(filled[0])
        return is_comment(row, width) or (not width - 1 <= len(row.cells) <= width and cells.is_text(filled[0]))

    def is_all_text(row: Row) -> bool:
        start = row.cells[:_SAMPLE_COLUMNS]
        return not any(map(cells.is_number, start)) and any(map(cells.is_text, start[1:] or start))

    # A short line above a full header is a title that happens to contain the delimiter.
    start = 0
    while start + 1 < len(rows) and (
        is_title(rows[start])
        or (is_comment(rows[start], 0) and is_all_text(rows[start + 1]))
        or (
            sum(map(bool, rows[start].cells)) < width - bool(not rows[start].cells[0])
            and is_all_text(rows[start + 1])
            and (cells.is_text(rows[start].cells[0]) or len(rows[start].cells) < width - 1)
        )
    ):
        start += 1
    is_doubtful = start and not is_comment(rows[start - 1], width) and not is_all_text(rows[start])
    if is_doubtful and any(map(cells.is_number, rows[start - 1].cells[1:])):
        raise ValueError(f"line {rows[start - 1].line} is a title or a broken row. Mend it, or pass --skip-rows.")
    if start:
        tell(f"the text above line {rows[start].line} is read as a title: {rows[0].cells[0][:40]!r}")
    first, rest = rows[start], [row for row in rows[start + 1 :] if not is_comment(row, width)]
    has_header = layout.header == "yes" if layout.header else _is_header(first, rest, width, cells)
    if not has_header:
        return None, [first, *rest]
    count = _count_further_header_lines(rest, width, cells, layout)
    return _merged([first, *rest[:count]], width), rest[count:]


def _count_further_header_lines(rest: list[Row], width: int, cells: Cells, layout: Layout) -> int:
    """They have no number, and words above numbers. pandas ends them with a line that only names its index."""
    sample = [row.cells[:_SAMPLE_COLUMNS] for row in rest[:SAMPLE_ROWS] if len(row.cells) == width]
    numeric = [index for index, column in enumerate(zip(*sample, strict=True)) if any(map(cells.is_number, column))]
    answers = words_of(layout)
    for count, row in enumerate(rest[: _MOST_HEADER_LINES - 1]):
        start = row.cells[:_SAMPLE_COLUMNS]
        if len(row.cells) != width or any(cells.is_number(cell) or spelling(cell) in answers for cell in start):
            return count
        if count and not any(row.cells[1:]) and not any(map(str.isdigit, row.cells[0])):
            return count + 1
        if 2 * sum(cells.is_text(start[column]) for column in numeric) <= len(numeric):
            return count
    return 0


def _merged(lines: list[Row], width: int) -> Row:
    """The first line whose names all differ, or else the lines that vary, joined."""
    if len(lines) == 1:
        return lines[0]
    names = [_names(line, width) for line in lines]
    distinct = [row for row in names if len(set(filter(None, row[1:]))) == width - 1]
    used = distinct[:1] or [row for row in names if len(set(row[1:])) > 1] or names[:1]
    merged = [" ".join(filter(None, parts)) for parts in zip(*used, strict=True)]
    if width > 1 and not any(names[-1][1:]):
        merged[0] = names[-1][0]
    tell(
        f"lines {lines[0].line} to {lines[-1].line} are read as a header, with names such as {merged[-1][:40]!r} "
        "(see --drop-line)"
    )
    return Row(lines[0].line, merged)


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
