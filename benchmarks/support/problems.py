"""The problems that speed is measured on, and an objective that shares no code with the solver."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sglasso import simulate

from .suite import Unavailable, given_path

# A solver has arrived when its objective is within this much, for each variable, of the best known.
ARRIVAL = 1e-8


class Row(NamedTuple):
    """Data by name, with a penalty for each estimator. The diagonal is penalised. `n` is for generated data."""

    name: str
    l1: float
    l12: float = 0.0
    n: int = 500


RACE = [
    Row("stocks", 0.3, 0.15),
    Row("stocks", 0.1, 0.03),
    Row("fredmd", 0.02, 0.002),
    Row("chain2000", 0.2, 0.1),
    Row("hub2000", 0.15, 0.08),
    Row("khan", 0.6, 0.37),
    Row("khan", 0.4, 0.15),
    Row("colon", 0.7, 0.35),
    Row("ar100", 0.01, 0.0001),
]
# These are fitted from the standardised samples, so S is never formed.
LARGE = [
    Row("chain20000", 0.3, 0.2, n=200),
    Row("field20164", 0.5, 0.3, n=200),
    Row("cortex", 0.9, 0.85),
    Row("cortex", 0.8, 0.7),
    Row("lung", 0.6, 0.45),
]
# The tuned fits of simulation studies, with tens of weak edges for each variable. The samples are not standardised.
WEAK = [
    Row("weak_hub2000", 0.204, 0.067, n=200),
    Row("weak_scale_free2000", 0, 0.11, n=100),
    Row("weak_scale_free4000", 0.29, n=100),
    Row("weak_grid4096", 0.21, n=200),
    Row("weak_hub5000", 0, 0.08, n=200),
    Row("weak_hub10000", 0, 0.09, n=200),
]
LONG_CHAIN = Row("chain100000", 0.3, 0.2, n=200)
MILLION = Row("chain1000000", 0.45, n=100)
# Many weak random edges, so that W fills in.
FILLING = Row("hub8000", 0.15)
_SYNTHETIC = re.compile(r"(chain|hub|field|ar|weak_[a-z_]+)(\d+)")


def require(name: str) -> None:
    """Raises Unavailable, which a fresh process could not pass on."""
    if not _SYNTHETIC.fullmatch(name):
        _file_of(name)


def _file_of(name: str) -> Path:
    file = given_path("SGLASSO_DATA") / f"{name}.npz"
    if not file.exists():
        raise Unavailable(f"there is no {file}")
    return file


def samples(name: str, n: int = 500) -> Any:
    """A real data set, or a chain with correlation 0.5, or stars of 20 with correlation 0.4 to the centre, or a
    field: blurred noise on a square torus. A name such as "weak_hub2000" draws from that family of `simulate`."""
    if not (match := _SYNTHETIC.fullmatch(name)):
        return np.load(_file_of(name))["X"].astype(float)
    if match[1].startswith("weak_"):
        truth = simulate.precision(
            match[1].removeprefix("weak_"), int(match[2]), min_eigenvalue=0.1, seed=0, sparse=True
        )
        return simulate.sample(truth, n, seed=1)
    if match[1] == "field":
        from scipy.ndimage import gaussian_filter

        side = math.isqrt(int(match[2]))
        noise = np.random.default_rng(0).standard_normal((n, side, side))
        return gaussian_filter(noise, (0, 1, 1), mode="wrap").reshape(n, -1)
    variables = np.random.default_rng(0).standard_normal((int(match[2]), n))
    for child in range(1, len(variables)):
        parent, rho = (child - 1, 0.5) if match[1] == "chain" else (child // 20 * 20, 0.4)
        if parent != child:
            variables[child] = rho * variables[parent] + np.sqrt(1 - rho**2) * variables[child]
    return np.ascontiguousarray(variables.T)


def row_labels(name: str) -> Any:
    """The class of each sample, in a real data set that has classes."""
    return np.load(_file_of(name))["group"]


def unit_columns(X: Any) -> Any:
    """Centred, and scaled so that the columns' products are their correlations."""
    X = X - X.mean(axis=0)
    X /= np.linalg.norm(X, axis=0)
    return X


def correlation(name: str) -> Any:
    """Of `samples(name)`; "ar<p>" is the ill-conditioned 0.99 ** |i − j|."""
    if (match := _SYNTHETIC.fullmatch(name)) and match[1] == "ar":
        return 0.99 ** np.abs(np.subtract.outer(*[np.arange(int(match[2]))] * 2))
    X = unit_columns(samples(name))
    # The copy avoids OpenBLAS's threaded syrk, which crashes at p = 20,000.
    S = X.T.copy() @ X
    # Some rivals refuse asymmetry in the last digit.
    return (S + S.T) / 2


def objective(precision: Any, S: Any, l1: float = 0.0, l12: float = 0.0) -> float:
    """Of the symmetric part; infinite unless that is positive definite."""
    omega = (precision + precision.T) / 2
    try:
        log_det = 2 * np.log(np.linalg.cholesky(omega).diagonal()).sum()
    except np.linalg.LinAlgError:
        return np.inf
    degrees = np.abs(omega).sum(axis=1)
    value = np.vdot(S, omega) - log_det + (l1 + l12 * degrees) @ degrees
    return float(value) if np.isfinite(value) else np.inf


def sparse_objective(precision: Any, X: Any, l1: float) -> float:
    """`objective` of a SciPy sparse matrix on the correlations of X, with no dense p × p matrix."""
    from scipy.sparse.linalg import splu

    omega = ((precision + precision.T) / 2).tocsc()
    try:
        factors = splu(omega, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return np.inf
    # When every pivot lies on the diagonal, they are all positive just if the matrix is positive definite.
    pivots = factors.U.diagonal()
    if not (np.array_equal(factors.perm_r, factors.perm_c) and (pivots > 0).all()):
        return np.inf
    columns = unit_columns(X).T
    return float(np.vdot(columns, omega @ columns) - np.log(pivots).sum() + l1 * np.abs(omega.data).sum())
