import mne
import nibabel
import numpy as np
import pytest
from planted import match, plant, unit

import mne_microstates as ms
from mne_microstates.preprocessing import parcellate

VERTICES = [np.arange(12), np.arange(12)]
LABELS = [
    mne.Label(np.arange(first, first + 3), hemi=hemi, name=f"p{first}-{hemi}")
    for hemi in ("lh", "rh")
    for first in range(0, 12, 3)
]
FLIPS = np.tile([1.0, 1, -1], 8)[:, np.newaxis]


@pytest.fixture
def src():
    """In each parcel, the third source points the other way."""
    normals = FLIPS[:12] * [0, 0, 1]
    part = {"type": "surf", "vertno": np.arange(12), "nn": normals, "nuse": 12}
    return mne.SourceSpaces([dict(part), dict(part)])


def estimate(data, tmin=0.0):
    return mne.SourceEstimate(FLIPS * data.repeat(3, axis=0), VERTICES, tmin, 0.004)


def test_states_are_found_in_parcels(src):
    data, maps, _ = plant(8, 3, noise=0.01, centre=False)
    raw = parcellate(estimate(data, 2.0), LABELS, src)
    assert raw.ch_names == [label.name for label in LABELS]
    assert (raw.first_time, raw.info["sfreq"]) == (2, 250)
    np.testing.assert_allclose(np.abs(raw.get_data()), np.abs(data))
    model = ms.ModKMeans(3, n_init=3, rng=0).fit(raw)
    assert match(model.maps_, np.abs(maps))[1].min() > 0.999


def test_trials_and_averages_keep_their_times(src):
    trials = np.random.default_rng(0).standard_normal((3, 8, 50))
    stcs = [estimate(trial, -0.1) for trial in trials]
    epochs = parcellate(iter(stcs), LABELS, src)
    np.testing.assert_allclose(np.abs(epochs.get_data()), np.abs(trials))
    np.testing.assert_allclose(epochs.times, stcs[0].times, atol=1e-12)
    assert np.diff(epochs.events[:, 0]).min() >= 50
    evoked = parcellate(stcs[0], LABELS, src)
    np.testing.assert_allclose(evoked.data, epochs.get_data()[0])
    assert evoked.tmin == pytest.approx(-0.1)
    stcs[2].crop(0)
    with pytest.raises(ValueError, match="Estimate 2 has other times"):
        parcellate(stcs, LABELS, src)
    assert [r.n_times for r in parcellate(stcs, LABELS, src, output="raw")] == [
        50,
        50,
        25,
    ]


def test_vectors_and_empty_parcels(src):
    data = np.random.default_rng(0).standard_normal((8, 50))
    vectors = (
        data.repeat(3, axis=0)[:, np.newaxis] * unit(np.arange(3.0))[:, np.newaxis]
    )
    stc = mne.VectorSourceEstimate(vectors, VERTICES, 0, 0.004)
    empty = mne.Label([99], hemi="lh", name="wall")
    with pytest.warns(RuntimeWarning, match="wall hold no active source"):
        raw = parcellate(stc, [empty, *LABELS], src)
    np.testing.assert_allclose(np.abs(raw.get_data()), np.abs(data))
    with pytest.raises(ValueError, match="same name"):
        parcellate(stc, LABELS * 2, src)
    with pytest.raises(TypeError, match="source estimate"):
        parcellate(raw, LABELS, src)


def test_volume_atlas(tmp_path):
    atlas = np.full((16, 16, 16), 10, np.int32)  # FreeSurfer's left thalamus
    atlas[8:] = 49
    fname = tmp_path / "aseg.mgz"
    affine = nibabel.MGHImage(atlas, np.diag([4.0, 4, 4, 1])).header.get_vox2ras_tkr()
    nibabel.save(nibabel.MGHImage(atlas, affine), fname)
    src = mne.setup_volume_source_space(
        pos=12.0, mri=fname, sphere=(0, 0, 0, 0.03), mindist=0
    )
    vertices = src[0]["vertno"]
    side = src[0]["rr"][vertices, :1]  # the first voxel axis runs from right to left
    stc = mne.VolSourceEstimate(side * [1.0, 2.0], [vertices], 0, 0.01)
    raw = parcellate(stc, fname, src)
    assert [name.split("-")[0] for name in raw.ch_names] == ["Left", "Right"]
    assert np.sign(raw.get_data()[:, 0]).tolist() == [1, -1]
