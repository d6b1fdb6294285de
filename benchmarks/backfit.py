"""Smoothed back-fitting with parameters, beside pycrostates, on the same maps."""

import numpy as np
from pycrostates.cluster import ModKMeans as PeerKMeans
from pycrostates.io import ChData

import mne_microstates as ms

from ._measure import best_time, read_rest, show


def compare(raw, n_states, min_duration):
    peer = PeerKMeans(n_states, n_init=3, random_state=0)
    peer.fit(
        ChData(raw.get_data()[:, ms.find_gfp_peaks(raw)], raw.info), verbose="error"
    )
    model = ms.FixedMaps(peer.cluster_centers_, raw.info)

    def ours():
        seg = model.segment(
            raw, penalty=5, half_window=0.012, min_duration=min_duration
        )
        seg.parameters()
        return seg.labels

    def theirs():
        seg = peer.predict(
            raw,
            factor=5,
            half_window_size=3,
            min_segment_length=round(min_duration * raw.info["sfreq"]),
            reject_edges=False,
            verbose="error",
        )
        seg.compute_parameters()
        return seg.labels

    (seconds, labels), (peer_seconds, peer_labels) = (
        best_time(ours, 7),
        best_time(theirs),
    )
    return {
        "states": n_states,
        "min_duration": min_duration,
        "ours (s)": seconds,
        "pycrostates (s)": peer_seconds,
        "ratio": peer_seconds / seconds,
        "same labels": np.mean(labels == peer_labels),
    }


def run(quick):
    raw = read_rest().crop(0, 20 if quick else None)
    rows = [compare(raw, k, shortest) for k in (4, 7) for shortest in (0, 0.024)]
    show("Penalised back-fitting and parameters of rest.edf", rows)
