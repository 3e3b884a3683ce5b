"""What the data show of a failed assumption: dependent rows, heavy tails or strong factors.

Each warning needs a departure that is both large enough to matter and beyond chance.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._base import validation as check
from .._base.errors import warn
from .._base.validation import FloatArray
from .._data.samples import Samples
from .._selection.folds import on_common_scale

# Columns that are looked at, spread evenly.
MOST_COLUMNS = 300
# A test's variance may be this much larger than it is taken to be. At 4 standard errors that doubles its size.
INFLATION = 1.1
FALSE_ALARMS = 1e-3
# One factor with this share of the variance of this many variables.
FACTOR_SHARE, LEAST_FOR_A_FACTOR = 0.2, 30
# Its variance among the residuals, where independent ones would give 1 and a graph that explains it less.
UNEXPLAINED_FACTOR = 1.5


def share(value: float, name: str) -> float:
    if check.positive_number(value, name) >= 1:
        raise ValueError(f"{name} must be between 0 and 1, not {value}")
    return float(value)


def noise_level(n: float, p: int) -> float:
    """The order of the largest sampling error among the correlations, which is the penalty that theory asks for."""
    return math.sqrt(math.log(p) / n)


class Symptoms:
    """Of some of the columns, standardised, and with zeros in their gaps."""

    def __init__(self, samples: Samples) -> None:
        varying = np.flatnonzero(~samples.constant_columns())
        chosen = np.zeros(samples.values.shape[1], dtype=bool)
        chosen[varying[:: len(varying) // (MOST_COLUMNS + 1) + 1]] = True
        self._chosen = chosen
        recipe = replace(samples.recipe, standardize=True, assume_centered=False, ddof=0)
        self._values = np.nan_to_num(on_common_scale(replace(samples.columns(chosen), recipe=recipe)).values)
        self._n, self._p = self._values.shape

    @cached_property
    def _correlations(self) -> FloatArray:
        return self._values.T @ self._values / self._n

    @cached_property
    def _independent_columns(self) -> float:
        """How many independent ones would give as steady an average of the statistics here."""
        return 1 / max(float(np.mean(self._correlations**4)), 1 / self._p)

    def warn_of_dependent_rows(self, consequence: str) -> None:
        from scipy import special  # Slow to import.

        square = np.mean(np.square(np.einsum("ij,ij->j", self._values[1:], self._values[:-1]) / self._n))
        by_chance = special.chdtri(self._independent_columns, FALSE_ALARMS) / self._independent_columns / self._n
        # Bartlett's formula: two series with autocorrelation r inflate their covariance's variance by about 1 + 2 r².
        if square > by_chance and 1 + 2 * (square - 1 / self._n) > INFLATION:
            warn(
                f"The rows of X are not independent: the typical correlation of one with the next is "
                f"{math.sqrt(square):.2f} in size. {consequence}"
            )

    @cached_property
    def inflation(self) -> float:
        """How many times more variable the covariances are than those of Gaussian data."""
        squares = np.square(self._values)
        fourth, gaussian = squares.T @ squares / self._n, 1 + 2 * self._correlations**2
        return float((fourth.sum() - fourth.trace()) / (gaussian.sum() - gaussian.trace()))

    def warn_of_heavy_tails(self) -> None:
        n, kurtosis, inflation = self._n, np.mean(np.square(np.square(self._values))), self.inflation
        # Tails that are heavy together inflate the variance; those of single columns bend the far tail of a test.
        if kurtosis > max(math.sqrt(9 + n / 20), 3 + 6 * math.sqrt(24 / n / self._independent_columns)):
            finding = f"its columns have a mean kurtosis of {kurtosis:.3g}, against the normal's 3"
        elif inflation > max(INFLATION, 1 + 4 * math.sqrt(8 / n) / self._independent_columns):
            finding = f"extreme values share rows, which makes its covariances {inflation - 1:.0%} more variable"
        else:
            return
        warn(f"X has heavy tails: {finding}. Too many pairs will pass. Pass noise='fourth_moments'.")

    def warn_of_a_hidden_factor(self, residuals_given_edges: Callable[[], FloatArray]) -> None:
        """Strong links look like a factor too, but leave none in the residuals, which are standardised rows."""
        if self._p < LEAST_FOR_A_FACTOR:
            return
        eigenvalues, vectors = np.linalg.eigh(self._correlations)
        largest, loadings = eigenvalues[-1], vectors[:, -1]
        if largest <= max(FACTOR_SHARE * self._p, 2 * (1 + math.sqrt(self._p / self._n)) ** 2):
            return
        if np.var(loadings @ residuals_given_edges()[self._chosen]) > UNEXPLAINED_FACTOR:
            warn(
                f"One common factor holds {largest / self._p:.0%} of the variance of X, and the edges that pass do not "
                "account for it. If it is hidden, it links all pairs weakly, and the tests assume a sparse graph, so "
                "their error rate is not assured. If it is not of interest, test the residuals of a regression on it, "
                "or estimate the graph given the factors with sglasso.latent."
            )
