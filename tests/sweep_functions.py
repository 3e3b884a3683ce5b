"""Functions for sweeps, in a module that worker processes can import."""

import os
import signal
import time
from pathlib import Path

from threadpoolctl import threadpool_info

from sglasso._base import resources as _resources


def draw(rng, scale=1.0, **_):
    return {"x": scale * rng.standard_normal(), "label": "high" if scale > 1 else "low"}


def fragile(rng, scale):
    """Slow enough to be caught part way. Kills its own process if the file named by KILL_FLAG exists."""
    time.sleep(0.01)
    result = draw(rng, scale)
    if result["x"] > 1 and "KILL_FLAG" in os.environ:
        try:
            Path(os.environ["KILL_FLAG"]).unlink()
        except FileNotFoundError:
            return result
        os.kill(os.getpid(), signal.SIGKILL)
    return result


def failing(rng, how):
    if (x := rng.random()) < 0.5:
        if how == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        raise ArithmeticError("too small")
    return x


def threads(rng):
    blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {"blas": max(blas, default=1), "solver": _resources.default_threads(), "process": os.getpid()}


def kills_at(rng, fatal):
    if (replication := rng.bit_generator._seed_seq.entropy[2]) == fatal:
        os._exit(1)
    return replication


def writes_to(rng, data):
    data[0] = 1.0
    return data.sum()


def leaves_its_pid(rng):
    Path(f"{os.getpid()}.pid").touch()
    time.sleep(100)
