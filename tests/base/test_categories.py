"""Ordered categories count by their declared order, whichever library holds them and whichever function reads them."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import chain_samples

import sglasso
from sglasso._base.validation import real_array

# Neither alphabetical nor in order of appearance.
ANSWERS = ["never", "sometimes", "often", "always"]
CODES = np.digitize(chain_samples(120, 3, rho=0.7), [-0.8, 0, 0.8])


def in_pandas(codes, categories, ordered=True):
    return pd.DataFrame({name: pd.Categorical.from_codes(own, categories, ordered) for name, own in codes.items()})


def in_arrow(codes, categories, ordered=True):
    return pa.table(in_pandas(codes, categories, ordered))


def in_polars(codes, categories, ordered=True):
    cells = {name: [[*categories, None][code] for code in own] for name, own in codes.items()}
    return pl.DataFrame(cells).cast(pl.Enum(categories) if ordered else pl.Categorical)


WITH_ANY_CATEGORIES = {
    "pandas": in_pandas,
    "pandas on arrow": lambda *given: in_arrow(*given).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow table": in_arrow,
    "arrow batch": lambda *given: in_arrow(*given).to_batches()[0],
}
LIBRARIES = WITH_ANY_CATEGORIES | {
    "polars": in_polars,
    "lazy polars": lambda *given: in_polars(*given).lazy(),
    "arrow from polars": lambda *given: in_polars(*given).to_arrow(),
}
each_library = pytest.mark.parametrize("frame", LIBRARIES.values(), ids=LIBRARIES)


def named(codes):
    return dict(zip("abc", codes.T, strict=True))


@each_library
def test_an_unused_category_keeps_its_place_and_a_missing_cell_is_nan(frame):
    np.testing.assert_array_equal(real_array(frame({"a": [3, -1, 0, 2]}, ANSWERS), "X").ravel(), [3, np.nan, 0, 2])


@pytest.mark.parametrize("frame", WITH_ANY_CATEGORIES.values(), ids=WITH_ANY_CATEGORIES)
@pytest.mark.parametrize(
    ("categories", "ordered", "expected"),
    [
        ([1, 10, 100], True, [100, 1, 10]),
        ([100, 10, 1], True, [2, 0, 1]),
        ([10, 100, 1], False, [1, 10, 100]),
        (["1", "10", "100"], True, [2, 0, 1]),
    ],
)
def test_numbers_keep_their_values_unless_the_order_is_another(frame, categories, ordered, expected):
    values = real_array(frame({"a": [2, 0, 1, -1]}, categories, ordered), "X")
    np.testing.assert_array_equal(values.ravel(), [*expected, np.nan])


@each_library
@pytest.mark.parametrize("call", [sglasso.sample_covariance, sglasso.SGLasso().fit])
def test_text_with_no_order_is_refused(frame, call):
    with pytest.raises(ValueError, match=r"column 0 \('a'\) is categorical with no order.*ordered=True"):
        call(frame(named(CODES), ANSWERS, False))


def test_intervals_among_other_columns_of_a_frame_that_stays_as_it_was():
    table = pd.DataFrame({"age": pd.cut([70, 20, 45], [0, 30, 60, 90]), "x": [0.5, None, 2]}).set_axis(
        ["a", "a"], axis=1
    )
    np.testing.assert_array_equal(real_array(table, "X"), [[2, 0.5], [0, np.nan], [1, 2]])
    assert table.dtypes.iloc[0] == "category"


def test_chunks_with_dictionaries_of_their_own():
    def joined(*orders):
        return pa.concat_tables(in_arrow({"a": [1, 0]}, order) for order in orders)

    np.testing.assert_array_equal(real_array(joined(["never", "always"], ANSWERS), "X").ravel(), [3, 0, 1, 0])
    for other in (["always", "never"], ["never", "seldom"]):
        with pytest.raises(ValueError, match=r"column 0 \('a'\) is categorical, in parts whose orders differ"):
            real_array(joined(ANSWERS, other), "X")


@pytest.mark.parametrize("correlation", ["pearson", "spearman", "kendall", "polychoric"])
@pytest.mark.parametrize("missing", ["complete", "pairwise"])
def test_correlations_are_those_of_the_codes(correlation, missing):
    codes = CODES.copy()
    codes[::7, 1] = -1
    table = in_pandas(named(codes), ANSWERS)
    table["b"] = table["b"].cat.rename_categories([4, 3, 2, 1])
    options = {"correlation": correlation, "missing": missing}
    expected = sglasso.sample_covariance(np.where(codes < 0, np.nan, codes), **options)
    np.testing.assert_allclose(sglasso.sample_covariance(table, **options), expected)
    assert expected[0, 1] > 0.3


def fitted_and_scored(estimator):
    return lambda X: [*estimator.fit(X).precision_.ravel(), estimator.score(X), *estimator.mahalanobis(X)]


ENTRY_POINTS = {
    "fit": lambda X: sglasso.fit(X, l1=0.1).precision,
    "select": lambda X: sglasso.select(X, l12=[0.3, 0.01], cv=2).solution.precision,
    "edge_tests": lambda X: sglasso.edge_tests(X).table()["partial_correlation"],
    "edge_stability": lambda X: sglasso.edge_stability(X, l1=0.1, n_resamples=10).table()["frequency"],
    "SGLasso": fitted_and_scored(sglasso.SGLasso()),
    "SGLassoCV": fitted_and_scored(sglasso.SGLassoCV(l12=[0.3, 0.01], cv=2)),
    "GraphicalLasso": fitted_and_scored(sglasso.GraphicalLasso()),
    "GraphicalLassoCV": fitted_and_scored(sglasso.GraphicalLassoCV(alphas=[0.3, 0.01], cv=2)),
}


@pytest.mark.filterwarnings("ignore:.*on the grid")
@pytest.mark.parametrize("call", ENTRY_POINTS.values(), ids=ENTRY_POINTS)
def test_every_entry_point_reads_the_codes(call):
    expected = call(CODES)
    for table in (
        in_pandas(named(CODES), [1, 4, 2, 3]),
        in_polars(named(CODES), ANSWERS),
        in_arrow(named(CODES), ANSWERS),
    ):
        np.testing.assert_allclose(call(table), expected, rtol=1e-6)


@each_library
def test_a_panel_follows_the_order_of_its_times_and_its_response(frame):
    table = frame({"unit": [0, 0, 0], "time": [3, 1, 2], "response": [0, 1, 3]}, ANSWERS)
    wide = sglasso.panel_residuals(table, unit="unit", time="time", response="response", intercept=False)
    assert (wide.columns, wide.index) == (("never",), ("sometimes", "often", "always"))
    assert wide.values.ravel().tolist() == [1, 3, 0]
