"""Where to try the loadings next: a secant Newton step in the span of the last few moves.

A graph Θ that was solved for S − YYᵀ, and whose best loadings are N, has YYᵀ − NNᵀ as a gradient of the objective.
So a few steps give the objective's curvature along the changes of Θ, and the step goes to that model's least value.
Anderson's acceleration has the same cost, but it seeks any fixed point, and with a fixed rank it stops at saddles.
"""

from collections.abc import Callable

import numpy as np

from .._base.validation import FloatArray
from ._eigenproblem import orthonormal, whitening
from ._problem import SparsePart

# The model spans this many moves. More help little, and are slower to forget a change of graph.
MEMORY = 5
# A step is at most as long as this share of a plain graph's curvature would make it.
LEAST_CURVATURE = 1e-3
# In no direction may a step change YYᵀ by more than this share of Θ⁻¹: from 1, the next graph may have no solution.
# But a strong factor's plain move is far longer than that, so a step may also be as long as this many of those.
REACH, PLAIN_MOVES = 0.85, 1.5
# Moves that are more nearly dependent than this, in their squares, are not told apart.
_DEPENDENT = 1e-6


def padded(loadings: FloatArray, width: int) -> FloatArray:
    if loadings.shape[1] == width:
        return loadings
    return np.hstack([loadings, np.zeros((len(loadings), width - loadings.shape[1]))])


def move_between(old: FloatArray, new: FloatArray, scales: FloatArray) -> FloatArray:
    """From `old` to the nearest rotation of `new`, with each row measured by its scale. It is as wide as the wider."""
    width = max(old.shape[1], new.shape[1])
    old, new = padded(old, width), padded(new, width)
    left, _, right = np.linalg.svd((new * scales).T @ (old * scales))
    return np.asarray(new @ (left @ right) - old)


def within_reach(
    old: FloatArray, new: FloatArray, plain_move: FloatArray, damping: float, theta: SparsePart
) -> FloatArray:
    """Loadings on the way to `new`, as far as is safe. That shrinks with the damping, as a trust region does."""
    old = padded(old, new.shape[1])
    length_at, share = _lengths(old, new - old, theta), 1.0
    if (length := length_at(share)) > damping * REACH:
        reach = max(damping * REACH, PLAIN_MOVES * _lengths(old, padded(plain_move, new.shape[1]), theta)(damping))
        while length > reach:
            share *= max(0.9 * reach / length, 0.5)
            length = length_at(share)
    return old + share * (new - old)


def _lengths(loadings: FloatArray, move: FloatArray, theta: SparsePart) -> Callable[[float], float]:
    """For a share of the move, the most that it changes YYᵀ in any direction, in units of Θ⁻¹."""
    both = np.hstack([loadings, move])
    squares, axes = np.linalg.eigh(both.T @ (theta @ both))
    start, step = np.hsplit((axes * np.sqrt(np.maximum(squares, 0))).T, [loadings.shape[1]])
    linear, quadratic = start @ step.T + step @ start.T, step @ step.T
    return lambda share: float(np.abs(np.linalg.eigvalsh(share * linear + share**2 * quadratic)).max(initial=0))


class Secants:
    """The last few steps. Their loadings are never narrower than the earlier ones."""

    def __init__(self, p: int) -> None:
        self._theta: SparsePart | None = None
        self._changes: list[SparsePart] = []  # of Θ, from each step to the next
        self._loadings = np.empty((p, 0, 2, 0))  # for each step, Y and N
        self._products = np.empty((0, 0, 2))  # of each change with each step's YYᵀ and NNᵀ

    def add(self, theta: SparsePart, removed: FloatArray, move: FloatArray) -> None:
        (p, width), (_, count, _, last_width) = move.shape, self._loadings.shape
        kept = min(count, MEMORY)
        loadings = np.zeros((p, kept + 1, 2, width))
        loadings[:, :kept, :, :last_width] = self._loadings[:, count - kept :]
        loadings[:, kept, :, : removed.shape[1]] = removed[:, None]
        loadings[:, kept, 1] += move
        products = np.empty((kept, kept + 1, 2))
        if self._theta is not None:
            self._changes = [*self._changes[count - kept :], theta - self._theta]
            products[:-1, :-1] = self._products[count - kept :, count - kept :]
            newest = loadings[:, -1].copy()
            for row, change in zip(products[:-1], self._changes, strict=False):
                row[-1] = _forms(change, newest)
            products[-1] = _forms(self._changes[-1], loadings)
        self._theta, self._loadings, self._products = theta, loadings, products

    def next_loadings(self, damping: float) -> FloatArray:
        """The model's least, and from there that share of a plain move."""
        assert self._theta is not None
        p, count, _, width = self._loadings.shape
        shares = np.outer(self._weights(), [1 - damping, damping]).ravel()
        # The model mixes the products YYᵀ. To mix the loadings is close, but is slow to end a fading factor.
        guess = shares @ self._loadings.reshape(p, 2 * count, width)
        columns, weights = self._loadings.reshape(p, -1), np.repeat(shares, width)[:, None]
        # One step of subspace iteration from that guess gives the mixture's positive part.
        _, images = orthonormal(guess, self._theta)
        basis, images = orthonormal(columns @ (weights * (columns.T @ images)), self._theta)
        coordinates = columns.T @ images
        strengths, axes = np.linalg.eigh(coordinates.T @ (weights * coordinates))
        loadings = basis @ (axes * np.sqrt(np.maximum(strengths, 0)))
        return np.asarray(guess + move_between(guess, loadings, np.sqrt(self._theta.diagonal())[:, None]))

    def _weights(self) -> FloatArray:
        """Of the steps; they add up to 1."""
        if not self._changes:
            return np.ones(1)
        of_removed = self._products[..., 0]
        gradients = of_removed - self._products[..., 1]
        # The curvature of a graph with no factors is the measure of the other.
        metric, curvature = np.diff(of_removed), np.diff(gradients)
        basis = whitening((metric + metric.T) / 2, _DEPENDENT)
        values, axes = np.linalg.eigh(basis.T @ (curvature + curvature.T) @ basis / 2)
        basis = basis @ axes
        # Where the curvature is negative, this still goes downhill.
        step = -basis @ (basis.T @ gradients[:, -1] / np.maximum(np.abs(values), LEAST_CURVATURE))
        return -np.diff(np.concatenate([[0], step, [-1]]))


def _forms(matrix: SparsePart, loadings: FloatArray) -> FloatArray:
    """tr YᵀAY, for each Y that lies along the first axis and the last."""
    columns = loadings.reshape(len(loadings), -1)
    return np.asarray(np.einsum("ij,ij->j", matrix @ columns, columns).reshape(loadings.shape[1:]).sum(axis=-1))
