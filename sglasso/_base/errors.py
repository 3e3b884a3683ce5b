"""The package's own warning and error."""

import sys
import warnings
from types import FrameType

MOST_NAMED = 5


class ConvergenceWarning(UserWarning):
    """A solve stopped before its duality gap was within tolerance."""


class NoSolutionError(ValueError):
    """The objective has no minimum for this covariance and penalty."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the first caller outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "sglasso":
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def list_some(items: list[str]) -> str:
    more = f" and {len(items) - MOST_NAMED:,} more" if len(items) > MOST_NAMED else ""
    return ", ".join(items[:MOST_NAMED]) + more
