import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import LeaveOneGroupOut
from support import assert_same_table, chain_samples

import sglasso

X = chain_samples(120, 8)
SUBJECTS = np.random.default_rng(0).permutation(np.repeat(list("abc"), [50, 40, 30]))
BY_SUBJECT = [(SUBJECTS != name, SUBJECTS == name) for name in "abc"]


@pytest.mark.parametrize("cv", [3, LeaveOneGroupOut()])
@pytest.mark.parametrize("form", [list, np.array, pd.Series, pd.Categorical])
def test_folds_are_whole_groups(cv, form):
    assert_same_table(sglasso.select(X, cv=cv, groups=form(SUBJECTS)).table, sglasso.select(X, cv=BY_SUBJECT).table)


@pytest.mark.parametrize("cv", [3, LeaveOneGroupOut()])
def test_groups_count_the_rows_that_cannot_be_used(cv):
    gappy, labels = np.vstack([np.full((4, 8), np.nan), X]), [*"zzab", *SUBJECTS]
    chosen = sglasso.select(gappy, cv=cv, groups=labels, missing="complete")
    assert_same_table(chosen.table, sglasso.select(X, cv=BY_SUBJECT).table)


@pytest.mark.filterwarnings("ignore:The (chosen graph|best l1)")
@pytest.mark.parametrize("criterion", ["cv", "stars"])
def test_repeated_measurements_do_not_pass_for_more_subjects(criterion):
    rng = np.random.default_rng(0)
    subjects = np.tile(np.arange(30), 10)
    noise = rng.standard_normal((30, 15))[subjects] + 0.1 * rng.standard_normal((300, 15))
    by_row, by_subject = (
        sglasso.select(noise, criterion=criterion, penalty="l1", groups=groups).solution.n_edges
        for groups in (None, subjects)
    )
    assert by_subject < by_row / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": SUBJECTS[1:]}, "each of the 120 rows"),
        ({"groups": SUBJECTS}, "at least 5 groups, but there are 3"),
        ({"groups": [*SUBJECTS[1:], np.nan]}, r"groups\[119\] is missing"),
        ({"groups": pd.array([None, *range(119)], dtype="Int64")}, r"groups\[0\] is missing"),
        ({"groups": pd.array([None, *SUBJECTS[1:]], dtype="string")}, r"groups\[0\] is missing"),
        ({"groups": SUBJECTS, "cv": BY_SUBJECT}, "Leave out one"),
        ({"groups": SUBJECTS, "criterion": "ebic"}, "does not do"),
        ({"groups": np.zeros(120), "criterion": "stars"}, "at least 2 groups"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        sglasso.select(X, **options)
