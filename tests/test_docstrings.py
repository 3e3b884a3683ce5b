"""Public docstrings follow numpydoc and agree with the code, their examples run, and help() is readable."""

import dataclasses
import doctest
import functools
import inspect
import pydoc
import re
import sys

import numpy as np
import pytest
import surface
from matplotlib import pyplot

import sglasso

SECTIONS = ["Parameters", "Attributes", "Returns", "Raises", "Notes", "References", "Examples"]
# Classes that users construct. The others are results, warnings and errors.
CONSTRUCTED = ("SGLasso", "SGLassoCV", "GraphicalLasso", "GraphicalLassoCV", "sweep.Study", "sweep.Custom")
LONGEST_ANNOTATION = 70


def public_callables():
    """With the methods that the classes define themselves."""
    found = {}
    for name, value in surface.public_objects().items():
        if callable(value):
            found[name] = value
            for member in vars(value) if inspect.isclass(value) else ():
                method = getattr(value, member, None)
                # scikit-learn adds the set_*_request methods.
                if not member.startswith(("_", "set_")) and (inspect.isfunction(method) or inspect.ismethod(method)):
                    found[f"{name}.{member}"] = method
    return found


PUBLIC = public_callables()
CALLED = [name for name, value in PUBLIC.items() if not inspect.isclass(value) or name in CONSTRUCTED]
RECORDS = [
    name
    for name, value in PUBLIC.items()
    if name not in CALLED and (dataclasses.is_dataclass(value) or hasattr(value, "_fields"))
]


def sections_of(value):
    _, *parts = re.split(r"^(\w+)\n-+\n", inspect.cleandoc(value.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def names_in(section):
    """Of the entries that have a description. One entry may name several."""
    entries = re.findall(r"^(\S.*?)(?: : .*)?\n    \S", section, flags=re.MULTILINE)
    return {name.lstrip("*") for entry in entries for name in entry.split(", ")}


def parameters_of(value):
    return {name for name in inspect.signature(value).parameters if name != "self" and not name.startswith("_")}


def described_elsewhere(value):
    """The parameters of each function that the docstring defers to, with "those of `solve`"."""
    own_module, names = sys.modules[value.__module__], set()
    for target in re.findall(r"those\s+of\s+`([\w.]+)`", value.__doc__):
        holder = own_module if hasattr(own_module, target) else sglasso
        names |= parameters_of(functools.reduce(getattr, target.removeprefix("sglasso.").split("."), holder))
    return names


def bloat_in_help(value):
    """NumPy's aliases where they are spelled out, and any other annotation that is too long to read."""
    text = pydoc.render_doc(value, renderer=pydoc.plaintext)
    bloat = re.findall(r"numpy\._typing|numpy\.dtype\[", text)
    for function in vars(value).values() if inspect.isclass(value) else [value]:
        if inspect.isfunction(function):
            shown = map(inspect.formatannotation, function.__annotations__.values())
            bloat += [annotation for annotation in shown if len(annotation) > LONGEST_ANNOTATION]
    return bloat


@pytest.mark.parametrize("name", PUBLIC)
def test_a_summary_comes_first_and_sections_are_in_order(name):
    summary = inspect.cleandoc(PUBLIC[name].__doc__).split("\n\n")[0]
    assert summary.endswith(".")
    assert "\n" not in summary
    sections = list(sections_of(PUBLIC[name]))
    assert sections == [title for title in SECTIONS if title in sections]


@pytest.mark.parametrize("name", CALLED)
def test_parameters_agree_with_the_signature(name):
    value = PUBLIC[name]
    documented, actual = names_in(sections_of(value).get("Parameters", "")), parameters_of(value)
    assert bool(documented) == bool(actual)
    assert documented - actual == set()
    assert actual - documented - described_elsewhere(value) == set()


@pytest.mark.parametrize("name", CALLED)
def test_what_returns_something_says_what(name):
    value = PUBLIC[name]
    returns = not inspect.isclass(value) and inspect.signature(value).return_annotation not in (None, "None")
    assert bool(names_in(sections_of(value).get("Returns", ""))) == returns


@pytest.mark.parametrize("name", RECORDS)
def test_attributes_agree_with_the_fields(name):
    value = PUBLIC[name]
    documented, fields = names_in(sections_of(value)["Attributes"]), parameters_of(value)
    assert fields - documented == set()
    assert documented - fields - set(dir(value)) == set()


@pytest.mark.parametrize("name", [name for name in PUBLIC if name in CALLED or ">>>" in PUBLIC[name].__doc__])
def test_example_runs(name, tmp_path, monkeypatch):
    """With nothing imported for it, so that it can be pasted."""
    monkeypatch.chdir(tmp_path)
    text = sections_of(PUBLIC[name])["Examples"]
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
    report = []
    result = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    pyplot.close("all")
    assert result.attempted
    assert not result.failed, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_help_shows_a_readable_signature(name):
    assert bloat_in_help(PUBLIC[name]) == [], "its module needs `from __future__ import annotations`"


def test_an_expanded_alias_counts_as_bloat():
    def expanded(X: np.ndarray[tuple[int], np.dtype[np.float64]]):
        pass

    assert bloat_in_help(expanded)
