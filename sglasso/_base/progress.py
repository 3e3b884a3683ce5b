"""How far long work has come: a bar on a terminal, and plain lines in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Protocol

from .resources import in_worker

# Seconds until a bar that was not asked for appears, and between redrawings while a step lasts.
TICK = 1.0
# Seconds until a log's first line. The waits then grow, so that a day's work does not bury the warnings.
FIRST_LINE, GROWTH, LONGEST_WAIT = 5.0, 3.0, 600.0

# Held by the work that is being logged. What runs inside it, or beside it, adds no lines.
_logging = threading.Lock()


class ProgressBar(Protocol):
    n: int
    total: int | None  # may be revised as the work goes on

    def update(self, n: int = 1, /) -> object: ...


@contextmanager
def progress_bar(description: str, unit: str, progress: bool | None, total: int | None = None) -> Iterator[ProgressBar]:
    """On standard error. With `progress=None`, only once the work proves long, and as lines if not to a terminal."""
    if progress or (progress is None and getattr(sys.stderr, "isatty", bool)()):
        with _bar(description, unit, total, delay=0 if progress else TICK) as bar:
            yield bar
        return
    log = _Log(description, unit, total)
    if progress is False or sys.stderr is None or in_worker.get() or not _logging.acquire(blocking=False):
        yield log
        return
    try:
        with _now_and_then(log.write_line, FIRST_LINE, GROWTH):
            yield log
        if log.has_begun:
            log.write(f"finished after {format_seconds(log.elapsed)}")
    finally:
        _logging.release()


def format_seconds(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


@contextmanager
def _bar(description: str, unit: str, total: int | None, delay: float) -> Iterator[ProgressBar]:
    from tqdm import tqdm

    bar = tqdm(desc=description, unit=f" {unit}", total=total, file=sys.stderr, delay=delay, leave=False)

    def redraw() -> None:
        # By itself tqdm draws only at the end of a step, and the first may take minutes.
        bar.delay = 0  # or else closing it would not wipe the line
        bar.refresh()

    with bar, _now_and_then(redraw, TICK):
        yield bar


@dataclass
class _Log:
    description: str
    unit: str
    total: int | None
    n: int = 0
    has_begun: bool = False
    started: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def update(self, n: int = 1, /) -> None:
        self.n += n

    def write_line(self) -> None:
        done, total, elapsed = self.n, self.total, self.elapsed
        text = f"{done:,}{f' of {total:,}' if total else ''} {self.unit} after {format_seconds(elapsed)}"
        if total and 0 < done < total:
            text += f"; about {format_seconds(elapsed * (total - done) / done)} left at this pace"
        self.write(text)

    def write(self, text: str) -> None:
        self.has_begun = True
        with suppress(OSError, ValueError):  # A log that is full or closed must not cost the work.
            print(f"sglasso: {self.description}: {text}", file=sys.stderr, flush=True)


@contextmanager
def _now_and_then(action: Callable[[], None], wait: float, growth: float = 1.0) -> Iterator[None]:
    is_over = threading.Event()

    def repeat(wait: float) -> None:
        while not is_over.wait(wait):
            action()
            wait = min(wait * growth, LONGEST_WAIT)

    clock = threading.Thread(target=repeat, args=(wait,), name="sglasso-progress", daemon=True)
    clock.start()
    try:
        yield
    finally:
        is_over.set()
        clock.join()
