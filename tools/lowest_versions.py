"""Prints pip constraints that hold each dependency in pyproject.toml to the lowest version that it admits."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
requirements = list(project["dependencies"])
for extra in project["optional-dependencies"].values():
    requirements += extra

for requirement in sorted(set(requirements)):
    # A constraint may not name extras, as dask[distributed] does.
    if floor := re.match(r"(?P<name>[\w.-]+)(\[.*\])?>=(?P<version>[\d.]+)", requirement):
        print(f"{floor['name']}=={floor['version']}")
