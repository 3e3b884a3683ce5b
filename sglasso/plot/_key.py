"""Numbers in place of long names, such as a questionnaire's questions, and the key to them."""

import itertools
import os
import re
import textwrap

from matplotlib.axes import Axes

from .._base.validation import Names
from .._data.samples import Indices
from ._canvas import VERBATIM, one_line, size_in_points

# A longer name would cover too much of the graph.
LONGEST_LABEL = 24
# The share of the width that the key may take.
KEY_SHARE = 0.4
# A start that all the names share, and that is at least this long, is written once.
_LEAST_STEM = 12


def short_labels(labels: Names, nodes: Indices) -> tuple[list[str], dict[str, str]]:
    """A label for each node, and the names of those that are numbered, in the order of the variables."""
    names = {int(j): one_line(labels[j]) for j in nodes}
    free = (label for label in map(str, itertools.count(1)) if label not in names.values())
    numbers = {j: next(free) for j in sorted(names) if len(names[j]) > LONGEST_LABEL}
    return [numbers.get(j, name) for j, name in names.items()], {number: names[j] for j, number in numbers.items()}


def add_key(ax: Axes, key: dict[str, str], width: float, height: float) -> float:
    """At the right, in the largest type that fits. Returns the width it takes. Lengths are in points."""
    stem = re.sub(r"\w*$", "", os.path.commonprefix(list(key.values())))  # noqa: RUF071
    stem = stem if len(key) > 1 and len(stem) >= _LEAST_STEM else ""
    entries = [f"{stem}…"] * bool(stem) + [f"{number}: {name[len(stem) :]}" for number, name in key.items()]
    text = ax.text(width, height, "", ha="right", va="top", multialignment="left", in_layout=False, **VERBATIM)
    # Names are cut short only once the smallest type does not hold them.
    for font_size, most_lines in [(8, 9), (7, 9), (6, 9), (6, 3), (6, 2), (6, 1), (5, 1), (4, 1), (3, 1)]:
        columns = max(int(KEY_SHARE * width / (0.56 * font_size)), 12)
        wrapper = textwrap.TextWrapper(columns, subsequent_indent="    ", max_lines=most_lines, placeholder="…")
        text.set(text="\n".join(map(wrapper.fill, entries)), fontsize=font_size)
        if (size := size_in_points(text))[1] <= height:
            break
    return float(min(size[0] + 6, width / 2))
