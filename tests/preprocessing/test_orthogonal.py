import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne_connectivity import symmetric_orth

from mne_microstates.preprocessing import orthogonalize
from mne_microstates.preprocessing._orthogonal import orthogonalizer


def leaky(seed=0):
    rng = np.random.default_rng(seed)
    data = (np.eye(6) + 0.2 * rng.random((6, 6))) @ rng.standard_normal((6, 600))
    return rng.uniform(0.5, 2, (6, 1)) * (data - data.mean(axis=1, keepdims=True))


def parcels(data):
    return mne.io.RawArray(data, mne.create_info(len(data), 100.0, "dipole"))


def test_against_mne_connectivity():
    data = leaky()
    expected = symmetric_orth(data, n_iter=1000, tol=1e-13)
    np.testing.assert_allclose(
        orthogonalize(parcels(data + 3)).get_data(), expected, atol=1e-5
    )


@given(st.integers(0, 10**6), st.sampled_from([1e-15, 1, 1e6]))
def test_no_channel_unit_or_block_is_favoured(seed, unit):
    data, order = leaky(seed), np.random.default_rng(seed).permutation(6)
    weights = orthogonalizer([data])
    np.testing.assert_allclose(np.corrcoef(weights @ data), np.eye(6), atol=1e-10)
    other = orthogonalizer(np.split(unit * data[order], [2, 300], axis=1))
    np.testing.assert_allclose(other, weights[order][:, order], atol=1e-6)


def test_bad_samples_have_no_say_and_low_rank_is_refused():
    data = leaky()
    spoilt = parcels(np.hstack([data, 1e3 + data[:, :100]]))
    spoilt.set_annotations(mne.Annotations([6], [1], ["BAD"]))
    expected = orthogonalize(parcels(data)).get_data()
    np.testing.assert_allclose(
        orthogonalize(spoilt).get_data(stop=600), expected, atol=1e-9
    )
    with pytest.raises(ValueError, match="6 time courses have rank 5"):
        orthogonalize(parcels(data - data.mean(axis=0)))
