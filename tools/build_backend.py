"""meson-python, with the limited API turned off on free-threaded Python, for which it would refuse to build.

Neither pyproject.toml nor meson.build can set that option by the interpreter.
"""

import sysconfig

import mesonpy
from mesonpy import get_requires_for_build_editable, get_requires_for_build_sdist, get_requires_for_build_wheel

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
]

Settings = dict[str, str | list[str]] | None


def build_wheel(wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None) -> str:
    return mesonpy.build_wheel(wheel_directory, _for_this_python(config_settings), metadata_directory)


def build_editable(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    return mesonpy.build_editable(wheel_directory, _for_this_python(config_settings), metadata_directory)


def build_sdist(sdist_directory: str, config_settings: Settings = None) -> str:
    return mesonpy.build_sdist(sdist_directory, _for_this_python(config_settings))


def _for_this_python(settings: Settings) -> Settings:
    if not sysconfig.get_config_var("Py_GIL_DISABLED"):
        return settings
    given = (settings or {}).get("setup-args", [])
    arguments = ["-Dpython.allow_limited_api=false", *([given] if isinstance(given, str) else given)]
    return (settings or {}) | {"setup-args": arguments}
