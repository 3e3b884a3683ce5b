"""Reading a sweep's folder as one table."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import warn
from .._summary import from_rows, groups, moments, summarize_study
from .._validation import Table
from . import _journal
from ._plan import RESERVED_COLUMNS, canonical, cells_of


def load(folder: str | os.PathLike[str]) -> Table:
    """All shards' and runs' rows as a dict of columns, in grid order, with each replication once.

    The columns are the grid's, `replication`, the results, and `error`, which is "" unless the replication
    failed. A warning says if any replication is not finished.
    """
    return _read(Path(folder))[1]


def summarize(folder: str | os.PathLike[str]) -> Table:
    """One row for each cell, over the replications that did not fail.

    A Study gives the columns of `sglasso.monte_carlo`. A Custom gives each numeric result's mean, and its
    standard deviation with the suffix `_sd`.
    """
    description, table = _read(Path(folder))
    failed = table["error"] != ""
    if failed.any():
        warn(f"{failed.sum():,} failed replications are left out. The first: {table['error'][failed][0]}")
    table, keys = {name: column[~failed] for name, column in table.items()}, list(description["grid"])
    if description["fixed"]["kind"] == "study":
        return summarize_study(table, ["graph", "p", "n"])
    numeric = [name for name in table if name not in (*keys, *RESERVED_COLUMNS) and table[name].dtype != object]
    return from_rows(
        [
            {**dict(zip(keys, cell, strict=True)), "replications": len(rows), **moments(table, rows, numeric)}
            for cell, rows in groups(table, keys).items()
        ]
    )


def _read(folder: Path) -> tuple[dict[str, Any], Table]:
    headers = _journal.headers(folder)
    if not headers:
        raise FileNotFoundError(f"{folder} holds no results of a sweep")
    widest = max(headers, key=lambda path: _size(headers[path]))
    description = headers[widest]
    for path, header in headers.items():
        if _journal.difference(header, description) or not _journal.covers(description, header):
            raise ValueError(f"{path} and {widest} belong to different studies. Move one of them away.")

    cells = list(cells_of(description["grid"]))
    position_of = {canonical(cell): position for position, cell in enumerate(cells)}
    records = [record for path in headers for record in _journal.records(path)]
    # Of the records of one replication a success counts, or else the latest.
    records.sort(key=lambda record: "error" not in record)
    owner = np.full((len(cells), description["replications"]), -1)
    for number, record in enumerate(records):
        owner[position_of[canonical(record["cell"])], record["rows"]["replication"]] = number
    if missing := np.count_nonzero(owner < 0):
        warn(f"{missing:,} of {owner.size:,} replications in {folder} are not finished.")

    kept = sorted(
        (position, replication, number, row)
        for number, record in enumerate(records)
        for position in [position_of[canonical(record["cell"])]]
        for row, replication in enumerate(record["rows"]["replication"])
        if owner[position, replication] == number
    )
    table = {name: _column([cells[entry[0]][name] for entry in kept]) for name in description["grid"]}
    sources = [records[number]["rows"] for number in dict.fromkeys(entry[2] for entry in kept)]
    for name in dict.fromkeys(["replication", *(name for rows in sources for name in rows)]):
        values = [records[number]["rows"].get(name) for _, _, number, _ in kept]
        table[name] = _column([column and column[entry[3]] for column, entry in zip(values, kept, strict=True)])
    table["error"] = np.array([records[entry[2]].get("error", "") for entry in kept], dtype=object)
    return description, table


def _size(description: dict[str, Any]) -> int:
    return description["replications"] * math.prod(map(len, description["grid"].values()))


def _column(values: list[Any]) -> Any:
    """Absent numbers are NaN. Text stays as Python strings, so that one long one does not widen every row."""
    if any(isinstance(value, str) for value in values):
        return np.array(values, dtype=object)
    return np.array([math.nan if value is None else value for value in values])
