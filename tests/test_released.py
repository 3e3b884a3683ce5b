"""What a release offered still works: its names, arguments and flags, and the objects that people pickled."""

import functools
import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
import surface
from support import chain_samples, covariance, run_python

import sglasso

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "surface-d70591b.json").read_text())
CURRENT = surface.names() | surface.flags()
# An explicit l1=0 had to differ from no l1 at all. Leaving it out fits what it did.
CORRECTED = {"SGLasso": {"l1 POSITIONAL_OR_KEYWORD 0.0": "l1 POSITIONAL_OR_KEYWORD None"}}
X = chain_samples(60, 5)


@pytest.mark.parametrize("name", RELEASED)
def test_surface(name):
    old, new = RELEASED[name], CURRENT[name]
    assert set(old.get("members", [])) <= set(new.get("members", []))
    old = [CORRECTED.get(name, {}).get(parameter, parameter) for parameter in old.get("parameters", [])]
    new = new.get("parameters", [])
    assert set(old) <= set(new)
    assert not [parameter for parameter in set(new) - set(old) if parameter.endswith(" required")]
    positional = [parameter for parameter in old if " POSITIONAL" in parameter]
    assert new[: len(positional)] == positional


def assert_same_solution(old, new):
    assert type(old) is sglasso.Solution
    assert old.status is sglasso.Status.CONVERGED
    assert old.edges == new.edges
    assert old.objective == pytest.approx(new.objective, abs=1e-7)
    np.testing.assert_allclose(old.covariance, new.covariance, atol=1e-3)


def test_pickled_results(tmp_path):
    old = pickle.loads((DATA / "objects-d70591b.pickle").read_bytes())
    assert_same_solution(old["solution"], sglasso.fit(X, l12=0.1))
    assert_same_solution(old["path"][1], sglasso.fit(X, l12=0.1))
    assert_same_solution(old["selection"].solution, sglasso.fit(X, l12=old["selection"].l12))
    assert_same_solution(old["function"](X), old["solution"])
    assert isinstance(old["function"], functools.partial)
    assert sglasso.solve(covariance(X), l12=0.1, warm_start=old["solution"]).n_iter <= 2
    old["solution"].save(tmp_path / "again.npz")
    assert_same_solution(sglasso.load(tmp_path / "again.npz"), old["solution"])
    assert list(old["batch"].status) == ["converged"]
    assert old["reweighting"].converged
    assert old["frame"].columns == ("a", "b")
    assert old["scores"].f1 == 1
    assert old["study"] == sglasso.sweep.Study(graph="chain", p=5, n=20)


def test_every_public_name_unpickles_from_its_released_module():
    old, new = pickle.loads((DATA / "objects-d70591b.pickle").read_bytes())["callables"], surface.public_objects()
    assert len(old) > 40
    assert old == {name: new[name] for name in old}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickled_estimators():
    fixed, tuned = joblib.load(DATA / "estimators-d70591b.joblib")
    assert (type(fixed), type(tuned)) == (sglasso.SGLasso, sglasso.SGLassoCV)
    assert_same_solution(tuned.solution_, sglasso.fit(X, l12=tuned.l12_))
    score = fixed.score(X)
    assert_same_solution(fixed.solution_, fixed.fit(X).solution_)
    assert fixed.score(X) == pytest.approx(score, abs=1e-3)


def test_a_pickle_loads_before_anything_is_imported(tmp_path):
    result = run_python(
        f"import joblib; print(joblib.load({str(DATA / 'estimators-d70591b.joblib')!r})[0].solution_.p)", tmp_path
    )
    assert result.stdout.strip() == "5", result.stderr
