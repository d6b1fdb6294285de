"""Finding a study's recordings among files, folders and BIDS roots."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ..io._any import RECORDING_SUFFIXES

# Beside a subject's recordings, BIDS keeps calibration files and the empty room.
_BIDS_RECORDING = re.compile(
    r"sub-(?!emptyroom)(?!.*(acq-(calibration|crosstalk)|task-noise_)).*_(i?eeg|meg)\."
)


def find_files(paths: list[Path]) -> list[Path]:
    """Return the absolute path of each recording, once, in the order given."""
    found: dict[Path, Path] = {}
    for path in paths:
        path = path.expanduser().absolute()
        files = [path]
        if path.is_dir() and not _is_recording(path):
            is_bids = (path / "dataset_description.json").exists()
            folders = sorted(path.glob("sub-*/")) if is_bids else [path]
            files = [file for folder in folders for file in _walk(folder)]
            if is_bids:
                files = [file for file in files if _BIDS_RECORDING.match(file.name)]
            if not files:
                raise ValueError(
                    f"{path} holds no recordings. Their names must end in one of "
                    f"{', '.join(RECORDING_SUFFIXES)}."
                )
        for file in files:
            found.setdefault(file.resolve(), file)
    return [file for file in found.values() if not _is_continuation(file, found)]


def _is_recording(path: Path) -> bool:
    return path.name.lower().endswith(RECORDING_SUFFIXES)


def _walk(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if _is_recording(path):
            yield path
        elif path.is_dir() and not path.is_symlink():
            yield from _walk(path)


def _is_continuation(path: Path, found: dict[Path, Path]) -> bool:
    """Tell a file that is read with another: a right hemisphere or a later split."""
    first = re.sub(r"-rh\.stc$", "-lh.stc", path.name)
    first = re.sub(r"(?<=split-)\d+(?=_meg\.fif)", "01", first)
    first = re.sub(r"(?<=raw|meg|eeg|sss|epo)-\d+(?=\.fif)", "", first)
    return first != path.name and path.with_name(first).resolve() in found


def stem(path: Path) -> str:
    """Return a file's name without its suffixes."""
    return Path(re.sub(r"\.gz$|-[lr]h(?=\.stc$)", "", path.name)).stem


def name_files(files: list[Path]) -> list[str]:
    """Name each file by its stem, or by more of its path where stems are the same."""
    counts = Counter(stem(file).casefold() for file in files)
    root = os.path.commonpath([file.parent for file in files])
    return [
        stem(file)
        if counts[stem(file).casefold()] == 1
        else file.relative_to(root).as_posix()
        for file in files
    ]
