"""Joining and summarising tables of replications."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._replications import METRICS
from ._validation import Table


def concatenate(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def labelled(rows: Table, **labels: Any) -> Table:
    """The rows, after columns that repeat each label."""
    size = len(next(iter(rows.values())))
    return {**{name: np.full(size, label) for name, label in labels.items()}, **rows}


def groups(table: Table, keys: Sequence[str]) -> dict[tuple[Any, ...], Any]:
    """The row numbers of each combination of the keys, in order of first appearance."""
    code = np.zeros(len(next(iter(table.values()))), dtype=np.intp)
    for key in keys:
        column = table[key]
        values, inverse = np.unique(column.astype(str) if column.dtype == object else column, return_inverse=True)
        code = np.unique(code * len(values) + inverse, return_inverse=True)[1]
    order = np.argsort(code, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(code[order])) + 1) if len(order) else []
    return {tuple(table[key][rows[0]] for key in keys): rows for rows in sorted(parts, key=lambda rows: rows[0])}


def moments(table: Table, rows: Any, names: Sequence[str]) -> dict[str, float]:
    """The mean of each column under its own name, and its standard deviation, both without the NaN."""
    result = {}
    for name in names:
        values = table[name][rows].astype(float)
        values = values[~np.isnan(values)]
        result[name] = values.mean() if len(values) else np.nan
        result[f"{name}_sd"] = values.std(ddof=1) if len(values) > 1 else np.nan
    return result


def from_rows(rows: list[dict[str, Any]]) -> Table:
    return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}


def summarize_study(table: Table, design_keys: Sequence[str]) -> Table:
    """One row for each design, estimator and tuning, and for each point of the "grid" tuning."""
    keys = [*design_keys, "estimator", "tuning"]
    cells = groups(table, keys)
    summary = []
    for cell, all_rows in cells.items():
        parts = [all_rows]
        if cell[-1] == "grid":
            points = {name: table[name][all_rows] for name in ("l12", "l1")}
            parts = [all_rows[rows] for rows in groups(points, list(points)).values()]
        champion = cells.get((*cell[:-2], "sglasso", cell[-1]))
        for rows in parts:
            comparable = champion is not None and cell[-2] != "sglasso" and cell[-1] != "grid"
            summary.append(
                {
                    **dict(zip(keys, cell, strict=True)),
                    "replications": len(rows),
                    "unconverged": np.count_nonzero(table["converged"][rows] != 1),
                    **moments(table, rows, METRICS),
                    "share": _dominance(table, champion, rows) if comparable else np.nan,
                }
            )
    return from_rows(summary)


def _dominance(table: Table, champion: Any, rival: Any) -> float:
    _, ours, theirs = np.intersect1d(table["replication"][champion], table["replication"][rival], return_indices=True)
    lead = table["kl"][rival[theirs]] - table["kl"][champion[ours]]
    lead = lead[~np.isnan(lead)]
    return float(np.mean(lead > 0)) if len(lead) else np.nan
