"""Putting samples that were read into MNE's containers."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

Event = tuple[float, float, str]


def make_raw(
    data: np.ndarray, info: mne.Info, tmin: float = 0.0, events: Sequence[Event] = ()
) -> mne.io.RawArray:
    """Return continuous data; events are (seconds after ``tmin``, duration, name)."""
    first_samp = max(round(tmin * info["sfreq"]), 0)
    raw = mne.io.RawArray(data, info, first_samp, verbose="error")
    if events:
        annotations = mne.Annotations(*zip(*events, strict=True))
        raw.set_annotations(annotations, emit_warning=False, verbose="error")
    return raw


def make_epochs(
    data: np.ndarray,
    info: mne.Info,
    tmin: float,
    conditions: Sequence[str] | None = None,
    starts: np.ndarray | None = None,
) -> mne.EpochsArray:
    """Return trials that start at the given samples, or else lie end to end.

    MNE's default events would make them overlap, so that they could not hold labels.
    """
    n_trials, _, n_times = data.shape
    if starts is None or not (np.diff(starts) > 0).all() or not starts[0] >= 0:
        starts = np.arange(n_trials) * n_times
    conditions = ["1"] * n_trials if conditions is None else conditions
    names = list(dict.fromkeys(conditions))
    event_id = {name: code for code, name in enumerate(names, 1)}
    if all(n.isdecimal() and str(int(n)) == n and int(n) < 2**31 for n in names):
        event_id = {name: int(name) for name in names}
    samples = starts - round(tmin * info["sfreq"])
    codes = [event_id[name] for name in conditions]
    events = np.column_stack([samples, np.zeros(n_trials), codes]).astype(np.int64)
    return mne.EpochsArray(data, info, events, tmin, event_id, verbose="error")


def make_evoked(
    data: np.ndarray, info: mne.Info, tmin: float, comment: str, nave: float
) -> mne.EvokedArray:
    """Return an average."""
    evoked = mne.EvokedArray(
        data, info, tmin, comment, max(round(nave), 1), verbose="error"
    )
    if abs(evoked.times[0] - tmin) > 1e-3 / info["sfreq"]:  # rounded to a sample
        evoked.shift_time(tmin, relative=False)
    return evoked


def make_single_trial(
    data: np.ndarray, info: mne.Info, tmin: float, events: Sequence[Event] = ()
) -> Any:
    """Return Raw, or one epoch if the trial starts before an event at time 0."""
    if round(tmin * info["sfreq"]) >= 0:
        return make_raw(data, info, tmin, events)
    epochs = make_epochs(data[np.newaxis], info, tmin)
    if events:
        epochs.set_annotations(mne.Annotations(*zip(*events, strict=True)))
    return epochs


def make_sources(
    data: np.ndarray, vertices: np.ndarray, tmin: float, sfreq: float
) -> Any:
    """Return an estimate of (n_sources, n_times) or (n_sources, 3, n_times).

    It is a volume estimate even on a cortex, because other programs' vertex numbers
    are not FreeSurfer's: MNE would draw and morph them wrongly as a surface.
    """
    kind = mne.VolVectorSourceEstimate if data.ndim == 3 else mne.VolSourceEstimate
    return kind(data, [vertices], tmin, 1 / sfreq)


def make_source_space(positions: np.ndarray, vertices: np.ndarray) -> mne.SourceSpaces:
    """Return a discrete source space in which ``vertices`` are the rows in use."""
    normals = np.tile([0.0, 0.0, 1.0], (len(positions), 1))
    src = mne.setup_volume_source_space(
        pos={"rr": positions, "nn": normals}, verbose="error"
    )
    in_use = np.isin(np.arange(len(positions)), vertices).astype(int)
    src[0].update(inuse=in_use, vertno=vertices.copy(), nuse=len(vertices))
    return src
