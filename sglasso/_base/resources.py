"""How many cores and how much memory this process may use."""

import itertools
import math
import os
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import NamedTuple

if sys.platform != "win32":
    import resource

CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
MEMINFO = Path("/proc/meminfo")
PROCESS_STATUS = Path("/proc/self/status")

# Asking the system costs more than a small solve, so needs below this are not checked.
UNCHECKED_BYTES = 32 * 2**20
# Version 1 of cgroups says that there is no limit by a number beyond this.
_NO_LIMIT = 2**62

# Set while a sweep's task runs: there the workers are the parallelism.
in_worker = ContextVar("in_worker", default=False)


class _MemoryFiles(NamedTuple):
    """A limit of a cgroup, and the fields of memory.stat that say how much of its usage the kernel can free.

    Shared memory and tmpfs count as `file` and `cache`, but are on neither list of file pages.
    """

    limit: str
    usage: str
    caches: tuple[str, ...]
    unwritten: tuple[str, ...]  # the part of the caches that must reach the disk first


_VERSION_1_STAT = ("total_active_file", "total_inactive_file"), ("total_dirty", "total_writeback")
_MEMORY_FILES = (
    _MemoryFiles(
        "memory.max",
        "memory.current",
        ("active_file", "inactive_file", "slab_reclaimable"),
        ("file_dirty", "file_writeback"),
    ),
    _MemoryFiles("memory.limit_in_bytes", "memory.usage_in_bytes", *_VERSION_1_STAT),
    _MemoryFiles("memory.memsw.limit_in_bytes", "memory.memsw.usage_in_bytes", *_VERSION_1_STAT),
)


def default_threads() -> int:
    """The least of the CPU affinity, the cgroup's quota and OMP_NUM_THREADS."""
    return _usable_cores("OMP_NUM_THREADS")


def default_workers() -> int:
    """Processes for a sweep. OMP_NUM_THREADS limits the threads of each, and says nothing of their number."""
    return _usable_cores("SLURM_CPUS_PER_TASK")


def _usable_cores(limiting_variable: str) -> int:
    if in_worker.get():
        return 1
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += _cpu_quotas()
    requested = os.environ.get(limiting_variable, "").partition(",")[0].strip()
    if requested.isdecimal() and int(requested) > 0:
        limits.append(int(requested))
    return min(limits)


def available_memory() -> float:
    """Bytes that this process can still allocate; infinite if unknown."""
    return min(memory_for_all_processes(), _room_under_ulimit())


def memory_for_all_processes() -> float:
    """Bytes that can still be allocated on the machine and in the cgroup. A ulimit holds for each process apart."""
    limits = [_fields(MEMINFO).get("MemAvailable:", _physical_memory() / 1024) * 1024]
    for folder in _cgroup_folders("memory"):
        for files in _MEMORY_FILES:
            if not os.access(f"{folder}/{files.limit}", os.R_OK):  # Most are absent, and a path of fits asks often.
                continue
            allowed = _numbers(folder / files.limit)
            if not allowed or allowed[0] >= _NO_LIMIT:
                continue
            if (used := _numbers(folder / files.usage)) and allowed[0] - used[0] < min(limits):
                stat = _fields(folder / "memory.stat")
                cached = sum(stat.get(name, 0.0) for name in files.caches)
                unwritten = sum(stat.get(name, 0.0) for name in files.unwritten)
                # The counters are not read at one instant, so they need not add up.
                reclaimable = min(max(cached - unwritten, 0.0), used[0])
                limits.append(max(allowed[0] - used[0] + reclaimable, 0.0))
    return min(limits)


def _room_under_ulimit() -> float:
    """`ulimit -v` and `ulimit -d`, as Grid Engine and PBS set them, count what is mapped, whether used or not."""
    room = math.inf
    if sys.platform != "win32":
        for kind, usage in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                used = 1024 * _fields(PROCESS_STATUS).get(usage, 0.0)
                room = min(room, max(limit - used, 0.0))
    return room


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
            mount = _mount_of(controllers)
            for folder in (relative, *relative.parents):
                yield mount / folder


def _mount_of(controllers: str) -> Path:
    """Controllers that share a folder may be listed in another order than its name has, as on CentOS 7."""
    names = controllers.split(",")
    if len(names) > 1:
        for folder in CGROUP_ROOT.glob("*,*"):
            if set(folder.name.split(",")) == set(names):
                return folder
        for name in names:
            if (CGROUP_ROOT / name).is_dir():
                return CGROUP_ROOT / name
    return CGROUP_ROOT / controllers


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return math.inf


def _read(path: Path) -> str:
    try:
        with open(path, "rb", buffering=0) as file:  # A path of fits asks often, and text files are slow to open.
            return os.fsdecode(file.readall())
    except OSError:
        return ""


def _numbers(path: Path) -> list[float]:
    """The numbers in a control file; none if it is absent or says that there is no limit."""
    words = _read(path).split()
    return [float(word) for word in words] if all(word.isdecimal() for word in words) else []


def _fields(path: Path) -> dict[str, float]:
    """Of a file whose lines each start with a name and a number."""
    pairs = itertools.pairwise(_read(path).split())
    return {name: float(value) for name, value in pairs if value.isdecimal()}
