"""How many complete, independent, Gaussian rows a sample is worth: those that would give an S with the same noise."""

import math

import numpy as np

from .._base.validation import FloatArray
from .samples import Indices, Samples

# The dependence within groups is judged from this many pairs of columns.
_SAMPLED_PAIRS = 300


def effective_rows(samples: Samples) -> float:
    """The variance of an entry of S is its two columns' noise factors over the rows that they share.

    This is one over the mean of those variances, for independent columns.
    """
    return _harmonic_mean(samples, _noise_factors(samples))


def shared_rows(samples: Samples) -> float:
    """The same with only the gaps counted."""
    return _harmonic_mean(samples, np.ones(samples.values.shape[1]))


def _harmonic_mean(samples: Samples, factors: FloatArray) -> float:
    n, p = samples.values.shape
    if p == 1:
        return n
    if not samples.has_gaps:
        return float(n * (p * (p - 1) / (factors.sum() ** 2 - factors @ factors)))
    variances = np.outer(factors, factors) / np.maximum(samples.pair_counts(), 1)
    return p * (p - 1) / float(variances.sum() - variances.trace())


def _noise_factors(samples: Samples) -> FloatArray:
    kind, p = samples.recipe.correlation, samples.values.shape[1]
    if kind == "pearson":
        return np.ones(p)
    if kind == "spearman":  # The slope of its sine transform at zero, whatever the ties.
        return np.full(p, math.pi / 3)
    of_shares = _kendall_factor if kind == "kendall" else _polychoric_factor
    counts = (np.unique(column[~np.isnan(column)], return_counts=True)[1] for column in samples.values.T)
    return np.array([of_shares(each / each.sum()) if len(each) > 1 else 1.0 for each in counts])


def _kendall_factor(shares: FloatArray) -> float:
    """From π / 3 with no ties, to π / 2 for two values."""
    return float(math.pi / 3 * (1 - (shares**3).sum()) / (1 - (shares**2).sum()))


def _polychoric_factor(shares: FloatArray) -> float:
    """One over the share of the latent variance that the answers tell: 1.6 for even odds, and 14 for a 1% answer."""
    from scipy import special  # Slow to import.

    densities = np.exp(-(special.ndtri(shares.cumsum()[:-1]) ** 2) / 2) / math.sqrt(2 * math.pi)
    return float(1 / (np.diff(densities, prepend=0, append=0) ** 2 / shares).sum())


def design_effect(samples: Samples, group_numbers: Indices) -> float:
    """How many times more variable the covariances are because the rows of a group are alike; at least 1."""
    varying = np.flatnonzero(~samples.constant_columns())
    if (p := len(varying)) < 2:
        return 1.0

    def scaled(columns: Indices) -> FloatArray:
        values = samples.values[:, varying[columns]]
        return np.nan_to_num((values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0))

    firsts = np.unique(np.linspace(0, p - 2, _SAMPLED_PAIRS).astype(np.intp))
    products = scaled(firsts) * scaled(firsts + 1)
    products -= products.mean(axis=0)
    by_group = sum(np.square(np.bincount(group_numbers, column)).sum() for column in products.T)
    n_groups, by_row = int(group_numbers.max()) + 1, float(np.square(products).sum())
    return max(float(by_group) / by_row * n_groups / (n_groups - 1), 1.0) if by_row else 1.0
