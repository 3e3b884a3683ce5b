"""Lines of comment, which programs write above, inside and below their tables."""

import re
from collections.abc import Iterable, Iterator

from ..console import tell
from .decoding import Lines
from .grid import Row

# Not #1, #N/A or #DIV/0!, which start rows of data, nor a name such as %fat.
_COMMENT = re.compile(r'"?(#(?!\d|N/?A\b|[A-Z/0]+[!?])|!|%(?!\w)|//)')


def is_comment(row: Row, width: int) -> bool:
    """A row that fills the table is data, whatever its label starts with."""
    return bool(_COMMENT.match(row.cells[0])) and (len(row.cells) != width or (width > 1 and not any(row.cells[1:])))


def without_opening_comments(blocks: Iterable[Lines]) -> Iterator[Lines]:
    """The last line of a block of them stays, since it may be the header, as in the files of numpy.savetxt."""
    blocks, count = iter(blocks), 0
    last: Lines = {}
    for block in blocks:
        for number, line in list(block.items()):
            if not _COMMENT.match(line):
                if count > 1:
                    tell(f"the lines above line {min(last)} are read as comments")
                yield last | block
                yield from blocks
                return
            last, count = {number: block.pop(number)}, count + 1
    yield last
