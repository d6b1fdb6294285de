"""The simulations of Tait & Zhang (2022), against their planted truths.

Run with ``python -m validation.simulation``. All recordings are 60 s of 230 regions
at 256 Hz, with Wilson-Cowan dynamics, a signal-to-noise ratio of 1 and sign flips.
"""

import sys
from functools import partial

import mne
import numpy as np
import pandas as pd
from scipy.stats import wilcoxon

import mne_microstates as ms
from mne_microstates import sequence, simulation


def filtered(loader):
    return loader().filter(1, 30, picks="all")


def recover_maps(n_states, rng):
    seg = simulation.random_walk_sequence(n_states, rng=rng)
    maps = simulation.network_maps(n_states, rng=rng)
    sim = simulation.simulate(seg, maps, flip_signs=True, rng=rng)
    raw = filtered(sim.inst.copy)
    model = ms.ModKMeans(n_states, rng=rng).fit(raw)
    # Positive maps resemble each other anyway, so give that of unrelated ones too.
    unrelated = ms.FixedMaps(simulation.network_maps(n_states, rng=rng), raw.info)
    found = model.segment(raw)
    return {
        "n_states": n_states,
        "similarity": sim.map_similarity(model)["similarity"].mean(),
        "unrelated": sim.map_similarity(unrelated)["similarity"].mean(),
        "information": sequence.mutual_information(found, seg, normalize=True),
    }


def compare_hurst(n_subjects, rng):
    walks = [simulation.random_walk_sequence(rng=rng) for _ in range(n_subjects)]
    matrices = [sequence.transition_matrix(w, self_transitions=True) for w in walks]
    chains = [simulation.markov_sequence(transitions=m, rng=rng) for m in matrices]
    cohort = simulation.simulate_cohort(
        n_subjects,
        {"random walk": walks, "Markov": chains},
        maps=simulation.network_maps(rng=rng),
        flip_signs=True,
        rng=rng,
    )
    loaders = [partial(filtered, loader) for loader in cohort.loaders]
    model = ms.ModKMeans(4, samples=ms.Peaks(n_peaks=250), rng=rng).fit(loaders)
    table = sequence.measure_table(
        model.segment(loaders), cohort.metadata, measures="hurst"
    )
    return table.pivot(index="subject", columns="condition", values="hurst")


def main():
    mne.set_log_level("warning")
    rng = np.random.default_rng(0)
    maps = pd.DataFrame([recover_maps(k, rng) for k in (4, 10) for _ in range(5)])
    print(maps.groupby("n_states").agg(["mean", "min"]).round(3), flush=True)
    hurst = compare_hurst(20, rng)
    lower = hurst["Markov"] < hurst["random walk"]
    pvalue = wilcoxon(hurst["Markov"], hurst["random walk"]).pvalue
    print(hurst.agg(["mean", "std"]).round(3))
    print(f"Markov is lower in {lower.sum()} of 20 subjects; Wilcoxon p = {pvalue:.2g}")
    recovered = maps.groupby("n_states")["similarity"].mean().min() >= 0.88
    return int(not (recovered and lower.mean() > 0.5 and pvalue < 0.05))


if __name__ == "__main__":
    sys.exit(main())
