"""`show_config`: what this installation is and will use."""

import platform
from importlib import metadata

from threadpoolctl import threadpool_info

from .. import _core
from .resources import available_memory, default_threads, default_workers, format_bytes

_PACKAGES = (
    "sglasso",
    "numpy",
    "scipy",
    "joblib",
    "threadpoolctl",
    "scikit-learn",
    "matplotlib",
    "distributed",
    "mpi4py",
)


def show_config() -> None:
    """Print the versions, SIMD level, BLAS libraries, thread counts and memory. Include it in bug reports.

    Examples
    --------
    >>> import sglasso
    >>> sglasso.show_config()
    python ...
    SIMD ...
    memory ... available
    """
    facts = [("python", f"{platform.python_version()} on {platform.platform()}")]
    facts += [(name, _version(name)) for name in _PACKAGES]
    facts.append(("SIMD", f"{_core.simd_level()} (this CPU runs: {', '.join(_core.simd_levels())})"))
    for pool in threadpool_info():
        if pool["user_api"] == "blas":
            kind = f"{pool['internal_api']} {pool['version']} {pool.get('architecture') or ''}".strip()
            facts.append(("BLAS", f"{kind}, {pool['num_threads']} threads (1 during a solve), {pool['filepath']}"))
    facts += [
        ("threads", f"{default_threads()} by default"),
        ("workers", f"{default_workers()} by default, for a sweep"),
        ("memory", f"{format_bytes(available_memory())} available"),
    ]
    print("\n".join(f"{name:<14}{value}" for name, value in facts))


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"
