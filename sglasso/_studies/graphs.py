"""Named families of graphs. Each gives the two ends of its edges; repeats and loops are dropped later."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check

Ends: TypeAlias = tuple[ArrayLike, ArrayLike]
Rng: TypeAlias = np.random.Generator


def chain(p: int, rng: Rng) -> Ends:
    return np.arange(p - 1), np.arange(1, p)


def star(p: int, rng: Rng) -> Ends:
    return hub(p, rng, hub_size=p)


def hub(p: int, rng: Rng, *, hub_size: int = 20) -> Ends:
    nodes = np.arange(p)
    return nodes - nodes % check.integer(hub_size, "hub_size"), nodes


def core_periphery(p: int, rng: Rng, *, core_size: int | None = None) -> Ends:
    core = min(p, max(2, round(math.sqrt(p))) if core_size is None else check.integer(core_size, "core_size"))
    first, second = np.triu_indices(core, 1)
    periphery = np.arange(core, p)
    return np.concatenate([first, periphery % core]), np.concatenate([second, periphery])


def scale_free(p: int, rng: Rng, *, links: int = 1) -> Ends:
    check.integer(links, "links")
    ends: list[int] = []  # A node appears once for each of its edges, so a uniform draw favours hubs.
    for node in range(1, p):
        targets = set(range(node)) if node <= links else set()
        while len(targets) < min(links, node):
            targets.add(ends[rng.integers(len(ends))])
        for target in sorted(targets):
            ends += [target, node]
    return ends[::2], ends[1::2]


def small_world(p: int, rng: Rng, *, neighbors: int = 2, rewiring: float = 0.1) -> Ends:
    if check.non_negative_number(rewiring, "rewiring") > 1:
        raise ValueError(f"rewiring is a probability, but it is {rewiring}")
    nodes = np.repeat(np.arange(p), check.integer(neighbors, "neighbors"))
    ring = (nodes + np.tile(np.arange(1, neighbors + 1), p)) % p
    return nodes, np.where(rng.random(len(nodes)) < rewiring, rng.integers(p, size=len(nodes)), ring)


def random(p: int, rng: Rng, *, degree: float = 2.0) -> Ends:
    pairs = p * (p - 1) // 2
    probability = min(1.0, check.non_negative_number(degree, "degree") / max(p - 1, 1))
    chosen = rng.choice(pairs, rng.binomial(pairs, probability), replace=False)
    later = ((1 + np.sqrt(1 + 8 * chosen)) // 2).astype(np.int64)
    return chosen - later * (later - 1) // 2, later


def grid(p: int, rng: Rng) -> Ends:
    width, nodes = math.isqrt(p - 1) + 1, np.arange(p)
    across, down = nodes[nodes % width > 0], nodes[width:]
    return np.concatenate([across - 1, down - width]), np.concatenate([across, down])


def grunfeld(p: int, rng: Rng) -> Ends:
    if p != 10:
        raise ValueError(f"The Grunfeld graph has 10 nodes, so p cannot be {p}")
    return [0] * 8 + [1] * 8 + [2] * 4, [*range(1, 9), *range(2, 10), 3, 5, 7, 8]


FAMILIES: dict[str, Callable[..., Ends]] = {
    family.__name__: family
    for family in (chain, star, hub, core_periphery, scale_free, small_world, random, grid, grunfeld)
}
