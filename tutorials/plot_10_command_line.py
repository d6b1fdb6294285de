"""
A study from the command line, and on Dask
==========================================

One command takes a folder of recordings to a report, tidy tables, a model and labels.
The data are real: five subjects of PhysioNet's eegmat (Zyma et al., 2019), at rest and
during mental arithmetic.
"""

# sphinx_gallery_multi_image = "single"

# %%
# The study
# ---------
# We save a minute of each recording to a folder, with a table that says whose each file
# is. Your own folder can hold EDF, BrainVision, EEGLAB or FIF files as they come.

import subprocess
import sys
import tempfile
from pathlib import Path

import joblib
import mne
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import mne_microstates as ms

mne.set_log_level("warning")
scratch = tempfile.TemporaryDirectory()
root = Path(scratch.name)
(root / "study").mkdir()
rows = []
for subject in range(2, 7):
    for condition in ("rest", "task"):
        raw = ms.datasets.eegmat(subject, condition, fmin=None, fmax=None).crop(0, 59)
        name = f"s{subject}_{condition}_raw.fif"
        raw.save(root / "study" / name)
        rows.append({"file": name, "subject": subject, "condition": condition})
pd.DataFrame(rows).to_csv(root / "design.csv", index=False)

# %%
# The command
# -----------
# In a shell this is ``mne-microstates run study --out results --table design.csv
# --band 2 20``.


def command(arguments):
    call = [sys.executable, "-m", "mne_microstates", *arguments.split()]
    done = subprocess.run(
        call, cwd=root, capture_output=True, encoding="utf-8", check=True
    )
    print(done.stdout)


command("run study --out results --table design.csv --band 2 20")
print(sorted(path.name for path in (root / "results").iterdir()))

# %%
# ``report.html`` is for reading, and the other files for going on in Python or R. Five
# subjects are too few for a paired test to reach 0.05, and the report says so.

model = ms.read_model(root / "results" / "model.h5")
fig = model.plot()
table = pd.read_csv(root / "results" / "parameters.csv")
fig = ms.viz.plot_parameters(table, by="condition")

# %%
# On a cluster
# ------------
# ``--scheduler ADDRESS`` sends each recording's work to Dask. In Python, joblib's
# configuration does the same for any cohort function. This cluster is two threads of
# the present process; a real one needs the package and the files on every worker.

paths = sorted((root / "study").iterdir())
estimator = ms.GroupMaps(ms.ModKMeans(4, rng=0))
local = estimator.fit(paths).maps_
cluster = LocalCluster(
    n_workers=2,
    threads_per_worker=1,
    processes=False,
    protocol="tcp://",
    host="127.0.0.1",
    dashboard_address="127.0.0.1:0",
)
with cluster, Client(cluster), joblib.parallel_config(backend="dask", n_jobs=-1):
    remote = estimator.fit(paths).maps_
print("The same maps as a local run:", np.array_equal(local, remote))
scratch.cleanup()
