"""The progress bar of long work."""

import sys
from contextlib import AbstractContextManager
from typing import Protocol


class ProgressBar(Protocol):
    def update(self, n: int = 1, /) -> object: ...


def progress_bar(
    description: str, unit: str, progress: bool | None, total: int | None = None
) -> AbstractContextManager[ProgressBar]:
    """A bar on standard error. With `progress=None` it appears after a second, and only on a terminal."""
    from tqdm import tqdm

    return tqdm(
        desc=description,
        unit=f" {unit}",
        total=total,
        file=sys.stderr,
        disable=None if progress is None else not progress,
        delay=1 if progress is None else 0,
        leave=False,
    )
