"""Which columns are labels rather than variables: text, dates, counters and IDs."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.errors import list_some
from ..console import tell
from .cells import DATE, Cells
from .choosing import picked
from .grid import Grid
from .header import SAMPLE_ROWS
from .layout import Layout
from .names import ANNOTATION_NAME, FEATURE_NAME, ID_NAME, LABEL_NAME, NUMBERED_FEATURE_NAME, REMARKS_NAME, TIME_NAME
from .words import items_in_words

PANEL_ADVICE = "If the file is a long panel, pass --unit, --time and --response."
# So many rising integers in a row are unlikely to be measurements.
_SUSPICIOUS_RUN = 6
# Measurements in a narrow range repeat. The chance that none does must be below this, over all the columns.
_CHANCE_OF_NO_REPEAT = 1e-3
# With more columns of distinct integers than this, they are counts or ranks.
_MOST_ID_COLUMNS = 3
# The rows that show which columns deserve a closer look, and the least that make distinct values remarkable.
_FIRST_ROWS, _LEAST_ROWS = 100, 20


class _Integers(NamedTuple):
    """How a column of numbers resembles an ID. All are false unless every cell is an integer."""

    whole: bool = False
    distinct: bool = False
    run: bool = False
    crowded: bool = False

    @classmethod
    def of(cls, grid: Grid, column: int) -> "_Integers":
        values = grid.values[:, column]
        if ID_NAME.fullmatch(grid.name(column)):
            values = values[~np.isnan(values)]
        if not values.size or (values != np.rint(values)).any():
            return cls()
        if len(np.unique(values)) < len(values):
            return cls(whole=True)
        steps = np.diff(values)
        run = len(values) >= _SUSPICIOUS_RUN and bool((steps > 0).all() or (steps < 0).all())
        log_chance = np.log1p(-np.arange(len(values)) / (np.ptp(values) + 1)).sum()
        return cls(True, True, run, log_chance < math.log(_CHANCE_OF_NO_REPEAT / grid.width))


def find_labels(grid: Grid, layout: Layout, dropped: set[int]) -> list[int]:
    """The columns to set aside, besides `dropped`."""
    candidates = [column for column in range(grid.width) if column not in dropped]
    if picked(layout.columns, grid.names, grid.width):  # Those are the variables.
        is_free = 0 in dropped and 0 not in picked(layout.drop, grid.names, grid.width)
        return [0] if is_free and 0 in grid.text and not _needs_mending(grid, 0, layout) else []
    if layout.index_columns is not None or grid.is_bare_matrix:
        given = [column for column in candidates if column < (layout.index_columns or 0)]
        found = [column for column in candidates[len(given) :] if _is_label_text(grid, column)]
    elif layout.covariance:
        given, found = [], [column for column in candidates if column in grid.text]
        found = found or candidates[: len(candidates) == len(grid.values) + 1]
    else:
        given, found = [], _guess_labels(grid, candidates, bool(layout.transpose))
    items = {} if layout.transpose else items_in_words(grid, candidates[len(given) :], Cells(layout.na))
    found = [column for column in found if column not in items and not _needs_mending(grid, column, layout)]
    rest = [column for column in candidates[len(given) :] if column not in found and column not in items]
    if notes := [column for column in rest if _is_note(grid, column, layout)]:
        tell(f"{list_some([grid.describe(column) for column in notes])} set aside as notes (see --columns)")
    if found:
        what = "the variables' names" if layout.transpose and len(found) == 1 and not given else "row labels"
        more = f" and {len(found) - 5:,} more" * (len(found) > 5)
        tell(f"{' and '.join(map(grid.describe, found[:5]))}{more} read as {what} (see --index-columns)")
    return given + found + notes


def _needs_mending(grid: Grid, column: int, layout: Layout) -> bool:
    """Text among numbers, or numbers with a unit, under a name that does not make them labels."""
    name = grid.name(column)
    if column not in grid.text or any(each.fullmatch(name) for each in (ID_NAME, FEATURE_NAME, ANNOTATION_NAME)):
        return False
    return not (name == "" and grid.names) and not Cells(layout.na).are_labels(grid.text[column][:SAMPLE_ROWS])


def _is_note(grid: Grid, column: int, layout: Layout) -> bool:
    """Remarks, or where the rows are variables, whatever describes them."""
    name, cells = grid.name(column), Cells(layout.na)
    if (
        layout.transpose
        and layout.index_columns is None
        and (ANNOTATION_NAME.fullmatch(name) or FEATURE_NAME.fullmatch(name))
    ):
        return True
    if column not in grid.text:
        return False
    present = [cell for cell in grid.text[column] if cell]
    if REMARKS_NAME.search(name) or (layout.transpose and cells.are_labels(present)):
        return True
    # Categories repeat, and few rows lack one.
    is_varied, is_rare = 4 * len(set(present)) > 3 * len(present), 2 * len(present) < len(grid.values)
    is_free_text = any(" " in cell for cell in present) + is_varied + is_rare > 1
    return (
        column == grid.width - 1
        and is_free_text
        and 2 * sum(cells.are_labels([cell]) for cell in present) > len(present)
    )


def _guess_labels(grid: Grid, candidates: list[int], is_transposed: bool) -> list[int]:
    top = np.sort(grid.values[:_FIRST_ROWS], axis=0)
    is_whole = ((top == np.rint(top)) | np.isnan(top)).all(axis=0) & ~np.isnan(top[0])
    ids_stand_out = int((is_whole & np.diff(top, axis=0).all(axis=0)).sum()) <= _MOST_ID_COLUMNS
    found: list[int] = []
    for position, column in enumerate(candidates):
        if position == len(found):
            if _is_leading_label(grid, column, ids_stand_out):
                found.append(column)
                continue
        elif _is_label_text(grid, column):
            found.append(column)
        if is_whole[column] and not is_transposed and _is_other_label(grid, column, ids_stand_out):
            found.append(column)
    return found


def _is_label_text(grid: Grid, column: int) -> bool:
    """After the first variable, text may be a variable with categories, unless it is dates or IDs."""
    if column not in grid.text:
        return False
    cells, name = grid.text[column], grid.name(column)
    are_dates = all(map(DATE.fullmatch, filter(None, cells[:_FIRST_ROWS])))
    return are_dates or bool(LABEL_NAME.fullmatch(name) or ID_NAME.fullmatch(name)) or len(set(cells)) == len(cells)


def _is_leading_label(grid: Grid, column: int, ids_stand_out: bool) -> bool:
    if column in grid.text:
        return True
    values, name = grid.values[:, column], grid.name(column)
    integers = _Integers.of(grid, column)
    is_named_so = grid.names is not None and LABEL_NAME.fullmatch(name) and (name or column == 0)
    is_named_id = ID_NAME.fullmatch(name) or NUMBERED_FEATURE_NAME.fullmatch(name) or (is_named_so and not name)
    if (is_named_id and integers.distinct) or (is_named_so and integers.run):
        return True
    is_date = not name or name.lower() in ("date", "datetime", "timestamp")
    is_doubtful = is_named_so and (integers.whole or is_date or (np.diff(values) >= 0).all())
    if is_doubtful or integers.run or (integers.crowded and ids_stand_out):
        raise ValueError(
            f"{grid.describe(column)} may be row labels or a variable. Pass --index-columns {column + 1} to set it "
            f"aside, or --index-columns {column} to use it." + f" {PANEL_ADVICE}" * _has_repeated_times(name, integers)
        )
    return False


def _is_other_label(grid: Grid, column: int, ids_stand_out: bool) -> bool:
    """For integers that follow a variable, or start the row under an ordinary name. A doubt is only a warning."""
    name, is_at_a_side = grid.name(column), column in (0, grid.width - 1)
    is_named_id, is_named_so = ID_NAME.fullmatch(name), name and LABEL_NAME.fullmatch(name)
    if not (is_named_id or is_named_so or ids_stand_out):
        return False
    values = grid.values[:, column]
    integers = _Integers.of(grid, column)
    if (is_named_so and integers.run) or (is_named_id and integers.distinct and (ids_stand_out or integers.crowded)):
        return True
    # Codes have a fixed number of digits.
    are_codes = is_at_a_side and len(values) >= _LEAST_ROWS and len(f"{values.min():.0f}") == len(f"{values.max():.0f}")
    if integers.whole and (name.lower() in ("date", "year") or (is_named_id and name.lower().endswith("id"))):
        reason = "has the name of a label"
    elif ids_stand_out and (integers.crowded or (integers.distinct and are_codes)):
        reason = "has a different integer in every row, like an ID"
    else:
        return False
    tell(
        f"warning: {grid.describe(column)} {reason}, but is used as a variable. Pass --drop {grid.option_for(column)} "
        "to leave it out." + f" {PANEL_ADVICE}" * _has_repeated_times(name, integers)
    )
    return False


def _has_repeated_times(name: str, integers: _Integers) -> bool:
    return bool(TIME_NAME.fullmatch(name)) and not integers.distinct
