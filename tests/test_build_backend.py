"""The wrapper that lets a free-threaded Python build from source."""

import runpy
import sysconfig
from pathlib import Path

import pytest

mesonpy = pytest.importorskip("mesonpy")
BACKEND = runpy.run_path(str(Path(__file__).parents[1] / "tools" / "build_backend.py"))
OFF = "-Dpython.allow_limited_api=false"


@pytest.mark.parametrize(
    ("is_free_threaded", "given", "passed"),
    [
        (0, {"setup-args": "-Dportable=true"}, {"setup-args": "-Dportable=true"}),
        (1, None, {"setup-args": [OFF]}),
        (1, {"setup-args": "-Dportable=true"}, {"setup-args": [OFF, "-Dportable=true"]}),
        (1, {"build-dir": "here", "setup-args": ["-Da=1"]}, {"build-dir": "here", "setup-args": [OFF, "-Da=1"]}),
    ],
)
@pytest.mark.parametrize("hook", ["build_wheel", "build_editable", "build_sdist"])
def test_only_free_threading_turns_the_limited_api_off(monkeypatch, hook, is_free_threaded, given, passed):
    monkeypatch.setattr(sysconfig, "get_config_var", {"Py_GIL_DISABLED": is_free_threaded}.get)
    monkeypatch.setattr(mesonpy, hook, lambda folder, settings, *_: settings)
    assert BACKEND[hook]("dist", given) == passed
