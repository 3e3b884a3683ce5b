"""Reading journals as a table: which rows count, the columns' types, and the memory that it takes."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import sweep_functions

from sglasso import sweep
from sglasso.sweep import _journal, _table


def write(folder, plan, records):
    with _journal.Writer(folder, plan._describe()) as writer:
        for record in records:
            writer.append(record)


def success(replications, cell=None, **columns):
    return {"cell": cell or {}, "rows": {"replication": list(replications), **columns}}


def failure(replications, error):
    return success(replications) | {"error": error, "lost": False}


def custom(replications, **grid):
    return sweep.Custom(sweep_functions.draw, grid, replications=replications)


def test_a_success_counts_or_else_the_latest_failure(tmp_path):
    records = [failure([0, 1, 2], "first"), success([3, 1], x=[30, 10]), failure([1, 2], "second")]
    write(tmp_path, custom(4), records)
    table = sweep.load(tmp_path)
    assert table["error"].tolist() == ["first", "", "second", ""]
    np.testing.assert_array_equal(table["x"], [np.nan, 10, np.nan, 30])


def test_column_types(tmp_path):
    second = success([1], late=[1], whole=[2], flag=[False], mixed=[0.5], text=[7], huge=[2**70], gap=[None])
    first = success([0], whole=[-1], flag=[True], mixed=[1], text=["a"], huge=[1], gap=[True], label=["b"])
    write(tmp_path, custom(2), [failure([0], "since mended"), second, first])
    table = sweep.load(tmp_path)
    expected = {
        "replication": np.array([0, 1]),
        "whole": np.array([-1, 2]),
        "flag": np.array([True, False]),
        "mixed": np.array([1, 0.5]),
        "text": np.array(["a", 7], dtype=object),
        "huge": np.array([1, 2**70], dtype=object),
        "gap": np.array([1, np.nan]),
        "label": np.array(["b", None], dtype=object),
        "late": np.array([np.nan, 1]),
        "error": np.array(["", ""], dtype=object),
    }
    assert list(table) == list(expected)
    for name, column in expected.items():
        np.testing.assert_array_equal(table[name], column, err_msg=name, strict=True)


def test_summary_of_a_custom_sweep(tmp_path):
    plan = sweep.Custom(
        lambda rng, a, b: {"x": 1 / int(rng.integers(4))}, {"a": ["u", "v"], "b": [2, 1]}, replications=9
    )
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        sweep.run(plan, tmp_path, n_workers=1)
    with pytest.warns(UserWarning, match="left out"):
        summary = sweep.summarize(tmp_path)
    by_cell = pd.DataFrame(sweep.load(tmp_path)).groupby(["a", "b"], sort=False).x
    expected = by_cell.agg(replications="count", x="mean", x_sd="std", x_se="sem").reset_index()
    pd.testing.assert_frame_equal(pd.DataFrame(summary), expected)


def test_long_records_are_split_between_replications(tmp_path):
    replications = np.repeat(np.arange(100), 30).tolist()
    write(tmp_path, custom(100), [success(replications, x=list(range(3000)))])
    lines = _journal.records(next(tmp_path.iterdir()))
    assert [len(line["rows"]["x"]) for line in lines] == [1020, 1020, 960]
    assert sweep.load(tmp_path)["x"].tolist() == list(range(3000))


@pytest.mark.parametrize("appended", [True, False])
def test_a_journal_that_changes_between_the_two_readings(tmp_path, monkeypatch, appended):
    write(tmp_path, custom(2), [success([0], x=[0]), success([1], x=[1])])
    (journal,) = tmp_path.iterdir()
    header, first, second = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(header + first)
    place_rows = _table._Survey.place_rows

    def change_and_place_rows(survey):
        journal.write_bytes(header + (first + second if appended else second))
        return place_rows(survey)

    monkeypatch.setattr(_table._Survey, "place_rows", change_and_place_rows)
    if appended:
        with pytest.warns(UserWarning, match="1 of 2 replications"):
            assert sweep.load(tmp_path)["x"].tolist() == [0]
    else:
        with pytest.raises(OSError, match="rewritten"):
            sweep.load(tmp_path)


def study_records(tuning, replications, batch):
    study = sweep.Study(graph="chain", p=5, n=20, estimator="sglasso", tuning=tuning, replications=replications)
    cell = {"graph": "chain", "p": 5, "n": 20, "estimator": "sglasso", "tuning": tuning}
    rows = study._compute(cell, list(range(batch)))
    starts = range(0, replications, batch)
    return study, [success([start + each for each in rows["replication"]], cell) for start in starts], rows


def narrow_records(planned, stored):
    return custom(planned), [success(range(start, start + 500)) for start in range(0, stored, 500)], {"x": [0.5] * 500}


@pytest.mark.filterwarnings("ignore:.*not finished")
@pytest.mark.parametrize(
    "make",
    [
        lambda: study_records("cv", 3000, 1),
        lambda: study_records("cv", 6000, 100),
        lambda: study_records("grid", 400, 10),
        lambda: narrow_records(10**9, 20_000),
    ],
)
@pytest.mark.slow
def test_reading_peaks_at_twice_the_table(tmp_path, make):
    plan, records, rows = make()
    write(tmp_path, plan, [record | {"rows": rows | record["rows"]} for record in records])
    size = sum(column.nbytes for column in sweep.load(tmp_path).values())
    sweep.summarize(tmp_path)  # NumPy imports some of itself at first use.
    tracemalloc.start()
    try:
        sweep.summarize(tmp_path)  # It starts with the whole of `load`.
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert size < peak <= 2 * size
