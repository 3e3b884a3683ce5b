"""From the lines of a delimited file to a grid, a block at a time."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..console import tell
from .cells import Cells
from .choosing import left_out, picked
from .comments import is_comment, without_opening_comments
from .decoding import Lines
from .grid import Grid, Row, describe_column, find_column
from .header import SAMPLE_ROWS, Head, read_head, usual_width
from .layout import Layout
from .names import ANNOTATION_NAME, FEATURE_NAME, ID_NAME, REMARKS_NAME
from .numbers import NumberParser
from .rows import find_delimiter, join_row, split_rows
from .triangle import is_ragged_triangle, padded_triangle
from .words import spelling, words_of

# Titles and the header must end within about this many characters, or the first line or two of a wide file.
_HEAD_CHARACTERS = 50_000
# The grid, and the copy of its variables. A label is a Python string in a list.
BYTES_FOR_A_NUMBER, BYTES_FOR_A_LABEL = 17, 80
# Asking how much memory is free takes as long as reading a tenth of a block.
_GROWTH_BETWEEN_CHECKS = 1.05


def read_text(blocks: Iterable[Lines], layout: Layout, require_memory: Callable[[float], None]) -> Grid:
    blocks = without_opening_comments(_wanted(block, layout) for block in blocks)
    first, n_head = _first_lines(blocks)
    delimiter = _choose_delimiter(first, n_head, layout)
    rows = split_rows(dict(itertools.islice(first.items(), n_head)), delimiter)
    if not rows:
        raise ValueError("it is empty")
    if is_ragged_triangle(rows):
        for block in blocks:
            first |= block
            require_memory(BYTES_FOR_A_LABEL * len(first) ** 2)
        rows = padded_triangle(split_rows(first, delimiter))
        first = {row.line: join_row(row.cells, delimiter) for row in rows}
    cells = Cells(layout.na)
    head = read_head(rows, cells, layout)
    width = max(usual_width(head.body), head.filled.stop)
    names = head.names and head.names + [""] * (width - len(head.names))
    margin, inside = head.filled.start, names and names[head.filled.start :]
    columns = ["the margin"] * margin + [describe_column(column, inside) for column in range(width - margin)]
    parser = NumberParser(cells, delimiter, layout.decimal, columns, _find_text_columns(head, width, cells, layout))

    # These grow in place, where a list of blocks would need a second copy to be joined.
    values, lines, checked = bytearray(), bytearray(), 0
    comments: list[int] = []
    text: dict[int, list[str]] = {column: [] for column in parser.text_columns}
    body = {number: line for number, line in first.items() if number >= head.body[0].line}
    for block in itertools.chain([body], blocks):
        numbers = [number for number, line in block.items() if line.lstrip(delimiter + ' "')]
        if not numbers:
            continue
        if (parsed := parser.parse_plain([block[number] for number in numbers])) is None:
            every = split_rows(block, delimiter)
            rows = [_fitted(row, head, width, delimiter) for row in every if not is_comment(row, width)]
            comments += [row.line for row in every if is_comment(row, width)]
            if not rows:
                continue
            parsed, numbers = parser.parse(rows), [row.line for row in rows]
        values += parsed[0].data
        lines += np.array(numbers, dtype=np.int64).data
        for labels, more in zip(text.values(), parsed[1], strict=True):
            labels += more
        need = len(lines) // 8 * (BYTES_FOR_A_NUMBER * width + BYTES_FOR_A_LABEL * len(text))
        if need > _GROWTH_BETWEEN_CHECKS * checked:
            require_memory(checked := need)
    if comments:
        tell(f"line {comments[0]}{f' and {len(comments) - 1:,} more' * (len(comments) > 1)} read as a comment")
    if parser.has_percent.any():
        tell("percent signs are left out, so 5% is read as 5")
    grid = Grid(np.frombuffer(values).reshape(-1, width), names, text, np.frombuffer(lines, dtype=np.int64))
    return _without_margins(grid, head.filled)


def _wanted(block: Lines, layout: Layout) -> Lines:
    dropped = set(layout.drop_line)
    return {
        number: line
        for number, line in block.items()
        if number > layout.skip_rows and number not in dropped and line and not line.isspace()
    }


def _first_lines(blocks: Iterator[Lines]) -> tuple[Lines, int]:
    """The first blocks, and how many of their lines it takes for rows of numbers to outnumber the titles."""
    first: Lines = {}
    for block in blocks:
        first |= block
        lengths = np.cumsum([len(line) for line in first.values()])
        if len(first) >= (n_head := 2 * int(np.searchsorted(lengths, _HEAD_CHARACTERS)) + 6):
            return first, n_head
    return first, len(first)


def _choose_delimiter(first: Lines, n_head: int, layout: Layout) -> str:
    delimiter, top = layout.delimiter, next(iter(first), 0)
    # Excel's own way to name the delimiter, which is no row.
    if match := re.fullmatch(r'"?sep=(.)"?', first.get(top, ""), re.IGNORECASE):
        delimiter = delimiter or match[1]
        del first[top]
    delimiter = delimiter or find_delimiter(dict(itertools.islice(first.items(), n_head)))
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"--delimiter must be one character, 'tab' or 'space', not {delimiter!r}")
    return delimiter


def _find_text_columns(head: Head, width: int, cells: Cells, layout: Layout) -> list[bool]:
    """Those that hold mostly text, and those that the options set aside, which may hold anything."""
    margin, names = head.filled.start, head.names and head.names[head.filled.start :]
    sample = [row.cells[margin:] for row in head.body[:SAMPLE_ROWS] if len(row.cells) >= head.filled.stop]

    def positions(*wanted: str | None) -> set[int]:
        found = (find_column(name, names, len(head.filled)) for name in wanted if name is not None)
        return {column for column in found if column is not None}

    aside = left_out(layout, names, len(head.filled)) | positions(layout.groups, layout.by)
    aside |= set(range(min(layout.index_columns or 0, width)))
    if layout.unit is not None:
        aside = set(range(width)) - positions(layout.time, layout.response, *layout.regressors)

    is_text, answers = [False] * width, words_of(layout)
    has_features = bool(names and FEATURE_NAME.fullmatch(names[0])) if layout.transpose is None else layout.transpose
    chosen = picked(layout.columns, names, len(head.filled))
    for index, column in enumerate(itertools.islice(zip(*sample, strict=False), len(head.filled))):
        name = names[index] if names else ""
        # Among IDs such as A17, one such as 203 is no measurement.
        is_named_so = ID_NAME.fullmatch(name) or (index == 0 and FEATURE_NAME.fullmatch(name))
        holds_ids = is_named_so and any(map(cells.is_text, column))
        holds_remarks = REMARKS_NAME.search(name) and 2 * sum(map(cells.is_number, column)) <= sum(map(bool, column))
        holds_answers = answers and not answers.isdisjoint(map(spelling, column))
        is_annotation = has_features and layout.index_columns is None and ANNOTATION_NAME.fullmatch(name)
        is_known = (
            index in aside or holds_ids or holds_answers or (index not in chosen and (holds_remarks or is_annotation))
        )
        is_text[margin + index] = bool(is_known) or sum(map(cells.is_text, column)) > sum(map(cells.is_number, column))
    return is_text


def _fitted(row: Row, head: Head, width: int, delimiter: str) -> Row:
    """Only empty cells in the right margin may come and go."""
    if len(row.cells) == width:
        return row
    if len(row.cells) < head.filled.stop or any(row.cells[width:]):
        raise ValueError(
            f"line {row.line} has {len(row.cells)} cells, but most have {width}. Mend that line, leave it out with "
            f"--drop-line {row.line}, or name the --delimiter if it is not {delimiter!r}."
        )
    return Row(row.line, (row.cells + [""] * width)[:width])


def _without_margins(grid: Grid, filled: range) -> Grid:
    """A margin has no name and no content, but for a title in its corner."""

    def is_margin(column: int) -> bool:
        return not (grid.name(column) or any(grid.text.get(column, [])) or np.isfinite(grid.values[:, column]).any())

    start = next((column for column in range(filled.start) if not is_margin(column)), filled.start)
    while grid.names and start < filled.stop - 1 and is_margin(start):
        start += 1
    stop = next((stop for stop in range(grid.width, filled.stop, -1) if not is_margin(stop - 1)), filled.stop)
    text = {column - start: cells for column, cells in grid.text.items() if start <= column < stop}
    return replace(grid, values=grid.values[:, start:stop], names=grid.names and grid.names[start:stop], text=text)
