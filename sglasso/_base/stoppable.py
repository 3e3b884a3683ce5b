"""Dense factorisations that a time limit and Ctrl-C can stop.

A call into LAPACK cannot be left, so a large one is made in a child process, which can be killed.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from .threads import require_time
from .validation import FloatArray

# The sizes up to which each takes under about a second on one core, and is not worth a process.
LARGEST_EIGH, LARGEST_CHOLESKY = 1_200, 3_500
POLL_SECONDS = 0.05

_CHILD = """
import sys
import numpy as np

name, folder = sys.argv[1:]
try:
    result = getattr(np.linalg, name)(np.load(folder + "/matrix.npy", mmap_mode="r"))
except np.linalg.LinAlgError:
    result = ()
np.savez(folder + "/result.npz", *([result.diagonal()] if isinstance(result, np.ndarray) else result))
"""
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"], "1")


def eigh(matrix: FloatArray, deadline: float) -> tuple[FloatArray, FloatArray]:
    """As NumPy's. It raises TimeoutError once `time.monotonic` has passed the deadline."""
    require_time(deadline)
    arrays = _in_child("eigh", matrix, deadline) if len(matrix) > LARGEST_EIGH else None
    values, vectors = arrays or np.linalg.eigh(matrix)
    return values, vectors


def is_definite(matrix: FloatArray, deadline: float) -> bool:
    """Whether it has a Cholesky factor."""
    require_time(deadline)
    if len(matrix) > LARGEST_CHOLESKY and (arrays := _in_child("cholesky", matrix, deadline)) is not None:
        return bool(arrays)
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def _in_child(name: str, matrix: FloatArray, deadline: float) -> list[FloatArray] | None:
    """None if no process or temporary file could be had. The caller then does the work itself."""
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    environment = os.environ | _ONE_THREAD | {"PYTHONPATH": str(Path(np.__file__).parents[1])}
    try:
        with tempfile.TemporaryDirectory(prefix="sglasso-") as folder:
            np.save(Path(folder, "matrix.npy"), matrix)
            command = [sys.executable, "-P", "-c", _CHILD, name, folder]
            with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as child:
                _wait(child, deadline)
            with np.load(Path(folder, "result.npz")) as result:
                return list(result.values()) if child.returncode == 0 else None
    except TimeoutError:  # It is an OSError too.
        raise
    except (OSError, BadZipFile):
        return None


def _wait(child: subprocess.Popen[bytes], deadline: float) -> None:
    try:
        while child.poll() is None:
            require_time(deadline)
            time.sleep(POLL_SECONDS)
    finally:
        child.kill()
