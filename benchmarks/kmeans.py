"""Modified k-means beside pycrostates, on the same samples with equal restarts."""

import mne
import numpy as np
from pycrostates.cluster import ModKMeans as PeerKMeans
from pycrostates.io import ChData

import mne_microstates as ms

from ._measure import best_time, in_new_process, read_rest, show, watch


def rest_peaks():
    raw = read_rest()
    return raw.get_data()[:, ms.find_gfp_peaks(raw)]


def overlapping(n_channels, n_samples, n_states):
    """Return maps that are correlated and mixed, with a GEV of about 0.7."""
    rng = np.random.default_rng(0)
    rank = 2 * n_states
    basis = np.linalg.qr(rng.standard_normal((n_channels, rank)))[0]
    basis /= np.sqrt(np.arange(1, rank + 1))
    maps = basis @ rng.standard_normal((rank, n_states))
    maps /= np.linalg.norm(maps, axis=0)
    data = maps[:, rng.integers(n_states, size=n_samples)]
    data *= rng.choice([-1, 1], n_samples) * rng.lognormal(0, 0.3, n_samples)
    data += 0.7 / np.linalg.norm(basis) * basis @ rng.standard_normal((rank, n_samples))
    data += 0.3 / np.sqrt(n_channels) * rng.standard_normal(data.shape)
    return 1e-5 * (data - data.mean(axis=0))


def gev(data, maps):
    maps = maps / np.linalg.norm(maps, axis=1, keepdims=True)
    return np.sum(np.max((maps @ data) ** 2, axis=0)) / np.sum(data**2)


def fit_ours(raw, n_states, n_init):
    return ms.ModKMeans(n_states, samples="all", n_init=n_init, rng=0).fit(raw).maps_


def fit_peer(samples, n_states, n_init, n_jobs):
    model = PeerKMeans(n_states, n_init=n_init, random_state=0)
    model.fit(samples, n_jobs=n_jobs, verbose="error")
    return model.cluster_centers_


def measure(size, ks, n_init, n_jobs):
    """Time our fit (``n_jobs`` None) or the peer's, after a small one to warm up."""
    data = rest_peaks() if size is None else overlapping(*size, ks[0])
    info = mne.create_info(len(data), 250.0, "eeg")

    def prepare(data):
        if n_jobs is None:
            raw = mne.io.RawArray(data, info)
            return lambda k, n_init: fit_ours(raw, k, n_init)
        samples = ChData(data, info)
        return lambda k, n_init: fit_peer(samples, k, n_init, n_jobs)

    prepare(data[:, :200])(2, 4)
    fit = prepare(data)
    seconds, before, peak, maps = watch(lambda: [fit(k, n_init) for k in ks])
    if seconds < 5:
        seconds = min(seconds, best_time(lambda: [fit(k, n_init) for k in ks], 2)[0])
    return seconds, peak - before, np.array([gev(data, found) for found in maps])


def run(quick):
    shrink = 20 if quick else 1
    workloads = {
        "rest, k=4": (None, [4], 100 // shrink),
        "rest, k=7": (None, [7], 100 // shrink),
        "64 x 50,000, k=5": ((64, 50_000 // shrink), [5], 20),
        "230 x 150,000, k=10": ((230, 150_000 // shrink), [10], 20 // shrink),
        "rest, k=2-20": (None, list(range(2, 21, shrink)), 20),
    }
    rows = []
    for name, workload in workloads.items():
        ours, our_mb, our_gev = in_new_process(measure, *workload, None)
        alone, peer_mb, peer_gev = in_new_process(measure, *workload, 1)
        peer = min(alone, in_new_process(measure, *workload, 2)[0])
        rows.append(
            {
                "workload": name,
                "restarts": workload[2],
                "ours (s)": ours,
                "pycrostates (s)": peer,
                "ratio": peer / ours,
                "our GEV": our_gev.mean(),
                "least GEV lead": (our_gev - peer_gev).min(),
                "our MB": round(our_mb),
                "its MB (1 job)": round(peer_mb),
            }
        )
    show("k-means; pycrostates at the better of n_jobs 1 and 2", rows)
