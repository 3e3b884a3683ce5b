"""GGLasso's ADMM for several graphs, stopped at the first iterate that is good enough. No tolerance could be looser."""

import contextlib
import io
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

from .dense import installed_module

PENALTIES = {"group": "GGL", "chain": "FGL"}
MOST_ITERATIONS = 5_000


def seconds_to_arrive(
    stack: Any, kind: str, l1: float, coupling: float, rho: float, has_arrived: Callable[[Any], bool]
) -> float:
    """In processor time. Neither `has_arrived` nor the checks that GGLasso makes of its result are charged."""
    admm = installed_module("gglasso.solver.admm_solver")
    residuals, uncharged, arrivals = admm.ADMM_stopping_criterion, [], []

    def solve(stack: Any, **options: float) -> None:
        start = np.array([np.eye(len(S)) for S in stack])
        with contextlib.redirect_stdout(io.StringIO()):
            admm.ADMM_MGL(stack, l1, coupling, PENALTIES[kind], start, **options)

    def stop_on_arrival(definite: Any, previous: Any, sparse: Any, *others: Any) -> tuple[float, ...]:
        # ADMM adapts rho to its own residuals, so only the limits on them are replaced.
        primal, dual, _, _ = residuals(definite, previous, sparse, *others)
        now = time.process_time()
        if has_arrived(sparse) or has_arrived(definite):
            arrivals.append(now)
            return primal, dual, np.inf, np.inf
        uncharged.append(time.process_time() - now)
        return primal, dual, -1, -1

    solve(stack[:, :3, :3].copy(), max_iter=2)  # Its kernels are compiled at their first call.
    with mock.patch.object(admm, "ADMM_stopping_criterion", stop_on_arrival):
        started = time.process_time()
        solve(stack, rho=rho, max_iter=MOST_ITERATIONS)
    if not arrivals:
        raise RuntimeError("GGLasso did not arrive")
    return arrivals[0] - started - sum(uncharged)
