"""An estimate of log det Ω by Lanczos quadrature along random vectors, or *probes* (Ubaru, Chen and Saad, 2017).

With its diagonal scaled to one, Ω is I + E, where E holds the *links*. Two things cut the variance of tr log(I + E):
- The traces of E's first powers are known, so only what their nearest polynomial leaves of the logarithm is random.
- Most of that comes from a few outlying eigenvalues, one for each sample if those are few. Their space can be
  *deflated*: summed over a basis, with the random vectors kept out of it (Meyer, Musco, Musco and Woodruff, 2021).
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.csr import Csr
from .._base.threads import require_time
from .._base.validation import FloatArray
from .._solving.problem import Settings

_Vectors: TypeAlias = NDArray[np.float32]

PROBES, STEPS = 16, 16
# The quadrature's own error is judged by what this many last steps changed.
LAST_STEPS = 4
STANDARD_ERRORS = 5
# The square of the links cuts the error about fivefold. It is formed if it takes this many products for each variable.
MOST_PRODUCTS_EACH = 40_000
# Deflation takes this many directions, each from this many products, and then this many probes. That costs about five
# times the first estimate, and cuts the error five- to twentyfold.
DEFLATED, FILTER_DEGREE, DEFLATED_PROBES = 128, 8, 128
# Vectors that are multiplied together. More of them leave the cache.
_AT_ONCE = 16


class _Projections(NamedTuple):
    """For each start vector, the lower half of E's projection on its Krylov space, and the vector's squared length."""

    tridiagonals: FloatArray
    squares: FloatArray


def estimate_log_det(omega: Csr, settings: Settings, enough: float) -> tuple[float, float]:
    """And an error that it is very unlikely to pass. It deflates if that is not `enough` without.

    The same Ω always gives the same value. It raises TimeoutError.
    """
    diagonal, links = _split(omega)
    traces, p = _traces_of_powers(links, settings), len(diagonal)
    random = np.random.default_rng(0)
    probes = _signs(random, p, PROBES)
    value, error = _estimate(_lanczos(links, probes, settings), 0, traces)
    if error > enough:
        # Were the links independent, all the eigenvalues would lie within this radius.
        radius = 2 * math.sqrt(traces[2] / p)
        basis = _outlying_space(links, _signs(random, p, DEFLATED), radius, settings)
        probes = _signs(random, p, DEFLATED_PROBES)
        probes -= basis @ (basis.T @ probes)
        value, error = _estimate(_lanczos(links, np.hstack([basis, probes]), settings), DEFLATED, traces)
    return float(np.log(diagonal).sum()) + value, error


def _split(omega: Csr) -> tuple[FloatArray, Csr]:
    """Its diagonal, and its links."""
    rows = omega.rows()
    is_link = rows != omega.columns
    diagonal = omega.values[~is_link]
    scale = diagonal**-0.5
    values = omega.values * scale[rows] * scale[omega.columns]
    return diagonal, Csr(omega.row_start - np.arange(len(diagonal) + 1), omega.columns[is_link], values[is_link])


def _signs(random: np.random.Generator, p: int, count: int) -> _Vectors:
    return (2 * random.integers(2, size=(p, count), dtype=np.int8) - 1).astype(np.float32)


def _traces_of_powers(links: Csr, settings: Settings) -> FloatArray:
    """From the zeroth to the fourth, or only to the second."""
    degrees = np.diff(links.row_start).astype(float)
    traces = [len(degrees), 0, links.values @ links.values]
    if degrees @ degrees <= MOST_PRODUCTS_EACH * len(degrees):
        traces += _core.third_and_fourth_traces(links, settings.time_left)
    return np.array(traces)


def _in_groups(vectors: _Vectors) -> list[_Vectors]:
    return np.hsplit(vectors, vectors.shape[1] // _AT_ONCE)


def _outlying_space(links: Csr, starts: _Vectors, radius: float, settings: Settings) -> _Vectors:
    """An orthonormal basis, from a Chebyshev polynomial of the links that is small only within the radius."""
    for group in _in_groups(starts):
        previous = np.ascontiguousarray(group)
        current = _core.sparse_product(links, previous) / np.float32(radius)
        for _ in range(FILTER_DEGREE - 1):
            require_time(settings.deadline)
            following = _core.sparse_product(links, current) * np.float32(2 / radius) - previous
            size = np.abs(following).max()  # A far eigenvalue could overflow float32.
            previous, current = current / size, following / size
        group[:] = current
    return np.asarray(np.linalg.qr(starts)[0], np.float32)


def _lanczos(links: Csr, starts: _Vectors, settings: Settings) -> _Projections:
    squares = np.einsum("ij,ij->j", starts, starts, dtype=float)
    units = starts / np.sqrt(squares, dtype=np.float32)
    return _Projections(np.concatenate([_tridiagonals(links, group, settings) for group in _in_groups(units)]), squares)


def _tridiagonals(links: Csr, units: _Vectors, settings: Settings) -> FloatArray:
    current = np.ascontiguousarray(units)
    previous, length = np.zeros_like(current), np.zeros(_AT_ONCE, np.float32)
    tridiagonals = np.zeros((_AT_ONCE, STEPS + 1, STEPS))
    for step in range(STEPS):
        require_time(settings.deadline)
        following = _core.sparse_product(links, current)
        following -= length * previous
        tridiagonals[:, step, step] = along = np.einsum("ij,ij->j", following, current)
        following -= along * current
        tridiagonals[:, step + 1, step] = length = np.sqrt(np.einsum("ij,ij->j", following, following))
        # A matrix with few distinct eigenvalues runs out of directions.
        following /= np.where(length > 1e-5, length, np.float32(np.inf))
        previous, current = current, following
    return tridiagonals[:, :-1]


def _estimate(projections: _Projections, n_deflated: int, traces: FloatArray) -> tuple[float, float]:
    """tr log(I + E), and its error. The first start vectors are the deflated basis, and the others the probes."""
    value, standard_error = _quadrature(projections, n_deflated, traces)
    shorter = projections._replace(tridiagonals=projections.tridiagonals[:, :-LAST_STEPS, :-LAST_STEPS])
    return value, STANDARD_ERRORS * standard_error + abs(value - _quadrature(shorter, n_deflated, traces)[0])


def _quadrature(projections: _Projections, n_deflated: int, traces: FloatArray) -> tuple[float, float]:
    """The estimate and its standard error."""
    nodes, vectors = np.linalg.eigh(projections.tridiagonals)
    weights = projections.squares[:, None] * vectors[:, 0] ** 2
    logarithms = np.log1p(np.maximum(nodes, np.finfo(float).eps - 1))
    powers = nodes[..., None] ** np.arange(len(traces))
    # The polynomial is fitted where the probes look.
    roots = np.sqrt(weights[n_deflated:])
    weighted = (roots[..., None] * powers[n_deflated:]).reshape(-1, len(traces))
    polynomial = np.linalg.lstsq(weighted, (roots * logarithms[n_deflated:]).ravel(), rcond=None)[0]
    remainders = (weights * (logarithms - powers @ polynomial)).sum(axis=1)
    of_basis, of_probes = remainders[:n_deflated], remainders[n_deflated:]
    value = polynomial @ traces + of_basis.sum() + of_probes.mean()
    return float(value), float(of_probes.std(ddof=1)) / math.sqrt(len(of_probes))
