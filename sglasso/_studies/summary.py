"""Joining and summarising tables of replications."""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import islice

import numpy as np

from .._base.validation import FloatArray, Table
from .._data.samples import Indices
from .design import METRICS

# Rows of a summary that are held as dicts at once, at about five times their size in a table.
_CHUNK_ROWS = 64


def concatenate(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def labelled(rows: Table, **labels: str | int) -> Table:
    """The rows, after columns that repeat each label."""
    size = len(next(iter(rows.values())))
    return {**{name: np.full(size, label) for name, label in labels.items()}, **rows}


def run_starts(table: Table, keys: Sequence[str]) -> Indices:
    """The first row, and each whose keys differ from those of the row before."""
    is_start = np.zeros(len(next(iter(table.values()))), dtype=bool)
    is_start[:1] = True
    for key in keys:
        is_start[1:] |= table[key][1:] != table[key][:-1]
    return np.flatnonzero(is_start)


def groups(table: Table, keys: Sequence[str]) -> dict[tuple[Hashable, ...], Indices]:
    """The row numbers of each combination of the keys, in order of first appearance."""
    # Only the first row of each run is looked at, since sorting a column of text takes many times its memory.
    starts = run_starts(table, keys)
    code = np.zeros(len(starts), dtype=np.intp)
    for key in keys:
        column = table[key][starts]
        column = column.astype(str) if column.dtype == object else column
        values = np.unique(column)
        code = code * len(values) + np.searchsorted(values, column)
        code = np.searchsorted(np.unique(code), code)
    code = np.repeat(code, np.diff(starts, append=len(next(iter(table.values())))))
    parts = np.split(np.argsort(code, kind="stable"), np.cumsum(np.bincount(code))[:-1]) if len(code) else []
    return {tuple(table[key][rows[0]] for key in keys): rows for rows in sorted(parts, key=lambda rows: rows[0])}


def moments(table: Table, rows: Indices | slice, names: Sequence[str]) -> dict[str, float]:
    """The mean of each column under its own name, its standard deviation and its standard error, without the NaN."""
    result = {}
    for name in names:
        values = table[name][rows]
        values = values[~np.isnan(values)].astype(float, copy=False)
        result[name] = values.mean() if len(values) else np.nan
        result[f"{name}_sd"] = values.std(ddof=1) if len(values) > 1 else np.nan
        result[f"{name}_se"] = result[f"{name}_sd"] / math.sqrt(max(len(values), 1))
    return result


def from_rows(rows: Iterator[dict[str, object]]) -> Table:
    chunks = []
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        chunks.append({name: np.array([row[name] for row in chunk]) for name in chunk[0]})
    return {name: np.concatenate([each.pop(name) for each in chunks]) for name in list(chunks[0] if chunks else ())}


def summarize_study(table: Table, design_keys: Sequence[str]) -> Table:
    """One row for each design, estimator and tuning, and for each point of the "grid" tuning."""
    return from_rows(_summary_rows(table, [*design_keys, "estimator", "tuning"]))


def _summary_rows(table: Table, keys: Sequence[str]) -> Iterator[dict[str, object]]:
    cells = groups(table, keys)
    for cell, all_rows in cells.items():
        parts = [all_rows]
        if cell[-1] == "grid":
            points = {name: table[name][all_rows] for name in ("l12", "l1")}
            parts = [all_rows[rows] for rows in groups(points, list(points)).values()]
        champion = cells.get((*cell[:-2], "sglasso", cell[-1]))
        for rows in parts:
            comparable = cell[-2] != "sglasso" and cell[-1] != "grid"
            leads = _leads(table, champion, rows) if comparable and champion is not None else np.empty(0)
            wins = moments({"share": leads > 0}, slice(None), ["share"])
            yield {
                **dict(zip(keys, cell, strict=True)),
                "replications": len(rows),
                "unconverged": np.count_nonzero(table["converged"][rows] != 1),
                **moments(table, rows, METRICS),
                "share": wins["share"],
                "share_se": wins["share_se"],
            }


def _leads(table: Table, champion: Indices, rival: Indices) -> FloatArray:
    """By how much the champion's KL loss is lower, in each replication where both have one."""
    _, ours, theirs = np.intersect1d(table["replication"][champion], table["replication"][rival], return_indices=True)
    lead = table["kl"][rival[theirs]] - table["kl"][champion[ours]]
    return lead[~np.isnan(lead)]
