"""`joint.select`: its scores by hand, its search against the whole grid, and its choice against a known truth.

SGLASSO_TRIALS sets the number of designs on which the search is tried, and `-s` shows the tally.
"""

import math
import os
import warnings

import numpy as np
import pandas as pd
import pytest
from joint_support import KINDS
from scipy import stats
from sklearn.model_selection import KFold, LeaveOneOut
from support import assert_same_table, chain_samples, covariance, cvxpy_solve

import sglasso
from sglasso import joint, metrics, simulate
from sglasso.joint import _tuning

TRIALS = int(os.environ.get("SGLASSO_TRIALS", "4"))
PARTS = [chain_samples(n, 6, seed=n) for n in (30, 60)]
X, BY = np.vstack(PARTS), np.repeat(["a", "b"], [30, 60])


def held_out_deviance(parts, tests, scored=slice(None), **penalty):
    """Of one fold. `scored` are the columns of the first group that count."""
    training = [np.delete(part, test, axis=0) for part, test in zip(parts, tests, strict=True)]
    fits, total = joint.fit(training, tol=1e-13, **penalty), 0
    for k, (fit, part, test) in enumerate(zip(fits, parts, tests, strict=True)):
        kept = scored if k == 0 else slice(None)
        normal = stats.multivariate_normal(training[k].mean(axis=0)[kept], fit.covariance[kept][:, kept])
        total += len(part) * (-2 * normal.logpdf(part[test][:, kept]).mean() - normal.dim * math.log(2 * math.pi))
    return total / sum(map(len, parts))


@pytest.mark.filterwarnings("ignore:.*on the grid")
@pytest.mark.parametrize("kind", KINDS)
def test_cross_validation_by_hand(kind):
    selection = joint.select(X, BY, kind=kind, cv=3, l12=[0.02, 0.2], l1=0.01, coupling=[0, 0.1])
    table, folds = selection.table, list(zip(*(np.split(np.arange(len(part)), 3) for part in PARTS), strict=True))
    scores = [
        [held_out_deviance(PARTS, tests, kind=kind, l12=l12, l1=0.01, coupling=coupling) for tests in folds]
        for l12, coupling in zip(table["l12"], table["coupling"], strict=True)
    ]
    assert len(scores) == 4
    np.testing.assert_allclose(table["score"], np.mean(scores, axis=1), atol=1e-3)
    np.testing.assert_allclose(table["score_se"], stats.sem(scores, axis=1), atol=1e-3)
    assert selection.index == np.mean(scores, axis=1).argmin()
    chosen = joint.fit(X, BY, kind=kind, l12=selection.l12, l1=selection.l1, coupling=selection.coupling)
    assert selection.solution.objective == pytest.approx(chosen.objective, abs=1e-6)


def test_a_column_that_a_fold_sees_as_constant_is_integrated_out():
    parts = [PARTS[0] * np.where(np.arange(30)[:, None] < 10, 1, [1, 1, 1, 1, 1, 0]), PARTS[1]]
    penalty = {"l1": 0.02, "coupling": 1.0, "kind": "fused"}

    class FirstThird:
        def split(self, values):
            yield np.arange(len(values) // 3, len(values)), np.arange(len(values) // 3)

    score = joint.select(parts, penalty="l1", cv=FirstThird(), **penalty).table["score"][0]
    # The fold gives that column the whole group's variance, and no covariance.
    training = [covariance(parts[0][10:]), covariance(parts[1][20:])]
    training[0][5, 5] = parts[0][:, 5].var()
    fits = joint.solve(training, **penalty)
    assert fits[0].precision[5, :5].any()
    deviances = []
    for fit, part, n, kept in zip(fits, parts, (10, 20), (slice(5), slice(6)), strict=True):
        normal = stats.multivariate_normal(part[n:, kept].mean(axis=0), fit.covariance[kept, kept])
        deviances.append(-2 * normal.logpdf(part[:n, kept]).mean() - normal.dim * math.log(2 * math.pi))
    assert score == pytest.approx(np.average(deviances, weights=[1, 2]), abs=1e-3)


def test_ebic_by_hand():
    selection = joint.select(X, BY, criterion="ebic", penalty="l1", l1=0.2, coupling=0.1, gamma=0.7)
    solution = selection.solution
    expected = 4 * 0.7 * math.log(6) * len(solution.shared_edges + solution.differing_edges)
    for graph, part in zip(solution, PARTS, strict=True):
        expected += len(part) * cvxpy_solve(covariance(part), zeros=graph.precision == 0)[1]
        expected += graph.n_edges * math.log(len(part))
    assert solution.differing_edges
    assert selection.table["score"] == pytest.approx([expected], abs=1e-3)


def draw(rng, n_graphs, p, n, are_alike):
    truths = [
        simulate.precision("chain", p, weight=0.3)[np.ix_(order, order)]
        for order in (np.arange(p) if are_alike else rng.permutation(p) for _ in range(n_graphs))
    ]
    return truths, [simulate.sample(truth, n, seed=rng) for truth in truths]


@pytest.mark.filterwarnings("ignore:The chosen graph is")
def test_alike_graphs_are_found_better_than_apart():
    truths, parts = draw(np.random.default_rng(0), 4, 30, 70, are_alike=True)
    together = joint.select(parts, criterion="ebic").solution
    apart = [sglasso.select(part, criterion="ebic_refit").solution for part in parts]
    f1 = [
        np.mean([metrics.edge_scores(*pair).f1 for pair in zip(fits, truths, strict=True)])
        for fits in (together, apart)
    ]
    assert f1[0] > f1[1] + 0.2


@pytest.mark.parametrize("are_alike", [True, False])
def test_the_chosen_fusion_follows_the_truth(are_alike):
    _, parts = draw(np.random.default_rng(0), 3, 12, 200, are_alike)
    precision = joint.select(parts, kind="fused", cv=3).solution.precision
    is_strong = np.triu(np.abs(precision).max(axis=0) > 0.1, 1)
    fused_share = np.mean(np.ptp(precision, axis=0)[is_strong] == 0)
    assert fused_share > 0.6 if are_alike else fused_share < 0.1


def visit_all(penalties, model, may_skip):
    for position in penalties:
        model.fit_and_score(position, False)


@pytest.mark.filterwarnings("ignore")
def test_the_search_against_the_whole_grid(monkeypatch):
    """Each ray is cut at a hundredth of its first `l1`, below which the fits are slow."""
    rays, misses, n_spared = joint._select.rays, {}, 0

    def short_rays(*arguments):
        return [row._replace(points=row.points[: 20 if row.falling == "l1" else 16]) for row in rays(*arguments)]

    monkeypatch.setattr(joint._select, "rays", short_rays)
    for seed in range(TRIALS):
        rng = np.random.default_rng(seed)
        _, parts = draw(rng, rng.integers(2, 5), rng.integers(5, 16), rng.choice([20, 60, 300]), rng.random() < 0.5)
        options = {"kind": KINDS[seed % 3], "criterion": ["cv", "ebic"][seed % 2], "cv": 3}
        options |= {"penalty": str(rng.choice(["l1", "l12"])), "penalize_diagonal": bool(rng.integers(2))}
        searched = joint.select(parts, **options).table["score"]
        with monkeypatch.context() as patch:
            patch.setattr(_tuning, "search", visit_all)
            whole = joint.select(parts, **options).table["score"]
        n_spared += len(whole) - len(searched)
        if (loss := np.nanmin(searched) - np.nanmin(whole)) > 1e-3:
            misses[seed] = loss
    print(f"{len(misses)} misses in {TRIALS} designs: {misses}")
    assert misses == {}
    assert n_spared > 20 * TRIALS


def test_loose_fits_choose_as_tight_ones_do(monkeypatch):
    _, parts = draw(np.random.default_rng(0), 2, 200, 150, are_alike=True)
    options = {"penalty": "l1", "l1": [0.3, 0.141, 0.14, 0.139, 0.1], "coupling": 0.1, "cv": 2}
    with warnings.catch_warnings(action="ignore"):
        loose = joint.select(parts, **options)
        monkeypatch.setattr(_tuning, "ranking_tol", lambda tol, *_: tol)
        tight = joint.select(parts, **options)
    assert loose.index == tight.index
    np.testing.assert_allclose(loose.table["score"], tight.table["score"], atol=0.02)


def test_either_penalty_can_be_held():
    held_l12, held_coupling = joint.select(X, BY, l12=0.001, cv=2), joint.select(X, BY, coupling=0.05, cv=2)
    assert (set(held_l12.table["l12"]), set(held_coupling.table["coupling"])) == ({0.001}, {0.05})
    assert 0 < held_l12.index < len(held_l12.table["score"]) - 1
    assert 0 < held_coupling.index < len(held_coupling.table["score"]) - 1


def test_subjects_and_splitters_and_threads():
    options = {"l12": 0.05, "coupling": 0.1}
    parts, by = [chain_samples(30, 40, seed) for seed in range(2)], np.repeat([0, 1], 30)
    interleaved = np.arange(60).reshape(2, 3, 10).transpose(0, 2, 1).ravel()
    expected = joint.select(parts, cv=KFold(3), n_threads=1, **options).table
    assert_same_table(joint.select(parts, cv=3, n_threads=3, **options).table, expected)
    by_subject = joint.select(np.vstack(parts)[interleaved], by, cv=3, groups=interleaved // 10, **options).table
    np.testing.assert_allclose(by_subject["score"], expected["score"], atol=1e-4)


def test_a_column_that_is_constant_in_one_group_does_not_steer_the_choice():
    frame = pd.DataFrame(X).add_prefix("x").assign(flat=np.where(BY == "a", 1, X[::-1, 0]))
    with pytest.warns(UserWarning, match=r"'flat'\) is constant in group 'a'"):
        selection = joint.select(frame, BY, cv=2, standardize=True)
    assert_same_table(selection.table, joint.select(X, BY, cv=2, standardize=True).table)
    assert selection.solution.names[-1] == "flat"


def test_gaps_that_differ_between_the_groups():
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    gappy[:14, 0] = gappy[18:30, 5] = np.nan
    selection = joint.select(gappy, BY, kind="fused", missing="pairwise", cv=2, coupling=0.1)
    assert selection.table["converged"].all()
    assert {(1, 2), (2, 3), (3, 4)} <= set(selection.solution.shared_edges)


@pytest.mark.parametrize(
    ("parts", "options", "message"),
    [
        (PARTS, {"l12": [3, 1], "coupling": 0.1, "penalize_diagonal": False}, "l12, 1, is the smallest on the grid"),
        (PARTS, {"l12": 1e-4, "coupling": [0, 0.01]}, "coupling, 0.01, is the largest on the grid"),
        ([chain_samples(50, 6, seed, rho=0) for seed in range(2)], {"criterion": "ebic"}, "graphs are empty"),
        ([chain_samples(n, 9, rho=0.95) for n in (6, 99)], {"criterion": "ebic"}, "too many edges for some group"),
        ([PARTS[0], 100 * PARTS[1]], {"l12": 0.1, "coupling": 0.1}, "median variance in group 1"),
        ([PARTS[0][:3], PARTS[1]], {"cv": 3, "coupling": 0.1}, "very few rows: group 0 has 3"),
    ],
)
def test_warnings(parts, options, message):
    with pytest.warns(UserWarning, match=message):
        joint.select(parts, **options)


def test_time_limits(monkeypatch):
    with pytest.warns(sglasso.ConvergenceWarning, match="before any value"):
        assert joint.select(X, BY, time_limit=0).solution.status == "time_limit"
    calls = iter(range(20))

    def require_time(_):
        if next(calls, None) is None:
            raise TimeoutError

    monkeypatch.setattr(_tuning, "require_time", require_time)
    with pytest.warns(sglasso.ConvergenceWarning, match="with 4 of the grid points scored"):
        assert joint.select(X, BY, n_threads=1).solution.converged


@pytest.mark.parametrize(
    ("parts", "options", "message"),
    [
        ([PARTS[0][:3], PARTS[1]], {}, "In group 0: cv=5 needs at least 5 samples"),
        (PARTS, {"cv": LeaveOneOut()}, "as many folds"),
        (PARTS, {"cv": [([0], [1])]}, "cv must be"),
        (PARTS, {"criterion": "stars"}, "criterion must"),
        (PARTS, {"l1": [0.1, 0.2]}, "Pass penalty='l1'"),
        (PARTS, {"coupling": [0.1, -1]}, "coupling"),
        (PARTS, {"groups": BY}, "one table"),
        (PARTS, {"groups": BY, "criterion": "ebic"}, "Use 'cv'"),
        ([PARTS[0][:6], PARTS[1]], {"criterion": "ebic", "l12": [1e-4], "coupling": 0}, "too dense for EBIC"),
    ],
)
def test_bad_input(parts, options, message):
    with pytest.raises(ValueError, match=message):
        joint.select(parts, **options)
