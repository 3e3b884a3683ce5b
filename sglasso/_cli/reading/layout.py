"""The options that settle how a file is read."""

import argparse
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Layout:
    """One field for each option. None means that the file must make it plain."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int = 0
    drop_line: list[int] = field(default_factory=list)
    header: str | None = None
    index_columns: int | None = None
    drop: list[str] = field(default_factory=list)
    na: list[str] = field(default_factory=list)
    transpose: bool | None = None
    sheet: str | None = None
    array: str | None = None
    unit: str | None = None
    time: str | None = None
    response: str | None = None
    regressors: list[str] = field(default_factory=list)
    groups: str | None = None
    covariance: bool = False

    def __post_init__(self) -> None:
        if min(self.skip_rows, self.index_columns or 0, *self.drop_line) < 0:
            raise ValueError("--skip-rows, --drop-line and --index-columns cannot be negative")
        if self._given("unit", "time", "response", "regressors"):
            if None in (self.unit, self.time, self.response):
                raise ValueError("a long panel needs --unit, --time and --response")
            self.refuse("a long panel", "covariance", "transpose", "index_columns", "drop", "groups")
        if self.covariance or self.transpose:
            self.refuse("a covariance matrix or a transposed file", "groups")

    @classmethod
    def from_options(cls, options: argparse.Namespace) -> "Layout":
        return cls(**{name: getattr(options, name, None) for name in cls.__dataclass_fields__})  # type: ignore[arg-type]

    def refuse(self, what: str, *names: str) -> None:
        """An option that would do nothing is a mistake."""
        if given := self._given(*names):
            raise ValueError(f"--{given[0].replace('_', '-')} does not apply to {what}")

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name)]


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading FILE, where it is ambiguous").add_argument
    add("--transpose", action=argparse.BooleanOptionalAction, help="whether the rows are the variables, such as genes")
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--delimiter", metavar="CHAR", help="one character, or 'tab' or 'space'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, '.' or ','")
    add("--skip-rows", type=int, default=0, metavar="N", help="ignore the first N lines")
    add("--drop-line", type=int, action="append", default=[], metavar="N", help="ignore line N (repeatable)")
    add("--header", choices=["yes", "no"], help="whether the first row holds names")
    add("--index-columns", type=int, metavar="N", help="how many leading columns are labels, not variables")
    add("--drop", action="append", default=[], metavar="NAME", help="leave out this column (repeatable)")
    add("--na", action="append", default=[], metavar="TEXT", help="another spelling of a missing value (repeatable)")
    add("--sheet", metavar="NAME", help="the sheet to read from a workbook")
    add("--array", metavar="NAME", help="the array to read from an .npz file")

    add = parser.add_argument_group("a long panel, which has a row for each unit and time").add_argument
    add("--unit", metavar="NAME", help="the column of units, which become the variables")
    add("--time", metavar="NAME", help="the column of times, which become the samples")
    add("--response", metavar="NAME", help="the column of values")
    add(
        "--regressors",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="use each unit's residuals from a regression on these columns",
    )
