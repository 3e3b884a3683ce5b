import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.stats import gmean

import sglasso

# Independent abundances, of which the first two are large.
ABUNDANCES = np.exp(np.random.default_rng(0).normal(np.r_[4.0, 4.0, np.zeros(28)], 0.5, (300, 30)))
SHARES = ABUNDANCES / ABUNDANCES.sum(axis=1, keepdims=True)
COUNTS = np.random.default_rng(1).poisson(2 * ABUNDANCES)


def test_they_are_logs_over_the_geometric_mean_whatever_the_totals():
    expected = np.log(ABUNDANCES / gmean(ABUNDANCES, axis=1, keepdims=True))
    for table in (ABUNDANCES, SHARES, 1e300 * SHARES):
        np.testing.assert_allclose(sglasso.log_ratios(table), expected, atol=1e-12)


def test_zeros_get_the_smallest_positive_value_unless_told():
    assert (COUNTS == 0).any()
    np.testing.assert_allclose(sglasso.log_ratios(COUNTS), sglasso.log_ratios(COUNTS + 1), atol=1e-12)
    np.testing.assert_allclose(sglasso.log_ratios(COUNTS / 1e4), sglasso.log_ratios(COUNTS), atol=1e-12)
    np.testing.assert_allclose(
        sglasso.log_ratios(COUNTS, pseudocount=0.5), sglasso.log_ratios(COUNTS + 0.5), atol=1e-12
    )


def test_names_are_kept():
    table = pd.DataFrame(COUNTS).add_prefix("taxon ").rename(index="sample {}".format)
    ratios = sglasso.log_ratios(table)
    assert (ratios.columns, ratios.index) == (tuple(table.columns), tuple(table.index))
    assert sglasso.fit(ratios, l1=0.1).names == ratios.columns


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ([[1, 2], [3, -1]], {}, r"non-negative, but counts\[1, 1\] is -1"),
        ([[1, np.nan]], {}, r"counts\[0, 1\] is nan"),
        ([1, 2], {}, "must be a matrix"),
        ([[1], [2]], {}, "two or more parts"),
        ([[1, 2], [0, 0]], {}, "no ratios. Drop row 1"),
        ([[1, 0]], {"pseudocount": 0}, "positive if pseudocount is 0"),
        ([[1, 0]], {"pseudocount": -1}, "pseudocount must be"),
    ],
)
def test_bad_input_is_named(table, options, message):
    with pytest.raises(ValueError, match=message):
        sglasso.log_ratios(table, **options)


@pytest.mark.parametrize("as_shares", [False, True])
def test_samples_with_almost_no_counts_are_named(as_shares):
    table = pd.DataFrame(COUNTS).rename(index="sample {}".format)
    table.iloc[7] = np.eye(30, dtype=int)[0]
    with pytest.warns(UserWarning, match=r"in row 7 \('sample 7'\):"):
        sglasso.log_ratios(table.div(table.sum(axis=1), axis=0) if as_shares else table)


def test_a_pseudocount_in_the_wrong_units_warns():
    with pytest.warns(UserWarning, match="swamps every cell"):
        sglasso.log_ratios(SHARES, pseudocount=1)


def test_shares_give_a_false_negative_edge_and_a_warning_but_log_ratios_do_not():
    with pytest.warns(UserWarning, match="sums to about 1.*log_ratios"):
        raw = sglasso.fit(SHARES, l1=0.3, standardize=True)
    assert raw.partial_correlation[0, 1] < -0.3
    assert sglasso.fit(sglasso.log_ratios(SHARES), l1=0.3, standardize=True).n_edges == 0


def test_select_warns_of_rounded_percentages():
    with pytest.warns(UserWarning, match="sums to about 100"):
        sglasso.select(np.round(100 * SHARES, 1), l12=[0.1], standardize=True)


def test_edge_tests_warn_of_shares_once():
    with pytest.warns(UserWarning, match="sum|heavy tails") as caught:
        sglasso.edge_tests(SHARES)
    assert sum("sums to about 1" in str(each.message) for each in caught) == 1


def test_sparse_shares_warn_too():
    with pytest.warns(UserWarning, match="sums to about 1"):
        sglasso.fit(sparse.csr_array(SHARES), l1=0.3, standardize=True)


def test_counts_with_unequal_sums_do_not_warn():
    assert sglasso.fit(COUNTS, l1=0.3, standardize=True).converged


FEW_PARTS = sglasso.log_ratios(np.exp(np.random.default_rng(2).standard_normal((3000, 10))))


@pytest.mark.parametrize("criterion", ["cv", "ebic", "ebic_refit"])
def test_a_graph_that_the_centring_completes_is_blamed_on_it(criterion):
    with pytest.warns(UserWarning, match="nearly complete.*same sum, as log-ratios do.*n_edges"):
        sglasso.select(FEW_PARTS, criterion=criterion, standardize=True)


def test_edge_tests_say_why_log_ratios_cannot_be_tested_and_advise_what_works():
    with pytest.warns(UserWarning, match="same sum.*'ebic_refit'") as caught:
        assert sglasso.edge_tests(sglasso.log_ratios(SHARES)).n_edges == 0
    assert len(caught) == 1
    linked = ABUNDANCES.copy()
    linked[:, 3] *= linked[:, 2]
    assert sglasso.select(sglasso.log_ratios(linked), criterion="ebic_refit", standardize=True).solution.edges == [
        (2, 3)
    ]
