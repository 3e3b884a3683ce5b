"""The memory and the cores that a job is taken to have."""

import os

import pytest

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
