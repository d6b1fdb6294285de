"""Source estimates reduced to one time course for each parcel."""

import os
from typing import Any

import mne
import numpy as np

from .._checks import check_option
from .._messages import list_names, warn
from ..signals._clock import Clock
from ..signals._inputs import each, is_collection, source_kind


def parcellate(
    stc: Any,
    labels: Any,
    src: mne.SourceSpaces,
    *,
    mode: str = "auto",
    output: str = "auto",
    mri_resolution: bool = True,
) -> Any:
    """Extract each parcel's time course, as an MNE object that estimators take.

    The channels are named after the parcels and have the type ``dipole``, for which
    ``modality="auto"`` is ``"source"``. Parcels without any source are left out with
    a warning. A vector estimate gives each parcel along its strongest orientation.

    Parameters
    ----------
    stc : SourceEstimate | list
        A source estimate of any kind, or a list or generator of them.
    labels : Label | list of Label | path-like | tuple
        The parcels, as :func:`mne.extract_label_time_course` takes them: labels for
        a surface, and an atlas file or ``(file, names)`` for a volume.
    src : mne.SourceSpaces
        The source space of the estimates.
    mode : str
        How the sources of a parcel are combined, such as ``"mean_flip"`` or
        ``"pca_flip"``; see :func:`mne.extract_label_time_course`.
    output : 'auto' | 'raw' | 'epochs' | 'evoked'
        ``'auto'`` makes Epochs of several estimates, an Evoked of one that starts
        before 0 s, and otherwise a Raw, whose ``first_time`` is the estimate's start.
    mri_resolution : bool
        For a volume, whether to interpolate the sources to the atlas's voxels.

    Returns
    -------
    parcels : Raw | Epochs | Evoked
        The time courses. A list if several estimates become Raw or Evoked.
    """
    check_option("output", output, ("auto", "raw", "epochs", "evoked"))
    if mode is None or not isinstance(src, mne.SourceSpaces):
        raise TypeError(
            "parcellate needs a mode, and src as mne.SourceSpaces, such as "
            "inverse_operator['src']."
        )
    labels, names = _name_parcels(labels, src)

    def extract(one: Any) -> tuple[np.ndarray, Clock]:
        if not source_kind(one):
            raise TypeError(f"stc must be a source estimate, got {type(one).__name__}.")
        options = {"mri_resolution": mri_resolution, "verbose": "error"}
        courses = mne.extract_label_time_course(one, labels, src, mode, True, **options)
        return courses, Clock.of(one)

    courses, clocks = zip(*each(extract, stc), strict=True)
    several = is_collection(stc)
    if output == "auto":
        output = "epochs" if several else "evoked" if clocks[0].tmin < 0 else "raw"
    if courses[0].ndim == 3:  # one orientation for all, so that trials add up
        finite = map(np.nan_to_num, courses)
        scatter = np.sum([part @ part.transpose(0, 2, 1) for part in finite], axis=0)
        strongest = np.linalg.eigh(scatter)[1][..., -1]
        courses = tuple(np.einsum("po,pot->pt", strongest, part) for part in courses)
    kept = np.any([part.any(axis=1) for part in courses], axis=0)
    if not kept.all():
        problem = f"{list_names(np.array(names)[~kept].tolist())} hold no active source"
        if not kept.any():
            raise ValueError(f"{problem}. Check that labels and src belong together.")
        warn(f"The parcels {problem} and are left out.")
    names = np.array(names)[kept].tolist()
    if output == "epochs":
        return _as_epochs([part[kept] for part in courses], names, clocks)
    results = [
        _as_continuous(part[kept], names, clock, output)
        for part, clock in zip(courses, clocks, strict=True)
    ]
    return results if several else results[0]


def _name_parcels(labels: Any, src: mne.SourceSpaces) -> tuple[Any, list[str]]:
    """Return the labels as MNE takes them, and the name of each row that it gives."""
    if src.kind in ("volume", "discrete"):
        if isinstance(labels, str | os.PathLike):
            labels = (labels, mne.get_volume_labels_from_aseg(labels))
        if not isinstance(labels, tuple | list) or len(labels) != 2:
            raise TypeError("For a volume, labels must be an atlas or (atlas, names).")
        return labels, [labels[1]] if isinstance(labels[1], str) else list(labels[1])
    labels = list(labels) if isinstance(labels, tuple | list) else [labels]
    if not all(isinstance(label, mne.Label | mne.BiHemiLabel) for label in labels):
        raise TypeError("For a surface, labels must be mne.Label objects.")
    names = [label.name or f"parcel {i}" for i, label in enumerate(labels)]
    names += [part["seg_name"] for part in src[2:]]
    if len(set(names)) < len(names):
        raise ValueError("Two labels have the same name. Give each its own.")
    return labels, names


def _as_continuous(
    data: np.ndarray, names: list[str], clock: Clock, output: str
) -> Any:
    info = mne.create_info(names, clock.sfreq, "dipole")
    if output == "evoked":
        return mne.EvokedArray(data, info, clock.tmin, verbose="warning")
    first_samp = round(clock.tmin * clock.sfreq)
    return mne.io.RawArray(data, info, first_samp, verbose="warning")


def _as_epochs(
    courses: list[np.ndarray], names: list[str], clocks: tuple[Clock, ...]
) -> mne.EpochsArray:
    first = clocks[0]
    for index, clock in enumerate(clocks):
        try:
            clock.check_same(first)
        except ValueError:
            raise ValueError(
                f"Estimate {index} has other times than the first, so they cannot be "
                "epochs. Pass output='raw' to keep them apart."
            ) from None
    # Events a whole epoch apart, so that each epoch can hold its own annotations.
    events = np.tile([0, 0, 1], (len(courses), 1))
    before = max(round(-first.tmin * first.sfreq), 0)
    events[:, 0] = before + np.arange(len(courses)) * first.n_times
    info = mne.create_info(names, first.sfreq, "dipole")
    return mne.EpochsArray(courses, info, events, first.tmin, verbose="warning")
