"""What --columns and --drop pick: names, numbers from 1, ranges (Q1:Q9), patterns (Q*), or lists of those."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from .grid import find_column
from .layout import Layout


def pick(choice: str, names: Sequence[str] | None, width: int) -> list[int]:
    """Positions; none if it matches nothing. A name that looks like a range or a pattern is still that name."""
    if (column := find_column(choice, names, width)) is not None:
        return [column]
    if "," in choice:
        parts = [pick(part.strip(), names, width) for part in choice.split(",")]
        if all(parts):
            return [column for part in parts for column in part]
    # A name may hold a colon or a hyphen itself, so each is tried as the middle.
    for middle in re.finditer("[:-]", choice):
        first, last = (find_column(end, names, width) for end in (choice[: middle.start()], choice[middle.end() :]))
        if first is not None and last is not None:
            return list(range(first, last + 1))
    # Brackets are common in the names of items, so they stand for themselves.
    pattern = choice.replace("[", "[[]")
    return [column for column, name in enumerate(names or ()) if fnmatchcase(name, pattern)]


def picked(choices: Sequence[str], names: Sequence[str] | None, width: int) -> set[int]:
    return {column for choice in choices for column in pick(choice, names, width)}


def left_out(layout: Layout, names: Sequence[str] | None, width: int) -> set[int]:
    """The columns that --drop names, and those that --columns does not."""
    wanted = picked(layout.columns, names, width)
    return picked(layout.drop, names, width) | (set(range(width)) - wanted if wanted else set())
