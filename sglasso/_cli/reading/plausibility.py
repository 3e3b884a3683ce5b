"""Tables that can be read, but are probably not samples by variables."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..._base.errors import list_some
from ..._base.validation import FloatArray
from ..console import tell
from .cells import DATE
from .grid import Grid
from .labels import PANEL_ADVICE
from .layout import Layout
from .names import FEATURE_LABEL, FEATURE_NAME, GENE_SYMBOL, SAMPLE_LABEL, SUBJECT_NAME

_CODES_LABEL = re.compile(r"transform(ations?)?|t?codes?|factors?|units?|.*:", re.IGNORECASE)
_SUMMARY_LABEL = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_MOST_ROWS_OF_CODES = 3
# The rows, or columns, that a pattern is looked for in.
_SAMPLE = 200
# A first row of integers is suspect if the rows below it make that less likely than this.
_CHANCE_OF_INTEGERS = 1e-4
# Series that are indexed to their first row start at one of these.
_BASES = (0, 1, 100, 1000)
# Samples of thousands of genes agree this well, because the genes' levels differ far more than the samples do.
_CORRELATION_OF_SAMPLES, _LEAST_GENES = 0.8, 1000
_LEAST_STEMS = 5
_POSITIVE_CODES = (9, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9999, 99999, 999999)
_MISSING_CODES = (*_POSITIVE_CODES, -1, -7, -8, *(-code for code in _POSITIVE_CODES))
# Just beyond a scale of up to this many steps, a code counts as one if it is found so many times.
_LONGEST_SCALE, _LEAST_REPEATS = 7, 3


def without_rows_of_codes(grid: Grid) -> Grid:
    """Leaves out the rows under the header whose labels show that they describe the columns, as in FRED-MD."""
    # A row of units, in which none is known, reads "-" throughout.
    if grid.names and len(grid.values) > 1 and len(grid.text) < grid.width and np.isnan(grid.values[0]).all():
        tell(f"line {grid.lines[0]} has no number, and is left out")
        grid = grid.from_row(1)
    if not grid.text or len(grid.values) <= _MOST_ROWS_OF_CODES:
        return grid
    labels = next(iter(grid.text.values()))[:_SAMPLE]
    below = labels[_MOST_ROWS_OF_CODES:]
    are_dates, are_ordinary = all(map(DATE.fullmatch, below)), not any(map(_CODES_LABEL.fullmatch, below))
    for count, label in enumerate(labels[: _MOST_ROWS_OF_CODES + 1]):
        is_a_word = label and not any(map(str.isdigit, label))
        if not ((are_dates and is_a_word) or (are_ordinary and _CODES_LABEL.fullmatch(label))):
            break
        tell(f"line {grid.lines[count]} is labelled {label!r}, unlike the samples below it, and is left out")
    return grid.from_row(count) if count else grid


def check_last_row(grid: Grid, labels: list[str]) -> None:
    if labels and _SUMMARY_LABEL.fullmatch(labels[-1]):
        line = grid.lines[-1]
        raise ValueError(f"line {line} is labelled {labels[-1]!r}, so it is no data. Pass --drop-line {line}.")


def check_first_row(grid: Grid, kept: list[int]) -> None:
    top = grid.values[:_SAMPLE, kept[:_SAMPLE]]
    top = top[:, np.isfinite(top[0]) & np.isfinite(top[1:]).any(axis=0)]
    if top.size and _look_like_codes(top[0], top[1:]):
        tell(
            f"warning: line {grid.lines[0]} holds only integers, unlike the rows below it, but is used as a sample. If "
            f"they are codes, pass --drop-line {grid.lines[0]}."
        )


def _look_like_codes(first: FloatArray, below: FloatArray) -> bool:
    if (first != np.rint(first)).any() or any((first == base).all() for base in _BASES):
        return False
    shares = ((below == np.rint(below)).sum(axis=0) + 1) / (np.isfinite(below).sum(axis=0) + 2)
    lowest, highest = np.nanmin(below, axis=0), np.nanmax(below, axis=0)
    is_far_out = len(below) > 10 and (np.abs(2 * first - lowest - highest) > 3 * (highest - lowest)).all()
    return bool(is_far_out or shares.prod() < _CHANCE_OF_INTEGERS)


def check_orientation(values: FloatArray, names: list[str] | None, heading: str, labels: list[str]) -> None:
    """`heading` stands above the row `labels`, and `names` above the values."""
    advice = "Pass --transpose if the rows are the variables, or --no-transpose if they are the samples."
    # Either alone may be of stocks or of subjects' codes.
    signs_of_genes = heading.lower().endswith("symbol"), _are_like_gene_symbols(labels[:_SAMPLE])
    if FEATURE_NAME.fullmatch(heading) or _most(FEATURE_LABEL, labels) or all(signs_of_genes):
        raise ValueError(f"its rows are labelled like variables ({f'{heading} {labels[0]}'.strip()!r}). {advice}")
    if SUBJECT_NAME.fullmatch(heading) or _most(DATE, labels):
        return
    if names and (_most(SAMPLE_LABEL, names) or _most(DATE, names)):
        tell(f"warning: the columns are named like samples ({names[-1]!r}), but are used as variables. {advice}")
    elif any(signs_of_genes):
        tell(f"warning: the rows are labelled with symbols ({labels[0]!r}), but are used as samples. {advice}")
    elif labels and not labels[0].isdecimal() and _columns_agree(values):
        tell(
            f"warning: the columns are nearly alike, as samples of many genes are, but are used as variables. {advice}"
        )


def _most(pattern: re.Pattern[str], texts: list[str]) -> bool:
    return sum(bool(pattern.fullmatch(text)) for text in texts[:_SAMPLE]) > 0.8 * len(texts[:_SAMPLE])


def _are_like_gene_symbols(labels: list[str]) -> bool:
    """Many have a number, as TP53 has, and unlike S1, S2, S3 they start in many ways."""
    matches = [match for label in labels if (match := GENE_SYMBOL.fullmatch(label))]
    stems = {match[1] for match in matches if match[2]}
    return len(matches) > 0.8 * len(labels) and len(stems) >= _LEAST_STEMS


def _columns_agree(values: FloatArray) -> bool:
    """Whether the rows' means account for most of all the variance."""
    top = values[:_LEAST_GENES, :_SAMPLE]
    if len(top) < _LEAST_GENES or top.shape[1] < 4 or not (np.abs(top) < 1e100).all():
        return False
    return bool(top.mean(axis=1).var() > _CORRELATION_OF_SAMPLES * top.var())


def check_for_missing_codes(values: FloatArray, names: Sequence[object] | None, layout: Layout) -> None:
    """The usual codes, where they lie well outside a variable's other values, and no number near them is found."""
    suspects = np.isin(np.fmin.reduce(values), _MISSING_CODES) | np.isin(np.fmax.reduce(values), _MISSING_CODES)
    places: dict[float, list[int]] = defaultdict(list)
    is_far: dict[float, bool] = defaultdict(bool)
    for column in np.flatnonzero(suspects)[:_SAMPLE].tolist():
        distinct = np.unique(values[~np.isnan(values[:, column]), column])
        is_code = np.isin(distinct, _MISSING_CODES)
        if len(others := distinct[~is_code]) < 2:
            continue
        span = others[-1] - others[0]
        is_a_scale = span <= _LONGEST_SCALE and (others == np.rint(others)).all()
        for code in distinct[is_code].tolist():
            distance = max(others[0] - code, code - others[-1])
            if distance > span or (is_a_scale and distance > 1):
                places[code].append(column)
                is_far[code] |= distance > 2 * span
    codes = []
    for code in sorted(places):
        reach = 1 if abs(code) < 10 else 3
        near = values[(values >= code - reach) & (values <= code + reach)]
        count, n_neighbours = np.count_nonzero(near == code), np.count_nonzero(~np.isin(near, _MISSING_CODES))
        if count > 3 * n_neighbours and (is_far[code] or count >= _LEAST_REPEATS):
            codes.append(code)
    if codes:
        columns = sorted({column for code in codes for column in places[code]})
        where = list_some([repr(names[column]) if names else f"variable {column}" for column in columns])
        options = " ".join(f"--na={code:g}" for code in codes) + " --missing pairwise" * (layout.missing == "error")
        tell(
            f"warning: {' and '.join(f'{code:g}' for code in codes)} in {where} is far from the other values, but is "
            f"used as a number. If it is a code for a missing value, pass {options}"
        )


def check_for_panel(grid: Grid, label_columns: list[int]) -> None:
    """Two columns of labels that each repeat, one of them dates, and together tell the rows apart."""
    if len(label_columns) < 2:
        return
    one, other = (grid.labels(column) for column in label_columns[:2])
    each_repeats = max(len(set(one)), len(set(other))) <= len(one) / 2
    if each_repeats and (_most(DATE, one) or _most(DATE, other)) and len(set(zip(one, other, strict=True))) == len(one):
        both = " and ".join(map(grid.describe, label_columns[:2]))
        tell(f"warning: there is a row for each pair of {both}, and each row is used as a sample. {PANEL_ADVICE}")
