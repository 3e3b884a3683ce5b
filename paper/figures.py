"""Figures for the page."""

from typing import Any

from matplotlib.figure import Figure

from benchmarks.markdown import DOCS


def panels(count: int, width: float, height: float) -> Any:
    return Figure(figsize=(width, height), layout="constrained").subplots(1, count)


def save(axes: Any, name: str, caption: str) -> str:
    """Returns the Markdown that shows it."""
    axes[0].figure.savefig(DOCS / "figures" / f"{name}.png", dpi=100)
    return f"![{caption}](figures/{name}.png)"
