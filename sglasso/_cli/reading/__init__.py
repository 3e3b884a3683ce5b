"""From a user's file to a matrix. Bytes become a `Grid` of all the file's columns, and `table` picks the variables.

Whatever is guessed or set aside is reported, and whatever could be read in two ways names the option that settles it.
"""

from pathlib import Path

from .arrays import is_matrix_market, read_matrix_market
from .choosing import pick
from .decoding import blocks_of_lines
from .formats import read_grid
from .layout import Layout, add_reading_options, file_of
from .rows import find_delimiter, split_rows
from .streams import STANDARD_INPUT, opened
from .table import Data, to_data

__all__ = ["Data", "Layout", "add_reading_options", "file_of", "pick", "read_data", "read_pairs"]


def read_data(file: Path, layout: Layout) -> Data:
    try:
        with opened(file) as source:
            if is_matrix_market(source) and not layout.needs_cells:
                matrix = read_matrix_market(source, layout)
                return Data(matrix.T if layout.transpose else matrix)
            return to_data(read_grid(source, layout), layout)
    except (ValueError, ImportError, MemoryError) as error:
        kind = next(kind for kind in (ValueError, ImportError, MemoryError) if isinstance(error, kind))
        raise kind(f"{'standard input' if file == STANDARD_INPUT else file}: {error}") from None


def read_pairs(file: Path) -> dict[str, str]:
    """The second cell of each line of a text file, by its first."""
    with opened(file) as source:
        lines = {number: line for block in blocks_of_lines(source, None) for number, line in block.items()}
    return {row.cells[0]: row.cells[1] for row in split_rows(lines, find_delimiter(lines)) if len(row.cells) > 1}
