"""The tags of FIF files, to check that one is whole and to read pycrostates' maps.

A tag is four big-endian integers (kind, type, size, next) and ``size`` bytes.
"""

import gzip
import struct
from pathlib import Path
from typing import IO, Any, NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF

from ._channels import make_info
from ._files import check_size, damaged, parsing

_HEADER = struct.Struct(">4i")
_CHANNEL = struct.Struct(">3i2fi12f2i16s")
_MATRIX_TYPES = {
    0x40000000 | FIFF.FIFFT_FLOAT: ">f4",
    0x40000000 | FIFF.FIFFT_DOUBLE: ">f8",
}


class Tag(NamedTuple):
    """Where a tag's bytes lie, and the innermost block around it."""

    kind: int
    type: int
    start: int
    size: int
    block: int


def _open(path: Path) -> Any:
    return (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb")


def read_tags(path: Path) -> list[Tag]:
    """List the tags without reading their data; raise if the file is not whole."""
    tags: list[Tag] = []
    blocks, position, seen = [0], 0, set()
    with parsing(path, "a FIF file"), _open(path) as file:
        length = file.seek(0, 2)
        while position != length or len(blocks) > 1 or len(tags) < 4:
            check_size(path, position + _HEADER.size, length)
            file.seek(position)
            kind, dtype, size, following = _HEADER.unpack(file.read(_HEADER.size))
            if not tags and kind != FIFF.FIFF_FILE_ID:
                raise ValueError("it does not start as one does")
            if size < 0 or position in seen:
                raise damaged(path, f"the tag at byte {position} is not valid")
            seen.add(position)
            start = position + _HEADER.size
            check_size(path, start + size, length)
            if kind == FIFF.FIFF_BLOCK_START:
                blocks.append(struct.unpack(">i", file.read(4))[0])
            tags.append(Tag(kind, dtype, start, size, blocks[-1]))
            if kind == FIFF.FIFF_BLOCK_END and len(blocks) > 1:
                blocks.pop()
            if following < 0:
                break
            position = following or start + size
    return tags


def read_pycrostates(path: Path) -> dict[str, Any]:
    """Return the arguments of FixedMaps for a clustering that pycrostates saved."""
    tags = read_tags(path)
    with parsing(path, "a pycrostates clustering"), _open(path) as file:
        # It borrows the tags of MNE's ICA.
        own = {tag.kind: tag for tag in tags if tag.block == FIFF.FIFFB_MNE_ICA}
        settings = own.get(FIFF.FIFF_MNE_ICA_INTERFACE_PARAMS)
        if settings is None or b"algorithm:" not in _content(file, settings):
            raise ValueError(
                f"{path} is no clustering saved by pycrostates, or is truncated. For "
                "maps in an Evoked, use FixedMaps(evoked.data.T, evoked.info)."
            )
        info = _info(file, tags)
        maps = _matrix(file, own[FIFF.FIFF_MNE_ICA_MATRIX])
        names = _names(file, own[FIFF.FIFF_MNE_ROW_NAMES])
    return {"maps": maps, "info": info, "state_names": names, "ignore_polarity": True}


def _content(file: IO[bytes], tag: Tag) -> bytes:
    file.seek(tag.start)
    return file.read(tag.size)


def _names(file: IO[bytes], tag: Tag) -> list[str]:
    content = _content(file, tag)
    try:
        text = content.decode()
    except UnicodeDecodeError:  # MNE writes Latin-1 where it can
        text = content.decode("latin-1")
    return [name.replace("{COLON}", ":") for name in text.split(":")]


def _matrix(file: IO[bytes], tag: Tag) -> np.ndarray:
    """Return a dense matrix, whose dimensions follow its values, last axis first."""
    content = _content(file, tag)
    n_columns, n_rows, n_axes = struct.unpack(">3i", content[-12:])
    values = np.frombuffer(content[:-12], _MATRIX_TYPES[tag.type])
    if n_axes != 2 or n_rows < 1 or values.size != n_rows * n_columns:
        raise ValueError(
            f"its {values.size} values are not {n_rows} maps of {n_columns}"
        )
    return values.reshape(n_rows, n_columns).astype(np.float64)


def _info(file: IO[bytes], tags: list[Tag]) -> mne.Info:
    channels = [
        _CHANNEL.unpack(_content(file, tag))
        for tag in tags
        if tag.kind == FIFF.FIFF_CH_INFO
    ]
    names = [row[-1].split(b"\0")[0].decode("latin-1") for row in channels]
    info = make_info(names, ["eeg"] * len(names), 1.0)
    for channel, row in zip(info["chs"], channels, strict=True):
        channel.update(
            kind=row[2], coil_type=row[5], loc=np.array(row[6:18]), unit=row[18]
        )
        if row[2] in (FIFF.FIFFV_MEG_CH, FIFF.FIFFV_REF_MEG_CH):
            channel["coord_frame"] = FIFF.FIFFV_COORD_DEVICE
    for tag in tags:
        if (tag.block, tag.kind) == (
            FIFF.FIFFB_MNE_BAD_CHANNELS,
            FIFF.FIFF_MNE_CH_NAME_LIST,
        ):
            info["bads"] = [name for name in _names(file, tag) if name in names]
        elif tag.kind == FIFF.FIFF_COORD_TRANS:
            source, target, *numbers = struct.unpack(">2i24f", _content(file, tag))
            if (source, target) == (FIFF.FIFFV_COORD_DEVICE, FIFF.FIFFV_COORD_HEAD):
                matrix = np.eye(4)
                matrix[:3, :3], matrix[:3, 3] = (
                    np.reshape(numbers[:9], (3, 3)),
                    numbers[9:12],
                )
                info["dev_head_t"] = mne.transforms.Transform("meg", "head", matrix)
    return info
