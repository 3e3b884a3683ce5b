"""The options that settle how a file is read."""

import argparse
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

FOR_TEXT, FOR_LINES = ("encoding", "delimiter"), ("skip_rows", "drop_line", "header")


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
    columns: list[str] = field(default_factory=list)
    drop_constant: bool = False
    answers: list[list[str]] = field(default_factory=list)
    na: list[str] = field(default_factory=list)
    transpose: bool | None = None
    sheet: str | None = None
    array: str | None = None
    unit: str | None = None
    time: str | None = None
    response: str | None = None
    regressors: list[str] = field(default_factory=list)
    by: str | None = None
    groups: str | None = None
    covariance: bool = False
    missing: str = "error"

    def __post_init__(self) -> None:
        if min(self.skip_rows, self.index_columns or 0, *self.drop_line) < 0:
            raise ValueError("--skip-rows, --drop-line and --index-columns cannot be negative")
        if self._given("unit", "time", "response", "regressors"):
            if None in (self.unit, self.time, self.response):
                raise ValueError("a long panel needs --unit, --time and --response")
            self.refuse("a long panel", "covariance", "transpose", "index_columns", "drop", "columns", "groups")
            self.refuse("a long panel", "drop_constant", "answers", "by")
        if self.covariance:
            self.refuse("a covariance matrix", "columns", "drop_constant", "answers")
        if self.covariance or self.transpose:
            self.refuse("a covariance matrix or a transposed file", "groups", "by")

    @classmethod
    def from_options(cls, options: argparse.Namespace) -> "Layout":
        given = {name: getattr(options, name, None) for name in cls.__dataclass_fields__}
        given |= {
            name: [choice for group in getattr(options, name) for choice in group] for name in ("drop", "columns")
        }
        return cls(**given)  # type: ignore[arg-type]

    @property
    def needs_cells(self) -> bool:
        """Whether an option looks inside the table, so that a sparse one cannot stay sparse."""
        return bool(
            self._given("index_columns", "drop", "columns", "drop_constant", "na", "unit", "groups", "by", "covariance")
        )

    def refuse(self, what: str, *names: str) -> None:
        """An option that would do nothing is a mistake."""
        if given := self._given(*names):
            raise ValueError(f"--{given[0].replace('_', '-')} does not apply to {what}")

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name)]


def file_of(options: argparse.Namespace) -> Path:
    """An option that takes several values also takes FILE, if that follows it."""
    if options.file is None:
        groups = [group for group in (*options.answers, *options.columns, *options.drop) if len(group) > 1]
        if not groups:
            raise ValueError("FILE is required (see sglasso fit --help)")
        options.file = Path(next((group for group in groups if os.path.exists(group[-1])), groups[-1]).pop())
    return Path(options.file)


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
    several: dict[str, Any] = {"nargs": "+", "action": "append", "default": []}
    add("--columns", **several, metavar="NAME", help="use only these: names, numbers, ranges (Q1:Q9) or patterns (Q*)")
    add("--drop", **several, metavar="NAME", help="leave out these columns, given in the same ways")
    add("--drop-constant", action="store_true", help="leave out the variables that never vary")
    add("--answers", **several, metavar="WORD", help="a scale's answers in words, from the lowest (repeatable)")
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
