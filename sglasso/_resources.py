"""How many cores and how much memory this process may use."""

import math
import os
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cache
from pathlib import Path

CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
MEMINFO = Path("/proc/meminfo")

# Asking the system costs more than a small solve, so needs below this are not checked.
UNCHECKED_BYTES = 32 * 2**20

# Set while a sweep's task runs: there the workers are the parallelism.
in_worker = ContextVar("in_worker", default=False)


def default_threads() -> int:
    """The least of the CPU affinity, the cgroup's quota and OMP_NUM_THREADS."""
    if in_worker.get():
        return 1
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += _cpu_quotas()
    requested = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if requested.isdecimal() and int(requested) > 0:
        limits.append(int(requested))
    return min(limits)


def available_memory() -> float:
    """Bytes that can still be allocated on the machine and in the cgroup; infinite if unknown."""
    limits = [_field(MEMINFO, "MemAvailable:", default=_physical_memory() / 1024) * 1024]
    for folder in _cgroup_folders("memory"):
        for limit, usage, page_cache in (
            ("memory.max", "memory.current", "inactive_file"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ):
            allowed, used = _numbers(folder / limit), _numbers(folder / usage)
            if allowed and used:
                reclaimable = _field(folder / "memory.stat", page_cache, default=0.0)
                limits.append(max(allowed[0] - used[0] + reclaimable, 0.0))
    return min(limits)


def require_memory(n_bytes: float, purpose: str, advice: str = "") -> None:
    """Raise MemoryError now, rather than be killed later, if `n_bytes` more will not fit."""
    if n_bytes > UNCHECKED_BYTES and n_bytes > (available := available_memory()):
        raise MemoryError(
            f"{purpose} needs {format_bytes(n_bytes)}, but {format_bytes(available)} is available. {advice}".rstrip()
        )


def format_bytes(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.0f} MB"


@cache
def _cpu_quotas() -> list[int]:
    quotas = []
    for folder in _cgroup_folders("cpu"):
        version_1 = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for numbers in (_numbers(folder / "cpu.max"), version_1):
            if len(numbers) == 2 and min(numbers) > 0:
                quotas.append(math.ceil(numbers[0] / numbers[1]))
    return quotas


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's cgroups, of either version, and their ancestors: Slurm sets limits on an ancestor."""
    for line in _read(CGROUP_MEMBERSHIP).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            relative = Path(group.lstrip("/"))
            for folder in (relative, *relative.parents):
                yield CGROUP_ROOT / controllers / folder


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return math.inf


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _numbers(path: Path) -> list[float]:
    """The numbers in a control file; none if it is absent or says that there is no limit."""
    words = _read(path).split()
    return [float(word) for word in words] if all(word.isdecimal() for word in words) else []


def _field(path: Path, name: str, default: float) -> float:
    words = _read(path).split()
    return float(words[words.index(name) + 1]) if name in words else default
