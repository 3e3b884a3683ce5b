"""From a user's file to a matrix. Bytes become a `Grid` of all the file's columns, and `table` picks the variables.

Whatever is guessed or set aside is reported, and whatever could be read in two ways names the option that settles it.
"""

from pathlib import Path

from .formats import read_grid
from .layout import Layout, add_reading_options
from .streams import STANDARD_INPUT, opened
from .table import Data, to_data

__all__ = ["Data", "Layout", "add_reading_options", "read_data"]


def read_data(file: Path, layout: Layout) -> Data:
    try:
        with opened(file) as source:
            return to_data(read_grid(source, layout), layout)
    except (ValueError, ImportError, MemoryError) as error:
        kind = next(kind for kind in (ValueError, ImportError, MemoryError) if isinstance(error, kind))
        raise kind(f"{'standard input' if file == STANDARD_INPUT else file}: {error}") from None
