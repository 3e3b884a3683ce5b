"""Estimates of what smaller penalties could still gain, in deviance for each row. They tell the search when to stop.

The *residual* of variable j is (Ωx)ⱼ / √Ωⱼⱼ. Under the fit it has a variance of 1, and a covariance of
Ωᵢⱼ / √(Ωᵢᵢ Ωⱼⱼ) with that of variable i. The data show where a penalty is holding the fit back from that:
- a residual whose variance is v can gain v − 1 − log v, by a change of scale;
- a pair whose residuals covary by c more can gain about c². For variables with no edge, c² is at most Ωᵢᵢ Ωⱼⱼ Tᵢⱼ².

These are summed over a sample of the variables.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from .._base.validation import FloatArray
from .._data.samples import Indices, Mask
from .._data.sources import DenseSource, FactorSource, Source
from .._solving.solution import Solution, as_start
from .continuation import LEAST_LOOSE_SIZE
from .likelihood import HeldOutRows

# The sample has this many variables, unless their rows of a p × p matrix would have more than this many entries.
SAMPLED_VARIABLES, MOST_ENTRIES = 128, 2_000_000
# A held-out residual variance must be this many standard errors below 1 to count.
STANDARD_ERRORS = 3
# This share of the loss that overfitting is expected to bring is set against the gain. The thresholds of an l12
# penalty fall at different rates, so the whole cannot be counted on.
SURE_SHARE_OF_LOSS = 0.25
# The shares of the present thresholds at which the two are compared.
_THRESHOLD_SHARES = np.linspace(0, 1, 21)
# Where a gain would be infinite, a share of variance is taken to be this.
_LEAST_SHARE = 1e-8


def sampled_variables(variances: FloatArray) -> Indices:
    """Evenly spread over the variances, since a penalty holds back the variables of one scale together."""
    p = len(variances)
    count = min(p, SAMPLED_VARIABLES, max(MOST_ENTRIES // p, 16))
    return np.argsort(variances, kind="stable")[np.linspace(0, p - 1, count).round().astype(np.intp)]


class Misfit(NamedTuple):
    """What the sampled variables could gain on the data that were fitted. Each has a row of pairs."""

    residual_variances: FloatArray
    of_pairs: FloatArray
    is_edge: Mask

    @classmethod
    def of(cls, source: Source, solution: Solution, variables: Indices) -> "Misfit":
        omega = as_start(solution).to_scipy(copy=False)
        rows, roots, own = omega[variables], np.sqrt(omega.diagonal()), (np.arange(len(variables)), variables)
        entries = rows.toarray()
        if isinstance(source, FactorSource):
            with_samples = source.premultiplied(entries)
        else:
            with_samples = rows @ cast(DenseSource, source).matrix
        excess = ((omega @ with_samples.T).T - entries) / roots / roots[variables, None]
        residual_variances = np.maximum(1 + excess[own], _LEAST_SHARE)
        excess[own] = entries[own] = 0
        # For a lone pair this is exact, where c² is only its first term.
        return cls(residual_variances, -np.log(np.maximum(1 - excess**2, _LEAST_SHARE)), entries != 0)

    @property
    def of_scales(self) -> FloatArray:
        return _gain_of_scale(self.residual_variances)

    def total(self, gains: FloatArray) -> float:
        """Over all the variables, from a gain for each sampled pair. Two rows share a pair."""
        return float(gains.sum() / 2 * gains.shape[1] / len(gains))


def _gain_of_scale(variances: FloatArray) -> FloatArray:
    return np.asarray(variances - 1 - np.log(np.maximum(variances, _LEAST_SHARE)))


def marginal_gains(source: Source, refit: Solution, variables: Indices) -> FloatArray:
    """For each pair of those variables, what a maximum likelihood fit gains by matching that one correlation.

    Between two tight clusters this is far more than their residuals show.
    """
    roots = np.sqrt(source.variances)
    scale, own = np.outer(roots[variables], roots), (np.arange(len(variables)), variables)
    fitted, observed = refit.covariance[variables] / scale, source.rows(variables) / scale
    fitted[own] = observed[own] = 0
    unexplained, truly_unexplained = (np.maximum(1 - each**2, _LEAST_SHARE) for each in (fitted, observed))
    return np.asarray(2 * (1 - fitted * observed) / unexplained - 2 - np.log(truly_unexplained / unexplained))


def held_out_gain(source: Source, n: float, fits: list[Solution], tests: list[HeldOutRows]) -> float:
    """For cross-validation, where only what is beyond chance is a gain. The first fit is to `source`, of n rows."""
    p, variables = fits[0].p, sampled_variables(source.variances)
    misfit = Misfit.of(source, fits[0], variables)
    # The first level is the most that chance gives a variable. Small fits can afford to go on for weaker signs.
    chance = (2 if p >= LEAST_LOOSE_SIZE else 1) * math.log(p) / n
    of_pairs = misfit.total(np.maximum(misfit.of_pairs - chance, 0))
    sums = [test.residual_variances(fit, variables) for fit, test in zip(fits, tests, strict=True)]
    squares, counts = np.sum(sums, axis=0)
    is_scored = counts > 0
    held_out, fitted = squares[is_scored] / counts[is_scored], misfit.residual_variances[is_scored]
    # A smaller penalty can only raise a precision, so a variance above 1 gains nothing.
    of_scales = np.maximum(_gain_of_scale(np.minimum(held_out, 1)) - STANDARD_ERRORS**2 / counts[is_scored], 0)
    whole_gain = of_pairs + float(of_scales.sum()) * p / len(variables)
    # With more rows, overfitting comes to an end. Missing cells inflate the residuals.
    if p < 2 * n or any(test.has_gaps for test in tests):
        return whole_gain
    gains_nothing = of_scales == 0
    losses = _overfitting_losses(fitted[gains_nothing], held_out[gains_nothing]) * p / len(variables)
    # What is left to gain goes as the square of the thresholds.
    return float(np.max(whole_gain * (1 - _THRESHOLD_SHARES**2) - SURE_SHARE_OF_LOSS * losses))


def _overfitting_losses(fitted: FloatArray, held_out: FloatArray) -> FloatArray:
    """At each of _THRESHOLD_SHARES, from some residuals' variances on the fitted rows and on the held-out ones.

    What a fitted variance lacks of 1 is due to the thresholds. As they fall, the precision rises to make up for it.
    """
    growths = 1 / (1 - np.outer(1 - _THRESHOLD_SHARES, np.maximum(1 - fitted, 0)))
    return np.asarray(np.maximum((held_out * (growths - 1) - np.log(growths)).sum(axis=1), 0))


def lets_chance_in(fit: Solution, n: float) -> bool:
    """Whether the median variable's threshold is down to the largest that chance gives among its pairs."""
    thresholds = fit.l1 + 2 * fit.l12 * fit.degrees
    standard_errors = math.sqrt(n) * thresholds * as_start(fit).to_scipy(copy=False).diagonal()
    return bool(np.median(standard_errors) ** 2 < 2 * math.log(fit.p))


def deviance_noise(p: int, n: float) -> float:
    """Each variable's part of a deviance is uncertain by about 1 / n."""
    return math.sqrt(p) / n
