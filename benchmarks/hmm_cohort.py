"""Stochastic inference at the size of Vidaurre et al. (2018): time, memory, recovery.

55 recordings of 5 minutes, 42 regions at 250 Hz and 12 states, read from FIF files
(700 MB in a temporary folder), against the first 5 of them.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import mne_microstates as ms

from ._hmm_data import accuracy, networks
from ._measure import in_new_process, show, watch


def fit(paths, labels, n_states):
    model = ms.TDEHMM(n_states, inference="stochastic", rng=0)
    cpu = time.process_time()
    seconds, _, peak, _ = watch(lambda: model.fit(paths))
    cpu = time.process_time() - cpu
    # One pairing of states must serve all the recordings that are checked.
    checked = range(0, len(paths), max(len(paths) // 5, 1))
    found = np.concatenate([model.segment(paths[i]).labels for i in checked])
    true = np.concatenate([labels[i] for i in checked])
    table = np.zeros((n_states, n_states))
    np.add.at(table, (true[found >= 0], found[found >= 0]), 1)
    return {
        "recordings": len(paths),
        "seconds": seconds,
        "CPU seconds": cpu,
        "passes": model.n_iter_,
        "peak MB": peak,
        "accuracy": accuracy(found, true),
        "worst state's recall": (table.max(axis=1) / table.sum(axis=1)).min(),
    }


def run(quick):
    counts, n_times, n_regions, n_states = (
        ((2, 6), 10_000, 24, 4) if quick else ((5, 55), 75_000, 42, 12)
    )
    with tempfile.TemporaryDirectory() as folder:
        paths, labels = [], []
        for seed in range(counts[1]):
            raw, truth = networks(seed, n_times, n_regions, n_states)
            paths.append(Path(folder, f"{seed}_raw.fif"))
            labels.append(truth.astype(np.int8))
            raw.save(paths[-1])
        ms.TDEHMM(2, n_components=8, rng=0).fit(raw, tmax=20)  # caches compiled code
        rows = [in_new_process(fit, paths[:n], labels[:n], n_states) for n in counts]
    for row in rows:
        row["memory growth"] = row["peak MB"] / rows[0]["peak MB"]
    show(f"TDEHMM: {n_times} samples x {n_regions} regions, {n_states} states", rows)
