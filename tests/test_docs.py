"""The manual's examples run, its links resolve, and its API page is complete."""

import dataclasses
import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

import sglasso
from sglasso._cli import main

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
BLOCK = re.compile(r"^```(python|toml|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [name for name in PAGES if BLOCK.search(text_of(name))])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(compile(code, page, "exec"), namespace)
        elif language == "toml":
            Path("study.toml").write_text(code)
        else:
            assert {main(shlex.split(line.removeprefix("sglasso "))) for line in code.splitlines()} == {0}
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_links_resolve(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", text_of(page)):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_shows_what_its_example_prints(capsys):
    exec(BLOCK.search(text_of("README.md"))[2], {})
    assert f"```text\n{capsys.readouterr().out}```" in text_of("README.md")


def test_every_public_name_is_listed():
    names = [*sglasso.__all__, "SGLasso", "SGLassoCV", "GraphicalLasso", "GraphicalLassoCV"]
    for module in ("asymptotics", "datasets", "joint", "latent", "metrics", "plot", "reference", "simulate", "sweep"):
        names += [f"{module}.{name}" for name in getattr(sglasso, module).__all__]
    assert [name for name in names if not re.search(rf"`{name}[`(]", text_of("api.md"))] == []


def test_every_key_of_a_study_is_listed():
    listed = re.findall(r"^\| `(\w+)[`.]", text_of("slurm-study.md"), re.MULTILINE)
    assert sorted(listed) == sorted(field.name for field in dataclasses.fields(sglasso.sweep.Study))
