import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mne_microstates._permutation import permutation_pvalue, rearrange


def test_pvalue_counts_the_observed_value_and_ties():
    assert permutation_pvalue(5.0, [1, 2, 3]) == 0.25
    assert permutation_pvalue(0.1 + 0.2, [0.3, 0.0, np.nan]) == 2 / 3
    assert permutation_pvalue(-0.3, [-0.1 - 0.2]) == 1
    pvalues = permutation_pvalue([2.5, np.nan, np.inf], [1, 2, 3])
    np.testing.assert_array_equal(pvalues, [0.5, np.nan, 0.25])


def test_few_arrangements_come_once_each():
    labels, blocks = np.array([2, 0, 1, 1, 0, 1]), np.array([0, 1, 0, 1, 0, 0])
    rows = rearrange(labels, blocks, 23, np.random.default_rng(0))
    assert len(rows) == len(np.unique(rows, axis=0)) == 12 * 2


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), min_size=1))
def test_labels_stay_in_their_block(pairs):
    labels, blocks = np.array(pairs).T
    rows = rearrange(labels, blocks, 20, np.random.default_rng(0))
    np.testing.assert_array_equal(rows[0], labels)
    for block in set(blocks):
        assert (
            np.sort(rows[:, blocks == block]) == np.sort(labels[blocks == block])
        ).all()
