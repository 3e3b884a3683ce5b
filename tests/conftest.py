import os

import pytest
from hypothesis import settings

from sglasso import _core
from sglasso._base import progress
from sglasso._base import resources as _resources

pytest.register_assert_rewrite("support")
os.environ["MPLBACKEND"] = "Agg"
# On a slow machine, a line of progress would turn up in what a test reads from standard error.
progress.FIRST_LINE = 3600
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=_core.simd_levels())
def simd_level(request):
    _core.use_simd_level(request.param)
    yield
    _core.use_simd_level(_core.simd_levels()[0])


@pytest.fixture
def cgroup(tmp_path, monkeypatch):
    """Puts this process in a made-up cgroup, /job/step, with the given control files."""

    def install(files, membership="0::/job/step\n"):
        for name, text in {**files, "membership": membership}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text))
        monkeypatch.setattr(_resources, "CGROUP_ROOT", tmp_path)
        monkeypatch.setattr(_resources, "CGROUP_MEMBERSHIP", tmp_path / "membership")
        _resources._cpu_quotas.cache_clear()

    yield install
    _resources._cpu_quotas.cache_clear()
