"""Files of every released format open whole. Never write the files here again.

Each model was fitted to ``plant_raw(n_states=3, n_times=2000)`` or, for sources,
``plant_stc(12, 3, 2000)``; ``*_seg.h5`` is what it gave for the first second.
"""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from planted import plant_raw, plant_stc
from sklearn.base import clone

import mne_microstates as ms

NAMES = "ModKMeans AAHC PCAMaps ICAMaps FixedMaps GroupMaps EnvelopeHMM TDEHMM source"


@pytest.mark.parametrize("name", NAMES.split())
def test_format_1(name):
    folder = Path(__file__).parent / "format_1"
    model = ms.read_model(folder / f"{name}.h5")
    saved = ms.read_segmentation(folder / f"{name}_seg.h5")
    make = (
        plant_stc(12, 3, 2000)
        if name == "source"
        else plant_raw(n_states=3, n_times=2000)
    )
    seg = model.segment(make[0].crop(0, 1))
    assert_array_equal(seg.labels, saved.labels)
    assert_allclose(seg.parameters(), saved.parameters(), rtol=1e-5)
    assert seg.to_annotations() == saved.to_annotations()
    assert type(clone(model)) is type(model)
    if name != "source":
        assert type(model).__name__ == name
        assert model.template_correlations_.index.tolist() == saved.state_names
