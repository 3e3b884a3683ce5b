"""The `groups` argument: which variables go together, and a colour for each group."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from matplotlib import colormaps, colors

from .._base.validation import Names
from .._data.samples import Indices
from ._canvas import NEUTRAL, short_name

GroupsLike: TypeAlias = Iterable[Hashable] | Mapping[Hashable, Hashable]

_SHADES = [colors.to_hex(colormaps["tab20"](k)) for k in range(20)]
# The dark shades, then the light ones. Light grey is kept for the variables in no group.
PALETTE = [_SHADES[k] for k in (0, 2, 4, 6, 8, 10, 12, 16, 18, 14, 1, 3, 5, 7, 9, 11, 13, 17, 19)]


class Groups(NamedTuple):
    """Variable j is in the group `names[codes[j]]`."""

    codes: Indices
    names: list[str]
    colours: list[str]


def read_groups(groups: GroupsLike, labels: Names) -> Groups:
    """In order of appearance. Missing values, and the smallest groups if colours run out, are pooled at the end."""
    members = [None if _is_missing(group) else group for group in _of_each_variable(groups, labels)]
    counts = Counter(group for group in members if group is not None)
    largest = dict(counts.most_common(len(PALETTE)))
    code = {group: index for index, group in enumerate(group for group in counts if group in largest)}
    names, colours = list(map(short_name, code)), PALETTE[: len(code)]
    if sum(largest.values()) < len(members):
        names.append("other" if len(counts) > len(code) else "no group")
        colours.append(NEUTRAL)
    return Groups(np.array([code.get(group, len(code)) for group in members]), names, colours)


def _of_each_variable(groups: GroupsLike, labels: Names) -> list[Hashable]:
    expected = f"groups must give the group of each of the {len(labels):,} variables, in order or in a dict by name"
    if isinstance(groups, str) or not isinstance(groups, Iterable):
        raise ValueError(f"{expected}, but it is {groups!r}")
    members = list(groups)
    if hasattr(groups, "items"):
        by_name = dict(groups.items())
        # A pandas Series whose index only counts rows is a sequence.
        is_sequence = not isinstance(groups, Mapping) and not by_name.keys() >= set(labels)
        if by_name.keys().isdisjoint(labels) and isinstance(groups, Mapping):
            raise ValueError(f"{expected}, but none of its keys is a variable's name, such as {labels[0]!r}")
        if not is_sequence or any(isinstance(label, str) and label in by_name for label in labels):
            members = [by_name.get(label) for label in labels]
    if len(members) != len(labels):
        raise ValueError(f"{expected}, but it has {len(members):,} entries")
    if not all(isinstance(group, Hashable) for group in members):
        raise ValueError(f"{expected}, but it holds lists or arrays")
    return members


def _is_missing(group: Hashable) -> bool:
    # NaN, NaT and pandas' NA are the values that do not equal themselves.
    return group is None or str(group == group) != "True"
