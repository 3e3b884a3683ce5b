"""Between lines and rows of cells."""

import csv
from collections import Counter

from .cells import Cells
from .decoding import Lines
from .grid import Row

# The rarer a character is inside cells, the earlier it is tried.
_DELIMITERS = "\t;|, "
_SAMPLE_LINES, _SAMPLE_CELLS = 200, 50


def split_rows(lines: Lines, delimiter: str) -> list[Row]:
    """The rows that are not empty, with their cells trimmed."""
    numbers = list(lines)
    texts = ((line.strip() if delimiter == " " else line) + "\n" for line in lines.values())
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 0
    try:
        for cells in reader:
            if any(trimmed := [cell.strip() for cell in cells]):
                rows.append(Row(numbers[start], trimmed))
            start = reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {numbers[start]} cannot be split ({error}): look for an unclosed quote") from None
    return rows


def join_row(cells: list[str], delimiter: str) -> str:
    def quoted(cell: str) -> str:
        return '"' + cell.replace('"', '""') + '"' if delimiter in cell or '"' in cell else cell

    return delimiter.join(map(quoted, cells))


def find_delimiter(lines: Lines) -> str:
    """Of the candidates that split most of the last lines, the first with most numbers. Titles are at the other end."""
    sample, n_numbers = dict(list(lines.items())[-_SAMPLE_LINES:]), {}
    present = [delimiter for delimiter in _DELIMITERS if any(delimiter in line for line in sample.values())]
    for delimiter in present if present != [","] else []:
        try:
            rows = split_rows(sample, delimiter)
        except ValueError:
            continue
        splits = Counter(sum(map(bool, row.cells)) > 1 for row in rows)
        if splits[True] >= max(splits[False], 1):
            # A decimal comma, or a label such as TP53|7157, splits every line too.
            cells = [cell for row in rows for cell in row.cells[:_SAMPLE_CELLS]]
            n_numbers[delimiter] = sum(map(Cells([]).is_number, cells))
    return max(n_numbers, key=n_numbers.__getitem__, default=",")
