"""Recordings with known hidden states, made without the package."""

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

SFREQ = 100.0


def visits(n_times, n_states, rng, shortest=30, longest=90):
    states = np.cumsum(rng.integers(1, max(n_states, 2), n_times)) % n_states
    return np.repeat(states, rng.integers(shortest, longest, n_times))[:n_times]


def rhythm(n_times, frequency, rng):
    """Return complex noise around a frequency, whose real part has a variance of 1."""
    pole = np.exp((2j * frequency - 1) * np.pi / SFREQ)
    noise = rng.standard_normal((n_times, 2)) @ [1, 1j]
    return lfilter([np.sqrt(1 - abs(pole) ** 2)], [1, -pole], noise)


def as_raw(data, ch_type="dipole", first_samp=0):
    info = mne.create_info(len(data), SFREQ, ch_type)
    return mne.io.RawArray(1e-9 * data, info, first_samp)


def coupled(seed=0, n_times=6000, n_states=3, noise=0.5):
    """Return six regions with one 10 Hz rhythm, whose lags alone tell the states."""
    rng = np.random.default_rng(seed)
    labels = visits(n_times, n_states, rng)
    phases = np.exp(2j * np.pi * np.outer(np.arange(6), [0, 1, 2, 3]) / 6)
    data = (phases[:, labels] * rhythm(n_times, 10, rng)).real
    return as_raw(data + noise * rng.standard_normal(data.shape)), labels


def bursts(seed=0, n_times=9000):
    """Return six regions, in which each of three states has a pair's rhythm raised."""
    rng = np.random.default_rng(seed)
    labels = visits(n_times, 3, rng, 60, 160)
    gains = 0.3 + 2 * (np.arange(6)[:, None] // 2 == labels)
    phases = np.cumsum(0.2 * np.pi + 0.05 * rng.standard_normal(gains.shape), axis=1)
    return as_raw(
        gains * np.sin(phases) + 0.5 * rng.standard_normal(gains.shape)
    ), labels


def pairing(found, true):
    """Return the found state of each true one, and the share of labels that agree."""
    found, true = np.ravel(found), np.ravel(true)
    table = np.zeros((true.max() + 1, max(found.max(), true.max()) + 1))
    np.add.at(table, (true[found >= 0], found[found >= 0]), 1)
    rows, columns = linear_sum_assignment(table, maximize=True)
    return columns, table[rows, columns].sum() / table.sum()
