"""Finding the table in rows of cells: its title, header, label columns and numbers.

Whatever is set aside is reported, and whatever could be read in two ways is an error that names an option.
"""

import re
from collections import Counter
from itertools import pairwise

from .._base.validation import FloatArray
from .cells import Cells
from .console import tell
from .text import Layout, Row, split_rows

_LABEL_NAME = re.compile(
    r"|unnamed: ?0|\.\.\.1|#|no\.?|nr\.?|index|idx|obs|row ?\.?(names?|id)?|(.*[ _.-])?id|subject|sample|participant"
    r"|date|datetime|timestamp|time|year|quarter|month|week|day|period",
    re.IGNORECASE,
)
_SUMMARY_LABEL = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_INTEGER = re.compile(r"[-+]?\d+")
# So many rising integers in a row are unlikely to be measurements.
_SUSPICIOUS_RUN = 6


def read_table(content: bytes, layout: Layout) -> tuple[FloatArray, list[str] | None]:
    rows, delimiter = split_rows(content, layout)
    if not rows:
        raise ValueError("it is empty")
    cells = Cells(layout.na)
    width = _trim_and_measure(rows)
    header, body = _split_header(rows, width, cells, layout)
    if not body:
        raise ValueError("it has no rows of numbers")
    for row in body:
        if len(row.cells) != width:
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, but most have {width}. Mend that line, or name "
                f"the --delimiter if it is not {delimiter!r}."
            )
    names = None if header is None else _names(header, width)

    def describe(column: int) -> str:
        return f"column {column + 1}" + (f" ({names[column]!r})" if names and names[column] else "")

    n_labels = layout.index_columns
    if n_labels is None:
        n_labels = _count_label_columns(body, names, cells, layout)
        if n_labels:
            tell(f"{' and '.join(map(describe, range(n_labels)))} read as row labels (see --index-columns)")
    if n_labels > 0 and _SUMMARY_LABEL.fullmatch(body[-1].cells[0]) and not layout.covariance:
        raise ValueError(f"line {body[-1].line} is labelled {body[-1].cells[0]!r}, so it is no sample. Remove it.")
    dropped = {_find_column(name, names, width) for name in layout.drop}
    kept = [column for column in range(n_labels, width) if column not in dropped]
    if not kept or n_labels < 0:
        raise ValueError(f"no column of numbers is left among its {width}. Check --delimiter and --index-columns.")

    def locate(index: int) -> str:
        return f"line {body[index // len(kept)].line}, {describe(kept[index % len(kept)])},"

    values = cells.to_numbers([row.cells[column] for row in body for column in kept], layout.decimal, delimiter, locate)
    kept_names = None if names is None else [names[column] or f"column {column + 1}" for column in kept]
    return values.reshape(len(body), len(kept)), kept_names


def _trim_and_measure(rows: list[Row]) -> int:
    """Removes the columns that are empty from top to bottom at either side, and returns the usual width."""
    last = max(max(index for index, cell in enumerate(row.cells) if cell) for row in rows)
    first = min(next(index for index, cell in enumerate(row.cells) if cell) for row in rows)
    for row in rows:
        row.cells[:] = row.cells[first : last + 1]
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
        return not any(map(cells.is_number, row.cells)) and any(map(cells.is_text, row.cells[1:] or row.cells))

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
            f"lines {first.line} and {rest[0].line} both look like a header. Remove one, or pass --skip-rows "
            f"{rest[0].line - 1} to use the second."
        )
    return (first, rest) if has_header else (None, [first, *rest])


def _is_header(first: Row, rest: list[Row], width: int, cells: Cells) -> bool:
    sample = [row.cells for row in rest[:50] if len(row.cells) == width]
    if not sample:
        return any(map(cells.is_text, first.cells))
    offset = width - len(first.cells)
    # Only the columns that hold numbers further down can tell.
    telling = [column for column in range(max(offset, 0), width) if any(cells.is_number(row[column]) for row in sample)]
    top = [first.cells[column - offset] for column in telling]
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
        counts_up and (not first.cells[0] or offset or _LABEL_NAME.fullmatch(first.cells[0]))
    ):
        return True
    body_is_integer = all(
        _INTEGER.fullmatch(row[column]) or not cells.is_number(row[column]) for row in sample for column in telling
    )
    unlike_body = all_integers and not body_is_integer and len(set(numbers)) == len(top) > 1
    if n_text or unlike_body or (counts_up and len(numbers) > 3) or _LABEL_NAME.fullmatch(first.cells[0] or "-"):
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


def _count_label_columns(body: list[Row], names: list[str] | None, cells: Cells, layout: Layout) -> int:
    width = len(body[0].cells)
    if layout.covariance and width - len(layout.drop) - len(body) in (0, 1):
        return width - len(layout.drop) - len(body)
    for column in range(width):
        values, name = [row.cells[column] for row in body], None if names is None else names[column]
        if (name or str(column + 1)) in layout.drop or _is_text_label(values, cells):
            continue
        is_named_so = name is not None and _LABEL_NAME.fullmatch(name) and (name or column == 0)
        integers = [int(value) for value in values] if all(map(_INTEGER.fullmatch, values)) else []
        steps = {later > earlier for earlier, later in pairwise(integers) if later != earlier}
        is_run = len(set(integers)) == len(integers) >= _SUSPICIOUS_RUN and len(steps) == 1
        is_distinct = len(set(values)) == len(values)
        if is_named_so and is_distinct and (is_run or (integers and (not name or name.lower().endswith("id")))):
            continue
        if is_run or (
            is_named_so
            and (integers or not name or name.lower() in ("date", "datetime", "timestamp") or _is_sorted(values))
        ):
            raise ValueError(
                f"column {column + 1}{f' ({name!r})' if name else ''} may be row labels or a variable. Pass "
                f"--index-columns {column + 1} to set it aside, or --index-columns {column} to use it."
            )
        return column
    return width


def _is_text_label(values: list[str], cells: Cells) -> bool:
    """Text throughout, and not numbers with a unit, such as 12% or $5, which would be a variable."""
    present = [value for value in values if not cells.is_missing(value)]
    if not present or not all(map(cells.is_text, present)):
        return False
    with_unit = re.compile(r"[-+(]?[$€£¥<>]? ?[-+]?[\d.,]*\d ?([%$€£¥)]|[A-Za-zµ°]{1,3})?")
    is_date = re.compile(r"\d+\.\d+\.\d+")
    return not all(with_unit.fullmatch(value) and not is_date.fullmatch(value) for value in present)


def _is_sorted(values: list[str]) -> bool:
    try:
        numbers = [float(value.replace(",", ".")) for value in values]
    except ValueError:
        return False
    return numbers == sorted(numbers)


def _find_column(name: str, names: list[str] | None, width: int) -> int:
    if names and name in names:
        return names.index(name)
    if name.isdecimal() and 1 <= int(name) <= width:
        return int(name) - 1
    raise ValueError(f"--drop {name}: there is no column of that name or number")
