"""Draw the picture of the README: ``python doc/picture.py``."""

from pathlib import Path

import matplotlib.pyplot as plt

import mne_microstates as ms

raw = ms.datasets.eegmat(4, "rest", fmin=2, fmax=20)
model = ms.ModKMeans(4, rng=0).fit(raw).match_template()
figure, axes = plt.subplot_mosaic("ABCD;SSSS", figsize=(9, 4), layout="constrained")
model.plot(axes=[axes[name] for name in "ABCD"], show=False)
model.segment(raw).plot(tmin=20, tmax=23, axes=axes["S"], show=False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110, bbox_inches="tight")
