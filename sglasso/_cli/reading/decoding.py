"""From bytes to numbered lines, a block at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from ..console import tell
from .streams import Source, optional_module

# By their numbers in the file, and without their endings.
Lines: TypeAlias = dict[int, str]

# Larger blocks take more memory, and smaller ones more calls.
BLOCK_BYTES = 2**20
# A line in pieces, its cells as Python strings and a parser's copy take about this many times its length.
_BYTES_FOR_A_CHARACTER = 20
_MOST_LINES_IN_A_CELL = 100
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257"]
_OTHERS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "gb18030", "big5"]
_NAME_THE_ENCODING = "--encoding: cp1252 for Western European Windows, cp1250 for Central, cp1251 for Cyrillic"


def blocks_of_lines(source: Source, encoding: str | None) -> Iterator[Lines]:
    """A block ends with a whole row, even if a quoted cell has several lines."""
    first, held, length = 1, [], 0
    for text in _decoded(source, encoding):
        held.append(text)
        length += len(text)
        if "\n" not in text:
            source.require_memory(_BYTES_FOR_A_CHARACTER * length * source.share_read())
            continue
        text = "".join(held)
        lines = text.split("\n")
        whole = _count_whole_lines(lines, text) if '"' in text else len(lines) - 1
        yield dict(enumerate(lines[:whole], first))
        first, held, length = first + whole, ["\n".join(lines[whole:])], 0
    # Old DOS programs end a file with Ctrl-Z.
    yield dict(enumerate("".join(held).rstrip("\x1a").split("\n"), first))


def _count_whole_lines(lines: list[str], text: str) -> int:
    quotes = text.count('"')
    for count in reversed(range(len(lines))[-_MOST_LINES_IN_A_CELL:]):
        quotes -= lines[count].count('"')
        if quotes % 2 == 0:
            return count
    # A stray quote, as in 5" disk.
    return len(lines) - 1


def _decoded(source: Source, encoding: str | None) -> Iterator[str]:
    found = _unicode_form(source.stream.peek()[:4000])
    # Without a byte-order mark, "utf-16" alone does not say enough.
    name = found if not encoding or found.startswith(encoding.lower()) else encoding
    try:
        io.TextIOWrapper(io.BytesIO(), name)
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not a known text encoding") from None
    decoder, newlines = codecs.getincrementaldecoder(name)(), io.IncrementalNewlineDecoder(None, translate=True)
    may_guess, line, more = not encoding and name == "utf-8", 1, True
    while more:
        block = source.stream.read(BLOCK_BYTES)
        more = bool(block)
        if may_guess and b"\0" in block:
            raise _not_text()
        try:
            text = decoder.decode(block, final=not more)
        except UnicodeDecodeError as error:
            block, before = error.object, error.object[: error.start]
            if not (may_guess and before.isascii()):
                line += before.count(b"\n")
                raise ValueError(f"line {line} is not {name.upper()}. Mend it, or pass {_NAME_THE_ENCODING}.") from None
            name = _guess_code_page(block)
            decoder = codecs.getincrementaldecoder(name)(errors="replace")
            text = decoder.decode(block, final=not more)
        if "\0" in text:
            raise _not_text()
        may_guess = may_guess and text.isascii()
        text = newlines.decode(text.lstrip("\ufeff") if line == 1 else text, final=not more)
        line += _count_lines(text)
        yield text


def _count_lines(text: str) -> int:
    # It is twice as quick as str.count.
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == ord("\n")))


def _not_text() -> ValueError:
    return ValueError("it is not text, nor any other format that is known. Save the data as CSV.")


def _unicode_form(start: bytes) -> str:
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = start[::2].count(0), start[1::2].count(0)
    is_wide = max(even, odd) > 0.25 * len(start) > 4 * min(even, odd)
    unmarked = ("utf-16-be" if even > odd else "utf-16-le") if is_wide else "utf-8"
    return next((name for mark, name in _MARKS if start.startswith(mark)), unmarked)


def _guess_code_page(block: bytes) -> str:
    """From the cells that are not ASCII, since the numbers would drown them."""
    cells = [cell for cell in dict.fromkeys(re.split(rb'[,;\t"\r\n]', block)) if not cell.isascii()]
    name = _likeliest_code_page(b" ".join(cells)[:10_000])
    example = cells[0].decode(name, "replace")[:40]
    tell(f"the text is not UTF-8, and is guessed to be {name}. If {example!r} is wrong, pass {_NAME_THE_ENCODING}.")
    return name


def _likeliest_code_page(sample: bytes) -> str:
    try:
        chardet = optional_module("chardet", "a code page")
    except ImportError:
        return "cp1252"
    is_latin = len(re.findall(rb"[A-Za-z]", sample)) > len(re.findall(rb"[\x80-\xff]", sample))
    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_LATIN + _OTHERS * (not is_latin))
    scores = {codecs.lookup(guess["encoding"]).name: guess["confidence"] for guess in guesses if guess["encoding"]}
    # A few names say little, so the commonest page has the benefit of the doubt, unless it puts a symbol in a word.
    if not re.search(rb"[\xa1-\xb4\xb6-\xbf][a-z]", sample):
        scores["cp1252"] = 2 * scores.get("cp1252", 0)
    return max(scores, key=scores.__getitem__, default="cp1252")
