"""What a user waits for: import, compilation and a whole script, in new processes."""

import os
import subprocess
import sys
import tempfile

from ._measure import best_time, data_dir, show

READ = """
import sys, mne
mne.set_log_level("error")
raw = mne.io.read_raw_edf(sys.argv[1], preload=True).filter(1, 30)
raw.set_eeg_reference("average")
"""
OURS = """
import mne_microstates as ms
print(ms.ModKMeans(4, n_init=100, rng=0).fit(raw).segment(raw).parameters())
"""
PEER = """
from pycrostates.cluster import ModKMeans
from pycrostates.preprocessing import extract_gfp_peaks
model = ModKMeans(4, n_init=100, random_state=0)
model.fit(extract_gfp_peaks(raw), n_jobs={})
print(model.predict(raw).compute_parameters())
"""


def run(quick):
    path = data_dir() / "rest" / "rest.edf"
    with tempfile.TemporaryDirectory() as cache:

        def seconds(code, repeats=1 if quick else 3):
            call = [sys.executable, "-c", code, path]
            options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "check": True}
            return best_time(
                lambda: subprocess.run(call, capture_output=True, **options), repeats
            )[0]

        rows = [
            {
                "step": "first script ever (compiles)",
                "ours (s)": seconds(READ + OURS, 1),
            },
            {
                "step": "read, filter, fit, segment, tabulate",
                "ours (s)": seconds(READ + OURS),
                "pycrostates (s)": min(seconds(READ + PEER.format(n)) for n in (1, 2)),
            },
            {
                "step": "import the estimator",
                "ours (s)": seconds("from mne_microstates import ModKMeans"),
                "pycrostates (s)": seconds("from pycrostates.cluster import ModKMeans"),
            },
        ]
    show("Whole scripts on rest.edf, 4 states and 100 restarts", rows)
