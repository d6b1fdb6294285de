"""The built-in template, and comparing the maps of two models."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._checks import check_option
from ..preprocessing._channels import sensor_positions, standard_names
from ..signals._space import Space
from ._scalp import canonical_maps, electrode_directions, interpolate

if TYPE_CHECKING:
    from ..cluster._fixed import FixedMaps

_CLASSES = {4: "ABCD", 5: "ABCDE", 6: "ABCDEG", 7: "ABCDEFG"}


def canonical_template(info: Any, n_states: int = 4) -> "FixedMaps":
    """Make the canonical EEG microstate maps for a montage.

    Each map is a linear gradient over a sphere that is fitted to the electrodes.
    The gradients' directions are those of MICROSTATELAB's 2023 meta-maps.

    Parameters
    ----------
    info : mne.Info | Raw | Epochs | Evoked
        The EEG channels; bad ones are left out. Without a montage, 10-05 names are
        given their standard positions.
    n_states : 4 | 5 | 6 | 7
        The classes A-D, A-E, A-E and G (as in the published six), or A-G.

    Returns
    -------
    template : FixedMaps
        The maps, ready to segment data. They ignore polarity.

    Examples
    --------
    >>> import mne
    >>> import mne_microstates as ms
    >>> info = mne.create_info(["Fz", "Cz", "Oz", "T7", "T8", "P3"], 250.0, "eeg")
    >>> ms.canonical_template(info).state_names_
    ['A', 'B', 'C', 'D']
    """
    from ..cluster._fixed import FixedMaps  # which builds on this subpackage

    check_option("n_states", n_states, _CLASSES)
    info = getattr(info, "info", info)
    if not isinstance(info, mne.Info):
        raise TypeError(f"info must be an mne.Info, got {type(info).__name__}.")
    space = Space.of(info)
    maps, space, names = canonical_maps(space.take(space.pick(None, "auto")), n_states)
    wanted = list(_CLASSES[n_states])
    maps = maps[[names.index(name) for name in wanted]]
    return FixedMaps(maps, space.to_info(), state_names=wanted, ignore_polarity=True)


def correlate(
    maps: np.ndarray,
    space: Space,
    other: np.ndarray,
    other_space: Space,
    centred: set[str],
) -> np.ndarray:
    """Return the signed cosine of each map (rows) with each other map (columns).

    The channel types in ``centred`` lose their mean first.
    """
    if space.is_source or other_space.is_source:
        space.check_same_sources(other_space)
    theirs = other_space.by_type()
    parts = []
    for name, columns in space.by_type().items():
        if name in theirs:
            pair = _on_same_channels(
                maps[:, columns],
                space.take(columns),
                other[:, theirs[name]],
                other_space.take(theirs[name]),
            )
            if name in centred:
                pair = [side - side.mean(axis=1, keepdims=True) for side in pair]
            parts.append(pair)
    if not parts:
        raise ValueError(
            f"The model has {space.summary()} and the template {other_space.summary()}."
            " Use a template of the same channel type."
        )
    left, right = (np.hstack(side) for side in zip(*parts, strict=True))
    norms = np.outer(np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=1))
    return np.clip(left @ right.T / np.where(norms > 0, norms, 1), -1, 1)


def _on_same_channels(
    maps: np.ndarray, space: Space, other: np.ndarray, other_space: Space
) -> list[np.ndarray]:
    """Return two sets of maps of one channel type with corresponding columns."""
    if space.is_source:
        return [maps, other]
    names, others = space.ch_names, other_space.ch_names
    if space.ch_types[0] == "eeg":  # so that T3 is T7, and "EEG FP1" is Fp1
        spelling = standard_names(names) | standard_names(others)
        names, others = ([spelling.get(n, n) for n in one] for one in (names, others))
    shared, columns, other_columns = np.intersect1d(names, others, return_indices=True)
    fewest = min(len(space), len(other_space))
    enough = len(shared) >= max(fewest / 2, 2)
    if space.ch_types[0] == "eeg":
        placed = not any(
            np.isnan(sensor_positions(one)).any() for one in (space, other_space)
        )
        if (placed and fewest > 3) or not enough:
            mine, theirs = map(electrode_directions, (space, other_space))
            # Caps with numbered channels use the same names for different places.
            agree = (mine[columns] * theirs[other_columns]).sum(axis=1) > np.cos(0.5)
            if len(shared) < fewest or not agree.all():
                # Going to the sparser montage invents no detail.
                if len(space) <= len(other_space):
                    return [maps, interpolate(other, theirs, mine)]
                return [interpolate(maps, mine, theirs), other]
    if not enough:
        raise ValueError(
            f"The model and the template share only {len(shared)} {space.ch_types[0]} "
            "channels by name. Use a template of the same sensors or parcels."
        )
    return [maps[:, columns], other[:, other_columns]]
