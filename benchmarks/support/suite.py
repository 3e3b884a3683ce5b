"""A benchmark that is written once, for asv to track and for the manual to print as a table."""

import os
import pickle
import statistics
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple

from .. import markdown

# Text stands for a label, or for a result that is no number, such as "> 10 s".
Figures = dict[str, float | str]


class Unavailable(NotImplementedError):
    """A data set or a rival is not there. asv skips a benchmark whose setup raises NotImplementedError."""


def given_path(variable: str) -> Path:
    """From the environment, which is all that asv passes on. Its benchmarks run in a folder of their own."""
    if not os.environ.get(variable):
        raise Unavailable(f"{variable} is not set")
    path = Path(os.environ[variable])
    if not (path.is_absolute() and path.exists()):
        raise ValueError(f"{variable} must be an absolute path that exists, not {path}")
    return path


class Column(NamedTuple):
    heading: str
    figure: str
    show: Callable[[float], str] = str

    def cell(self, figures: Figures) -> str:
        value = figures.get(self.figure, "")
        return value if isinstance(value, str) else self.show(value)


def tracked(figure: str, unit: str) -> Callable[..., float]:
    """A method through which asv follows one figure. Its name in the class must start with track_."""

    def track(self: "Suite", case: str) -> float:
        value = self.figures.get(figure, "")
        return float("nan") if isinstance(value, str) else float(value)

    track.unit = unit
    return track


class Suite:
    """One measurement of each case gives all its figures."""

    # The names of the cases.
    params: ClassVar[list[str]]
    param_names = ("case",)
    timeout = 3600
    columns: ClassVar[Sequence[Column]] = ()
    # So many of the first columns tell one row of the table from another.
    n_key_columns = 1
    # Where in the manual the table stands.
    page = "performance.md"

    def measure(self, case: str) -> Figures:
        raise NotImplementedError

    def report(self, results: list[Figures], folder: Path) -> str:
        """Markdown. Any picture goes into `folder`."""
        rows = [[column.cell(figures) for column in self.columns] for figures in results]
        return markdown.table([column.heading for column in self.columns], rows)

    def setup_cache(self) -> None:
        """Because this exists, asv runs all the figures of a commit in one folder."""

    def setup(self, case: str) -> None:
        """asv starts a process for each figure, so the first leaves the others theirs."""
        file = Path(f"{type(self).__name__}-{self.params.index(case)}.pickle")
        if not file.exists():
            file.write_bytes(pickle.dumps(self.measure(case)))
        self.figures: Figures = pickle.loads(file.read_bytes())


def geometric_mean(results: list[Figures], figure: str, template: str) -> str:
    """Nothing, unless every result has that figure."""
    values = [figures.get(figure, "") for figures in results]
    if any(isinstance(value, str) for value in values):
        return ""
    return template.format(statistics.geometric_mean(values))
