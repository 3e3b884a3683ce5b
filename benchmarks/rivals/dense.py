"""Other graphical-lasso solvers behind one interface, with the diagonal penalised.

A solver that leaves the diagonal free gets S + l1·I, which is the same problem. Only the solver's own call is
timed: not the copies, the imports or the start of R.
"""

import ctypes
import importlib
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..support.suite import Unavailable
from ..support.timing import timed

DECADES = [10.0**-k for k in range(1, 11)]


class Rival(NamedTuple):
    """`solve(S, l1, tolerance, seconds_allowed)` gives the time and Ω. The tolerances are loosest first."""

    solve: Callable[[Any, float, float, float], tuple[float, Any]]
    tolerances: list[float] = DECADES


def installed_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise Unavailable(f"{name} is not installed") from None


def glasso_fast(library: Path) -> Rival:
    """Takes a shared library that exports the package's Fortran routine."""
    routine = ctypes.CDLL(str(library)).glassofast_

    def solve(S: Any, l1: float, tolerance: float, _: float) -> tuple[float, Any]:
        p = len(S)
        penalties, (omega, W) = np.full((p, p), l1), np.full((2, p, p), 0.0)
        size, most_sweeps, quiet, cold, status = (np.array([value], np.intc) for value in (p, 10_000, 0, 0, 0))
        arrays = [
            size,
            S,
            penalties,
            np.array([tolerance]),
            most_sweeps,
            quiet,
            cold,
            omega,
            W,
            *np.zeros((2, p)),
            status,
        ]
        return timed(lambda: routine(*(ctypes.c_void_p(array.ctypes.data) for array in arrays)))[0], omega

    return Rival(solve, [10.0 ** (-k / 2) for k in range(21)])


def quic() -> Rival:
    compiled = installed_module("inverse_covariance.pyquic.pyquic")

    def solve(S: Any, l1: float, tolerance: float, _: float) -> tuple[float, Any]:
        p = len(S)
        omega = np.eye(p)
        problem = (b"default", p, S.copy(), np.full((p, p), l1), 1, np.empty(1), tolerance, 0, 1000)
        outputs = (omega, np.eye(p), np.zeros(1), np.zeros(1), np.zeros(1, np.uint32), np.zeros(1))
        return timed(lambda: compiled.quic(*problem, *outputs))[0], omega

    return Rival(solve)


def pyhuge() -> Rival:
    """It has no tolerance to set."""
    huge = installed_module("pyhuge")

    def solve(S: Any, l1: float, *_: float) -> tuple[float, Any]:
        seconds, result = timed(lambda: huge.huge_glasso(S, lambda_=[l1], verbose=False, input_type="covariance"))
        return seconds, np.asarray(result.icov[0])

    return Rival(solve, [0.0])


def r_glasso() -> Rival:
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(glasso)"], capture_output=True).returncode
    ):
        raise Unavailable("R's glasso is not installed")

    def solve(S: Any, l1: float, tolerance: float, allowed: float) -> tuple[float, Any]:
        script = (
            f"library(glasso); S <- matrix(readBin('S', 'double', {S.size}), {len(S)}); start <- Sys.time();"
            f"fit <- glasso(S, {l1}, thr = {tolerance}); seconds <- as.double(Sys.time() - start, units = 'secs');"
            "writeBin(c(seconds, fit$wi), 'out')"
        )
        with tempfile.TemporaryDirectory() as folder:
            S.tofile(Path(folder, "S"))
            try:
                subprocess.run(["Rscript", "-e", script], cwd=folder, check=True, timeout=allowed + 1)
            except subprocess.TimeoutExpired:
                return np.inf, np.eye(len(S))
            out = np.fromfile(Path(folder, "out"))
        return out[0], out[1:].reshape(S.shape)

    return Rival(solve)


def scikit_learn() -> Rival:
    covariance = installed_module("sklearn.covariance")

    def solve(S: Any, l1: float, tolerance: float, _: float) -> tuple[float, Any]:
        shifted, options = S + l1 * np.eye(len(S)), {"tol": tolerance, "enet_tol": tolerance / 100, "max_iter": 1000}
        with warnings.catch_warnings(action="ignore"):
            return timed(lambda: covariance.graphical_lasso(shifted, l1, **options)[1])

    return Rival(solve)


def gglasso() -> Rival:
    admm = installed_module("gglasso.solver.single_admm_solver")

    def solve(S: Any, l1: float, tolerance: float, _: float) -> tuple[float, Any]:
        shifted, start = S + l1 * np.eye(len(S)), np.eye(len(S))
        options = {"tol": tolerance / 1e4, "rtol": tolerance, "max_iter": 10_000}
        return timed(lambda: admm.block_SGL(shifted, l1, start, **options)["Theta"])

    solve(np.eye(3) + 0.5, 0.1, 0.1, 0)  # Its kernels are compiled at their first call.
    return Rival(solve)


OTHERS = {"QUIC": quic, "pyhuge": pyhuge, "R glasso": r_glasso, "scikit-learn": scikit_learn, "GGLasso": gglasso}
