import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sglasso._solving.zeros import zero_mask

NAMES = [tuple("abcd"), (101, 205, 7, 9), (("x", 1), ("x", 2), ("y", 1), ("y", 2)), (0.5, 1.5, 2.5, 3.5)]
PAIRS = st.lists(st.permutations(range(4)).map(lambda order: tuple(order[:2])))


@given(st.sampled_from(NAMES), PAIRS, st.sampled_from([list, set, tuple]))
def test_names_indices_and_masks_agree(names, pairs, container):
    expected = np.array([[(i, j) in pairs or (j, i) in pairs for j in range(4)] for i in range(4)])
    named, mixed = [(names[i], names[j]) for i, j in pairs], [(names[i], j) for i, j in pairs]
    for zeros in (container(named), container(mixed), container(pairs), np.triu(expected), expected.tolist()):
        np.testing.assert_array_equal(zero_mask(zeros, 4, names), expected)


@pytest.mark.parametrize("container", [np.array, pd.DataFrame])
def test_a_table_of_names(container):
    assert np.argwhere(zero_mask(container([("a", "c")]), 4, NAMES[0])).tolist() == [[0, 2], [2, 0]]


def test_an_integer_that_could_be_either_is_an_index():
    assert zero_mask([(1, 2)], 3, (1, 2, 3))[1, 2]
    with pytest.raises(ValueError, match="indices from 0 to 2"):
        zero_mask([(1, 3)], 3, (1, 2, 3))


@pytest.mark.parametrize(
    ("zeros", "names", "message"),
    [
        ([("a", "z")], "abc", "includes 'z', but no columns have that name"),
        ([("a", "b")], "aba", "includes 'a', but 2 columns have that name"),
        ([("a", "b")], None, "the variables have no names"),
        ([("b", "b")], "abc", r"includes \('b', 'b'\)"),
        ([("a", 1.5)], "abc", "includes '1.5'"),
        ([("a", 7)], "abc", "indices from 0 to 2"),
        (("a", "b"), "abc", "or pairs of names"),
        ([("a", "b", "c")], "abc", "or pairs of names"),
        ("ab", "abc", "or pairs of names"),
    ],
)
def test_bad_names(zeros, names, message):
    with pytest.raises(ValueError, match=message):
        zero_mask(zeros, 3, names and tuple(names))
