"""What the pictures share: new Axes, colours, and text that is safe to draw."""

import re
from collections.abc import Hashable, Sequence
from typing import TypedDict

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend

from .._base.validation import FloatArray

POSITIVE, NEGATIVE, NEUTRAL = "#b2182b", "#2166ac", "#d9d9d9"
LONGEST_NAME = 28


class TextOptions(TypedDict):
    parse_math: bool
    usetex: bool


# For names, in which a dollar sign is no formula.
VERBATIM = TextOptions(parse_math=False, usetex=False)


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6, 4), layout: str = "constrained") -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout=layout)[1]
    if not isinstance(ax, Axes):
        raise ValueError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    return ax


def one_line(label: Hashable) -> str:
    return "".join(character if character.isprintable() else " " for character in str(label))


def short_name(label: Hashable) -> str:
    """A long name loses its middle, since names that are alike differ at either end."""
    text, half = one_line(label), LONGEST_NAME // 2
    return text if len(text) <= LONGEST_NAME else f"{text[:half]}…{text[1 - half :]}"


def pair_name(labels: Sequence[Hashable], first: int, second: int) -> str:
    return f"{short_name(labels[first])} – {short_name(labels[second])}"


def size_in_points(artist: Artist) -> FloatArray:
    assert artist.figure is not None
    return np.asarray(artist.get_window_extent().size) * 72 / artist.figure.dpi


def settled_size(ax: Axes) -> FloatArray:
    """The width and height in points that the figure's layout gives these Axes."""
    figure = ax.figure.figure
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
    return size_in_points(ax)


def name_entries(legend: Legend, labels: Sequence[str]) -> None:
    """Given to `legend` itself, a name would be read as a formula, or hidden for its leading underscore."""
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **VERBATIM)


def scale_penalty_axis(ax: Axes, values: FloatArray) -> None:
    """Logarithmic, with a place at the left for a zero, and only as many labels as have room. Call it last."""
    positive = values[values > 0]
    if not len(positive):
        return
    low, high = positive.min(), positive.max()
    decades = np.log10(high / low)
    if decades < 1:
        ticks = ticker.MaxNLocator(5).tick_values(low, high) if decades else positive[:1]
    else:
        multiples = (1, 2, 5) if decades < 1.5 else (1, 3) if decades < 2.5 else (1,)
        ticks = ticker.LogLocator(subs=multiples, numticks=99).tick_values(low, high)
    ticks = [tick for tick in ticks if low / 1.001 <= tick <= high * 1.001]
    if len(positive) < len(values):
        ax.set_xscale("symlog", linthresh=low, linscale=max(decades, 0.3) / 6)
        ticks = [0, *ticks]
    else:
        ax.set_xscale("log")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.autoscale_view()
    labels = [re.sub(r"e\+?(-?)0*", r"e\1", f"{tick:.4g}") for tick in ticks]
    set_ticks_with_room(ax, ticks, labels)


def set_ticks_with_room(ax: Axes, ticks: Sequence[float], labels: Sequence[str], minor: bool = False) -> None:
    """Of ticks from left to right, those whose labels do not touch."""
    ax.set_xticks(ticks, labels, minor=minor)
    settled_size(ax)
    kept, reached = [], -np.inf
    for k, text in enumerate(ax.get_xticklabels(minor=minor)):
        if (box := text.get_window_extent()).x0 > reached:
            kept.append(k)
            reached = box.x1 + box.height / 2
    ax.set_xticks([ticks[k] for k in kept], [labels[k] for k in kept], minor=minor)
