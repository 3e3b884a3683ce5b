"""Building one table from a folder's journals, in little more memory than the table takes.

The journals are read twice: first to find each row's place and each column's type, and then to fill the columns.
"""

import itertools
import math
from array import array
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._base.validation import Table
from . import _journal
from ._grid import Rows, Scalar
from ._journal import Record

# Rows that are held as Python objects at once: more saves NumPy calls, and fewer saves memory.
_CHUNK_ROWS = 256
# Distinct texts that are remembered, so that rows with the same label share one string.
_SHARED_TEXTS = 4096


def read_table(paths: list[Path], description: Record) -> tuple[Table, int]:
    """The rows in grid order, each replication once, and how many replications that is."""
    survey = _Survey(description)
    lengths: Counter[Path] = Counter()
    for path in paths:
        for record in _journal.records(path):
            survey.add(record)
            lengths[path] += 1
    starts, n_rows, any_failed = survey.place_rows()
    columns = _Columns(survey.blank_columns(n_rows, any_failed))
    entries, checksum = map(int, starts), 0
    for path, length in lengths.items():
        # A run that is still going may have added records since.
        for record in itertools.islice(_journal.records(path, quiet=True), length):
            first = 0
            for (rank, size), start in zip(survey.entries_of(record), entries, strict=False):
                checksum = hash((checksum, rank, size))
                if start >= 0:
                    columns.add(record, slice(first, first + size), start)
                first += size
    if checksum != survey.checksum:
        raise OSError(f"The journals in {paths[0].parent} were rewritten while they were being read. Try again.")
    return columns.finish(), int(np.count_nonzero(starts >= 0))


class _Survey:
    """What the records hold. An entry is the rows of one replication in one record."""

    def __init__(self, description: Record) -> None:
        self._replications: int = description["replications"]
        self._axes = {
            name: {repr(value): position for position, value in enumerate(values)}
            for name, values in description["grid"].items()
        }
        self._ranks, self._sizes = array("q"), array("I")
        self.checksum = 0
        self._n_successes = 0
        self._n_holding: Counter[str] = Counter()
        self._first_seen: dict[str, tuple[int, int]] = {}
        # For each column, values that between them need the same dtype as all of it.
        self._examples: dict[str, dict[object, Scalar]] = {name: {} for name in (*self._axes, "replication")}

    def entries_of(self, record: Record) -> Iterator[tuple[int, int]]:
        """Each one's rank and number of rows. Ranks follow the grid: even for a failure, one more for a success."""
        cell = 0
        for name, positions in self._axes.items():
            cell = cell * len(positions) + positions[repr(record["cell"][name])]
        for replication, rows in itertools.groupby(record["rows"]["replication"]):
            yield 2 * (cell * self._replications + replication) + ("error" not in record), len(list(rows))

    def add(self, record: Record) -> None:
        for rank, size in self.entries_of(record):
            self._ranks.append(rank)
            self._sizes.append(size)
            self.checksum = hash((self.checksum, rank, size))
        for name, value in record["cell"].items():
            self._examples[name][_kind(value)] = value
        if "error" not in record:
            self._n_successes += 1
            self._n_holding.update(record["rows"].keys())
            for position, (name, values) in enumerate(record["rows"].items()):
                if (rank, position) <= self._first_seen.get(name, (rank, position)):
                    self._first_seen[name] = rank, position
                examples = self._examples.setdefault(name, {})
                for value in values:
                    examples[_kind(value)] = value

    def place_rows(self) -> tuple[NDArray[np.signedinteger], int, bool]:
        """Each entry's first row in the table, or -1 if it gives way; the number of rows; and if any is a failure.

        Of the entries of one replication a success counts, or else the latest. This uses the entries up.
        """
        ranks, sizes = np.asarray(self._ranks), np.asarray(self._sizes)
        self._ranks, self._sizes = array("q"), array("I")
        index_type = np.min_scalar_type(-int(sizes.sum()) - 1)
        order = np.argsort(ranks, kind="stable").astype(index_type)
        ranks.sort()
        succeeded = ranks.astype(np.uint8) & 1
        ranks >>= 1
        is_last = np.append(ranks[1:] != ranks[:-1], True)[: len(ranks)]
        del ranks
        kept = order[is_last]
        starts = np.full(len(order), -1, index_type)
        sizes = sizes[kept].astype(index_type)
        starts[kept] = np.cumsum(sizes, dtype=index_type) - sizes
        return starts, int(sizes.sum()), not succeeded[is_last].all()

    def blank_columns(self, n_rows: int, any_failed: bool) -> Table:
        """Absent numbers are NaN. Text stays as Python strings, so that one long one does not widen every row."""
        table: Table = {name: _blank(list(self._examples[name].values()), n_rows) for name in self._axes}
        table["replication"] = np.empty(n_rows, dtype=np.int64)
        for name in sorted(self._first_seen.keys() - table.keys(), key=self._first_seen.__getitem__):
            has_gaps = any_failed or self._n_holding[name] < self._n_successes
            table[name] = _blank([*self._examples[name].values(), *[None] * has_gaps], n_rows)
        table["error"] = _blank([""], n_rows)
        return table


def _kind(value: Scalar) -> object:
    """Values of one kind get the same dtype from NumPy, where an integer's depends on its size."""
    return (value < 0, (~value if value < 0 else value).bit_length()) if type(value) is int else type(value)


def _blank(examples: list[Scalar], n_rows: int) -> NDArray[np.generic]:
    if any(isinstance(value, str) for value in examples):
        return np.full(n_rows, None)
    dtype = np.array([math.nan if value is None else value for value in examples]).dtype
    return np.full(n_rows, math.nan if dtype.kind in "fO" else 0, dtype)


class _Columns:
    """Fills a blank table, a chunk of rows at a time."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._places: list[int] = []
        self._pending: Rows = {name: [] for name in table}
        self._texts: dict[str, str] = {}

    def add(self, record: Record, rows: slice, start: int) -> None:
        size = rows.stop - rows.start
        self._places += range(start, start + size)
        results, labels = record["rows"], record["cell"] | {"error": record.get("error", "")}
        for name, pending in self._pending.items():
            pending += results[name][rows] if name in results else [labels.get(name)] * size
        if len(self._places) >= _CHUNK_ROWS:
            self._flush()

    def finish(self) -> Table:
        self._flush()
        return self._table

    def _flush(self) -> None:
        places = np.array(self._places, dtype=np.intp)
        for name, values in self._pending.items():
            column = self._table[name]
            if column.dtype == object:
                shared = self._texts.setdefault
                chunk = np.array([shared(item, item) if isinstance(item, str) else item for item in values], object)
                given = np.not_equal(chunk, np.array(None))
                column[places[given]] = chunk[given]
            else:
                column[places] = np.array(values, column.dtype)
            values.clear()
        self._places.clear()
        if len(self._texts) > _SHARED_TEXTS:
            self._texts.clear()
