"""A short form of validation/stats.py."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

study = runpy.run_path(str(Path(__file__).parents[2] / "validation" / "stats.py"))


def test_null_rates():
    rng, n = np.random.default_rng(0), 15
    counts = np.array(
        [n * study["null_rates"](c, n, rng)[:2] for c in study["CASES"].values()]
    )
    assert counts.max() <= binom.isf(0.01 / counts.size, n, 0.05)
    low, high = binom.interval(0.995, n * len(counts), 0.05)
    assert low <= counts.sum(axis=0).min() and counts.sum(axis=0).max() <= high


@pytest.mark.parametrize("name", study["CASES"])
def test_planted_effect_is_found_in_its_place(name):
    found, start, stop = study["power"](
        study["CASES"][name], 3, np.random.default_rng(0)
    )
    assert found > 0.5
    if not name.startswith(("tanova_maps", "parameter")):
        assert (start, stop) == pytest.approx(study["WINDOW"], abs=0.035)
