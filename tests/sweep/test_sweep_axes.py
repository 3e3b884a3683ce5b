"""A graph's options as axes of the grid, and the dry run."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest

from sglasso import sweep
from sglasso._cli import main
from sglasso.sweep import _forecast
from sglasso.sweep._run import what_is_left

SMALL = {"p": 6, "n": 20, "estimator": "glasso", "replications": 3, "penalties": [0.3, 0.1]}


def rows_of(study, folder, **options):
    sweep.run(study, folder, n_workers=1, **options)
    return pd.DataFrame(sweep.load(folder))


@pytest.mark.parametrize(("name", "values"), [("weight", [0.2, -0.3]), ("min_eigenvalue", [0.5, 0.9]), ("df", [5, 9])])
def test_each_value_gives_the_rows_of_a_study_of_its_own(tmp_path, name, values):
    study = sweep.Study(graph="random", **SMALL, **{name: values[:1]})
    rows_of(study, tmp_path / "both")
    rows = rows_of(dataclasses.replace(study, **{name: values}), tmp_path / "both", extend=True)
    summary = sweep.summarize(tmp_path / "both")
    assert summary[name].tolist() == values and summary["kl"][0] != summary["kl"][1]
    for position, value in enumerate(values):
        alone = rows_of(dataclasses.replace(study, **{name: value}), tmp_path / str(value))
        assert rows.kl[rows[name] == value].tolist() == alone.kl.tolist()
        assert summary["kl_se"][position] == pytest.approx(alone.kl.sem())
    with pytest.raises(ValueError, match=f"its {name} is {float(value)}, not 'a list'"):
        sweep.run(study, tmp_path / str(value))


def test_a_familys_option(tmp_path):
    graphs = {"hubs": {"family": "hub", "hub_size": [2, 6]}}
    options = {"n": 4000, "tuning": "best", "penalties": [0.1], "weight": 0.3}
    rows = rows_of(sweep.Study(graph=["chain", "hubs"], graphs=graphs, **SMALL | options), tmp_path)
    summary = sweep.summarize(tmp_path)
    assert summary["graph"].tolist() == ["chain", "hubs(hub_size=2)", "hubs(hub_size=6)"]
    np.testing.assert_array_equal(summary["hub_size"], [np.nan, 2, 6])
    np.testing.assert_array_equal(rows.hub_size, np.repeat([np.nan, 2, 6], 3))
    np.testing.assert_allclose((rows.n_edges * rows.precision)[3:], [3, 3, 3, 5, 5, 5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": []}, "must not be empty"),
        ({"weight": [0.2, "a"]}, "weight must hold real numbers"),
        ({"weight": [[0.2]]}, "a finite number or a list"),
        ({"weight": [0.2, 0.9]}, "fails at p = 6"),
        ({"df": [5, 1]}, "df must"),
        ({"graphs": {"chain": {"family": "hub", "hub_size": [2, 0]}}}, "hub_size must be"),
    ],
)
def test_a_bad_value_is_refused_before_anything_is_stored(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        sweep.run(sweep.Study(graph="chain", **SMALL | options), tmp_path / "results")
    assert not (tmp_path / "results").exists()


def test_a_result_keeps_a_name_that_a_standard_error_would_take(tmp_path):
    sweep.run(sweep.Custom(lambda rng: {"b_se": 7, "b": rng.random()}, {}, replications=3), tmp_path, n_workers=1)
    assert sweep.summarize(tmp_path)["b_se"].tolist() == [7]


def test_a_dry_run_counts_what_is_left_and_stores_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text('graph = "chain"\np = 6\nn = 20\nreplications = 2\nweight = [0.2, 0.3]')
    assert main(["sweep", "s.toml", "--dry-run"]) == 0
    out = capsys.readouterr().out
    assert "4, with 8 replications in 4 cells" in out and "core-hours" in out and "MB for each worker" in out
    assert not (tmp_path / "s.results").exists()
    assert main(["sweep", "s.toml", "--workers", "1"]) == 0
    assert "starting part 1 of 1" in capsys.readouterr().err
    assert main(["sweep", "s.toml", "--dry-run"]) == 0
    assert "0, with 0 replications" in capsys.readouterr().out


@pytest.mark.parametrize("n_series", [2, 30])
def test_the_estimate_on_a_machine_whose_pace_is_known(tmp_path, monkeypatch, n_series):
    def seconds(p):
        return 1e-6 * p**_forecast._GROWTH

    def execute(task):
        clock.append(len(task.replications) * seconds(task.cell["p"]))
        return []

    clock = []
    monkeypatch.setattr(_forecast, "execute", execute)
    monkeypatch.setattr(_forecast.time, "thread_time", lambda: sum(clock))
    sizes, rows = [30, 5000], range(100, 100 + n_series)
    study = sweep.Study(graph="chain", p=sizes, n=rows, estimator="glasso", replications=50)
    found = _forecast.forecast(what_is_left(study, tmp_path, (1, 1), False, False))
    assert found.core_seconds == pytest.approx(sum(50 * seconds(p) for p, _ in itertools.product(sizes, rows)), 0.01)
    assert found.longest_task == pytest.approx(seconds(5000), 0.01)
    assert sum(clock) < _forecast.TRIAL_SECONDS and 30 < found.extrapolated_from < 5000
