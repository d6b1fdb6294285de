"""
The embedded HMM and its spectra
================================

A time-delay embedded hidden Markov model finds states that differ in power, frequency
or phase coupling. The first part uses EEG simulated through a spherical head model,
where the answer is known. The second uses real resting EEG from PhysioNet's "EEG During
Mental Arithmetic Tasks" (Zyma et al. 2019).
"""

# sphinx_gallery_multi_image = "single"

# %%
# Simulated rhythms
# -----------------
# Three generators take turns, at 6, 11 and 20 Hz. The model takes the signals as they
# are: by default it looks at 60 ms around each sample.

import matplotlib.pyplot as plt
import mne

import mne_microstates as ms

mne.set_log_level("warning")

truth = ms.simulation.markov_sequence(
    3, duration=90, sfreq=128, mean_duration=0.4, min_duration=0.15, rng=0
)
rhythms = ms.simulation.GatedOscillation(frequency=[6, 11, 20])
simulation = ms.simulation.simulate_eeg(truth, dynamics=rhythms, rng=0)
raw = simulation.inst

model = ms.TDEHMM(n_states=3, rng=0).fit(raw)
model.match_template(simulation.model)  # number the states as they were planted
seg = model.segment(raw)

fig, axes = plt.subplots(2, 1, figsize=(8, 4), sharex=True, layout="constrained")
seg.plot(tmin=10, tmax=16, axes=axes[0], show=False)
truth.plot(tmin=10, tmax=16, axes=axes[1], show=False)
axes[0].set(title="Found", xlabel="")
axes[1].set_title("Planted")

# %%
# The spectra of each state come from the data, weighted by the state's probability.
# Each shows one of the planted rhythms, in power and in coherence.

ms.spectra.state_spectra(raw, seg, fmax=30).plot()

# %%
# Real resting EEG
# ----------------
# One model is fitted to the first minute of four people. These recordings lack
# different directions, as data cleaned by ICA do, and states would learn to tell the
# people apart by that. The model sees this, and gives every recording the same
# covariance.

raws = [raw.crop(0, 60).resample(128) for raw in ms.datasets.eegmat([0, 1, 2, 3])]
model = ms.TDEHMM(n_states=4, n_init=2, rng=0).fit(raws)
model.standardize_

# %%
# Always check that each person visits every state.

model.coverage_.round(2)

# %%
# The result is the same kind of segmentation as microstates give.

segs = model.segment(raws)
segs[0].parameters()[["coverage", "duration", "occurrence", "interval"]].round(3)

# %%
# Spectra and frequency modes
# ---------------------------
# Factorising the coherence spectra gives frequency bands that come from the data.

spectra = ms.spectra.state_spectra(raws, segs, fmax=30)
spectra.plot()
modes = ms.spectra.frequency_modes(spectra, 3)
modes.plot()

# %%
# These are the states' power maps in the mode nearest to 10 Hz.

alpha = (modes.peak_freqs.drop("wideband") - 10).abs().idxmin()
modes.plot_power(alpha)

# %%
# Do the states come back?
# ------------------------
# Inference finds a local optimum. Fit again from another seed, and interpret only the
# states whose time courses agree.

again = ms.TDEHMM(n_states=4, n_init=2, rng=1).fit(raws)
ms.hmm.agreement(raws, [model, again]).round(2)
