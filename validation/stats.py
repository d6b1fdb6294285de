"""False-positive rate and power of every test in ``stats``, on simulated studies.

Each case is a function of a generator and an effect size that returns a result. With
an effect, it is planted from 0.15 to 0.25 s, or in the first state.
"""

import argparse
from functools import partial

import mne
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.stats import binom

from mne_microstates import Segmentation, stats

SFREQ, N_CHANNELS, N_STATES = 100.0, 16, 4
TIMES = np.arange(-20, 41) / SFREQ
WINDOW = 0.15, 0.25
PLANTED = np.abs(TIMES - np.mean(WINDOW)) < np.ptp(WINDOW) / 2 + 1e-6
INFO = mne.create_info(N_CHANNELS, SFREQ, "eeg")
# With the observed arrangement there are 200, so a p-value can be exactly 0.05.
OPTIONS = {"n_permutations": 199}


def noise(rng, n, correlated=True):
    """Draw noise that is smooth in time and, like EEG, between channels."""
    data = gaussian_filter1d(rng.standard_normal((n, N_CHANNELS, TIMES.size)), 1.5)
    data = gaussian_filter1d(data, 1.5, axis=1) if correlated else data
    return data / data.std()


def as_epochs(data):
    return mne.EpochsArray(1e-6 * data, INFO, tmin=TIMES[0], verbose="error")


def orthogonal_maps(rng):
    """Return two average-referenced maps at right angles, with an RMS of 1."""
    maps = rng.standard_normal((N_CHANNELS, 2))
    return np.linalg.qr(maps - maps.mean(axis=0))[0].T[..., None] * N_CHANNELS**0.5


def evoked_case(test, paired, rng, effect, gain=1.0, **options):
    """Two conditions share a response; the effect turns it, or scales it for GFP."""
    shared, other = orthogonal_maps(rng)
    n_a, n_b = (14, 14) if paired else (30, 18)
    subjects = rng.standard_normal((n_a, N_CHANNELS, 1)) * 0.5 * paired
    turned = (shared + other) / np.sqrt(2) if test is stats.tanova else 1.8 * shared
    a = gain * (shared + effect * PLANTED * (turned - shared) + subjects)
    b = shared + subjects[:n_b]
    a, b = (as_epochs(x + noise(rng, len(x))) for x in (a, b))
    return test(a, b, paired=paired, rng=rng, **OPTIONS, **options)


def consistency_case(null, correlated, rng, effect):
    data = noise(rng, 20, correlated) + 0.5 * effect * PLANTED * orthogonal_maps(rng)[0]
    return stats.consistency_test(as_epochs(data), null=null, rng=rng, **OPTIONS)


def trials(rng, n, shares, effect, renewal=0.25):
    """Draw stationary labels, by default of 50 ms; the effect favours state 0."""
    draws = rng.choice(N_STATES, (n, TIMES.size), p=shares)
    renewed = rng.random(draws.shape) < renewal
    last = np.maximum.accumulate(renewed * np.arange(TIMES.size), axis=1)
    labels = np.take_along_axis(draws, last, axis=1)
    labels[np.ix_(rng.random(n) < 0.4 * effect, PLANTED)] = 0
    return Segmentation(labels, SFREQ, state_names=list("ABCD"), tmin=TIMES[0])


def subject_shares(rng, n):
    return rng.dirichlet([8, 10, 12, 10], n)


def probability_case(n_subjects, paired, rng, effect, **options):
    """Compare a rare condition with a frequent one, as in an oddball task."""
    shares = subject_shares(rng, n_subjects)
    others = shares if paired or n_subjects == 1 else subject_shares(rng, n_subjects)
    n_trials = 60 if n_subjects == 1 else 15
    a = [trials(rng, n_trials, p, effect) for p in shares]
    b = [trials(rng, 4 * n_trials, p, 0) for p in others]
    return stats.probability_test(a, b, paired=paired, rng=rng, **OPTIONS, **options)


def response_case(n_subjects, rng, effect, **options):
    n_trials = 80 if n_subjects == 1 else 15
    shares = subject_shares(rng, n_subjects)
    segs = [trials(rng, n_trials, p, effect, **options) for p in shares]
    return stats.response_test(segs, rng=rng, **OPTIONS)


def maps_case(paired, rng, effect):
    """Draw individual maps of random sign."""
    n_a, n_b = (12, 12) if paired else (14, 10)
    shape = (N_STATES, N_CHANNELS)
    own = rng.standard_normal(shape) + 0.4 * paired * rng.standard_normal((n_a, *shape))
    a, b = (own[:n] + 0.4 * rng.standard_normal((n, *shape)) for n in (n_a, n_b))
    a[:, 0] += 0.5 * effect * rng.standard_normal(N_CHANNELS)
    a, b = (x * rng.choice([-1, 1], (len(x), N_STATES, 1)) for x in (a, b))
    return stats.tanova_maps(a, b, paired=paired, rng=rng, **OPTIONS)


def parameter_case(n_levels, paired, rng, effect):
    """Draw skewed durations, of which some are missing."""
    values = rng.standard_normal((n_levels, 14, N_STATES))
    values += paired * rng.standard_normal((14, N_STATES))
    values[0, :, 0] += 2.0 * effect
    level, subject, state = np.indices(values.shape).reshape(3, -1)
    table = {
        "condition": level,
        "subject": subject if paired else subject + 14 * level,
        "state": state,
        "duration": np.exp(0.3 * values.ravel()),
    }
    table["duration"][rng.random(level.size) < 0.02] = np.nan
    return stats.parameter_test(pd.DataFrame(table), rng=rng, **OPTIONS)


CASES = {
    "tanova, unpaired": partial(evoked_case, stats.tanova, False),
    "tanova, paired": partial(evoked_case, stats.tanova, True),
    "gfp_test, unpaired": partial(evoked_case, stats.gfp_test, False),
    "gfp_test, paired": partial(evoked_case, stats.gfp_test, True),
    "consistency_test, signs": partial(consistency_case, "signs", True),
    "consistency_test, channels": partial(consistency_case, "channels", False),
    "probability_test, epochs": partial(probability_case, 1, False),
    "probability_test, epochs within subjects": partial(
        probability_case, 8, True, exchange="epochs"
    ),
    "probability_test, paired": partial(probability_case, 12, True),
    "probability_test, unpaired": partial(probability_case, 12, False),
    "response_test, epochs": partial(response_case, 1),
    "response_test, recordings": partial(response_case, 12),
    "tanova_maps, unpaired": partial(maps_case, False),
    "tanova_maps, paired": partial(maps_case, True),
    "parameter_test, unpaired": partial(parameter_case, 2, False),
    "parameter_test, paired": partial(parameter_case, 2, True),
    "parameter_test, 3 groups": partial(parameter_case, 3, False),
    "parameter_test, 3 conditions": partial(parameter_case, 3, True),
}
# Data that strain a test's assumptions, although the effect it seeks is absent.
STRAINED = {
    "tanova, twice the strength": partial(evoked_case, stats.tanova, False, gain=2),
    "the same, weighted=False": partial(
        evoked_case, stats.tanova, False, gain=2, weighted=False
    ),
    "consistency_test, channels, correlated noise": partial(
        consistency_case, "channels", True
    ),
    "response_test, states of 220 ms": partial(response_case, 1, renewal=0.06),
}


def rejections(result):
    """Tell what rejects: the corrected test, one time or state, and any residual."""
    if isinstance(result, stats.ProbabilityTest):
        residual = np.nanmin(result.residual_pvalues) <= 0.05
        return bool(result.significant()), result.pvalue[-10] <= 0.05, residual
    if isinstance(result, stats.ClusterTest):
        return bool(result.significant()), result.pvalue[-10] <= 0.05
    return np.min(result.pvalue) <= 0.05, np.ravel(result.pvalue_uncorrected)[0] <= 0.05


def detection(result):
    """Return whether the effect is found in its place, and the cluster's limits."""
    if not isinstance(result, stats.ClusterTest):
        return np.ravel(result.pvalue)[0] <= 0.05, np.nan, np.nan
    if not result.significant():
        return False, np.nan, np.nan
    best = result.to_data_frame().iloc[result.cluster_masses.argmax()]
    return PLANTED[np.abs(TIMES - best["peak"]).argmin()], best["tmin"], best["tmax"]


def null_rates(case, n, rng):
    return np.mean([rejections(case(rng, 0)) for _ in range(n)], axis=0)


def power(case, n, rng):
    found = pd.DataFrame([detection(case(rng, 1)) for _ in range(n)], dtype=float)
    return found[0].mean(), *(found[i].dropna().median() for i in (1, 2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=500, help="data sets under the null")
    parser.add_argument("--only", default="", help="run the cases that hold this text")
    args = parser.parse_args()
    n = args.n
    # Each rate is one of many, so the limits hold for all of them together.
    low, high = np.array(binom.interval(1 - 0.05 / (2 * len(CASES)), n, 0.05)) / n
    print(f"{n} data sets; a rate of 0.05 lies from {low:.3f} to {high:.3f}")
    print(f"{'':45} corrected    single residuals  power cluster (s)")
    failed = []
    for seed, (name, case) in enumerate((CASES | STRAINED).items()):
        if args.only not in name:
            continue
        rng = np.random.default_rng(seed)
        rates = null_rates(case, n, rng)
        line = f"{name:45}" + "".join(f"{rate:10.3f}" for rate in rates).ljust(30)
        if name in CASES:
            found, start, stop = power(case, n // 10, rng)
            line += f" {found:6.2f}"
            line += "" if np.isnan(start) else f" {start:.2f} to {stop:.2f}"
            if rates.min() < low or rates.max() > high or found < 0.8:
                failed.append(name)
        print(line, flush=True)
    if failed:
        raise SystemExit(f"Outside the limits: {failed}")


if __name__ == "__main__":
    main()
