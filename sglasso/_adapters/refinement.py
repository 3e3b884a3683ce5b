"""The search of scikit-learn's GraphicalLassoCV: a logarithmic grid, refined around its best value."""

import math
from collections.abc import Callable

import numpy as np

from .._base.errors import NoSolutionError
from .._base.validation import FloatArray
from .._data.sources import DenseSource
from .._selection.continuation import Continuation
from .._solving.problem import Penalty, Problem, Settings

# The first grid reaches down to this share of its top, and so does each step beyond the smallest value tried.
DEPTH = 0.01


def refine(
    score: Callable[[FloatArray], FloatArray], alphas: FloatArray, n_rounds: int
) -> tuple[FloatArray, FloatArray, int]:
    """Every alpha tried, from the largest; its row of the folds' scores; and the index of the best.

    `score` gives those rows for a falling grid. Each later round has as many values as `alphas`.
    """
    tried = np.sort(alphas)[::-1]
    scores = score(tried)
    for _ in range(n_rounds - 1):
        grid = np.geomspace(*_bracket(tried, scores), len(alphas) + 2)[1:-1]
        tried, scores = np.concatenate([tried, grid]), np.concatenate([scores, score(grid)])
        order = np.argsort(-tried, kind="stable")
        tried, scores = tried[order], scores[order]
    return tried, scores, _best(scores)


def first_grid(S: FloatArray, count: int) -> FloatArray:
    """Down from the least alpha that leaves no edge."""
    top = np.abs(np.triu(S, 1)).max() or S.max() or 1.0
    return np.geomspace(top, DEPTH * top, count)


def held_out_scores(
    train: FloatArray, test: FloatArray, alphas: FloatArray, settings: Settings, n_folds_at_once: int
) -> list[float]:
    """The mean log-likelihood of the covariance `test` under each fit to `train`, or −∞ where there is none."""
    continuation, source, scores = Continuation(len(train), settings, n_folds_at_once), DenseSource(train), []
    for alpha in np.minimum(alphas, 2 * np.abs(train).max()):
        try:
            fit = continuation.solve(Problem(source, Penalty(l1=float(alpha), penalize_diagonal=False)))
        except NoSolutionError:
            scores.append(-math.inf)
        else:
            trace = fit.precision_sparse.multiply(test).sum()
            scores.append((fit.log_det - trace - fit.p * math.log(2 * math.pi)) / 2)
    return scores


def _best(scores: FloatArray) -> int:
    """A tie goes to the smaller alpha."""
    return len(scores) - 1 - int(scores.mean(axis=1)[::-1].argmax())


def _bracket(tried: FloatArray, scores: FloatArray) -> tuple[float, float]:
    best = _best(scores)
    if best == len(tried) - 1:
        return tried[best], DEPTH * tried[best]
    fails_below = not np.isfinite(scores[best + 1 :].mean(axis=1)).any()
    return tried[best if best == 0 or fails_below else best - 1], tried[best + 1]
