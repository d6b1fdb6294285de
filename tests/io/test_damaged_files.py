"""Truncated files and lying headers are refused, by name, in little memory."""

import gzip
import struct
import tracemalloc

import foreign
import mne
import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import NAMES, plant_raw

import mne_microstates as ms
from mne_microstates.io._any import read_recordings

RAW, MAPS, _ = plant_raw(n_times=500)
VALUES = 1e6 * RAW.get_data()
CHANNELS = [{"label": name, "type": "EEG"} for name in NAMES]
BRAINVISION = """Brain Vision Data Exchange Header File Version 1.0
[Common Infos]
DataFile=x.eeg
MarkerFile=x.vmrk
DataFormat=BINARY
DataOrientation=MULTIPLEXED
NumberOfChannels=2
DataPoints=500
SamplingInterval=4000
[Binary Infos]
BinaryFormat=IEEE_FLOAT_32
[Channel Infos]
Ch1=Fz,,1,uV
Ch2=Cz,,1,uV
"""
# The file that is damaged: the file that is opened, and its reader.
READERS = {
    **dict.fromkeys(
        "x.sef x.edf x_raw.fif x_raw.fif.gz x-epo.fif x-ave.fif x.nii x.nii.gz "
        "x-vl.stc fieldtrip.mat spm.mat whole.set".split(),
        (None, read_recordings),
    ),
    "spm.dat": ("spm.mat", read_recordings),
    "x.fdt": ("x.set", read_recordings),
    "x.eeg": ("x.vhdr", read_recordings),
    "maps.fif": (None, ms.io.read_maps),
    "x.slor": (None, lambda path: ms.io.read_loreta(path, 1)),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    (folder / "x.sef").write_bytes(foreign.sef(VALUES.T, NAMES))
    (folder / "maps.fif").write_bytes(foreign.pycrostates(MAPS, NAMES, "ABCD"))
    (folder / "x.vhdr").write_text(BRAINVISION)
    (folder / "x.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
    )
    VALUES[:2].T.astype("<f4").tofile(folder / "x.eeg")
    RAW.export(folder / "x.edf")
    epochs = mne.make_fixed_length_epochs(RAW, 0.5, preload=True)
    for name, inst in {
        "x_raw.fif": RAW,
        "x_raw.fif.gz": RAW,
        "x-epo.fif": epochs,
    }.items():
        inst.save(folder / name)
    epochs.average().save(folder / "x-ave.fif")
    mne.VolSourceEstimate(VALUES, [np.arange(19)], 0, 0.01).save(folder / "x-vl.stc")
    image = nibabel.Nifti1Image(VALUES.reshape(19, 5, 5, 20), np.eye(4))
    image.header.set_xyzt_units("mm", "sec")
    for name in ("x.nii", "x.nii.gz"):
        nibabel.save(image, folder / name)
    data = {"label": foreign.cell(NAMES), "avg": VALUES, "time": RAW.times}
    foreign.save_mat(folder / "fieldtrip.mat", data=data)
    trials = [{"label": "x"}]
    foreign.spm(folder / "spm.mat", VALUES[..., None], "continuous", CHANNELS, trials)
    foreign.eeglab(folder / "x.set", VALUES, NAMES, separate=True)
    foreign.eeglab(folder / "whole.set", VALUES, NAMES, nested=True)
    np.ones(6239, "<f4").tofile(folder / "x.slor")
    for name in READERS:  # each is read while whole, which also does the imports
        assert read(folder, name) is not None
    return folder


def read(folder, name):
    opened, reader = READERS.get(name, (None, read_recordings))
    return reader(folder / (opened or name))


def assert_refused(folder, name, content):
    path = folder / name
    whole = path.read_bytes() if path.exists() else b""
    path.write_bytes(content)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="truncated|empty|header|line") as caught:
            read(folder, name)
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()
        path.write_bytes(whole)
    assert str(folder / name.split(".")[0]) in str(caught.value)


@pytest.mark.parametrize("name", READERS)
@given(data=st.data())
def test_truncated_files(folder, name, data):
    content = (folder / name).read_bytes()
    # The last tag of a FIF file holds nothing, and follows the end of all blocks.
    last = len(content) - (17 if name.endswith(".fif") else 1)
    size = data.draw(st.integers(0, last) | st.integers(last - 40, last))
    assert_refused(folder, name, content[:size])


@pytest.mark.parametrize("name", ["maps.fif", "x_raw.fif", "x-epo.fif"])
def test_fif_files_cut_between_any_two_tags(folder, name):
    content, position = (folder / name).read_bytes(), 0
    while position < len(content) - 16:
        assert_refused(folder, name, content[:position])
        position += 16 + int.from_bytes(content[position + 8 : position + 12])


@pytest.mark.parametrize(
    "name, offset, code",
    [
        ("x.sef", 4, "<i"),  # channels
        ("x.sef", 8, "<i"),  # auxiliaries
        ("x.sef", 12, "<i"),  # frames
        ("x-vl.stc", 8, ">i"),  # vertices
        ("x-vl.stc", 88, ">i"),  # times
        ("fieldtrip.mat", 132, "<i"),  # bytes of the variable
        ("maps.fif", 8, ">i"),  # bytes of the first tag
        ("maps.fif", 12, ">i"),  # place of the second
        ("maps.fif", -132, ">i"),  # columns of the maps
        ("maps.fif", -128, ">i"),  # rows of the maps
        ("x_raw.fif", 44, ">i"),  # bytes of the second tag
    ],
)
@given(claim=st.integers(100_000, 2**31 - 1))
def test_binary_headers_that_claim_too_much(folder, name, offset, code, claim):
    content = bytearray((folder / name).read_bytes())
    if offset < 0:
        offset += 132 + content.index(struct.pack(">3i", 19, 4, 2))
    struct.pack_into(code, content, offset, claim)
    assert_refused(folder, name, bytes(content))


@given(claim=st.integers(501, 10**8 - 1), axis=st.integers(0, 3))
def test_other_headers_that_claim_too_much(folder, claim, axis):
    content = (folder / "x.edf").read_bytes()
    assert_refused(folder, "x.edf", content[:236] + b"%-8d" % claim + content[244:])
    content = bytearray((folder / "x.nii").read_bytes())
    struct.pack_into("<h", content, 42 + 2 * axis, min(claim, 2**15 - 1))
    assert_refused(folder, "x.nii", bytes(content))
    assert_refused(folder, "x.nii.gz", gzip.compress(content, 1))
    for header in (f"{claim} 2 100", f"3 {claim} 100"):
        assert_refused(folder, "x.eph", f"{header}\n1 2 3\n4 5 6\n".encode())
    (folder / "x.xyz").write_text(f"{claim} 1\n1 2 3 Cz\n")
    with pytest.raises(ValueError, match=f"calls for {claim} rows"):
        ms.io.read_xyz(folder / "x.xyz")
    lying = foreign.spm(
        folder / "lying.mat",
        VALUES[..., None],
        "continuous",
        CHANNELS,
        [{"label": "x"}],
        layout={"dim": [19, claim]},
        Nsamples=claim,
    )
    assert_refused(folder, lying.name, lying.read_bytes())


def test_text_that_is_cut_anywhere_before_its_last_number(folder):
    content = b"3 2 100\n1.5 2.5 3.5\n4.5 5.5 6.5\n"
    for size in range(content.index(b"6.5") + 1):
        assert_refused(folder, "x.eph", content[:size])


def test_a_loop_of_fif_tags_ends(folder):
    content = foreign.fif_tag(100, 31, bytes(20)) + foreign.fif_tag(108, 0, b"", 36)
    assert_refused(folder, "maps.fif", content)


@pytest.mark.parametrize("name", ["x.sef", "maps.fif"])
@given(data=st.data())
def test_changed_bytes_give_a_result_or_a_named_error(folder, name, data):
    content = bytearray((folder / name).read_bytes())
    reach = 186 if name == "x.sef" else len(content)
    for index in data.draw(st.lists(st.integers(0, reach - 1), min_size=1, max_size=4)):
        content[index] = data.draw(st.sampled_from([0, 1, 127, 128, 255]))
    path = folder / f"changed_{name}"
    path.write_bytes(content)
    try:
        result = READERS[name][1](path)
    except ValueError as error:
        assert path.name in str(error)
    else:
        assert isinstance(result, ms.FixedMaps) or isinstance(result[0], mne.io.BaseRaw)


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        read_recordings(tmp_path / "x.edf")
    with pytest.raises(IsADirectoryError):
        ms.io.read_maps(tmp_path)
    trials = [{"label": "x"}]
    foreign.spm(tmp_path / "x.mat", VALUES[..., None], "continuous", CHANNELS, trials)
    (tmp_path / "x.dat").unlink()
    with pytest.raises(FileNotFoundError, match="x.dat"):
        ms.io.read_spm(tmp_path / "x.mat")
