"""From the bytes of a delimited file to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# The rarer a character is inside cells, the earlier it is tried.
_DELIMITERS = "\t;|, "
_SAMPLE_LINES = 200


@dataclass(frozen=True)
class Layout:
    """The options that settle how to read a text file. None means that the file must make it plain."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int = 0
    header: str | None = None
    index_columns: int | None = None
    drop: list[str] = field(default_factory=list)
    na: list[str] = field(default_factory=list)
    covariance: bool = False


class Row(NamedTuple):
    line: int
    cells: list[str]


def split_rows(content: bytes, layout: Layout) -> tuple[list[Row], str]:
    """The rows that are not empty, with their cells trimmed, and the delimiter."""
    if layout.skip_rows < 0:
        raise ValueError("--skip-rows cannot be negative")
    lines = io.StringIO(_decode(content, layout.encoding), newline=None).readlines()
    skipped, declared = layout.skip_rows, None
    # Excel's own way to name the delimiter.
    if match := re.fullmatch(r'"?sep=(.)"?\n', "".join(lines[skipped : skipped + 1]), re.IGNORECASE):
        skipped, declared = skipped + 1, match[1]
    lines = lines[skipped:]
    delimiter = layout.delimiter or declared or _find_delimiter(lines)
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"--delimiter must be one character, 'tab' or 'space', not {delimiter!r}")
    return _parse(lines, delimiter, skipped), delimiter


def _decode(content: bytes, encoding: str | None) -> str:
    chosen = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if chosen is None:
        # Digits in UTF-16 have a zero in every other byte.
        even, odd = content[:4000:2].count(0), content[1:4000:2].count(0)
        is_wide = max(even, odd) > 0.25 * min(len(content), 4000) > 4 * min(even, odd)
        chosen = ("utf-16-be" if even > odd else "utf-16-le") if is_wide else "utf-8"
    try:
        text = content.decode(chosen)
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        if chosen != "utf-8" or b"\0" not in content:
            line = content.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"line {line} is not {chosen.upper()}, and a code page cannot be told from the bytes. Name it "
                "with --encoding: cp1252 for Western European Windows, cp1250 for Central, cp1251 for Cyrillic."
            ) from None
        text = "\0"
    if "\0" in text:
        raise ValueError("it is not text, .npy or .npz. If it is compressed or a workbook, save it as CSV.")
    # Old DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a")


def _parse(lines: list[str], delimiter: str, skipped: int) -> list[Row]:
    if delimiter == " ":
        lines = [line.strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 1
    try:
        for cells in reader:
            if any(trimmed := [cell.strip() for cell in cells]):
                rows.append(Row(skipped + start, trimmed))
            start = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {skipped + start} cannot be split ({error}): look for an unclosed quote") from None
    return rows


def _find_delimiter(lines: list[str]) -> str:
    """The first candidate that splits most of the last lines alike. Titles are at the other end."""
    sample = [line for line in lines[-_SAMPLE_LINES:] if line.strip()]
    for delimiter in _DELIMITERS:
        try:
            widths = Counter(sum(map(bool, row.cells)) > 1 for row in _parse(sample, delimiter, 0))
        except ValueError:
            continue
        if widths[True] >= max(widths[False], 1):
            return delimiter
    return ","
