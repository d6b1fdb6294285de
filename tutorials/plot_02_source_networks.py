"""
Source microstates and their networks
=====================================

Find a group's microstates in source space, and ask whether each has a functional
network of its own, as in the second example of Tait & Zhang (2022).

The data are **simulated**: EEG from patches of the fsaverage cortex in a spherical
head, reconstructed with MNE's eLORETA. The surfaces come with nilearn, so nothing is
downloaded.
"""

# %%
# A head and an inverse operator
# ------------------------------
# With your own data, you have these already.

import tempfile
from functools import partial
from pathlib import Path

import mne
import numpy as np
from nilearn.datasets import load_fsaverage
from scipy.signal import hilbert
from sklearn.cluster import KMeans

import mne_microstates as ms

mne.set_log_level("warning")

with tempfile.TemporaryDirectory() as subjects_dir:
    folder = Path(subjects_dir, "fsaverage", "surf")
    folder.mkdir(parents=True)
    meshes = load_fsaverage("fsaverage5")
    for name, key in [("white", "white_matter"), ("sphere", "sphere")]:
        for hemi, side in [("lh", "left"), ("rh", "right")]:
            mesh = meshes[key].parts[side]
            mne.write_surface(folder / f"{hemi}.{name}", mesh.coordinates, mesh.faces)
    src = mne.setup_source_space("fsaverage", "ico3", "white", subjects_dir, False)

montage = mne.channels.make_standard_montage("biosemi64")
info = mne.create_info(montage.ch_names, 128.0, "eeg").set_montage(montage)
info = mne.EvokedArray(np.zeros((64, 1)), info).set_eeg_reference(projection=True).info
sphere = mne.make_sphere_model((0.0, 0.01, 0.05), 0.1)
forward = mne.make_forward_solution(info, "fsaverage", src, sphere)
inverse = mne.minimum_norm.make_inverse_operator(
    info, forward, mne.make_ad_hoc_cov(info), fixed=True
)
forward = mne.convert_forward_solution(forward, force_fixed=True)
src, positions = inverse["src"], forward["source_rr"]

# %%
# Simulate four subjects
# ----------------------
# Each of four states switches on an alpha rhythm in two patches, one of which lags
# the other by an eighth of a cycle. All patches are equally strong on the scalp.

centres = 1e-3 * np.array(
    [  # x (right), y (front), z (up), in mm
        [[-30, 75, 65], [30, 75, 65]],
        [[-25, -60, 45], [25, -60, 45]],
        [[-60, 20, 35], [-40, 20, 100]],
        [[60, 20, 35], [40, 20, 100]],
    ]
)
outwards = np.sum(forward["source_nn"] * (positions - sphere["r0"]), axis=1)
distances = np.linalg.norm(positions - centres[:, :, np.newaxis], axis=-1)
patches = np.exp(-((distances / 0.015) ** 2)) * np.sign(outwards)
patches /= (patches @ forward["sol"]["data"].T).std(axis=-1, keepdims=True)


def source_estimate(subject):
    rng = np.random.default_rng(subject)
    truth = ms.simulation.markov_sequence(
        4, duration=60, sfreq=128, mean_duration=0.15, min_duration=0.06, rng=rng
    )
    rhythms = hilbert(ms.simulation.GatedOscillation().simulate(truth, rng=rng))
    data = 0
    for patch, lag in enumerate([0, np.pi / 4]):
        courses = np.real(rhythms * np.exp(-1j * lag))
        data += ms.simulation.simulate(
            truth, patches[:, patch], info, forward=forward, dynamics=courses, rng=rng
        ).inst.get_data()
    raw = mne.io.RawArray(data, info).filter(1, 30)
    return mne.minimum_norm.apply_inverse_raw(raw, inverse, 1 / 9, "eLORETA")


recordings = [partial(source_estimate, subject) for subject in range(4)]

# %%
# The group's maps
# ----------------
# Source estimates go in as they are. Their absolute values are clustered, so the
# arbitrary sign of each source does not matter. Functions that return a recording
# keep only one in memory at a time.

group = ms.GroupMaps(ms.ModKMeans(4, n_init=5, rng=0), method="pooled", n_peaks=400)
group.fit(recordings)
group.plot(src=src)

# %%
# Segment the sources, and reduce them to parcels
# -----------------------------------------------
# Networks need far fewer nodes than there are sources. With an atlas you would call
# :func:`mne.read_labels_from_annot`; here, 16 parcels a hemisphere are cut by
# position and numbered from front to back.

labels = []
for hemi, part in zip(["lh", "rh"], src, strict=True):
    kmeans = KMeans(16, random_state=0).fit(part["rr"][part["vertno"]])
    for number, index in enumerate(np.argsort(-kmeans.cluster_centers_[:, 1]), 1):
        vertices = part["vertno"][kmeans.labels_ == index]
        labels.append(mne.Label(vertices, hemi=hemi, name=f"{hemi} {number}"))

segs, parcels = [], []
for load in recordings:
    stc = load()
    segs.append(group.segment(stc))
    parcels.append(ms.preprocessing.parcellate(stc, labels, src, mode="pca_flip"))

# %%
# The network of each state
# -------------------------
# The parcels are filtered and Hilbert-transformed as they are, continuous. Only then
# are each state's samples gathered into windows. The weighted phase lag index ignores
# the zero-lag coupling that leakage causes.

networks = ms.connectivity.state_connectivity(parcels, segs, fmin=8, fmax=13, window=3)
networks.plot()
networks

# %%
# ``networks["1"]`` is a container of mne-connectivity. The departure from the static
# network shows what is particular to a state. Leakage spreads the one true edge of
# each state over the neighbouring parcels.

names = networks.names
angles = mne.viz.circular_layout(
    names, names[:16] + names[:15:-1], group_boundaries=[0, 16]
)
networks.plot_circle(deviation=True, node_angles=angles)

# %%
# Do the networks differ?
# -----------------------
# A classifier learns the states from three subjects' windows and is tried on the
# fourth's.

result = ms.connectivity.network_test(networks, rng=0)
result.plot()
result

# %%
# The states were defined by the same signals whose phases are compared, and phases are
# measured best where a state makes the signal strong. The test shows that the
# networks differ; it does not show that they add anything to the maps.
