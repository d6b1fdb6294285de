"""Large data: a long recording on disk, and thousands of sources."""

import tempfile
from pathlib import Path

import mne
import numpy as np
from scipy.signal import butter, sosfilt

import mne_microstates as ms

from ._measure import in_new_process, show, watch


def signal(n_channels, n_times):
    """Return four rhythmic patterns in noise, with about 20 GFP peaks a second."""
    rng = np.random.default_rng(0)
    band = butter(2, [2, 20], "band", fs=250, output="sos")
    courses = sosfilt(band, rng.standard_normal((24, n_times)))
    patterns = rng.standard_normal((n_channels, 24)) * np.repeat([1, 0.3], [4, 20])
    return 1e-5 * patterns @ courses


def write_raw(path, n_channels, minutes):
    """Repeat one minute of signal on disk, without holding the whole."""
    info = mne.create_info(n_channels, 250.0, "eeg")
    minute = path.with_name("minute_raw.fif")
    mne.io.RawArray(signal(n_channels, 15_000), info).save(minute, overwrite=True)
    raw = mne.concatenate_raws([mne.io.read_raw(minute) for _ in range(minutes)])
    raw.set_annotations(None).save(path, overwrite=True)


def measure(source):
    if isinstance(source, Path):
        inst = mne.io.read_raw(source)
        shape = inst.info["nchan"], inst.n_times
    else:
        shape = source
        vertices = [np.arange(shape[0] // 2)] * 2
        inst = mne.SourceEstimate(signal(*shape), vertices, 0, 0.004)
    small = inst.copy() if isinstance(source, Path) else None
    if small is None:
        small = mne.SourceEstimate(inst.data[:, :500], inst.vertices, 0, 0.004)
    ms.ModKMeans(4, rng=0).fit(small.crop(0, 1.9)).segment(small)
    model = ms.ModKMeans(4, rng=0)
    seconds, before, peak, _ = watch(lambda: model.fit(inst).segment(inst).parameters())
    size, kept = 8e-6 * np.prod(shape), 4e-6 * len(model.fit_samples_) * shape[0]
    return {
        "channels x samples": f"{shape[0]} x {shape[1]:,}",
        "seconds": seconds,
        "float64 MB": round(size),
        "extra MB": round(peak - before),
        "of it peaks": round(kept),
        "beyond peaks / size": (peak - before - kept) / size,
    }


def run(quick):
    shrink = 6 if quick else 1
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long_raw.fif"
        for minutes in (6 // shrink, 60 // shrink):
            write_raw(path, 256, minutes)
            rows.append(
                {"data": f"{minutes} min on disk"} | in_new_process(measure, path)
            )
    rows.append({"data": "sources"} | in_new_process(measure, (8196, 30_000 // shrink)))
    show("Fit, segment and tabulate, 4 states", rows)
