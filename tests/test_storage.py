import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from planted import plant_raw, plant_stc

import mne_microstates as ms


@pytest.fixture(scope="module")
def model():
    return ms.ModKMeans(samples=ms.Peaks(smoothing=0.01), rng=0).fit(plant_raw()[0])


@pytest.mark.parametrize("make", [plant_raw, plant_stc])
@pytest.mark.parametrize("fixed", [False, True])
def test_model_round_trip(make, fixed, tmp_path):
    inst, maps, _ = make()
    model = ms.ModKMeans(rng=np.random.default_rng(0)).fit(inst)
    if fixed:
        model = ms.FixedMaps(maps, getattr(inst, "info", inst))
    model.rename(["α", "a/b", "=1", "D"]).reorder([3, 2, 1, 0]).save(tmp_path / "m.h5")
    back = ms.read_model(tmp_path / "m.h5")
    assert repr(back) == repr(model)
    assert back.get_params().keys() == model.get_params().keys()
    assert_array_equal(back.transform(inst), model.transform(inst))


def test_model_keeps_positions_but_nothing_personal(tmp_path):
    raw = plant_raw()[0]
    raw.info["subject_info"] = {"his_id": "patient-17"}
    ms.FixedMaps(np.eye(19), raw.info).save(tmp_path / "m.h5")
    back = ms.read_model(tmp_path / "m.h5")
    assert back.info["subject_info"] is None
    for mine, theirs in zip(back.info_["chs"], raw.info["chs"], strict=True):
        assert_array_equal(mine["loc"], theirs["loc"])


def test_segmentation_round_trip(model, tmp_path):
    raw = plant_raw(99)[0].set_meas_date(1.7e9)
    for inst in (raw, mne.make_fixed_length_epochs(raw, 2)):
        seg = model.segment(inst, min_similarity=0.95)
        seg.save(tmp_path / "s.h5", overwrite=True)
        back = ms.read_segmentation(tmp_path / "s.h5")
        pd.testing.assert_frame_equal(back.segments(), seg.segments())
        assert back.to_annotations() == seg.to_annotations()
        assert back.settings == seg.settings


def test_nothing_is_overwritten_or_half_written(model, tmp_path):
    path = tmp_path / "m.h5"
    path.write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        model.save(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(h5py.Group, "create_group", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            model.save(path, overwrite=True)
    assert path.read_text() == "mine"
    assert list(tmp_path.iterdir()) == [path]


def test_wrong_files(model, tmp_path):
    path = tmp_path / "m.h5"
    with pytest.raises(FileNotFoundError):
        ms.read_model(path)
    model.save(path)
    with pytest.raises(ValueError, match="Use read_model"):
        ms.read_segmentation(path)
    with h5py.File(path, "r+") as file:
        file["arrays/0"][0] += 1
    with pytest.raises(ValueError, match="damaged"):
        ms.read_model(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] += 1
    with pytest.raises(ValueError, match="Upgrade mne-microstates"):
        ms.read_model(path)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(share=st.floats(0, 0.99))
def test_truncated_file(model, tmp_path, share):
    path = tmp_path / "m.h5"
    model.save(path, overwrite=True)
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match="damaged"):
        ms.read_model(path)
