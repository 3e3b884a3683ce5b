"""Imports go one way, in Python and in the engine."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "sglasso"
# Each layer imports only from those before it. Modules that are not listed are the public ones.
LAYERS = [
    "_core",
    "_base",
    "_data",
    "_solving",
    "_selection",
    "_inference",
    "_studies",
    "public",
    "_adapters",
    "_cli",
    "entry",
]
MODULES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in sorted(PACKAGE.rglob("*.py"))}


def layer(module):
    top = module.partition(".")[0]
    return LAYERS.index("entry" if top in ("__init__", "__main__") else top if top in LAYERS else "public")


def imported_by(module):
    """At any depth, so that an import inside a function counts too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
            assert "sglasso" not in [name.partition(".")[0] for name in names], "imports must be relative"
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*module.split(".")[: -node.level], *filter(None, [node.module])]
            for alias in node.names:
                options = [[*base, alias.name], [*base, alias.name, "__init__"], base, [*base, "__init__"]]
                found.add(next(name for name in map(".".join, options) if name in MODULES or name == "_core"))
    return found


@pytest.mark.parametrize("module", MODULES)
def test_python_imports_only_from_below(module):
    assert [other for other in imported_by(module) if layer(other) > layer(module)] == []


def test_python_has_no_circle():
    order = list(graphlib.TopologicalSorter({module: imported_by(module) for module in MODULES}).static_order())
    assert order.index("_solving.archive") < order.index("_solving.solution")


def test_only_its_own_module_reads_a_solutions_private_fields():
    readers = [name for name, path in MODULES.items() if re.search(r"\._csr\b", path.read_text(encoding="utf-8"))]
    assert readers == ["_solving.solution"]


# The methods stand side by side. Newton's takes over the dense W, and the lanes borrow its start.
SHARED = ["kernels", "runtime", "algebra", "problem", "column"]
ENGINE = {name: SHARED[:k] for k, name in enumerate(SHARED)} | {
    "dense": SHARED,
    "sparse": SHARED,
    "stripes": SHARED,
    "newton": [*SHARED, "dense"],
    "batch": [*SHARED, "dense"],
    "driver": [*SHARED, "dense", "sparse", "stripes", "newton", "batch"],
    "joint": [*SHARED, "dense", "driver"],
}
INCLUDES = re.findall(r'^include "_engine/(.*)"', (PACKAGE / "_core.pyx").read_text(encoding="utf-8"), re.MULTILINE)
CODE = {
    file: re.sub(r'(?s)""".*?"""|#[^\n]*', "", (PACKAGE / "_engine" / file).read_text(encoding="utf-8"))
    for file in INCLUDES
}
DEFINITION = re.compile(r"^(?:c?def|ctypedef) (?!extern|enum:|void \()[^(=:\n]*?(\w+) ?[(=:]", re.MULTILINE)


def test_every_engine_file_is_included():
    files = {path.relative_to(PACKAGE / "_engine").as_posix() for path in PACKAGE.glob("_engine/*/*.pxi")}
    assert sorted(files) == sorted(INCLUDES)


@pytest.mark.parametrize("file", INCLUDES)
def test_the_engine_uses_only_earlier_files_of_lower_layers(file):
    # Calls, types and constants.
    folder, words = file.partition("/")[0], set(re.findall(r"(?<![\w.])(?:\w+(?=\()|[A-Z]\w+)", CODE[file]))
    assert DEFINITION.findall(CODE[file]) or "extern" in CODE[file]
    allowed = [
        other for other in INCLUDES[: INCLUDES.index(file) + 1] if other.partition("/")[0] in [folder, *ENGINE[folder]]
    ]
    forbidden = {name for other in set(INCLUDES) - set(allowed) for name in DEFINITION.findall(CODE[other])}
    assert words & forbidden == set()
