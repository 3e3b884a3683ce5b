"""What a release offered still works: its names, arguments and flags, and the objects that people pickled."""

import functools
import json
import pickle

import joblib
import numpy as np
import pytest
import surface
from release_samples import DATA, X, readings, seeded_draws
from support import covariance, run_python

import sglasso

RELEASES = ["d70591b", "fee5042"]
RELEASED = {release: json.loads((DATA / f"surface-{release}.json").read_text()) for release in RELEASES}
CURRENT = surface.names() | surface.flags()
# An explicit l1=0 had to differ from no l1 at all. Leaving it out fits what it did.
CORRECTED = {"SGLasso": {"l1 POSITIONAL_OR_KEYWORD 0.0": "l1 POSITIONAL_OR_KEYWORD None"}}
# It takes several names, and one as before, even just ahead of the file.
CORRECTED["sglasso fit --drop"] = {"takes None": "takes +"}


def require_numpy_2():
    if np.lib.NumpyVersion(np.__version__) < "2.0.0":
        pytest.skip("the sample is from NumPy 2, whose pickles and reprs NumPy 1 does not share")


def pickled(release):
    require_numpy_2()
    return pickle.loads((DATA / f"objects-{release}.pickle").read_bytes())


@pytest.mark.parametrize(("release", "name"), [(release, name) for release in RELEASES for name in RELEASED[release]])
def test_surface(release, name):
    old, new = RELEASED[release][name], CURRENT[name]
    if "np.float64(" in str(old):
        require_numpy_2()
    assert {CORRECTED.get(name, {}).get(member, member) for member in old.get("members", [])} <= set(
        new.get("members", [])
    )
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


@pytest.mark.parametrize("release", RELEASES)
def test_pickled_results(release, tmp_path):
    old = pickled(release)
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


@pytest.mark.parametrize("release", RELEASES[1:])
def test_pickled_inference_says_what_it_said(release):
    old = pickled(release)
    for name, columns in readings(old).items():
        assert set(old["readings"][name]) <= set(columns)
        for column, values in old["readings"][name].items():
            np.testing.assert_allclose(columns[column], values, rtol=1e-9, atol=1e-12, err_msg=f"{name} {column}")


def test_the_same_seed_gives_the_same_samples():
    old, new = pickled("fee5042")["draws"], seeded_draws()
    for name, values in old.items():
        np.testing.assert_allclose(new[name], values, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("release", RELEASES)
def test_every_public_name_unpickles_from_its_released_module(release):
    old, new = pickled(release)["callables"], surface.public_objects()
    assert len(old) > 40
    assert old == {name: new[name] for name in old}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("release", RELEASES)
def test_pickled_estimators(release):
    require_numpy_2()
    fixed, tuned, *drop_ins = joblib.load(DATA / f"estimators-{release}.joblib")
    for drop_in in drop_ins:
        assert drop_in.score(X) == pytest.approx(drop_in.fit(X).score(X), abs=1e-3)
    assert (type(fixed), type(tuned)) == (sglasso.SGLasso, sglasso.SGLassoCV)
    assert_same_solution(tuned.solution_, sglasso.fit(X, l12=tuned.l12_))
    score = fixed.score(X)
    assert_same_solution(fixed.solution_, fixed.fit(X).solution_)
    assert fixed.score(X) == pytest.approx(score, abs=1e-3)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.slow
def test_a_pickle_loads_before_anything_is_imported(release, tmp_path):
    require_numpy_2()
    file = str(DATA / f"estimators-{release}.joblib")
    result = run_python(f"import joblib; print(joblib.load({file!r})[0].solution_.p)", tmp_path)
    assert result.stdout.strip() == "5", result.stderr
