"""Every estimator, on every kind of input, through every analysis that applies."""

from functools import cache

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from planted import eeg_info, plant

import mne_microstates as ms

SFREQ = 125.0
ESTIMATORS = {
    "kmeans": lambda: ms.ModKMeans(3, n_init=3, rng=0),
    "amplitude": lambda: ms.ModKMeans(3, modality="amplitude", n_init=3, rng=0),
    "aahc": lambda: ms.AAHC(3),
    "taahc": lambda: ms.AAHC(3, topographic=True),
    "pca": lambda: ms.PCAMaps(3),
    "ica": lambda: ms.ICAMaps(3, rng=0),
    "group": lambda: ms.GroupMaps(ms.ModKMeans(3, n_init=3, rng=0)),
    "fixed": None,
    "envelope": lambda: ms.EnvelopeHMM(3, fmin=None, fmax=None, n_init=1, rng=0),
    "tde": lambda: ms.TDEHMM(3, lags=[-1, 0, 1], n_components=9, n_init=1, rng=0),
}
KINDS = ["raw", "epochs", "evoked", "mixed types", "parcels", "surface", "vector"]


@cache
def recording(kind):
    """Return 32 s of three planted states, their maps, and what the maps lie on."""
    n_channels = 19 if kind in KINDS[:3] else 12
    data, maps, _ = plant(n_channels, 3, 4000)
    if kind in ("surface", "vector"):
        vertices = [np.arange(6), np.arange(6)]
        stc = mne.SourceEstimate(1e-9 * data, vertices, -1, 1 / SFREQ)
        if kind == "surface":
            return stc, maps, stc
        vectors = stc.data[:, None] * np.array([[0.6], [0.0], [0.8]])
        return mne.VectorSourceEstimate(vectors, vertices, -1, 1 / SFREQ), maps, stc
    info = eeg_info(SFREQ)
    if kind == "mixed types":
        info = mne.create_info(12, SFREQ, ["seeg"] * 6 + ["ecog"] * 6)
    elif kind == "parcels":
        info = mne.create_info(12, SFREQ, "dipole")
    if kind == "evoked":
        return mne.EvokedArray(1e-5 * data, info, tmin=-0.2), maps, info
    raw = mne.io.RawArray(1e-5 * data, info, first_samp=70)
    if kind == "epochs":
        return mne.make_fixed_length_epochs(raw, 4, preload=True), maps, info
    return raw.set_annotations(mne.Annotations(10, 1, "BAD")), maps, info


# Principal components are no states: one of them can take every sample.
@pytest.mark.filterwarnings("ignore:The (spectra|correlations) of .* are NaN")
@pytest.mark.filterwarnings("ignore:The states .* fill no window")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ESTIMATORS)
def test_everything(name, kind, tmp_path):
    inst, maps, space = recording(kind)
    if name == "fixed":
        model = ms.FixedMaps(maps, space)
    else:
        model = ESTIMATORS[name]().fit([inst, inst] if name == "group" else inst)
    seg = model.segment(inst)
    check_result(model, inst, seg, tmp_path)
    if name == "pca" and seg.parameters()["coverage"].max() == 1:
        with pytest.raises(ValueError, match="Only one state occurs"):
            ms.sequence.complexity(seg)
        return
    check_sequences(seg)
    check_signals(model, inst, seg)
    if kind == "epochs":
        same = ms.stats.probability_test(seg, seg, n_permutations=30, rng=0)
        assert not len(same.clusters)
        assert len(ms.stats.erp_parameters(seg)) == 3 * len(inst)


def check_result(model, inst, seg, folder):
    assert_allclose(seg.times, inst.times, atol=1e-9)
    assert_allclose(np.linalg.norm(model.maps_, axis=1), 1)
    table = seg.parameters()
    assert table["coverage"].sum() == pytest.approx(1)
    assert 0 < table["gev"].sum() == pytest.approx(seg.gev)
    assert model.transform(inst).shape == (*seg.labels.shape[:-1], 3, len(inst.times))
    assert np.isfinite(model.score(inst))
    names = model.state_names_
    back = ms.Segmentation.from_annotations(
        inst, model.predict(inst), state_names=names
    )
    assert_array_equal(back.labels, seg.labels)

    model.save(folder / "m.h5")
    seg.save(folder / "s.h5")
    pd.testing.assert_frame_equal(
        ms.read_segmentation(folder / "s.h5").parameters(), table
    )
    shuffled = ms.read_model(folder / "m.h5").reorder([2, 0, 1]).rename(list("xyz"))
    assert_array_equal(
        shuffled.segment(inst).labels, np.array([1, 2, 0, -1])[seg.labels]
    )
    assert_array_equal(shuffled.match_template(model).segment(inst).labels, seg.labels)

    ms.io.export_events(seg, folder / "a_events.tsv")
    assert len(pd.read_csv(folder / "a_events.tsv", sep="\t")) == len(seg.segments())
    assert "3 " in ms.report.methods_text(model, seg)
    assert len(model.plot(show=False).axes) % 3 == 0
    assert seg.plot(show=False).axes[0].get_xlabel() == "Time (s)"


def check_sequences(seg):
    counts = ms.sequence.transition_matrix(seg, stat="count")
    assert counts.to_numpy().sum() == len(seg.segments()) - len(seg.spans)
    coverage = seg.parameters().query("coverage > 0")["coverage"]
    measures = ms.sequence.measure_table([seg], measures=["entropy", "complexity"])
    assert measures["entropy"][0] == pytest.approx(
        -np.sum(coverage * np.log2(coverage))
    )
    assert 0 < measures["complexity"][0] < 2
    assert 0 < ms.sequence.hurst(seg) < 1.5
    assert ms.sequence.markov_test(seg, order=0).pvalue < 1e-6
    assert ms.sequence.autoinformation(seg, 0.2).iloc[-1] < measures["entropy"][0]


def check_signals(model, inst, seg):
    states = seg.parameters().query("coverage > 0.1").index
    spectra = ms.spectra.state_spectra(inst, seg, fmin=2, fmax=30, window=1.0)
    networks = ms.connectivity.state_connectivity(
        inst, seg, fmin=8, fmax=30, window=1.0
    )
    for state in states:
        power = spectra.power[state]
        assert (power.data > 0).all()
        assert 0 < np.nanmax(networks[state].get_data()) <= 1
    correlations = ms.crossmodal.partial_correlation_maps(inst, seg)
    assert 0 < np.nanmax(np.abs(correlations.maps.to_numpy())) <= 1
    if not isinstance(inst, mne.BaseEpochs | mne.Evoked):
        scans = {"t_r": 2.0, "n_scans": 14, "first_scan": 1.0}
        assert len(ms.crossmodal.design_matrix(inst, model, **scans)) == 14
