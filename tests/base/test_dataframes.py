from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import chain_samples, covariance, grunfeld_residuals

import sglasso
from sglasso._base.validation import column_names, real_array

LIBRARIES = {
    "pandas": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "pandas of objects": lambda columns: pd.DataFrame(columns).convert_dtypes().astype(object),
    "pandas on arrow": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
    "arrow table": pa.table,
    "arrow batch": pa.RecordBatch.from_pydict,
}
each_library = pytest.mark.parametrize("frame", LIBRARIES.values(), ids=LIBRARIES)
X = chain_samples(40, 3)


def columns_of(values, names="abc"):
    return dict(zip(names, values.T.tolist(), strict=True))


@each_library
@given(st.lists(st.tuples(*(st.none() | kind for kind in (st.integers(-9, 9), st.floats(-9, 9), st.booleans())))))
def test_cells_are_numbers_and_nulls_are_nan(frame, rows):
    cells = np.array([(1, 0.5, True), *rows], dtype=object)
    table = frame(columns_of(cells))
    assert column_names(table) == ("a", "b", "c")
    np.testing.assert_array_equal(real_array(table, "X"), cells.astype(float))


@each_library
def test_samples_and_covariances_keep_their_names(frame):
    gappy = X.astype(object)
    gappy[3, 1] = None
    options = {"l12": 0.1, "missing": "pairwise"}
    fitted = sglasso.fit(frame(columns_of(gappy)), **options)
    np.testing.assert_allclose(fitted.precision, sglasso.fit(gappy.astype(float), **options).precision, atol=1e-12)
    assert fitted.names == sglasso.solve(frame(columns_of(covariance(X))), l12=0.1).names == ("a", "b", "c")
    assert sglasso.SGLasso().fit(frame(columns_of(X))).solution_.n_edges == sglasso.fit(X, l12=0.1).n_edges
    with pytest.raises(ValueError, match=r"X\[3, 1\], in column 1 \('b'\)"):
        sglasso.fit(frame(columns_of(gappy)), l12=0.1)
    with pytest.raises(ValueError, match="X contains NaN"):
        sglasso.SGLasso().fit(frame(columns_of(gappy)))


@each_library
@pytest.mark.parametrize("cells", [["1", "2"], list(pd.date_range("2020", periods=2).date), [[1], [2]]])
def test_other_columns_are_refused_by_name(frame, cells):
    with pytest.raises(ValueError, match=r"X must hold real numbers: column 1 \('b'\) is"):
        sglasso.fit(frame({"a": [1.0, 2.0], "b": cells}), l12=0.1)


@each_library
def test_decimals(frame):
    np.testing.assert_array_equal(real_array(frame({"a": [Decimal("1.5"), None]}), "X"), [[1.5], [np.nan]])


@each_library
def test_panels(frame):
    panel = frame({name: column.tolist() for name, column in sglasso.datasets.load_grunfeld().items()})
    options = {"unit": "firm", "time": "year", "response": "invest"}
    residuals, expected = (
        sglasso.panel_residuals(panel, regressors=["value", "capital"], **options),
        grunfeld_residuals(),
    )
    assert (residuals.columns, residuals.index) == (expected.columns, expected.index)
    np.testing.assert_allclose(residuals, expected)
    with pytest.raises(ValueError, match=r"no column 'size'; its columns are .*'firm'"):
        sglasso.panel_residuals(panel, regressors=["size"], **options)


def test_repeated_names():
    for table in (pd.DataFrame(X, columns=list("aba")), pa.table(list(X.T), names=list("aba"))):
        assert column_names(table) == ("a", "b", "a")
        np.testing.assert_array_equal(real_array(table, "X"), X)


def test_an_array_of_objects_may_hold_pandas_na():
    np.testing.assert_array_equal(real_array(np.array([1, pd.NA, None]), "X"), [1, np.nan, np.nan])


@pytest.mark.parametrize(
    "stored",
    [
        lambda frame: pa.table(frame),
        lambda frame: pa.table(frame.rename_axis("person")),
        lambda frame: pa.RecordBatch.from_pandas(frame.set_index([frame.index, frame.index.astype(str)])),
        lambda frame: pl.from_arrow(pa.table(frame)).lazy(),
        lambda frame: pa.table(frame.rename_axis("person")).drop_columns(["person"]),
    ],
)
def test_pandas_index_is_no_variable(stored):
    table = stored(pd.DataFrame(X, columns=list("abc"), index=np.arange(40) ** 2))
    assert sglasso.fit(table, l12=0.1).names == ("a", "b", "c")
    np.testing.assert_array_equal(real_array(table, "X"), X)
    assert sglasso.SGLasso().fit(table).score(table) == pytest.approx(sglasso.SGLasso().fit(X).score(X))


def test_a_panel_may_be_identified_by_a_stored_index():
    table = pa.table(pd.DataFrame(sglasso.datasets.load_grunfeld()).set_index(["firm", "year"]))
    options = {"unit": "firm", "time": "year", "response": "invest", "regressors": ["value", "capital"]}
    np.testing.assert_allclose(sglasso.panel_residuals(table, **options), grunfeld_residuals())
