"""Which studies and functions count as the one that a folder holds."""

import dataclasses
import functools
import json
import os
import re
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from stored_functions import (
    Shifted,
    first_cell,
    holding_library_values,
    holds,
    of_each_kind,
    of_lambda,
    plain,
    scaled_by,
)
from support import assert_same_table, run_python

import sglasso
from sglasso import sweep
from sglasso.sweep import _fingerprint, _plan

DATA = Path(__file__).parents[1] / "data"
SMALL = {"p": 6, "n": 20, "estimator": "glasso", "replications": 1, "penalties": [0.3]}
pytestmark = pytest.mark.filterwarnings("ignore:.*results from sglasso")


def run(function, folder, extend=False, **options):
    return sweep.run(sweep.Custom(function, {}, **options), folder, n_workers=1, extend=extend)


def holding(value):
    return lambda rng: len([value])


def with_default(value):
    return lambda rng, value=value: value


def of_local_class(value):
    class Local:
        def __call__(self, rng):
            return value

    return Local()


def decorated(value):
    @functools.wraps(plain)
    def wrapper(rng):
        return value * plain(rng)

    return wrapper


def in_a_cycle(value):
    items = [value]
    items.append(items)
    return holding(items)


@pytest.mark.parametrize(
    "make",
    [
        scaled_by,
        Shifted,
        with_default,
        of_local_class,
        decorated,
        in_a_cycle,
        lambda value: Shifted(value).__call__,
        lambda value: functools.partial(plain, shift=value),
        lambda value: functools.partial(scaled_by(value)),
        lambda value: functools.partial(lambda rng, inner: inner(rng), inner=scaled_by(value)),
        lambda value: holding(np.append(np.zeros(5000), value)[::-1]),
        lambda value: holding(np.ma.masked_equal([1, 2], value)),
        lambda value: holding({"lock": threading.Lock(), "values": {value}}),
        lambda value: holding((np.mean, np.median)[value - 1]),
        lambda value: holding(np.random.default_rng(value)),
        lambda value: (lambda rng: 1 + 1, lambda rng: 1 - 1)[value - 1],
        lambda value: eval(f"lambda rng: {value}"),
    ],
)
def test_other_values_make_another_function(tmp_path, make):
    assert run(make(1), tmp_path).computed == 1
    assert run(make(1), tmp_path).skipped == 1
    with pytest.raises(ValueError, match="other values"):
        run(make(2), tmp_path)


def test_the_refusal_names_a_version_that_overrides_it(tmp_path):
    run(holding("scratch/1"), tmp_path)
    with pytest.raises(ValueError, match="version=") as refusal:
        run(holding("scratch/2"), tmp_path)
    assert run(holding("scratch/2"), tmp_path, version=re.search("version='(.*)'", str(refusal.value))[1]).skipped == 1


def test_a_function_that_changes_its_own_values_is_still_itself(tmp_path):
    calls = []

    def counting(rng):
        calls.append(None)
        return 0

    run(counting, tmp_path)
    assert run(counting, tmp_path, replications=2, extend=True) == sweep.Report(computed=1, failed=0, skipped=1)
    assert run(counting, tmp_path, replications=2).skipped == 2
    calls.append("from outside")
    with pytest.raises(ValueError, match="other values"):
        run(counting, tmp_path, replications=2)


def test_a_long_chain_of_values(tmp_path):
    chain = functools.reduce(lambda rest, item: [item, rest], range(5000), [])
    assert run(holding(chain), tmp_path).computed == 1


HOLDS_MANY_KINDS = """
import dataclasses, functools, logging, pathlib, re, sys
import numpy as np, pandas, scipy.sparse, scipy.stats, sglasso

def make(words):
    @dataclasses.dataclass
    class Options:
        words: frozenset
    held = [
        words, {word: object() for word in words}, Options(frozenset(words)), lambda word: word in {"a", "b", "c"},
        np.array(sorted(words), dtype=object), np.zeros((0, 2)), np.float64(2), np.array(["2020"], "M8[Y]"), np,
        pandas.DataFrame({"x": [1.0], "y": ["a"]}), scipy.sparse.eye(3).tocsr(), scipy.stats.norm(0, 2), sglasso.fit,
        pathlib.Path("a"), re.compile("a"), logging.getLogger("a"), sys.stdout, np.sin,
    ]
    return functools.partial(lambda rng, more: len(held), more=frozenset(words))

from sglasso import sweep
print(sweep.run(sweep.Custom(make(set("abcdefgh")), {}), "out", n_workers=1).skipped)
"""


@pytest.mark.slow
def test_a_function_is_recognised_in_another_process(tmp_path):
    for seed in ("0", "1"):
        result = run_python(HOLDS_MANY_KINDS, tmp_path, env={**os.environ, "PYTHONHASHSEED": seed})
        assert result.stdout.strip() == seed, result.stderr


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("kind", of_each_kind(2.0))
def test_stored_functions_resume(tmp_path, version, kind):
    function, old = of_each_kind(2.0)[kind], tmp_path / "old"
    shutil.copytree(DATA / f"custom-v{version}" / kind, old)
    assert run(function, old, replications=2).skipped == 2
    assert run(function, old, replications=3, extend=True).computed == 1
    run(function, tmp_path / "new", replications=3)
    assert_same_table(sweep.load(old), sweep.load(tmp_path / "new"))
    with pytest.raises(ValueError, match="function"):
        run(decorated(3.0) if kind == "plain" else of_each_kind(3.0)[kind], old, replications=3)


def test_values_of_libraries_count_as_they_did_under_other_releases():
    """The sample is from Python 3.13, NumPy 2.5, SciPy 1.18 and pandas 3.1."""
    stored = json.loads((DATA / "portable-states-v3.json").read_text())
    same, other = (
        {name: _fingerprint.fingerprint(function).portable_state for name, function in functions.items()}
        for functions in (holding_library_values(), holding_library_values(change=1))
    )
    assert same == stored
    assert len({*same.values(), *other.values()}) == 2 * len(stored)


def test_looking_at_a_value_does_not_change_what_version_2_knows_it_by():
    for name, function in holding_library_values().items():
        assert _fingerprint.fingerprint(function).state == _fingerprint.fingerprint(function).state, name


def test_a_folder_from_another_python_resumes(tmp_path):
    """The releases are those of the test above."""
    shutil.copytree(DATA / "custom-v3" / "upgraded", tmp_path / "old")
    function = functools.partial(holds, value=[*holding_library_values().values(), of_lambda(1)])
    assert run(function, tmp_path / "old", replications=3, extend=True) == sweep.Report(1, 0, 2)
    assert sweep.load(tmp_path / "old")["replication"].tolist() == [0, 1, 2]


def test_a_distribution_of_ones_own_counts_by_all_that_it_holds():
    from scipy import stats

    class Shifted(stats.rv_continuous):
        def _pdf(self, x):
            return stats.norm.pdf(x - self.shift)

    first, second = Shifted(name="norm"), Shifted(name="norm")
    first.shift, second.shift = 1, 2
    assert len({_fingerprint.fingerprint(holding(each)).portable_state for each in (first, second)}) == 2


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_folder_survives_an_upgrade_once_it_was_added_to(tmp_path, monkeypatch, version):
    function, old = of_each_kind(2.0)["partial"], tmp_path / "old"
    shutil.copytree(DATA / f"custom-v{version}" / "partial", old)
    run(function, old, replications=3, extend=True)

    def after_an_upgrade(function):
        return _fingerprint.fingerprint(function)._replace(function="another pickle", state="another pickle")

    monkeypatch.setattr(_plan, "fingerprint", after_an_upgrade)
    assert run(function, old, replications=4, extend=True) == sweep.Report(computed=1, failed=0, skipped=3)
    assert len(sweep.load(old)["value"]) == 4
    with pytest.raises(ValueError, match="other values") as refusal:
        run(of_each_kind(3.0)["partial"], old, replications=4)
    assert run(function, old, replications=4, version=re.search("version='(.*)'", str(refusal.value))[1]).skipped == 4


def test_a_function_may_hold_a_ufunc_of_scipy_where_scikit_learn_is_absent(tmp_path):
    script = """
import functools, sys
sys.modules["sklearn"] = None
from sglasso import sweep
from scipy.special import expit
sweep.run(sweep.Custom(functools.partial(max, key=expit), {}), "out", n_workers=1)
"""
    result = run_python(script, tmp_path)
    assert result.returncode == 0, result.stderr


def test_a_released_folder_whose_function_holds_one_of_our_objects_resumes(tmp_path):
    shutil.copytree(DATA / "custom-v1" / "frame", tmp_path / "old")
    frame = sglasso.Frame(np.eye(2), ("a", "b"), (0, 1))
    assert run(functools.partial(first_cell, frame=frame), tmp_path / "old", replications=2).skipped == 2


def test_merged_folders_of_other_values_are_refused(tmp_path):
    shutil.copytree(DATA / "custom-v1" / "closure", tmp_path / "all")
    for scale in (2.0, 3.0):
        run(scaled_by(scale), tmp_path / str(scale))
        shutil.copytree(tmp_path / str(scale), tmp_path / "all", dirs_exist_ok=True)
    with pytest.raises(ValueError, match="different studies"):
        sweep.load(tmp_path / "all")


@pytest.mark.parametrize(("grid", "message"), [({"shfit": 1}, "keywords rng, shfit"), ([1, 2], "grid must map")])
def test_a_grid_that_does_not_suit_the_function_writes_nothing(tmp_path, grid, message):
    with pytest.raises(ValueError, match=message):
        sweep.run(sweep.Custom(plain, grid), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_extending_by_a_named_graph(tmp_path):
    hubs = {"family": "hub", "hub_size": 3}
    wide = sweep.Study(graph=["chain", "hubs"], graphs={"hubs": hubs}, **SMALL)
    sweep.run(sweep.Study(graph="chain", graphs={"hubs": {"family": "star"}}, **SMALL), tmp_path / "a", n_workers=1)
    with pytest.raises(ValueError, match="extend=True"):
        sweep.run(wide, tmp_path / "a")
    assert sweep.run(wide, tmp_path / "a", n_workers=1, extend=True) == sweep.Report(computed=1, failed=0, skipped=1)
    sweep.run(wide, tmp_path / "b", n_workers=1)
    assert_same_table(sweep.load(tmp_path / "a"), sweep.load(tmp_path / "b"))
    for name in ("hubs", "chain"):
        with pytest.raises(ValueError, match=rf"its graphs\['{name}'\] is"):
            sweep.run(dataclasses.replace(wide, graphs={"hubs": hubs, name: {"edges": [[0, 1]]}}), tmp_path / "a")


def test_a_version_1_folder_with_impossible_graphs_is_not_blocked(tmp_path):
    """It has errors for the family "Hub", and for the Grunfeld graph at p = 6."""
    shutil.copytree(DATA / "sweep-v1-mistyped", tmp_path / "old")
    study = sweep.Study(graph=["chain", "hubs", "grunfeld"], graphs={"hubs": {"family": "hub"}}, **SMALL)
    with pytest.warns(UserWarning, match="Grunfeld"):
        report = sweep.run(study, tmp_path / "old", n_workers=1, retry_failed=True)
    assert report == sweep.Report(computed=1, failed=1, skipped=1)
    assert [bool(error) for error in sweep.load(tmp_path / "old")["error"]] == [False, False, True]
