"""Recordings with known states, made without the package."""

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment

NAMES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()


def montage():
    known = mne.channels.get_builtin_montages()
    return "colin27_1005" if "colin27_1005" in known else "standard_1005"


def eeg_info(sfreq=250.0):
    return mne.create_info(NAMES, sfreq, "eeg").set_montage(montage())


def unit(maps):
    return maps / np.linalg.norm(maps, axis=-1, keepdims=True)


def plant(n_channels=19, n_states=4, n_times=5000, noise=0.05, seed=0, centre=True):
    """Return data (n_channels, n_times), unit maps and labels.

    Each segment is 20 samples long and holds half a wave of its map, of either sign.
    """
    rng = np.random.default_rng(seed)
    maps = rng.standard_normal((n_states, n_channels))
    maps = unit(maps - centre * maps.mean(axis=1, keepdims=True))
    n_segments = -(-n_times // 20)
    states = np.cumsum(rng.integers(1, max(n_states, 2), n_segments)) % n_states
    heights = rng.uniform(1, 2, n_segments) * rng.choice([-1, 1], n_segments)
    wave = np.outer(heights, 0.3 + np.sin(np.pi * (np.arange(20) + 0.5) / 20))
    labels = np.repeat(states, 20)[:n_times]
    data = maps[labels].T * wave.ravel()[:n_times]
    return data + noise * rng.standard_normal(data.shape), maps, labels


def plant_raw(first_samp=0, sfreq=250.0, **kwargs):
    """Return 19-channel EEG in volts, its unit maps and its labels."""
    data, maps, labels = plant(**kwargs)
    return mne.io.RawArray(1e-5 * data, eeg_info(sfreq), first_samp), maps, labels


def plant_stc(n_sources=60, n_states=4, n_times=3000, noise=0.01, seed=0):
    """Return a surface estimate whose sources have random signs, maps and labels."""
    rng = np.random.default_rng(seed + 1)
    data, maps, labels = plant(n_sources, n_states, n_times, noise, seed, centre=False)
    data *= 1e-9 * rng.choice([-1, 1], (n_sources, 1))
    vertices = [np.arange(n_sources // 2), np.arange(n_sources - n_sources // 2)]
    return mne.SourceEstimate(data, vertices, 0.0, 0.004, "sample"), abs(maps), labels


def match(found, true):
    """Return, for each true map, its row in ``found`` and their absolute cosine."""
    cosines = np.abs(unit(true) @ unit(found).T)
    rows, columns = linear_sum_assignment(-cosines)
    return columns, cosines[rows, columns]
