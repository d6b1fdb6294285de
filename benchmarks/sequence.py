"""Every sequence measure on 5 and on 50 minutes: ten times as long is linear."""

from functools import partial

import numpy as np

from mne_microstates import sequence, simulation

from ._measure import best_time, show, watch

PERMUTED = dict(n_permutations=500, rng=0)
OF_LABELS = {
    "transition_matrix": sequence.transition_matrix,
    "expected_transition_matrix": sequence.expected_transition_matrix,
    "markov_test, order 0": partial(sequence.markov_test, order=0, **PERMUTED),
    "markov_test, order 1": partial(sequence.markov_test, order=1, **PERMUTED),
    "markov_test, order 2": partial(sequence.markov_test, order=2, **PERMUTED),
    "symmetry_test": partial(sequence.symmetry_test, **PERMUTED),
    "stationarity_test": partial(sequence.stationarity_test, **PERMUTED),
    "syntax_test": partial(sequence.syntax_test, **PERMUTED),
    "entropy": sequence.entropy,
    "entropy_rate": sequence.entropy_rate,
    "excess_entropy": sequence.excess_entropy,
    "autoinformation": sequence.autoinformation,
    "autoinformation, partial": partial(
        sequence.autoinformation, max_lag=0.04, partial=True
    ),
    "markov_band": partial(sequence.markov_band, n_surrogates=39, rng=0),
    "hurst": sequence.hurst,
    "complexity": sequence.complexity,
    "complexity, of samples": partial(sequence.complexity, self_transitions=True),
    "mutual_information": lambda seg: sequence.mutual_information(seg, seg),
    "dwell_times": sequence.dwell_times,
    "interval_times": sequence.interval_times,
    "onset_spectrum": sequence.onset_spectrum,
    "gfp_peak_rate": sequence.gfp_peak_rate,
    "measure_table": sequence.measure_table,
}
OF_SIGNALS = {
    "topographic_change": sequence.topographic_change,
    "iaaft_surrogate, 3 iterations": partial(
        sequence.iaaft_surrogate, max_iter=3, rng=0
    ),
}


def recording(minutes):
    """Return 32-channel EEG at 250 Hz, and its segmentation into four states."""
    truth = simulation.random_walk_sequence(
        duration=60 * minutes, sfreq=250.0, mean_duration=0.09, min_duration=0.03, rng=0
    )
    sim = simulation.simulate_eeg(truth, rng=0)
    raw = sim.inst.filter(1, 30)
    return raw, sim.model.segment(raw)


def run(quick):
    lengths = (0.5, 5) if quick else (5, 50)
    raws, segs = zip(*map(recording, lengths), strict=True)
    rows = []
    for measures, inputs, repeats in ((OF_LABELS, segs, 3), (OF_SIGNALS, raws, 1)):
        for name, measure in measures.items():
            measure(inputs[0])  # compiles
            short, long = (best_time(partial(measure, x), repeats)[0] for x in inputs)
            _, before, peak, _ = watch(partial(measure, inputs[1]))
            rows.append(
                {
                    "measure": name,
                    f"{lengths[0]} min (ms)": round(1000 * short, 1),
                    f"{lengths[1]} min (ms)": round(1000 * long, 1),
                    "ratio": round(long / short, 1),
                    "exponent": round(np.log10(long / short), 2),
                    "extra MB": round(peak - before),
                }
            )
    show("Sequence measures: 4 states at 250 Hz, 500 permutations", rows)
