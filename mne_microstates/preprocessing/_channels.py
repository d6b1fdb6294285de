"""Electrode names as recording systems write them, and their standard positions."""

import re
from collections import Counter
from functools import cache
from typing import Any

import mne
import numpy as np
from mne.utils import logger, verbose

from .._docs import fill_doc
from .._messages import list_names, warn
from ..signals._inputs import load
from ..signals._space import Space

_OLD_NAMES = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8"}
_EARS = {"A1", "A2", "M1", "M2"}
_OTHER_TYPES = {"ecg": "ecg", "ekg": "ecg", "eog": "eog", "emg": "emg"}


@cache
def _standard_montage() -> mne.channels.DigMontage:
    renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    return mne.channels.make_standard_montage(
        "colin27_1005" if renamed else "standard_1005"
    )


@cache
def _standard_positions() -> dict[str, np.ndarray]:
    """Return the 10-05 electrodes' positions in head coordinates."""
    montage = _standard_montage()
    info = mne.create_info(montage.ch_names, 1.0, "eeg").set_montage(montage)
    return {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}


@cache
def _spellings() -> dict[str, str]:
    return {name.lower(): name for name in _standard_montage().ch_names} | _OLD_NAMES


def _derivation(name: str) -> tuple[str | None, str | None]:
    """Return the standard electrode in a name, and the one that it is referred to."""
    text = re.sub(r"^eeg[\s_:-]*", "", name.strip().lower())
    first, *rest = (part.strip(" .") for part in re.split(r"[-:_]", text, maxsplit=1))
    spellings = _spellings()
    return spellings.get(first.split("/")[0]), spellings.get(rest[0]) if rest else None


def standard_names(names: list[str]) -> dict[str, str]:
    """Return the 10-05 name of each channel that is an electrode of that system.

    The result is empty unless most are: other caps use A1 or C3 for other places.
    """
    derivations = {name: _derivation(name) for name in names}
    references = Counter(reference for _, reference in derivations.values())
    found: dict[str, str] = {}
    # Where two channels claim one electrode, the one that is spelt right has it.
    for name in sorted(names, key=lambda name: derivations[name][0] != name):
        electrode, reference = derivations[name]
        if reference in _EARS:
            referential = electrode not in _EARS
        else:
            referential = reference is None or 2 * references[reference] > len(names)
        if electrode and referential and electrode not in found.values():
            found[name] = electrode
    return found if 2 * len(found) > len(names) else {}


def is_placed(positions: np.ndarray) -> np.ndarray:
    """Tell which rows are positions; MNE has NaN or zeros where there is none."""
    return np.isfinite(positions).all(axis=1) & positions.any(axis=1)


def sensor_positions(space: Space) -> np.ndarray:
    """Return the position (n_channels, 3) of each sensor, or NaN.

    EEG without any montage gets the standard positions of its names.
    """
    positions = np.full((len(space), 3), np.nan)
    if space.sensors is not None:
        placed = is_placed(space.sensors["loc"][:, :3])
        positions[placed] = space.sensors["loc"][placed, :3]
        if not placed.any() and set(space.ch_types) == {"eeg"}:
            for name, electrode in standard_names(space.ch_names).items():
                positions[space.ch_names.index(name)] = _standard_positions()[electrode]
    return positions


@verbose
@fill_doc
def standardize_channels(inst: Any, *, verbose: Any = None) -> tuple[Any, list[str]]:
    """Give EEG channels their 10-05 names and positions, and set the others aside.

    ``EEG Fp1``, ``Fp1.`` and ``FP1-REF`` become ``Fp1``, and T3, T4, T5 and T6 become
    T7, T8, P7 and P8. A montage that the data have is kept; otherwise the standard
    one is set. Channels typed as EEG that are no scalp electrodes, such as ``ECG``
    or ``A2-A1``, get the type ecg, eog, emg or misc, which no estimator picks.

    Parameters
    ----------
    inst : Raw | Epochs | Evoked | path-like
        The data, which are never changed. Without EEG channels they are only copied.
    %(verbose)s

    Returns
    -------
    inst : Raw | Epochs | Evoked
        A copy with the new names, types and positions.
    left_out : list of str
        The channels that are no longer typed as EEG.
    """
    inst = load(inst).copy()
    space = Space.of(inst)
    if "eeg" not in space.ch_types or space.sensors is None:
        return inst, []
    eeg = space.by_type()["eeg"]
    names = [space.ch_names[i] for i in eeg]
    types = {
        name: kind
        for name in names
        for word, kind in _OTHER_TYPES.items()
        if word in name.lower()
    }
    candidates = [name for name in names if name not in types]
    placed = set(np.array(names)[is_placed(space.sensors["loc"][eeg, :3])])
    new = standard_names(candidates)
    if new or placed:
        known = placed | set(new)
        types |= {name: "misc" for name in candidates if name not in known}
    else:
        warn(
            f"The EEG channels ({list_names(candidates)}) have no positions, and most "
            "are no electrodes of the 10-05 system against a common reference. They "
            "stay as they are; call set_montage with the cap's montage."
        )
    if len({_derivation(name)[1] for name in new} - {None}) > 1:
        warn(
            "By their names the EEG channels have different references, which "
            "distorts maps. Bring them to a common one with set_eeg_reference."
        )
    inst.set_channel_types(types, on_unit_change="ignore", verbose="warning")
    changed = {old: name for old, name in new.items() if old != name}
    inst.rename_channels(changed, verbose="warning")
    if new and not placed:
        inst.set_montage(_standard_montage(), verbose="error")
        logger.info(f"Set standard positions for {len(new)} EEG channels")
    left_out = [name for name in names if name in types]
    if left_out:
        logger.info(f"Left out, as not on the scalp: {', '.join(left_out)}")
    return inst, left_out
