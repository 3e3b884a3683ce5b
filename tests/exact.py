"""The objective, and Newton's method on it, in 70-digit arithmetic. It shares no code with the package."""

import decimal
from decimal import Decimal

import numpy as np
from support import weights_of

CONTEXT = decimal.Context(prec=70, traps=[])
INFINITE = Decimal("Infinity")
exactly = np.frompyfunc(Decimal, 1, 1)


def determinant(matrix):
    """None unless the matrix is positive definite."""
    rest, product = matrix, Decimal(1)
    while len(rest):
        if not rest[0, 0] > 0:
            return None
        product *= rest[0, 0]
        linked = np.flatnonzero(rest[0, 1:])
        row, pivot, rest = rest[0, 1:][linked], rest[0, 0], rest[1:, 1:].copy()
        rest[np.ix_(linked, linked)] -= np.outer(row / pivot, row)
    return product


def solve_definite(matrix, right):
    rows = np.column_stack([matrix, right])
    for k in range(len(matrix)):
        rows[k] = rows[k] / rows[k, k]
        others = np.arange(len(matrix)) != k
        rows[others, k:] -= np.outer(rows[others, k], rows[k, k:])
    return rows[:, len(matrix) :]


def inverse(matrix):
    with decimal.localcontext(CONTEXT):
        return solve_definite(exactly(matrix), exactly(np.eye(len(matrix))))


class Objective:
    def __init__(self, S, l12=0.0, l1=0.0, zeros=None, **rest):
        self.S, self.l12, self.zeros = exactly(S), Decimal(l12), zeros
        self.weights = exactly(weights_of(len(S), **rest))
        with decimal.localcontext(CONTEXT):
            self.lasso = self.weights * exactly(np.broadcast_to(l1, S.shape))

    def __call__(self, omega):
        """Infinite outside the domain."""
        with decimal.localcontext(CONTEXT):
            omega = exactly(omega)
            if (det := determinant(omega)) is None or (self.zeros is not None and omega[self.zeros].any()):
                return INFINITE
            sizes = np.abs(omega)
            degrees = (self.weights * sizes).sum(axis=0)
            return (self.S * omega + self.lasso * sizes).sum() + self.l12 * (degrees @ degrees) - det.ln()

    def polished(self, omega, steps):
        """The least value along Newton's steps with omega's signs held: the minimum, if those are the right ones."""
        best, p, signs = self(omega), len(omega), exactly(np.sign(omega))
        i, j = np.nonzero(np.triu(omega))
        half = exactly(np.where(i == j, 0.5, 1.0))
        incidence = exactly((np.arange(p)[:, None] == i) * 1.0 + (np.arange(p)[:, None] == j) * (i != j))
        with decimal.localcontext(CONTEXT):
            omega, into_degrees = exactly(omega), incidence * (self.weights * signs)[i, j]
            for _ in range(steps if best < INFINITE else 0):
                W = inverse(omega)
                gradient = 2 * half * (self.S - W + self.lasso * signs)[i, j]
                gradient += 2 * self.l12 * (into_degrees.T @ (into_degrees @ omega[i, j]))
                hessian = (W[np.ix_(i, i)] * W[np.ix_(j, j)] + W[np.ix_(i, j)] * W[np.ix_(j, i)]) * np.outer(half, half)
                step = solve_definite(2 * (hessian + self.l12 * (into_degrees.T @ into_degrees)), gradient)[:, 0]
                omega[i, j] = omega[j, i] = omega[i, j] - step
                if not (value := self(omega)) < best:
                    break
                best = value
        return best
