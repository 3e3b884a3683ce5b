"""The limit law of Chiong and Moon's Theorem 1, and confidence intervals from it.

With p fixed, T samples and √T·(l12, l1) → (λ₁₂, λ₁), √T(Ω̂ − Ω₀) tends to the symmetric U that minimises

    ½ tr(U Σ₀ U Σ₀) + tr(U W) + Σ_ij (λ₁ + λ₁₂ (d_i + d_j)) g_ij(U_ij)

where W is the Gaussian limit of √T(S − Σ₀), d holds Ω₀'s weighted degrees, and g_ij(u) is u·sign(Ω₀,ij) on
the support and |u| off it. The paper prints the first term without the ½, which would halve the law's scale.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._base import validation as check
from ._base.blas import serial_blas
from ._base.errors import ConvergenceWarning, warn
from ._base.labels import aligned, labels_of, variable_order
from ._base.resources import require_memory
from ._base.validation import FloatArray, MatrixLike, Names
from ._data.samples import Indices, Recipe, read_samples
from ._solving.fit import fit
from ._solving.solution import Solution, SolutionLike, unwrapped
from ._studies.truth import log_det

__all__ = ["MAX_VARIABLES", "Intervals", "confidence_intervals", "limit_draws"]

# A draw costs some hundreds of p × p products, and the law is for p fixed and T large in any case.
MAX_VARIABLES = 50

_MOST_ITERATIONS = 20_000
_CHUNK_ENTRIES = 20_000


@dataclass(frozen=True, eq=False)
class Intervals:
    """The outcome of `confidence_intervals`.

    Attributes
    ----------
    solution
        The estimate.
    lower, upper
        The bounds of each entry of Ω₀.
    level
        The confidence level.
    """

    solution: Solution
    lower: FloatArray
    upper: FloatArray
    level: float


def limit_draws(
    precision: SolutionLike | MatrixLike,
    *,
    l12: float = 0.0,
    l1: float = 0.0,
    penalize_diagonal: bool = True,
    n_draws: int = 1000,
    noise: Literal["gaussian", "fourth_moments", "hac"] = "gaussian",
    X: ArrayLike | None = None,
    lags: int | None = None,
    seed: int | np.random.Generator | None = None,
) -> FloatArray:
    """Draw from the limit law of √T(Ω̂ − Ω₀).

    Parameters
    ----------
    precision
        The true Ω₀, as a matrix, a Solution or a Selection.
    l12, l1
        The limits of √T times the penalties. `l12` gives SGLASSO's law (and the oracle's), `l1` the graphical
        lasso's, and neither the maximum-likelihood estimator's.
    penalize_diagonal
        False leaves the diagonal free.
    n_draws
        The number of draws.
    noise
        The covariance of W: that of independent "gaussian" data; estimated from the "fourth_moments" of the
        samples `X`; or "hac", Newey and West's estimate from `X`, for serially dependent rows.
    X
        Samples by variables, for any `noise` but "gaussian". Named columns are matched to the names of Ω₀.
    lags
        For "hac", the lags that get Bartlett weights. The default is 1.3 √T.
    seed
        An integer or a NumPy Generator.

    Returns
    -------
    ndarray of shape (n_draws, p, p)
        The draws of U: symmetric, and with exact zeros.

    References
    ----------
    .. [1] K. X. Chiong and H. R. Moon, "Estimation of graphical models using the L1,2 norm", The Econometrics
       Journal, doi:10.1111/ectj.12104. Theorem 1.
    .. [2] W. K. Newey and K. D. West (1987), "A simple, positive semi-definite, heteroskedasticity and
       autocorrelation consistent covariance matrix", Econometrica 55(3), 703–708.

    Examples
    --------
    >>> from sglasso import asymptotics, simulate
    >>> draws = asymptotics.limit_draws(simulate.precision("chain", 3), l12=1, n_draws=100, seed=0)
    >>> draws.shape
    (100, 3, 3)

    Only a non-edge can be exactly zero:

    >>> print((draws[:, 0, 2] == 0).any(), (draws[:, 0, 1] == 0).any())
    True False
    """
    omega, names = _read_precision(precision)
    _require_practical(len(omega))
    log_det(omega, "precision")
    covariance = np.linalg.inv(omega)
    W = _draw_noise(covariance, noise, _in_order(X, names), lags, n_draws, np.random.default_rng(seed))
    l12, l1 = check.non_negative_number(l12, "l12"), check.non_negative_number(l1, "l1")
    return _minimize(covariance, W, _thresholds(omega, l12, l1, penalize_diagonal), np.sign(omega))


def confidence_intervals(
    X: ArrayLike,
    *,
    l12: float = 0.0,
    l1: float = 0.0,
    level: float = 0.95,
    penalize_diagonal: bool = True,
    n_draws: int = 2000,
    noise: Literal["gaussian", "fourth_moments", "hac"] = "gaussian",
    lags: int | None = None,
    seed: int | np.random.Generator | None = None,
) -> Intervals:
    """Fit at the penalties `l12` and `l1`, and invert the limit law at plug-in estimates, entry by entry.

    The intervals are valid pointwise, not uniformly: for each fixed Ω₀ as T grows, but at any T they can
    fall short for entries within a few standard errors of zero. They are not simultaneous either. In small
    samples, or with many variables, use `sglasso.edge_tests`.

    The law depends on which entries are zero, and the estimate keeps false edges with a probability that
    does not vanish. So the plug-in treats as zero the entries whose unpenalised estimate is within
    √(log T) standard errors of it. Other arguments are those of `limit_draws`.

    Parameters
    ----------
    X
        T samples by p variables, with T well above p.
    l12, l1
        The penalties of the fit, not multiplied by √T.
    level
        The confidence level, between 0 and 1.

    Returns
    -------
    Intervals
        The `solution`, and the matrices `lower` and `upper`.

    References
    ----------
    .. [1] K. X. Chiong and H. R. Moon, "Estimation of graphical models using the L1,2 norm", The Econometrics
       Journal, doi:10.1111/ectj.12104.

    Examples
    --------
    >>> from sglasso import asymptotics, simulate
    >>> X = simulate.sample(simulate.precision("chain", 3, weight=0.4), 500, seed=0)
    >>> intervals = asymptotics.confidence_intervals(X, l12=0.01, n_draws=200, seed=0)
    >>> print(0 < intervals.lower[0, 1] < 0.4 < intervals.upper[0, 1])
    True
    """
    values = read_samples(X, Recipe.checked(False, False, 0, "pearson", "error")).values
    T, p = values.shape
    _require_practical(p)
    if not check.positive_number(level, "level") < 1:
        raise ValueError(f"level must be between 0 and 1, not {level}")
    if T <= p + 1:
        raise ValueError(f"The limit law needs many more samples than variables, but X is {T} by {p}")
    l1 = check.non_negative_number(l1, "l1")
    solution = fit(X, l12=l12, l1=l1, penalize_diagonal=penalize_diagonal, tol=1e-12)
    unpenalized = fit(X)
    covariance, pilot = unpenalized.covariance, unpenalized.precision

    W = _draw_noise(
        covariance, noise, None if noise == "gaussian" else values, lags, n_draws, np.random.default_rng(seed)
    )
    errors = (pilot @ W @ pilot).std(axis=0) / math.sqrt(T)
    signs = np.sign(pilot) * (np.abs(pilot) > math.sqrt(math.log(T)) * errors)
    np.fill_diagonal(signs, 1)
    thresholds = math.sqrt(T) * _thresholds(solution.precision, solution.l12, l1, penalize_diagonal)
    draws = _minimize(covariance, W, thresholds, signs) / math.sqrt(T)
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return Intervals(solution, solution.precision - high, solution.precision - low, level)


def _read_precision(precision: SolutionLike | MatrixLike) -> tuple[FloatArray, Names | None]:
    given = unwrapped(precision)
    if isinstance(given, Solution):
        return given.precision, given.names
    names = labels_of(given)
    matrix = getattr(given, "precision", given) if names is None else aligned(given, "precision")
    return check.symmetric_matrix(matrix, "precision"), names


def _in_order(X: ArrayLike | None, names: Names | None) -> ArrayLike | None:
    """The samples with their columns in the order of `names`."""
    columns = check.column_names(X)
    if columns is None or names is None or len(columns) != len(names):
        return X
    order = variable_order(columns, names, "X", may_be_default=True)
    return X if order is None else check.real_array(X, "X")[:, order]


def _require_practical(p: int) -> None:
    if p > MAX_VARIABLES:
        raise ValueError(f"The limit law is practical for at most {MAX_VARIABLES} variables, not {p:,}")


def _thresholds(omega: FloatArray, l12: float, l1: float, penalize_diagonal: bool) -> FloatArray:
    weights = np.ones_like(omega) - (0 if check.flag(penalize_diagonal, "penalize_diagonal") else np.eye(len(omega)))
    degrees = (weights * np.abs(omega)).sum(axis=0)
    return weights * (l1 + l12 * np.add.outer(degrees, degrees))


def _draw_noise(
    covariance: FloatArray, noise: str, X: ArrayLike | None, lags: int | None, n_draws: int, rng: np.random.Generator
) -> FloatArray:
    p = len(covariance)
    check.choice(noise, "noise", ("gaussian", "fourth_moments", "hac"))
    require_memory(40 * check.integer(n_draws, "n_draws") * p * p, f"{n_draws:,} draws of {p} variables")
    if lags is not None and noise != "hac":
        raise ValueError("lags applies only to noise='hac'")
    if (X is None) != (noise == "gaussian"):
        raise ValueError("X must be given for noise='fourth_moments' or 'hac', and only for those")
    if noise == "gaussian":
        root = np.linalg.cholesky(covariance)
        half = root @ rng.standard_normal((n_draws, p, p)) @ root.T
        return (half + half.transpose(0, 2, 1)) / math.sqrt(2)

    values = check.real_array(X, "X")
    if values.ndim != 2 or values.shape[1] != p or len(values) < 2:
        raise ValueError(f"X must have {p} columns and at least 2 rows, but its shape is {values.shape}")
    check.require_finite(values, "X")
    if lags is None:
        lags = int(1.3 * math.sqrt(len(values))) if noise == "hac" else 0
    if check.integer(lags, "lags", least=0) >= len(values):
        raise ValueError(f"lags must be below the {len(values)} rows of X, not {lags}")
    rows, columns = np.triu_indices(p)
    factor = _noise_factor(values - values.mean(axis=0), rows, columns, lags)
    W = np.empty((n_draws, p, p))
    W[:, rows, columns] = W[:, columns, rows] = rng.standard_normal((n_draws, len(factor))) @ factor
    return W


def _noise_factor(centred: FloatArray, rows: Indices, columns: Indices, lags: int) -> FloatArray:
    """F such that FᵀF is the Bartlett long-run covariance of the products x_i x_j.

    Sums over a moving window of lags + 1 rows have exactly the Bartlett weights as their overlaps.
    """
    T = len(centred)
    require_memory(40 * (T + 2 * lags) * len(rows), f"The fourth moments of {T:,} samples")
    products = centred[:, rows] * centred[:, columns]
    totals = np.pad(products - products.mean(axis=0), ((lags + 1, lags), (0, 0))).cumsum(axis=0)
    windows = (totals[lags + 1 :] - totals[: -lags - 1]) / math.sqrt(T * (lags + 1))
    return np.asarray(np.linalg.qr(windows, mode="r"))


def _minimize(covariance: FloatArray, W: FloatArray, thresholds: FloatArray, signs: FloatArray) -> FloatArray:
    """ADMM on many draws at once, in standardised units. The quadratic is diagonal in Σ's eigenbasis."""
    units = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    linear, limits = (W + thresholds * signs) / units, thresholds * (signs == 0) / units
    values, vectors = np.linalg.eigh(covariance / units)
    curvature = np.outer(values, values)
    rho = float(values[0] * values[-1]) if limits.any() else 0.0

    def rotate(stack: FloatArray, basis: FloatArray) -> FloatArray:
        """basis.T @ stack @ basis for symmetric matrices, as two large products rather than many small."""
        half = (stack.reshape(-1, len(basis)) @ basis).reshape(stack.shape)
        return (half.transpose(0, 2, 1).reshape(-1, len(basis)) @ basis).reshape(stack.shape)

    def solve(right: FloatArray) -> FloatArray:
        return rotate(rotate(right, vectors) / (curvature + rho), vectors.T)

    def settle(slopes: FloatArray) -> FloatArray:
        if rho == 0:
            return solve(-slopes)
        Z, multiplier = np.zeros_like(slopes), np.zeros_like(slopes)
        for _ in range(_MOST_ITERATIONS):
            U = solve(rho * (Z - multiplier) - slopes)
            V = 1.7 * U - 0.7 * Z + multiplier
            previous, multiplier = Z, np.clip(V, -limits / rho, limits / rho)
            Z = V - multiplier
            if max(np.abs(U - Z).max(), np.abs(Z - previous).max()) <= 1e-8 * np.abs(V).max():
                return Z
        warn(
            "Draws from the limit law did not converge: the covariance is nearly singular.",
            ConvergenceWarning,
        )
        return Z

    size = max(1, _CHUNK_ENTRIES // units.size)
    with serial_blas():
        draws = np.concatenate([settle(linear[first : first + size]) for first in range(0, len(linear), size)])
    return (np.triu(draws) + np.triu(draws, 1).transpose(0, 2, 1)) / units
