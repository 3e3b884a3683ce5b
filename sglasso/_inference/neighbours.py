"""Finding each variable's neighbours: the others that a test must hold fixed.

One that is missed makes false edges, and one too many costs a degree of freedom. So three searches are pooled: a
graphical lasso, the regression on all the variables if the rows allow it, and the correlations of the residuals.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.progress import ProgressBar
from .._base.threads import map_on_threads
from .._base.validation import FloatArray
from .._data.samples import Mask
from .._data.sources import Source
from .._solving.solution import Solution, edge_arrays
from .pairs import Listed, Tile, pairs_of, tiles
from .regressions import Regressions
from .t_tests import DETERMINED

# A pilot's edge is a link if its partial correlation is this share of the penalty. Fainter ones are mostly false.
LEAST_PILOT_EDGE = 0.3
# Variables with this correlation can stand in for each other. The pilot spreads their edges thinly, so all count.
PROXY_CORRELATION = 0.5
# How many of each variable's pairs become links by chance, and how many become suspects.
CHANCE_LINKS, CHANCE_SUSPECTS = 0.05, 2.0
# The regressions are made again while the residuals show a link, at most this often.
MOST_ROUNDS = 6
# The regression on all the variables needs this many degrees of freedom.
LEAST_FREEDOM = 10


class Neighbourhoods(NamedTuple):
    regressions: Regressions
    suspects: Listed  # the pairs that are worth a regression of their own: all that may be edges


def find_neighbours(
    factors: FloatArray, source: Source, pilot: Solution, is_robust: bool, n_threads: int, bar: ProgressBar
) -> Neighbourhoods:
    """`source` is the correlation matrix, and so are `factors` times their transpose."""
    p, n = factors.shape
    links, is_collinear = _pilot_links(pilot, source), np.zeros(p, dtype=bool)
    if n - p >= LEAST_FREEDOM:
        full_links, is_collinear = _regress_on_all(source.block(np.arange(p)), n)
        links = links.maximum(full_links)
    for rounds_left in reversed(range(MOST_ROUNDS)):
        regressions = Regressions.of(factors, links, is_collinear, is_robust)
        suspects, sizes = _correlated_residuals(regressions, links, n_threads, bar)
        # Among all the pairs, chance would give a size like this in one sample of twenty.
        if not rounds_left or sizes.max(initial=0) < _deviate(2 * CHANCE_LINKS / p**2):
            break
        strengths = np.where(sizes > _deviate(CHANCE_LINKS / p), sizes / np.sqrt(n), 0)
        links = links.maximum(suspects.symmetric(strengths, p))
        links.eliminate_zeros()
    everything = links + abs(pilot.precision_sparse) + suspects.symmetric(sizes, p)
    return Neighbourhoods(regressions, pairs_of(everything))


def _deviate(p_value: float) -> float:
    from scipy import special  # Slow to import.

    return float(-special.ndtri(min(p_value, 1) / 2))


def _pilot_links(pilot: Solution, source: Source) -> sparse.csr_array:
    rows, columns, _, partial = edge_arrays(pilot)
    pairs = Listed(rows.astype(np.intp), columns.astype(np.intp))
    kept = (np.abs(partial) >= LEAST_PILOT_EDGE * pilot.l1) | (np.abs(source.entries_at(*pairs)) >= PROXY_CORRELATION)
    return Listed(pairs.rows[kept], pairs.columns[kept]).symmetric(np.abs(partial[kept]), pilot.p)


def _regress_on_all(S: FloatArray, n: int) -> tuple[sparse.csr_array, Mask]:
    """The sizes of the partial correlations that are beyond chance, and the variables that others determine.

    It sees what the pilot shrinks away, such as a total that is all but the sum of many items.
    """
    p, ridge = len(S), DETERMINED / 100
    precision = np.linalg.inv(S + ridge * np.eye(p))
    # The ridge is all that bounds the precision of a variable in a linear relation, by its share of that relation.
    is_collinear = np.einsum("ij,ij->i", precision, precision) * ridge > 0.5 * precision.diagonal()
    roots = np.sqrt(np.abs(precision.diagonal()))
    partial = np.abs(np.triu(precision / np.outer(roots, roots), 1))
    partial[is_collinear] = partial[:, is_collinear] = 0
    least = np.sqrt(-np.expm1(-(_deviate(CHANCE_LINKS / p) ** 2) / (n - p)))
    pairs = Listed(*np.nonzero(partial > least))
    return pairs.symmetric(partial[pairs], p), is_collinear


def _correlated_residuals(
    regressions: Regressions, links: sparse.csr_array, n_threads: int, bar: ProgressBar
) -> tuple[Listed, FloatArray]:
    """The suspects among the pairs that are not linked, with the sizes of their tests."""
    p = links.shape[0]
    least = _deviate(CHANCE_SUSPECTS / p)

    def scan(tile: Tile) -> tuple[np.ndarray, ...]:
        sizes = tile.above_diagonal(regressions.t_tests(tile).sizes())
        rows, columns = np.nonzero((sizes > least) & (tile.entries(links) == 0))
        bar.update()
        return rows + tile.rows.start, columns + tile.columns.start, sizes[rows, columns]

    bar.total = (bar.total or 0) + len(tiles(p))
    rows, columns, sizes = map(np.concatenate, zip(*map_on_threads(scan, tiles(p), n_threads), strict=True))
    return Listed(rows, columns), sizes
