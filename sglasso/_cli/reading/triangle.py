"""A symmetric matrix of which only one triangle is written, as journals and SEM programs print it."""

import numpy as np

from ..._base.validation import FloatArray
from ..console import tell
from .cells import Cells
from .grid import Row


def is_ragged_triangle(rows: list[Row]) -> bool:
    """Whether the last rows each have one cell more than the one before, or each one fewer."""
    lengths = [len(row.cells) for row in rows[-4:]]
    return any(len(run) >= 3 and set(np.diff(run).tolist()) in ({1}, {-1}) for run in (lengths, lengths[1:]))


def padded_triangle(rows: list[Row]) -> list[Row]:
    """With NA in the cells that were left off. Titles and the header stay as they are."""
    step, start = len(rows[-1].cells) - len(rows[-2].cells), len(rows) - 1
    while start and len(rows[start].cells) - len(rows[start - 1].cells) == step:
        start -= 1
    above, triangle = rows[:start], rows[start:]
    cells = Cells([])
    # Under a row of numbers, these are only the broken end of a table.
    if abs(step) != 1 or len(triangle) < 3 or (above and any(map(cells.is_number, above[-1].cells[1:]))):
        return rows
    width = max(len(row.cells) for row in triangle + [row for row in above[-1:] if not row.cells[0]])
    n_labels = int(cells.is_text(triangle[-1].cells[0]))
    for row in triangle:
        gap = len(row.cells) if step > 0 else n_labels
        row.cells[gap:gap] = ["NA"] * (width - len(row.cells))
    return above + triangle


def is_triangle(values: FloatArray) -> bool:
    """Square, with every cell on one side of the diagonal missing and none on the other."""
    if values.shape[0] != values.shape[1] or len(values) < 3:
        return False
    gaps, upper = np.isnan(values), ~np.tri(len(values), dtype=bool)
    return any(side[upper].all() and not side.T[upper].any() for side in (gaps, gaps.T))


def mirrored(values: FloatArray, names: list[str] | None, labels: list[str]) -> tuple[FloatArray, list[str] | None]:
    """The whole matrix and its names, if one triangle is empty or zero. The rows follow the columns."""
    if values.shape[0] != values.shape[1]:
        return values, names
    if names and labels != names and set(labels) == set(names) and len(set(names)) == len(names):
        row_of = {label: row for row, label in enumerate(labels)}
        values = values[[row_of[name] for name in names]]
    elif names and labels and labels != names and labels[:-1] == names[1:]:
        # With no diagonal, the first row and the last column of a lower triangle are left off.
        values, names = np.pad(values, ((1, 0), (0, 1)), constant_values=np.nan), [*names, labels[-1]]
    filled, upper = (values > 0) | (values < 0), ~np.tri(len(values), dtype=bool)
    has_upper, has_lower = filled[upper].any(), filled.T[upper].any()
    if has_upper == has_lower:
        return values, names
    values = np.where(upper == has_upper, values, values.T)
    note = f"the {'upper' if has_upper else 'lower'} triangle is mirrored"
    if np.isnan(values.diagonal()).all() and np.nanmax(np.abs(values)) <= 1:
        np.fill_diagonal(values, 1)
        note += ", with ones for the empty diagonal"
    tell(note)
    return values, names
