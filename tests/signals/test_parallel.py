import os
import warnings
import weakref
from functools import partial

import joblib
import pytest
from planted import plant_raw

from mne_microstates.signals._parallel import map_recordings


def loaders(*lengths):
    def load(n_times):
        return plant_raw(n_times=n_times)[0]

    return [partial(load, n_times) for n_times in lengths]


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
def test_order_warnings_and_errors(backend, tmp_path, monkeypatch):
    def work(raw):
        if raw.n_times == 300:
            warnings.warn("odd", RuntimeWarning, stacklevel=1)
        if raw.n_times == 400:
            raise ValueError("wrong")
        return raw.n_times, os.getpid()

    with joblib.parallel_config(backend=backend, n_jobs=2):
        with pytest.warns(RuntimeWarning) as caught:
            found = map_recordings(work, loaders(500, 300, 100, 300), None, "")
        assert [n_times for n_times, _ in found] == [500, 300, 100, 300]
        assert (found[0][1] != os.getpid()) == (backend == "loky")
        assert [str(w.message) for w in caught] == ["In recording 1, recording 3: odd"]
        # The workers started in another folder.
        monkeypatch.chdir(tmp_path)
        plant_raw(n_times=400)[0].save("b_raw.fif")
        with pytest.raises(ValueError, match=r"recording 1 \(.*b_raw.fif\): wrong"):
            map_recordings(work, [*loaders(100), "b_raw.fif"], None, "")


def test_one_recording_is_held_at_a_time():
    seen = []

    def work(raw):
        alive = sum(reference() is not None for reference in seen)
        seen.append(weakref.ref(raw))
        return alive

    assert map_recordings(work, loaders(100, 100, 100), None, "") == [0, 0, 0]


def test_arguments_and_generators():
    found = map_recordings(
        lambda raw, extra: raw.n_times + extra,
        iter(loaders(100, 200)),
        1,
        "",
        arguments=[1, 2],
    )
    assert found == [101, 202]
    with pytest.raises(ValueError, match="no recordings"):
        map_recordings(len, iter([]), 1, "")
    with pytest.raises(ValueError, match="n_jobs"):
        map_recordings(len, loaders(100), 0, "")
