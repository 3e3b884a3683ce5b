"""The command's reader against pandas, on a wide file."""

import tempfile
from pathlib import Path

import numpy as np

from .targets import Figures
from .timing import best_times, in_fresh_process, peak_growth

COLUMNS, DISTINCT_ROWS = 20_000, 50


def write_wide_csv(file: Path, n_rows: int, number_format: str) -> None:
    """With a header, and a label for each row. The rows repeat, because formatting is slower than reading."""
    values = np.random.default_rng(0).standard_normal((DISTINCT_ROWS, COLUMNS))
    lines = [",".join(map(number_format.format, row)) for row in values.tolist()]
    with file.open("w") as stream:
        stream.write(",".join(["sample", *(f"g{column}" for column in range(COLUMNS))]) + "\n")
        stream.writelines(f"s{row},{lines[row % DISTINCT_ROWS]}\n" for row in range(n_rows))


def read(file: Path) -> None:
    from sglasso._cli.reading import Layout, read_data

    read_data(file, Layout())


def _peak(file: Path) -> int:
    import sglasso._cli  # noqa: F401 (the import is not part of reading)

    return peak_growth(lambda: read(file))


def wide_csv(n_rows: int = 1_000) -> Figures:
    """Numbers of 6 digits, and of all 17. Then the shorter ones in ten times the rows."""
    import pandas as pd

    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "wide.csv"
        for name, number_format in (("full", "{!r}"), ("short", "{:.6g}")):
            write_wide_csv(file, n_rows, number_format)
            ours, theirs = best_times(lambda: read(file), lambda: pd.read_csv(file), seconds=0, least_rounds=2)
            figures[name] = ours / theirs
            figures[f"{name}_arrays"] = in_fresh_process(_peak, file) / (8 * n_rows * COLUMNS)
        write_wide_csv(file, 10 * n_rows, number_format)
        figures["growth"] = best_times(lambda: read(file), seconds=0, least_rounds=1)[0] / ours
    return figures
