import json
from pathlib import Path

import numpy as np
import pytest
from support import GRUNFELD_EDGES, grunfeld_residuals, samples

import sglasso

FIXTURE = Path(__file__).parents[1] / "data" / "solution-v1.npz"


@pytest.mark.filterwarnings("ignore::sglasso.ConvergenceWarning")
@pytest.mark.parametrize("names", [None, ("é", "=1+1", "a\0", 7, (1, "b"))])
@pytest.mark.parametrize(
    "options",
    [{"l12": 0.1}, {"l1": np.full((5, 5), 0.1), "standardize": True, "penalize_diagonal": False, "max_iter": 0}],
)
def test_round_trip(tmp_path, names, options):
    X = samples(30, 5)
    solution = sglasso.fit(X if names is None else sglasso.Frame(X, names, ()), **options)
    solution.save(tmp_path / "fit")
    loaded = sglasso.load(tmp_path / "fit")
    for name in dir(solution):
        if not name.startswith("_") and name != "precision_sparse" and not callable(value := getattr(solution, name)):
            assert type(getattr(loaded, name)) is type(value)
            np.testing.assert_equal(getattr(loaded, name), value)


def test_version_1_still_opens():
    loaded, fresh = sglasso.load(FIXTURE), sglasso.fit(grunfeld_residuals(), l12=2000.0)
    assert {tuple(pair) for pair in np.argwhere(np.triu(loaded.precision, 1))} == GRUNFELD_EDGES
    assert (loaded.names, loaded.l12, loaded.converged) == (fresh.names, 2000, True)
    assert loaded.objective == pytest.approx(fresh.objective, abs=1e-6)


def test_files_that_are_not_solutions(tmp_path):
    with np.load(FIXTURE) as archive:
        arrays = dict(archive)
    newer = json.dumps({**json.loads(str(arrays["header"])), "version": 2})
    for change, message in (
        ({"header": newer}, "needs a newer sglasso"),
        ({"indices": arrays["indices"] + 5}, "damaged"),
        ({"data": np.arange(1.0, 51)}, "not symmetric"),
        ({"degrees": np.array([{}])}, "damaged"),
    ):
        np.savez(tmp_path / "bad.npz", **{**arrays, **change})
        with pytest.raises(ValueError, match=message):
            sglasso.load(tmp_path / "bad.npz")
    (tmp_path / "cut.npz").write_bytes(FIXTURE.read_bytes()[:900])
    with pytest.raises(ValueError, match="not a whole"):
        sglasso.load(tmp_path / "cut.npz")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def fail(stream, **_):
        stream.write(b"half")
        raise OSError("No space left on device")

    (tmp_path / "fit.npz").write_text("old")
    monkeypatch.setattr(np, "savez_compressed", fail)
    with pytest.raises(OSError, match="No space"):
        sglasso.load(FIXTURE).save(tmp_path / "fit.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
