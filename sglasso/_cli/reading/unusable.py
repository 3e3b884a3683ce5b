"""One error for all the columns that cannot be variables, with the options that get past every one of them."""

import shlex

import numpy as np

from ..._base.errors import list_some
from ..._base.validation import FloatArray
from .cells import Cells
from .grid import Grid
from .layout import Layout
from .words import items_in_words

_MOST_OPTIONS = 20


def require_usable(grid: Grid, kept: list[int], layout: Layout) -> None:
    cells = Cells(layout.na)
    items = items_in_words(grid, kept, cells)
    text = sorted(grid.text.keys() & set(kept) - items.keys())
    empty = [] if layout.covariance or layout.transpose else empty_columns(grid.values)
    empty = sorted(set(empty).intersection(kept) - grid.text.keys())
    if not (items or text or empty):
        return
    findings, remedies = [], []
    if text:
        row = next((row for row, cell in enumerate(grid.text[text[0]]) if cells.is_text(cell)), 0)
        where = f"line {grid.lines[row]}, {grid.describe(text[0])}, is {grid.text[text[0]][row][:40]!r}, not a number"
        findings.append(where + f", and {len(text) - 1:,} more columns hold text" * (len(text) > 1))
    if empty:
        findings.append(too_few_numbers(grid.describe(empty[0]), len(empty)))
    if items:
        words = " ".join(map(shlex.quote, sorted(set().union(*items.values()))[: 2 * _MOST_OPTIONS]))
        findings.append(f"there are answers in words in {list_some([grid.describe(column) for column in items])}")
        remedies.append(f"--answers with the words in order from the lowest (they are {words}), or --drop to skip them")
    usable = sorted(set(kept).difference(text, empty))
    gaps = np.isnan(grid.values.max(axis=0))
    if layout.missing == "error" and not layout.covariance and any(gaps[c] for c in usable if c not in grid.text):
        remedies.append("--missing pairwise or complete for the empty cells")
    if text or empty:
        remedies.append(_way_past(grid, sorted(text + empty), usable) if layout.unit is None else "other columns")
        if text and any(map(cells.is_number, grid.text[text[0]])):
            remedies[-1] += ", or --na if that text means missing"
    raise ValueError(f"{'; '.join(findings)}. Pass {'; and '.join(remedies)}")


def empty_columns(values: FloatArray) -> list[int]:
    """Those that no --missing can help. With a single row, the fault is another."""
    doubtful = np.flatnonzero(np.isnan(values[:2]).any(axis=0)).tolist() if len(values) > 1 else []
    return [column for column in doubtful if np.count_nonzero(~np.isnan(values[:, column])) < 2]


def too_few_numbers(first: str, count: int) -> str:
    return f"{first} is empty or has one number" + f", and so are {count - 1:,} more" * (count > 1)


def some_of(options: list[str]) -> str:
    return " ".join(options[:_MOST_OPTIONS]) + " ..." * (len(options) > _MOST_OPTIONS)


def _way_past(grid: Grid, unusable: list[int], usable: list[int]) -> str:
    """Exports put their own columns first, numbers among them. The variables are then one long run after those."""
    drop = f"--drop {some_of([grid.option_for(column) for column in unusable])}"
    run = max(np.split(np.array(usable), np.flatnonzero(np.diff(usable) > 1) + 1)[::-1], key=len).tolist()
    if len(unusable) == 1 or len(run) < 2:
        return drop
    only = f"--columns {grid.option_for(run[0])}:{grid.option_for(run[-1])}"
    if len(run) == len(usable):
        return only
    return f"{only} for those {len(run):,} columns alone, or, to use all {len(usable):,} that are left, {drop}"
