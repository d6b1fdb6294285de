import pickle
from functools import partial

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from planted import eeg_info, plant_stc
from scipy import integrate, linalg, optimize, signal

import mne_microstates as ms
from mne_microstates.simulation import (
    GatedOscillation,
    WilsonCowan,
    markov_sequence,
    network_maps,
    random_walk_sequence,
    simulate,
    simulate_cohort,
    simulate_eeg,
)

RHYTHM = GatedOscillation()
short = partial(markov_sequence, duration=4, mean_duration=0.1, min_duration=0.04)


def rates(state, current):
    """Equations 7 and 8 of the paper's supplement, per millisecond."""
    e, i = state
    inputs = np.array([1.4 * e - i + current, 1.5 * e])
    return (100 / (1 + np.exp(-0.1 * (inputs - 40))) - state) / [10, 20]


def jacobian(current):
    fixed = optimize.fsolve(rates, [10.0, 10.0], current)
    return optimize.approx_fprime(fixed, rates, 1e-6, current)


def test_wilson_cowan_against_an_ode_solver():
    seg = ms.Segmentation(np.repeat([0, 1], 300), 1000.0)
    found = WilsonCowan(noise=0, run_in=0).simulate(seg)[0]
    e, i = integrate.solve_ivp(
        lambda t, state: rates(state, 10 + 3 * (t < 300)),
        (0, 600),
        [0, 0],
        t_eval=np.arange(600) + 0.55,
        rtol=1e-9,
    ).y
    expected = 1.4 * e - i
    assert_allclose(found, expected - expected.mean(), atol=0.005 * expected.std())


def test_wilson_cowan_noise_against_linear_theory():
    seg = ms.Segmentation(np.zeros(256 * 60, int), 256.0, state_names=["on", "off"])
    on, off = WilsonCowan().simulate(seg, rng=0)
    covariance = linalg.solve_continuous_lyapunov(jacobian(10), -0.01 * np.eye(2))
    assert off.std() == pytest.approx(
        np.sqrt([1.4, -1] @ covariance @ [1.4, -1]), rel=0.05
    )
    freqs, power = signal.welch(on, 256)
    assert 10 <= freqs[power.argmax()] <= 11 and on.std() > 2 * off.std()


def test_the_defaults_stop_short_of_the_bifurcation():
    hopf = optimize.brentq(lambda current: jacobian(current).trace(), 12, 14)
    assert hopf == pytest.approx(13.43, abs=0.005)
    seg = ms.Segmentation(np.zeros(256, int), 256.0)
    assert WilsonCowan(noise=0, run_in=6).simulate(seg).std() < 1e-3
    assert WilsonCowan(noise=0, run_in=6, drive=4.5).simulate(seg).std() > 3


def test_gated_oscillation():
    seg = markov_sequence(2, duration=400, mean_duration=2, rng=0)
    courses = GatedOscillation(frequency=[6, 20], background=0.25).simulate(seg, rng=0)
    freqs, power = signal.welch(courses, 256)
    assert freqs[power.argmax(axis=1)].tolist() == [6, 20]
    assert_allclose(courses[:, seg.labels == 0].std(axis=1), [1, 0.25], rtol=0.06)


def test_noise_is_pink_at_the_given_ratio():
    maps = network_maps(4, 40, rng=0)
    sim = simulate(
        short(duration=30, rng=0),
        maps,
        dynamics=RHYTHM,
        snr=0.5,
        flip_signs=True,
        rng=0,
    )
    assert_allclose(sim.maps, maps * sim.signs)
    assert 10 < np.sum(sim.signs < 0) < 30
    data, clean = sim.inst.get_data(), sim.maps.T @ sim.time_courses
    clean *= np.vdot(data, clean) / np.vdot(clean, clean)
    assert clean.std() / (data - clean).std() == pytest.approx(0.5, rel=0.02)
    freqs, power = signal.welch(data - clean, 256)
    slope = np.polyfit(np.log(freqs[3:100]), np.log(power.mean(axis=0)[3:100]), 1)[0]
    assert slope == pytest.approx(-1, abs=0.03)


@pytest.mark.parametrize("n_epochs", [None, 3])
@pytest.mark.parametrize("kind", ["eeg", "regions", "sources"])
def test_labels_lie_on_the_data(kind, n_epochs):
    info = {"eeg": eeg_info(), "regions": None, "sources": plant_stc(19)[0]}[kind]
    seg = short(duration=1, n_epochs=n_epochs, tmin=-0.25, rng=0)
    rhythm, maps = GatedOscillation(background=0, ramp=0), network_maps(4, 19, rng=0)
    sim = simulate(seg, maps, info, dynamics=rhythm, snr=np.inf, rng=0)
    found = sim.model.segment(sim.inst, backfit="samples")
    if isinstance(found, list):
        assert_array_equal([one.labels for one in found], seg.labels)
        assert_allclose(sim.inst[0].times, seg.times)
        return
    assert_array_equal(found.labels, seg.labels)
    assert_allclose(found.times, sim.segmentation.times)
    if kind != "sources":
        back = ms.Segmentation.from_annotations(sim.segmentation.annotate(sim.inst))
        assert_array_equal(back.labels, seg.labels)


def test_given_time_courses_repeat_over_epochs():
    courses = np.random.default_rng(0).standard_normal((4, 256))
    sim = simulate(
        short(duration=1, n_epochs=2), np.eye(4), dynamics=courses, snr=np.inf
    )
    data = sim.inst.get_data()
    assert_allclose(data / data.std(), [courses / courses.std()] * 2)


def test_eeg_is_canonical_and_recoverable():
    sim = simulate_eeg(rng=0)
    named = sim.map_similarity(ms.canonical_template(sim.inst))
    assert named["match"].tolist() == list("ABCD") and named["similarity"].min() > 0.95
    assert np.abs(sim.inst.get_data().mean(axis=0)).max() < 1e-18
    model = ms.ModKMeans(4, n_init=3, rng=0).fit(
        sim.inst.copy().filter(1, 30), picks=slice(2, None)
    )
    assert sim.map_similarity(model)["similarity"].min() > 0.98
    fewer = ms.FixedMaps(sim.maps[[2, 0]], sim.inst.info)
    assert sim.map_similarity(fewer)["match"].dropna().to_dict() == {"A": "2", "C": "1"}


def test_forward_model_against_mne():
    eeg = simulate_eeg(short(7, rng=0), eeg_info(), rng=0)
    named = eeg.map_similarity(ms.canonical_template(eeg.inst, 7))
    assert named["match"].tolist() == list("ABCDEFG")
    forward, info = (
        eeg.forward,
        eeg.inst.copy().reorder_channels(eeg.inst.ch_names[::-1]).info,
    )
    moments = 1e-9 * np.random.default_rng(0).standard_normal(
        (forward["nsource"], 3, 4)
    )
    stc = mne.VolVectorSourceEstimate(moments, [forward["src"][0]["vertno"]], 0, 1)
    fields = (
        mne.apply_forward(forward, stc, info, verbose="error")
        .reorder_channels(info.ch_names)
        .data.T
    )
    sim = simulate(short(rng=0), moments.reshape(-1, 4).T, info, forward=forward, rng=0)
    assert_allclose(np.corrcoef(sim.maps, fields).diagonal(4), 1)


def test_channel_types_of_different_size():
    info = mne.create_info(12, 1.0, ["eeg", "mag"] * 6)
    info["bads"] = ["3"]
    maps = np.random.default_rng(0).standard_normal((4, 12)) * ([1, 1e-8] * 6)
    sim = simulate(short(rng=0), maps, info, dynamics=RHYTHM, snr=5, rng=0)
    fitted = ms.ModKMeans(4, n_init=3, rng=0).fit(sim.inst)
    assert sim.map_similarity(fitted)["similarity"].min() > 0.98
    for model in (sim.model, ms.FixedMaps(sim.maps, info)):
        assert_allclose(sim.map_similarity(model)["similarity"], 1)


def test_cohort():
    conditions = {"slow": short, "fast": partial(short, mean_duration=0.05)}
    options = dict(
        maps=network_maps(4, 200, rng=0), dynamics=RHYTHM, flip_signs=True, rng=0
    )
    cohort = simulate_cohort(2, conditions, variability=0.3, **options)
    assert cohort.metadata["subject"].tolist() == ["01", "01", "02", "02"]
    slow, fast, other, _ = cohort
    assert_array_equal(slow.maps, fast.maps)
    assert (slow.signs != other.signs).any()
    assert_allclose(
        (slow.maps * slow.signs * cohort.maps).sum(axis=1), 1.09**-0.5, atol=0.01
    )
    assert len(fast.segmentation.segments()) > 1.5 * len(slow.segmentation.segments())
    loader = pickle.loads(pickle.dumps(cohort.loaders[1]))
    assert_array_equal(loader().get_data(), fast.inst.get_data())
    groups = simulate_cohort(2, conditions, paired=False, **options)
    assert groups.metadata["subject"].nunique() == 4


def test_the_papers_source_simulation():
    """Four states of validation/simulation.py, for half as long."""
    seg = random_walk_sequence(duration=30, rng=0)
    sim = simulate(seg, network_maps(rng=0), flip_signs=True, rng=0)
    model = ms.ModKMeans(4, n_init=3, rng=0).fit(sim.inst.filter(1, 30, picks="all"))
    assert sim.map_similarity(model)["similarity"].mean() >= 0.88


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: simulate(short(), np.eye(3)), "3 maps for 4 states"),
        (lambda: simulate(short(), np.eye(4), eeg_info()), "19 columns"),
        (lambda: simulate(short(), np.ones((4, 19)), eeg_info()), "every electrode"),
        (lambda: simulate(short(), np.eye(4), snr=0), "snr"),
        (lambda: simulate(short(), np.eye(4), dynamics="alpha"), "dynamics must"),
        (lambda: simulate_eeg(short(8)), "only 7"),
        (lambda: simulate_eeg(info=mne.create_info(9, 1, "eeg")), "set_montage"),
        (lambda: simulate_cohort(2, {"a": [short()]}), "list of 2"),
        (lambda: WilsonCowan(step=0.1), "in seconds"),
        (lambda: GatedOscillation(frequency=200).simulate(short()), "below half"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
