"""The cells of a grid, and the hash that seeds and shards come from."""

import hashlib
import itertools
import json
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

Scalar: TypeAlias = bool | int | float | str | None
Cell: TypeAlias = dict[str, Any]
Rows: TypeAlias = dict[str, list[Any]]

RESERVED_COLUMNS = ("replication", "error")


def canonical(value: object) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"))


def stable_hash(value: object) -> int:
    """The same in every process and release, because seeds and shards depend on it."""
    return int.from_bytes(hashlib.sha256(canonical(value).encode()).digest()[:16], "big")


def cells_of(grid: Mapping[str, list[Scalar]]) -> Iterator[Cell]:
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))
