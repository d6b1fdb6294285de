"""Time and peak memory of group maps, from 10 to 100 recordings on disk."""

import tempfile
from pathlib import Path

import mne_microstates as ms

from ._measure import in_new_process, show, watch


def write_cohort(folder, n_recordings, seconds):
    """Simulate 64-channel EEG of ten subjects; further files repeat theirs."""
    paths = [folder / f"{index}_raw.fif" for index in range(n_recordings)]
    for index, path in enumerate(paths):
        if index < 10:
            seg = ms.simulation.markov_sequence(
                duration=seconds, mean_duration=0.09, min_duration=0.03, rng=index
            )
            ms.simulation.simulate_eeg(seg, "biosemi64", rng=index).inst.save(path)
        else:
            path.hardlink_to(paths[index % 10])
    return paths


def fit(method, paths):
    n_peaks = 1000 if method == "pooled" else None
    model = ms.GroupMaps(ms.ModKMeans(4, rng=0), method=method, n_peaks=n_peaks)
    model.fit(paths[:1])  # loads the compiled kernels
    seconds, _, peak, _ = watch(lambda: model.fit(paths))
    return seconds, peak, model.match_template().template_correlations_.mean()


def run(quick):
    sizes, length = ((2, 4), 10.0) if quick else ((10, 30, 100), 120.0)
    with tempfile.TemporaryDirectory() as folder:
        paths = write_cohort(Path(folder), sizes[-1], length)
        for method in ("two-level",) if quick else ("two-level", "pooled"):
            results = [in_new_process(fit, method, paths[:n]) for n in sizes]
            first_seconds, first_peak, _ = results[0]
            rows = [
                {
                    "recordings": n,
                    "seconds": seconds,
                    "time per recording, ratio": seconds / n * sizes[0] / first_seconds,
                    "peak MB": peak,
                    "memory ratio": peak / first_peak,
                    "r with canonical": correlation,
                }
                for n, (seconds, peak, correlation) in zip(sizes, results, strict=True)
            ]
            show(f"GroupMaps, {method}: files of 64 channels and {length:g} s", rows)
