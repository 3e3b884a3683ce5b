"""The progress bar of long work."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

# Seconds until a bar that was not asked for appears, and between redrawings while a step lasts.
TICK = 1.0


class ProgressBar(Protocol):
    n: int
    total: int | None  # may be revised as the work goes on
    disable: bool

    def update(self, n: int = 1, /) -> object: ...


@contextmanager
def progress_bar(description: str, unit: str, progress: bool | None, total: int | None = None) -> Iterator[ProgressBar]:
    """A bar on standard error. With `progress=None` it appears after a second, and only on a terminal."""
    from tqdm import tqdm

    bar = tqdm(
        desc=description,
        unit=f" {unit}",
        total=total,
        file=sys.stderr,
        disable=None if progress is None else not progress,
        delay=TICK if progress is None else 0,
        leave=False,
    )
    is_over = threading.Event()

    def redraw() -> None:
        # By itself tqdm draws only at the end of a step, and the first may take minutes.
        while not is_over.wait(TICK):
            bar.delay = 0  # or else closing it would not wipe the line
            bar.refresh()

    clock = threading.Thread(target=redraw, name="sglasso-progress", daemon=True)
    with bar:
        if not bar.disable:
            clock.start()
        try:
            yield bar
        finally:
            is_over.set()
            if clock.is_alive():
                clock.join()
