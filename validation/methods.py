"""How often each criterion finds a planted number of states."""

import mne
import numpy as np
import pandas as pd

import mne_microstates as ms

N_RECORDINGS = 5


def sequence(n_states, rng):
    return ms.simulation.random_walk_sequence(
        n_states, duration=30, mean_duration=0.09, min_duration=0.03, rng=rng
    )


def random_maps(n_states, rng):
    maps = rng.standard_normal((n_states, 32))
    return ms.simulation.simulate(
        sequence(n_states, rng),
        maps - maps.mean(axis=1, keepdims=True),
        mne.create_info(32, 256.0, "eeg"),
        dynamics=ms.simulation.GatedOscillation(),
        snr=2.0,
        rng=rng,
    )


def canonical_maps(n_states, rng):
    return ms.simulation.simulate_eeg(sequence(n_states, rng), snr=2.0, rng=rng)


def hits(simulate, true, lower_ends):
    rows = []
    for seed in range(N_RECORDINGS):
        raw = simulate(true, np.random.default_rng(seed)).inst.filter(1, 30)
        for lowest in lower_ends:
            estimator = ms.ModKMeans(n_init=3, rng=seed)
            selection = ms.select_n_states(
                estimator, raw, range(lowest, 12), criterion="meta"
            )
            rows.append(selection.choices)
    return (pd.DataFrame(rows) == true).sum().astype(str) + f"/{len(rows)}"


def main():
    mne.set_log_level("error")
    columns = {
        f"random, {k}": hits(random_maps, k, sorted({2, k - 1, k})) for k in (3, 5, 8)
    }
    columns |= {f"canonical, {k}": hits(canonical_maps, k, [2]) for k in (4, 7)}
    print(pd.DataFrame(columns).to_string())


if __name__ == "__main__":
    main()
