import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from mne_microstates import Segmentation
from mne_microstates.connectivity import network_test, state_connectivity
from mne_microstates.connectivity._discriminant import predict, predict_many

study = runpy.run_path(
    str(Path(__file__).parents[2] / "validation" / "connectivity.py")
)


@given(
    st.integers(0, 999), st.integers(2, 4), st.sampled_from([3, 50]), st.floats(0.01, 1)
)
def test_permutations_are_classified_as_by_scikit_learn(seed, k, n_nodes, shrinkage):
    rng = np.random.default_rng(seed)
    labels = np.concatenate([np.arange(2 * k) % k, rng.geometric(0.5, 25) % k])
    mixing = rng.standard_normal((n_nodes, n_nodes))
    train, test = (
        5 + rng.standard_normal((n, n_nodes)) @ mixing for n in (len(labels), 40)
    )
    labellings = np.array([rng.permutation(labels) for _ in range(3)])
    expected = [predict(train, row, test, shrinkage) for row in labellings]
    np.testing.assert_array_equal(
        predict_many(train, labellings, test, shrinkage), expected
    )


@pytest.mark.parametrize("n_recordings", [1, 3])
def test_planted_network_is_found(n_recordings):
    networks = study["networks"](np.random.default_rng(0), n_recordings, coupling=3.0)
    result = network_test(networks, rng=0)
    assert result.pvalue < 0.01 and result.null.mean() == pytest.approx(1 / 3, abs=0.02)
    assert result.confusion.sum(axis=1).tolist() == networks.n_windows.tolist()
    recall = np.diag(result.confusion) / result.confusion.sum(axis=1)
    assert recall.idxmax() == "1" and result.statistic == pytest.approx(recall.mean())
    assert len(result.plot().axes[0].texts) == 9


def test_null_rate():
    (rate,) = study["rejection_rate"](20, np.random.default_rng(0), 1)
    assert rate * 20 <= binom.isf(0.01, 20, 0.05)


def test_a_subjects_recordings_are_held_out_together():
    """Each subject has its own network, so it helps only if it leaks into training."""
    rng = np.random.default_rng(0)
    raws, segs = [], []
    for subject in (0, 0, 1, 1, 2, 2):
        raw, seg = study["recording"](rng, 40, coupling=4.0)
        raws.append(raw)
        segs.append(Segmentation((seg.labels + subject) % 3, seg.sfreq))
    networks = state_connectivity(raws, segs, fmin=10, fmax=15, window=1.0)
    grouped = network_test(networks, groups=list("aabbcc"), rng=0)
    assert grouped.statistic < network_test(networks, rng=0).statistic
    assert grouped.pvalue > 0.5
    with pytest.raises(ValueError, match="every recording"):
        network_test(networks, groups=["a"])


def test_states_with_few_windows():
    raw, _ = study["recording"](np.random.default_rng(0), 30)

    def networks(*sizes):
        seg = Segmentation(np.repeat(np.arange(len(sizes)), sizes), 50.0)
        return state_connectivity(raw, seg, fmin=10, fmax=15, window=1.0)

    with pytest.warns(RuntimeWarning, match="states 1 have too few"):
        assert network_test(networks(100, 700, 700), rng=0).chance == 0.5
    with pytest.raises(ValueError, match="Fewer than two states"):
        network_test(networks(1400, 100))
