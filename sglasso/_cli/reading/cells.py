"""What a cell of text holds: a missing value, a number, a date or a label."""

import re
from collections.abc import Sequence

_MISSING = {
    *("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "missing", "#n/a", "#na", "<na>", "\\n"),
    *(".", "..", "?", "-", "--", "–", "—"),
    # NaN as Visual C++ prints it, in its later and earlier releases.
    *("nan(ind)", "-nan(ind)", "nan(snan)", "-nan(snan)", "1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"),
}
_SPACERS = " '’\u00a0\u202f\u2009"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping}{_SPACERS}]\d{{3}})+)"
    digits = rf"({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[-+−]?\d+)?"
    return re.compile(rf"[-+−]?({digits}([{_SPACERS}]?%)?|inf|infinity)", re.I | re.A)


# Both by the decimal mark.
NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
TO_PYTHON = {
    ".": str.maketrans("−", "-", ",%" + _SPACERS),
    ",": str.maketrans("−,", "-.", ".%" + _SPACERS),
}
DATE = re.compile(
    r"(\d{1,4}([-/.]) ?\d{1,2}\2 ?\d{1,4}|\d{4}[-/]\d\d?|\d\d?/\d{4}|\d\d?:\d\d[\d:.]*)([ T].*)?"
    r"|\d{4}[- :]?[QMW]\d\d?|Q\d[- ]\d{4}"
    r"|(?=.*\d\d)[\w ,./-]{0,15}\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\b[\d ,.:/-]*",
    re.IGNORECASE,
)
_WITH_A_UNIT = re.compile(r"[-+(]?[$€£¥<>]? ?[-+]?[\d.,]*\d ?([$€£¥)]|[A-Za-zµ°]{1,3})?")


class Cells:
    """The file's spellings of a missing value, on which every other question depends."""

    def __init__(self, extra_missing: Sequence[str]) -> None:
        self.missing = _MISSING | {text.strip().lower() for text in extra_missing}

    def is_missing(self, cell: str) -> bool:
        return cell.lower() in self.missing

    def is_number(self, cell: str) -> bool:
        return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell)) and not self.is_missing(cell)

    def is_text(self, cell: str) -> bool:
        return not (self.is_missing(cell) or self.is_number(cell))

    def are_labels(self, column: Sequence[str]) -> bool:
        """Text throughout, and not numbers with a unit, such as $5, which are a variable in need of mending."""
        if any(map(self.is_number, column)):
            return False
        present = [cell for cell in column if not self.is_missing(cell)]
        return not all(_WITH_A_UNIT.fullmatch(cell) and not DATE.fullmatch(cell) for cell in present)
