"""The t test of a partial correlation, and the estimates and intervals that agree with it."""

from typing import NamedTuple

import numpy as np

from .._base.validation import FloatArray

# A variable whose regression leaves less of its variance than this is a combination of the others.
DETERMINED = 1e-10
_LARGEST = 1 - DETERMINED
# The degrees of freedom that picking neighbours may cost. Without them, 100 rows give a rate of 0.06 for 0.05.
MOST_FOR_PICKING = 6


class TTests(NamedTuple):
    """For some pairs, the correlation of their residuals from a regression on other variables, and how to read it."""

    correlation: FloatArray
    freedom: FloatArray  # zero for a pair that cannot be tested
    inflation: FloatArray  # how many times more variable the correlation is than in Gaussian data
    # The regression may leave out variables that bear on one of the two alone. They would leave this share of its
    # residual variance, which turns the correlation into the partial correlation given all the others.
    unexplained_share: FloatArray
    root_precisions: FloatArray  # one over the product of the two residuals' standard deviations

    @property
    def _slope(self) -> FloatArray:
        """t over the root of its degrees of freedom, for Gaussian data."""
        correlation = np.clip(self.correlation, -_LARGEST, _LARGEST)
        return np.asarray(correlation / np.sqrt(1 - correlation**2))

    def sizes(self) -> FloatArray:
        """A close upper bound on the normal deviate that has the same p-value (Wallace, 1959), and much quicker."""
        return np.asarray(np.sqrt(self.freedom * np.log1p(self._slope**2 / self.inflation)))

    def p_values(self) -> FloatArray:
        from scipy import special  # Slow to import.

        t = np.abs(self._slope) * np.sqrt(self.freedom / self.inflation)
        return np.asarray(2 * special.stdtr(np.maximum(self.freedom, 1), -t))

    def estimates(self, level: float, sd_products: FloatArray) -> dict[str, FloatArray]:
        """Each interval leaves out zero exactly when the p-value is below 1 − level."""
        slope, scale = self._slope, np.sqrt(self.unexplained_share)
        critical = self._critical_slope(level)

        def as_partial(slope: FloatArray) -> FloatArray:
            return np.asarray(np.tanh(np.arcsinh(scale * slope)))

        # The slope's variance goes as 1 + slope², so its arcsinh has a steady one. That is Fisher's z.
        lower, upper = _interval(slope, critical)
        # An entry of Ω is the slope times a unit, whose own noise makes that 1 + 2 slope².
        least, most = _interval(np.sqrt(2) * slope, np.sqrt(2) * critical)
        unit = -scale * np.hypot(1, slope) * self.root_precisions / sd_products
        return {
            "partial_correlation": as_partial(slope),
            "lower": as_partial(lower),
            "upper": as_partial(upper),
            "precision": unit * slope,
            "precision_lower": unit * most / np.sqrt(2),
            "precision_upper": unit * least / np.sqrt(2),
        }

    def _critical_slope(self, level: float) -> FloatArray:
        from scipy import special

        # Few are distinct, and the quantile is slow.
        distinct, position = np.unique(self.freedom, return_inverse=True)
        with np.errstate(divide="ignore"):
            critical = special.stdtrit(np.maximum(distinct, 1), (1 + level) / 2) / np.sqrt(distinct)
        return np.asarray(critical[position].reshape(self.freedom.shape) * np.sqrt(self.inflation))


def freedom_of(n: int, n_fixed: np.ndarray, p: int) -> FloatArray:
    """Variables that were picked from many fit better than chance, so they cost more than one degree each."""
    passed_over = 1 - np.minimum(n_fixed / max(p - 2, 1), 1)
    return np.asarray(np.maximum(n - 2 - n_fixed - np.round(np.minimum(n_fixed * passed_over, MOST_FOR_PICKING)), 1))


def _interval(value: FloatArray, critical: FloatArray) -> tuple[FloatArray, FloatArray]:
    centre, half_width = np.arcsinh(value), np.arcsinh(critical)
    return np.sinh(centre - half_width), np.sinh(centre + half_width)


def variance_of_z(c: FloatArray, fourth: FloatArray, mixed: FloatArray, kurtoses: FloatArray) -> FloatArray:
    """Of Fisher's z, times n, for unit residuals u and v of correlation c. A row's influence is uv − c (u² + v²) / 2.

    The other arguments are the means of u²v², of u³v + uv³, and of u⁴ + v⁴.
    """
    variance = fourth * (1 + c**2 / 2) - c * mixed + c**2 / 4 * kurtoses
    return np.asarray(variance / np.maximum(1 - c**2, DETERMINED) ** 2)


def inflation_of(c: FloatArray, fourth: FloatArray, mixed: FloatArray, kurtoses: FloatArray) -> FloatArray:
    """Arguments as for `variance_of_z`, which alone is too small when one wild row has made c."""
    return np.asarray(np.maximum(np.maximum(fourth / (1 + 2 * c**2), variance_of_z(c, fourth, mixed, kurtoses)), 1))
