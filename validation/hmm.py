"""Both HMMs on real, rank-deficient EEG: no state should vanish or take over."""

import warnings

import mne
import numpy as np

import mne_microstates as ms
from benchmarks._measure import data_dir, read_rest, show


def main():
    mne.set_log_level("error")
    cohort = ms.datasets.eegmat(range(12), path=data_dir() / "eegmat")
    rows = []
    for name, inst, model in (
        ("rest.edf", read_rest(), ms.EnvelopeHMM(rng=0)),
        ("rest.edf", read_rest(), ms.TDEHMM(rng=0)),
        ("eegmat", cohort, ms.EnvelopeHMM(rng=0)),
        ("eegmat", cohort, ms.TDEHMM(rng=0)),
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.fit(inst)
        rows.append(
            {
                "data": name,
                "model": type(model).__name__,
                "standardize": model.standardize_,
                "finite": np.isfinite(model.covariances_).all(),
                "rarest state": model.coverage_.mean().min(),
                "most of one recording": model.coverage_.max(axis=None),
                "greatest rise of F": np.diff(model.free_energy_history_).max(),
                "warnings": len(caught),
            }
        )
    show("Default settings", rows)


if __name__ == "__main__":
    main()
