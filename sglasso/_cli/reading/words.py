"""Answers in words, such as "Agree", which count by the order that --answers gives."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..console import tell
from .cells import DATE, Cells
from .grid import Grid
from .layout import Layout
from .names import ANSWER_WORD

# A column with more distinct words than this is no item.
_MOST_ANSWERS = 12


def spelling(cell: str) -> str:
    return " ".join(cell.casefold().split())


def words_of(layout: Layout) -> set[str]:
    """The answers that are no numbers. A scale may have words at its ends alone."""
    return {word for scale in _scales(layout) for word in scale if not Cells([]).is_number(word)}


def _scales(layout: Layout) -> list[dict[str, int]]:
    """For each --answers, the number that each word counts as."""
    scales = []
    for given in layout.answers:
        words = [spelling(word) for word in (given[0].split(",") if len(given) == 1 else given)]
        if len(set(words)) < max(len(words), 2):
            raise ValueError("--answers takes two or more different answers, from the lowest to the highest")
        scales.append({word: number for number, word in enumerate(words, 1)})
    return scales


def with_answers_as_numbers(grid: Grid, layout: Layout, aside: set[int]) -> Grid:
    scales, cells, text = _scales(layout), Cells(layout.na), dict(grid.text)
    if not scales:
        return grid
    for column in sorted(text.keys() - aside):
        counts = Counter(text[column])
        scale = max(scales, key=lambda scale: sum(counts[cell] for cell in counts if spelling(cell) in scale))
        others = [cell for cell in counts if spelling(cell) not in scale and not cells.is_missing(cell)]
        n_answers = sum(counts[cell] for cell in counts if spelling(cell) in scale)
        if n_answers <= sum(counts[cell] for cell in others):
            continue
        if others:
            raise ValueError(
                f"{grid.describe(column)} also holds {', '.join(map(repr, others[:5]))}. Add each to --answers, or "
                "pass it to --na if it means missing."
            )
        numbers = {cell: scale.get(spelling(cell), np.nan) for cell in counts}
        grid.values[:, column] = [numbers[cell] for cell in text.pop(column)]
    if count := len(grid.text) - len(text):
        tell(f"the answers in {count:,} column{'s' * (count > 1)} count from 1, in the order of --answers")
    else:
        tell("warning: no column holds the words of --answers")
    return replace(grid, text=text)


def items_in_words(grid: Grid, columns: Iterable[int], cells: Cells) -> dict[int, set[str]]:
    """The columns of text that have a few words, which are those of a rating scale or those of another column too."""
    few = {}
    for column in grid.text.keys() & set(columns):
        distinct = set(grid.text[column])
        if len(distinct) <= min(2 * _MOST_ANSWERS, len(grid.values) / 2):
            words = {cell for cell in distinct if cells.is_text(cell) and not DATE.fullmatch(cell)}
            if 2 <= len(words) <= _MOST_ANSWERS:
                few[column] = words
    uses = Counter(word for words in few.values() for word in words)
    return {
        column: words
        for column, words in sorted(few.items())
        if 2 * sum(uses[word] > 1 or bool(ANSWER_WORD.search(word)) for word in words) > len(words)
    }
