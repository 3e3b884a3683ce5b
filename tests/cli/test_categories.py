"""Ordered categories in Parquet and Feather are variables, which count by their declared order."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from data_files import read, written

ANSWERS = ["none", "mild", "größer", "don't know"]
CODES = np.array([2, 0, 1, -1, 1, 3, 0, 2])
EXPECTED = np.where(CODES < 0, np.nan, CODES)
X = np.random.default_rng(0).standard_normal(len(CODES))


def in_pandas(categories=ANSWERS, ordered=True):
    column = pd.Categorical.from_codes(CODES, categories, ordered)
    return pd.DataFrame({"pain": column, "x": X, "sleep": column})


def in_polars():
    column = pl.Series([[*ANSWERS, None][code] for code in CODES], dtype=pl.Enum(ANSWERS))
    return pl.DataFrame({"pain": column, "x": X, "sleep": column})


WRITERS = {
    "pandas parquet": lambda stream: in_pandas().to_parquet(stream, row_group_size=3),
    "pandas feather": lambda stream: in_pandas().to_feather(stream),
    "reversed numbers": lambda stream: in_pandas([4, 3, 2, 1]).to_feather(stream),
    "polars parquet": lambda stream: in_polars().write_parquet(stream, row_group_size=3),
    "polars feather": lambda stream: in_polars().write_ipc(stream, compat_level=pl.CompatLevel.oldest()),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_they_count_from_zero(tmp_path, capsys, write):
    np.testing.assert_array_equal(read(tmp_path, written(write)), np.column_stack([EXPECTED, X, EXPECTED]))
    assert "column 3 ('sleep') counts from 0 by the order of its categories" in capsys.readouterr().err


def test_options_name_categories_and_set_columns_aside(tmp_path):
    content = written(in_pandas().dropna().reset_index(drop=True).to_parquet)
    cells = read(tmp_path, content, na=["Mild"]).values[:, 0]
    np.testing.assert_array_equal(cells, [1, 0, np.nan, np.nan, 2, 0, 1])
    assert read(tmp_path, content, index_columns=1).columns == ("x", "sleep")
    assert read(tmp_path, content, whole=True, groups="pain").groups[:2] == ["größer", "none"]
    codes = written(in_pandas([1.0, 2.0, 5.0, 9.0]).to_feather)
    np.testing.assert_array_equal(read(tmp_path, codes, na=["9"]).values[:, 0], [5, 1, 2, np.nan, 2, np.nan, 1, 5])


def test_categories_that_never_repeat_name_the_rows(tmp_path):
    frame = pd.DataFrame({"gene": pd.Categorical(list("abcdefgh"), ordered=True), "x": X, "y": X**2})
    assert read(tmp_path, written(frame.to_parquet), transpose=True).columns == tuple("abcdefgh")


def test_text_with_no_order_is_no_variable(tmp_path):
    with pytest.raises(ValueError, match=r"column 3 \('sleep'\), is 'größer', not a number"):
        read(tmp_path, written(in_pandas(ordered=False).to_parquet))


def test_an_order_that_parquet_has_lost_is_not_guessed(tmp_path, capsys):
    warning = "column 3 ('sleep') was of ordered categories, but the file does not hold their order"
    assert read(tmp_path, written(in_pandas([4, 3, 2, 1]).to_parquet)).values[0, 0] == 2
    assert warning in capsys.readouterr().err
    with pytest.raises(ValueError, match="not a number"):
        read(tmp_path, written(lambda stream: in_pandas().to_parquet(stream, use_dictionary=False)))
    assert warning in capsys.readouterr().err
