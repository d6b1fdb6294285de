"""State sequences with long-range correlations: a decision tree of random walks."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.optimize import brentq
from scipy.special import ndtri

from .._checks import RngLike, check_int, check_number, check_state_names, make_rng
from .._docs import fill_doc
from ..segmentation._segmentation import Segmentation
from ._arguments import label_shape, per_state, shortest_segment

_PILOT = 2**18  # samples on which the width of the moving average is calibrated


@fill_doc
def random_walk_sequence(
    n_states: int = 4,
    *,
    duration: float = 60.0,
    sfreq: float = 256.0,
    mean_duration: float = 0.05,
    min_duration: float | None = None,
    hurst: float = 0.7,
    coverage: Sequence[float] | None = None,
    n_epochs: int | None = None,
    tmin: float = 0.0,
    state_names: Sequence[str] | None = None,
    rng: RngLike = None,
) -> Segmentation:
    """Draw a state sequence with long-range correlations (Tait & Zhang, 2022).

    The states are the leaves of a binary tree. At each fork, the slope of a smoothed
    fractional Brownian walk picks the branch.

    Parameters
    ----------
    n_states : int
        Number of states.
    duration : float
        Seconds of the sequence, or of each epoch.
    sfreq : float
        Sampling rate in Hz.
    mean_duration : float
        Expected seconds of a segment, over all states. It sets the smoothing.
    min_duration : float | None
        Shorter segments go to the one before; ``mean_duration`` still holds. Without
        it, many segments last a single sample.
    hurst : float
        Hurst exponent of the walks, from 0.05 to 0.95. Smoothing adds short-range
        correlation, so the exponent measured on the labels is somewhat higher.
    coverage : list of float | None
        Expected share of each state, before ``min_duration``. ``None`` is equal.
    n_epochs : int | None
        Draw this many independent epochs.
    tmin : float
        Time of the first sample, in seconds.
    state_names : list of str | None
        The name of each state. ``None`` numbers them from "1".
    %(rng)s

    Returns
    -------
    seg : Segmentation
        The sequence.
    """
    shape = label_shape(duration, sfreq, n_epochs)
    names = check_state_names(state_names, check_int("n_states", n_states, 2))
    hurst = check_number("hurst", hurst, 0.05, 0.95)
    shares = per_state("coverage", 1.0 if coverage is None else coverage, n_states)
    tree = (tuple(shares.tolist()), hurst, shortest_segment(min_duration, sfreq))
    target = check_number("mean_duration", mean_duration, positive=True)
    width, generator = _calibrate(target, float(sfreq), *tree), make_rng(rng)
    rows = [
        _labels(
            _walks(n_states - 1, shape[-1] + int(width) + 1, hurst, generator),
            width,
            *tree,
        )
        for _ in range(n_epochs or 1)
    ]
    return Segmentation(np.reshape(rows, shape), sfreq, state_names=names, tmin=tmin)


def _walks(
    n_walks: int, n_times: int, hurst: float, rng: np.random.Generator
) -> np.ndarray:
    """Return exact fractional Brownian motion, by circulant embedding."""
    half = fft.next_fast_len(n_times, real=True)
    powers = np.abs(np.arange(-1.0, half + 2)) ** (2 * hurst)
    spectrum = fft.dct(np.diff(powers, 2) / 2, type=1).clip(0)
    white = fft.rfft(rng.standard_normal((n_walks, 2 * half)))
    return fft.irfft(white * np.sqrt(spectrum))[:, :n_times].cumsum(axis=1)


def _labels(
    walks: np.ndarray,
    width: float,
    shares: tuple[float, ...],
    hurst: float,
    shortest: int,
) -> np.ndarray:
    # The slope of a moving average is the walk's rise over its (fractional) width.
    whole, part = int(width), width % 1
    n_times = walks.shape[1] - whole - 1
    near, far = whole ** (2 * hurst), (whole + 1) ** (2 * hurst)
    deviation = np.sqrt((1 - part) * near + part * far - part * (1 - part))
    labels = np.zeros(n_times, np.int64)  # the first state of each sample's branch
    branches = [(0, len(shares))]
    for walk in walks:
        first, stop = branches.pop()
        middle = (first + stop + 1) // 2
        rise = (1 - part) * walk[whole:-1] + part * walk[whole + 1 :] - walk[:n_times]
        # A threshold of 0 would give equal coverage only to a power of 2 of states.
        threshold = ndtri(sum(shares[middle:stop]) / sum(shares[first:stop]))
        labels[(labels == first) & (rise < threshold * deviation)] = middle
        branches += [(a, b) for a, b in ((first, middle), (middle, stop)) if b - a > 1]
    return _absorb(labels, shortest)


def _absorb(labels: np.ndarray, shortest: int) -> np.ndarray:
    """Give short segments, the shortest first, to the segment before them."""
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    for length in range(1, shortest):
        # The first and the last are cut by the edges, and may be of any length.
        inner = np.flatnonzero(np.diff(starts)[1:] <= length) + 1
        starts = np.delete(starts, inner)
        starts = starts[np.diff(labels[starts], prepend=-1) != 0]
    return np.repeat(labels[starts], np.diff(starts, append=labels.size))


@lru_cache(maxsize=64)
def _calibrate(
    seconds: float, sfreq: float, shares: tuple[float, ...], hurst: float, shortest: int
) -> float:
    """Return the width that gives this mean duration in a long pilot sequence.

    Calibrating on the sequence itself would give every subject the same duration.
    """
    walks = _walks(len(shares) - 1, _PILOT, hurst, np.random.default_rng(0))

    def excess(log_width: float) -> float:
        labels = _labels(walks, np.exp(log_width), shares, hurst, shortest)
        n_segments = 1 + np.count_nonzero(np.diff(labels))
        return np.log(labels.size / n_segments / (seconds * sfreq))

    # With min_duration, the duration first falls with the width: search from above.
    high = np.log(_PILOT / 16)
    if excess(high) < 0:
        raise ValueError(
            f"mean_duration={seconds:g} s is too long for hurst={hurst:g} at "
            f"{sfreq:g} Hz. Lower mean_duration or sfreq, or raise min_duration."
        )
    for low in np.linspace(high, 0, 8)[1:]:
        if excess(low) < 0:
            return float(np.exp(brentq(excess, low, high, xtol=2e-3)))
        high = low
    raise ValueError(
        f"mean_duration={seconds:g} s is too short at {sfreq:g} Hz with this hurst and "
        "min_duration. Raise mean_duration or sfreq, or lower min_duration."
    )
