"""One screen for many penalties: it looks further down than the penalty at hand needs, and keeps the pairs."""

from contextlib import suppress

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._base.resources import available_memory, format_bytes
from .._base.validation import FloatArray
from .._data.sources import FactorSource
from . import reach, tiles
from .problem import Penalty, Problem, Settings

# A screen looks ahead until one pair in this many is kept, which about doubles its time, or this many in a row.
ONE_PAIR_IN, MOST_PAIRS_EACH = 50, 200
# The least share of the present thresholds that it looks ahead to, since a sample can miss every large pair.
LEAST_SHARE = 0.05
# Once a component has this share of the variables, little is lost by solving the rest with it.
JOINED_SHARE = 0.9
# The core scans a row again if its threshold falls below its reach. For this share of rows, that beats a new screen.
MOST_ROWS_TO_RESCAN = 0.02
_NO_PAIRS = tiles.PairList(np.empty((0, 2), np.intc), np.empty(0))


class KeptPairs:
    """For one source. `n_sharing` of these share the memory, and none will be asked for less than `lowest`."""

    def __init__(
        self, n_sharing: int = 1, lowest: Penalty | None = None, spread: tiles.Spread = tiles.ON_THREADS
    ) -> None:
        self._n_sharing, self._lowest, self._spread = n_sharing, lowest, spread
        self._found = _NO_PAIRS
        self._reach: FloatArray | None = None  # over which every pair is in `_found`
        self._joined_at: FloatArray | None = None  # half thresholds at which one component has nearly all

    def screen(
        self, source: FactorSource, problem: Problem, settings: Settings, least_degrees: FloatArray | None = None
    ) -> tiles.Screen:
        """As `tiles.screen`. The solution is expected to have no less than `least_degrees`."""
        penalty = problem.penalty
        if settings.method == "newton" or penalty.is_nil:
            return tiles.screen(source, problem, settings, self._spread)
        least = reach.least_half_thresholds(source, penalty)
        expected = reach.expected_half_thresholds(source, penalty)
        is_joined = penalty.l12 > 0 and (bool((expected > least).any()) or self._is_joined(least))
        if is_joined and least_degrees is not None:
            # In a graph with many edges, u is far above its floor.
            expected = np.maximum(expected, penalty.l1 / 2 + penalty.l12 * least_degrees)
        if not self._serves(expected, is_joined):
            self._look_ahead(source, reach.NEAR_SHARE * expected, settings)
        if self._reach is None:
            return tiles.screen(source, problem, settings, self._spread, expected)
        half = np.maximum(self._reach, reach.NEAR_SHARE * expected)
        return tiles.screen_of(self._found.over(half).upper(len(half)), half, least)

    def pairs_over(self, source: FactorSource, half: FloatArray, settings: Settings) -> tiles.PairList:
        """Every pair with |S_ij| > half[i] + half[j]."""
        if self._reach is None or (self._reach > half).any():
            self._look_ahead(source, half, settings)
        if self._reach is not None:
            return self._found.over(half)
        available = available_memory()
        try:
            return tiles.pairs_over(source, half, tiles.most_pairs_for(available), settings, self._spread)
        except tiles.TooManyPairs:
            raise MemoryError(
                f"So many pairs of columns are about as strongly correlated as any that they do not fit in "
                f"{format_bytes(available)}. Drop repeated columns, or give a grid."
            ) from None

    def _serves(self, expected: FloatArray, is_joined: bool) -> bool:
        """Whether the kept pairs will do for these half thresholds."""
        if self._reach is None:
            return False
        falls_short = self._reach > reach.THRIFTY_SHARE * expected
        if not is_joined:
            # The components are found from these pairs, so none may be missing.
            return not falls_short.any()
        return bool(falls_short.mean() <= MOST_ROWS_TO_RESCAN)

    def _look_ahead(self, source: FactorSource, half: FloatArray, settings: Settings) -> None:
        """Keeps the pairs over `half` or less, or nothing if even those are many."""
        p, most = len(half), tiles.most_pairs_for(available_memory()) / self._n_sharing
        self._found, self._reach = _NO_PAIRS, None
        share = reach.share_that_keeps(source, half, min(p / ONE_PAIR_IN, MOST_PAIRS_EACH, most / p))
        if share > 1:
            return
        ahead = max(share, LEAST_SHARE) * half
        if self._lowest is not None:
            ahead = np.clip(reach.default_reach(source, self._lowest), ahead, half)
        with suppress(tiles.TooManyPairs):
            self._found, self._reach = tiles.pairs_over(source, ahead, most, settings, self._spread), ahead

    def _is_joined(self, least: FloatArray) -> bool:
        if self._joined_at is not None and (least <= self._joined_at).all():
            return True
        _, labels = connected_components(self._found.over(least).upper(len(least)), directed=False)
        if is_joined := bool(np.bincount(labels).max() >= JOINED_SHARE * len(least)):
            self._joined_at = least
        return is_joined
