"""GGLasso's ADMM with hidden factors, stopped at the first iterate that is good enough. No tolerance is looser."""

import contextlib
import io
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from .dense import installed_module

MOST_ITERATIONS = 5_000


def shortest_call(S: Any, l1: float, trace: float, has_arrived: Callable[[Any, Any], bool]) -> Callable[[], None]:
    """With a free diagonal. An untimed run finds how many iterations it takes until Θ and L have arrived."""
    admm = installed_module("gglasso.solver.single_admm_solver")
    residuals, verdicts = admm.ADMM_stopping_criterion, []

    def solve(n_iterations: int) -> None:
        with contextlib.redirect_stdout(io.StringIO()):
            admm.ADMM_SGL(S, l1, np.eye(len(S)), latent=True, mu1=trace, max_iter=n_iterations, tol=0, rtol=0)

    def stop_on_arrival(omega: Any, previous: Any, theta: Any, L: Any, *others: Any) -> tuple[float, ...]:
        # ADMM adapts its step to its own residuals, so only the limits on them are replaced.
        primal, dual, _, _ = residuals(omega, previous, theta, L, *others)
        verdicts.append(has_arrived(theta, L) or has_arrived(omega + L, L))
        limit = np.inf if verdicts[-1] else -1
        return primal, dual, limit, limit

    with mock.patch.object(admm, "ADMM_stopping_criterion", stop_on_arrival):
        solve(MOST_ITERATIONS)
    if not verdicts[-1]:
        raise RuntimeError("GGLasso did not arrive")
    return partial(solve, len(verdicts))
