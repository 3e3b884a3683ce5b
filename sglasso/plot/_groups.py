"""The `groups` argument: which variables go together, and a colour for each group that no edge has."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from matplotlib import colormaps, colors

from .._base.validation import Names
from .._data.samples import Indices
from ._canvas import NEGATIVE, NEUTRAL, POSITIVE, short_name

GroupsLike: TypeAlias = Iterable[Hashable] | Mapping[Hashable, Hashable]

_SHADES = [colors.to_hex(colormaps["tab20"](k)) for k in range(20)]
# The dark shades, then the light ones. Light grey is kept for the variables in no group.
PALETTE = [_SHADES[k] for k in (0, 2, 4, 6, 8, 10, 12, 16, 18, 14, 1, 3, 5, 7, 9, 11, 13, 17, 19)]
# These stand in for the shades that are too like an edge's.
_RESERVE = [colors.to_hex(colormaps["tab20b"](k)) for k in (4, 16, 8, 0, 10, 18, 6, 2, 12, 14)]
# Two colours are alike if their hues are within this share of the circle, or they are this close in RGB.
_LIKE_HUE, _LIKE_RGB, _LEAST_SATURATION = 0.055, 0.2, 0.15


class Groups(NamedTuple):
    """Variable j is in the group `names[codes[j]]`."""

    codes: Indices
    names: list[str]
    colours: list[str]


def checked_edge_colours(given: Sequence[str] | None, name: str) -> tuple[str, str]:
    if given is None:
        return POSITIVE, NEGATIVE
    pair = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if len(pair) != 2 or not all(map(colors.is_color_like, pair)):
        raise ValueError(f"{name} must be two of matplotlib's colours, for positive and negative edges, not {given!r}")
    return colors.to_hex(pair[0]), colors.to_hex(pair[1])


def unlike(shades: Sequence[str], taken: Sequence[str]) -> list[str]:
    """A weak edge is pale, so the lighter shades of its hue count as like it."""

    def are_alike(one: str, other: str) -> bool:
        pair = colors.to_rgba_array([one, other])[:, :3]
        hues, saturations, _ = colors.rgb_to_hsv(pair).T
        share_a_hue = saturations.min() > _LEAST_SATURATION and abs((hues[0] - hues[1] + 0.5) % 1 - 0.5) < _LIKE_HUE
        return bool(share_a_hue or np.linalg.norm(pair[0] - pair[1]) < _LIKE_RGB)

    return [shade for shade in shades if not any(are_alike(shade, other) for other in taken)]


def read_groups(groups: GroupsLike, labels: Names, edge_colours: Sequence[str] = ()) -> Groups:
    """In order of appearance. Missing values, and the smallest groups if colours run out, are pooled at the end."""
    members = [None if _is_missing(group) else group for group in _of_each_variable(groups, labels)]
    counts = Counter(group for group in members if group is not None)
    palette = unlike(PALETTE + _RESERVE, edge_colours)[: len(PALETTE)]
    largest = dict(counts.most_common(len(palette)))
    code = {group: index for index, group in enumerate(group for group in counts if group in largest)}
    names, colours = list(map(short_name, code)), palette[: len(code)]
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
