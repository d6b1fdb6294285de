"""AAHC against pycrostates, and on thousands of sources."""

import mne
import numpy as np

import mne_microstates as ms

from ._measure import best_time, in_new_process, read_rest, show, watch


def run(quick):
    show("AAHC, 4 states, from the Raw to the maps", against_pycrostates(quick))
    sizes = [(1000, 2000)] if quick else [(1000, 10000), (4000, 20000)]
    rows = [in_new_process(on_sources, *size) for size in sizes]
    show("AAHC of 4 planted source maps", rows)


def against_pycrostates(quick):
    from pycrostates.cluster import AAHCluster
    from pycrostates.preprocessing import extract_gfp_peaks

    raw = read_rest().crop(0, 40 if quick else None)
    peaks = raw.get_data()[:, ms.find_gfp_peaks(raw)]

    def theirs():
        model = AAHCluster(4)
        model.fit(extract_gfp_peaks(raw))
        return model.cluster_centers_

    def gev(maps):
        maps = maps / np.linalg.norm(maps, axis=1, keepdims=True)
        return np.sum(np.max((maps @ peaks) ** 2, axis=0)) / np.sum(peaks**2)

    calls = {
        "pycrostates": theirs,
        "AAHC": lambda: ms.AAHC(4).fit(raw).maps_,
        "T-AAHC": lambda: ms.AAHC(4, topographic=True).fit(raw).maps_,
    }
    results = {name: best_time(call) for name, call in calls.items()}
    return [
        {
            "method": name,
            "peaks": peaks.shape[1],
            "seconds": seconds,
            "speed-up": results["pycrostates"][0] / seconds,
            "GEV": gev(maps),
        }
        for name, (seconds, maps) in results.items()
    ]


def on_sources(n_sources, n_samples):
    rng = np.random.default_rng(0)
    maps = rng.random((4, n_sources), np.float32) ** 4
    maps /= np.linalg.norm(maps, axis=1, keepdims=True)
    data = rng.standard_normal((n_sources, n_samples), np.float32)
    data *= 0.3 / np.sqrt(n_sources)
    data += maps[rng.integers(4, size=n_samples)].T * rng.uniform(1, 2, n_samples)
    stc = mne.VolSourceEstimate(data, [np.arange(n_sources)], 0.0, 0.004)
    model = ms.AAHC(4, samples="all")
    model.fit(stc.copy().crop(0, 0.4))  # loads the compiled kernels
    seconds, before, peak, _ = watch(lambda: model.fit(stc))
    return {
        "sources": n_sources,
        "samples": n_samples,
        "seconds": seconds,
        "added MB": peak - before,
        "worst cosine": np.abs(maps @ model.maps_.T).max(axis=1).min(),
    }
