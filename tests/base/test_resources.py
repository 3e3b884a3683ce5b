"""The memory and the cores that a job is taken to have."""

import os
import sys

import pytest
from support import run_python

from sglasso._base import resources as _resources

VERSION_1 = "memory/job/memory.limit_in_bytes", "memory/job/memory.usage_in_bytes", "memory/job/memory.stat"
VERSION_2 = "job/memory.max", "job/memory.current", "job/memory.stat"


@pytest.mark.parametrize(
    ("names", "stat", "expected"),
    [
        (VERSION_2, "anon 100\nfile 800\ninactive_file 50\nactive_file 750", 900),
        (VERSION_2, "file 800\nshmem 600\ninactive_anon 600\nactive_file 200", 300),
        (VERSION_2, "inactive_file 500\nactive_file 300\nfile_dirty 250\nfile_writeback 50", 600),
        (VERSION_2, "slab_reclaimable 70\nslab_unreclaimable 30", 170),
        (VERSION_2, "active_file 10\nfile_dirty 40", 100),
        (VERSION_2, "active_file 5000", 1000),
        (VERSION_2, "", 100),
        (VERSION_1, "active_file 1\ninactive_file 1\ntotal_inactive_file 50\ntotal_active_file 750", 900),
        (VERSION_1, "total_cache 800\ntotal_shmem 600\ntotal_active_file 200", 300),
        (VERSION_1, "dirty 1\ntotal_active_file 800\ntotal_dirty 250\ntotal_writeback 50", 600),
    ],
)
def test_only_clean_caches_count_as_free(cgroup, names, stat, expected):
    cgroup(dict(zip(names, (1000, 900, stat), strict=True)), "4:memory:/job/step\n0::/job/step\n")
    assert _resources.available_memory() == expected


def test_a_group_without_a_limit_leaves_that_of_the_group_above(cgroup):
    files = dict(zip(VERSION_1, (1000, 900, ""), strict=True))
    files |= {"memory/job/step/memory.limit_in_bytes": 2**63 - 4096, "memory/job/step/memory.usage_in_bytes": 800}
    cgroup(files, "4:memory:/job/step\n")
    assert _resources.available_memory() == 100


def test_the_limit_on_memory_and_swap_together(cgroup):
    files = dict(zip(VERSION_1, (1000, 500, "total_active_file 100"), strict=True))
    files |= {"memory/job/memory.memsw.limit_in_bytes": 1000, "memory/job/memory.memsw.usage_in_bytes": 800}
    cgroup(files, "4:memory:/job/step\n")
    assert _resources.available_memory() == 300


@pytest.mark.parametrize(
    ("files", "slurm", "expected"), [({}, "", 8), ({}, "4", 4), ({"job/cpu.max": "300000 100000"}, "4", 3)]
)
def test_omp_num_threads_does_not_limit_workers(cgroup, monkeypatch, files, slurm, expected):
    cgroup(files)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    assert (_resources.default_workers(), _resources.default_threads()) == (expected, 1)


@pytest.mark.parametrize("folder", ["cpu,cpuacct", "cpuacct,cpu", "cpu"])
@pytest.mark.parametrize("listed", ["cpu,cpuacct", "cpuacct,cpu"])
def test_controllers_that_share_a_folder_in_any_order(cgroup, monkeypatch, folder, listed):
    cgroup(
        {f"{folder}/job/cpu.cfs_quota_us": 200_000, f"{folder}/job/cpu.cfs_period_us": 100_000}, f"8:{listed}:/job\n"
    )
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    assert _resources.default_workers() == 2


UNDER_A_ULIMIT = """
import re, resource
import numpy as np, pytest
from sglasso._base import resources

for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
    before = resource.getrlimit(kind)
    used = 1024 * int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
    resource.setrlimit(kind, (used + 200_000_000, before[1]))
    room = int(resources.available_memory())
    assert resources.memory_for_all_processes() > 250e6
    np.empty(room - 10_000_000, np.uint8)
    with pytest.raises(MemoryError):
        np.empty(room + 10_000_000, np.uint8)
    resource.setrlimit(kind, before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_what_is_available_under_a_ulimit_is_what_can_be_allocated(tmp_path):
    result = run_python(UNDER_A_ULIMIT, tmp_path)
    assert result.returncode == 0, result.stderr
