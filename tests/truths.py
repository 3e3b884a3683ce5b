"""Precision matrices with strong links and a unit diagonal."""

import numpy as np


def _with_unit_diagonal(precision):
    roots = np.sqrt(precision.diagonal())
    return (precision + precision.T) / (2 * np.outer(roots, roots))


def markov_tree(parents, r):
    """Each variable has the correlation r with its parent, which comes before it. A root's parent is −1."""
    children = np.flatnonzero(np.asarray(parents) >= 0)
    innovations = np.eye(len(parents))
    innovations[children, np.asarray(parents)[children]] = -r
    innovations[children] /= np.sqrt(1 - r * r)
    return _with_unit_diagonal(innovations.T @ innovations)


def stars(p, size, r):
    return markov_tree([j - j % size if j % size else -1 for j in range(p)], r)


def cliques(p, size, r):
    return _with_unit_diagonal(np.kron(np.eye(p // size), np.linalg.inv(r + (1 - r) * np.eye(size))))
