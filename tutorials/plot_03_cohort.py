"""
A cohort in two conditions
==========================

Find the maps that a group shares, check each recording against them, and compare two
conditions. This follows the third worked example of Tait & Zhang (2022).

The data are simulated: EEG of dipoles in a spherical head, so the truth is known. In
one condition the states follow a random walk, which has a long memory. In the other
they follow a Markov chain with the same transitions, which has none. Nothing else
differs.
"""

# %%
# Simulate the experiment
# -----------------------
# Each of ten subjects has maps of their own, scattered around the group's.

from functools import partial

import mne
import pandas as pd

import mne_microstates as ms

mne.set_log_level("warning")
n_subjects = 10
walks = [
    ms.simulation.random_walk_sequence(
        mean_duration=0.1, hurst=0.8, state_names=list("ABCD"), rng=subject
    )
    for subject in range(n_subjects)
]
chains = [
    ms.simulation.markov_sequence(
        transitions=ms.sequence.transition_matrix(walk, self_transitions=True),
        rng=100 + subject,
    )
    for subject, walk in enumerate(walks)
]
cohort = ms.simulation.simulate_cohort(
    n_subjects, {"random walk": walks, "Markov": chains}, snr=2, rng=0
)
cohort.metadata.head(4)

# %%
# A recording can be an MNE object, a path, or a function that loads it. With
# functions, preprocessing happens on demand and only one recording is in memory.


def load(index):
    return ms.preprocessing.preprocess(cohort[index].inst)


recordings = [partial(load, index) for index in range(len(cohort))]

# %%
# Find the group's maps
# ---------------------
# :class:`~mne_microstates.GroupMaps` clusters each recording, and then all their
# maps. Fit both conditions together, so that a state means the same in each.

group = ms.GroupMaps(ms.ModKMeans(n_states=4, rng=0)).fit(recordings)
group.match_template().plot()

# %%
# Any model can be a template, so the true maps can be one.

truth = ms.FixedMaps(cohort.maps, group.info_, state_names=list("ABCD"))
group.correlate(truth).round(2)

# %%
# Check the recordings
# --------------------
# Each recording's own maps are kept, in the group's order. A recording whose score
# passes the dashed line deserves a look for artefacts or bad electrodes.

group.plot_outliers()

# %%

group.get_individual(0).plot()

# %%
# Compare the conditions
# ----------------------
# The parameters go into one long table. The permutation test sees from its ``subject``
# column that the design is paired, and corrects over the states.

segs = group.segment(recordings)
table = ms.parameter_table(segs, cohort.metadata)
ms.viz.plot_parameters(table, ["coverage", "duration", "occurrence"], by="condition")
ms.stats.parameter_test(table, "condition", rng=0).pvalue.round(3)

# %%
# The estimated durations differ, although the true means were made equal. The random
# walk has more segments that are too brief to hold a GFP peak, and back-fitting merges
# those into their neighbours. A difference in duration can thus be one of distribution.

for name, sequences in {"random walk": walks, "Markov": chains}.items():
    durations = pd.concat([seg.segments()["duration"] for seg in sequences])
    brief = (durations < 0.02).mean()
    print(f"{name}: true mean {durations.mean():.3f} s, {brief:.0%} under 20 ms")

# %%
# The conditions were made to differ in their memory, which the Hurst exponent
# measures.

names = ["hurst", "complexity"]
measures = ms.sequence.measure_table(segs, cohort.metadata, measures=names)
test = ms.stats.parameter_test(measures, "condition", parameters=names, rng=0)
test.plot()
test.pvalue.round(3)

# %%
# More recordings
# ---------------
# ``GroupMaps(..., n_jobs=8)`` works on eight recordings at once. The same code runs
# on a Dask cluster, with the same result::
#
#     with distributed.Client(address), joblib.parallel_config(backend="dask"):
#         group.fit(recordings)
#         segs = group.segment(recordings)
