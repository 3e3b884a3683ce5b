"""The problems that speed is measured on, and an objective that shares no code with the solver."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


class Row(NamedTuple):
    """A correlation matrix by name, with a penalty for each estimator. The diagonal is penalised."""

    name: str
    l1: float
    l12: float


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
_SYNTHETIC = re.compile(r"(chain|hub|ar)(\d+)")


class Unavailable(NotImplementedError):
    """A data set or a rival is not there. asv skips a benchmark whose setup raises NotImplementedError."""


def samples(name: str, data: Path | None = None, n: int = 500) -> Any:
    """`data`/name.npz, or a chain with correlation 0.5, or stars of 20 with correlation 0.4 to the centre."""
    if not (match := _SYNTHETIC.fullmatch(name)):
        if data is None or not (data / f"{name}.npz").exists():
            raise Unavailable(f"needs {name}.npz in the data folder")
        return np.load(data / f"{name}.npz")["X"]
    variables = np.random.default_rng(0).standard_normal((int(match[2]), n))
    for child in range(1, len(variables)):
        parent, rho = (child - 1, 0.5) if match[1] == "chain" else (child // 20 * 20, 0.4)
        if parent != child:
            variables[child] = rho * variables[parent] + np.sqrt(1 - rho**2) * variables[child]
    return np.ascontiguousarray(variables.T)


def correlation(name: str, data: Path | None = None) -> Any:
    """Of `samples(name)`; "ar<p>" is the ill-conditioned 0.99 ** |i − j|."""
    if (match := _SYNTHETIC.fullmatch(name)) and match[1] == "ar":
        return 0.99 ** np.abs(np.subtract.outer(*[np.arange(int(match[2]))] * 2))
    X = samples(name, data)
    X = X - X.mean(axis=0, dtype=float)
    X /= np.linalg.norm(X, axis=0)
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
