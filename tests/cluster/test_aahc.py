import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import match, plant_raw, plant_stc, unit

import mne_microstates as ms
from mne_microstates.cluster._aahc_hierarchy import aahc


def plain_aahc(data, ignore_polarity, topographic):
    """Yield the number of clusters and the labels at every level."""
    fold = np.abs if ignore_polarity else np.asarray
    labels = np.arange(len(data))
    weakest_first = np.argsort(np.linalg.norm(data, axis=1))
    maps = {i: unit(data[i]) for i in weakest_first}
    merits = {i: 1.0 if topographic else data[i] @ data[i] for i in weakest_first}
    while len(maps) > 1:
        worst = min(merits, key=merits.get)
        del maps[worst], merits[worst]
        freed = labels == worst
        products = fold(data[freed] @ np.array(list(maps.values())).T)
        labels[freed] = np.array(list(maps))[products.argmax(axis=1)]
        for cluster in set(labels[freed]):
            members = data[labels == cluster]
            vector = np.linalg.svd(members, full_matrices=False)[2][0]
            maps[cluster] = vector = vector * np.sign(members.sum(axis=0) @ vector)
            merits[cluster] = np.sum(
                fold(unit(members) @ vector) if topographic else (members @ vector) ** 2
            )
        yield len(maps), labels.copy()


def together(labels):
    return labels == labels[:, np.newaxis]


@pytest.mark.parametrize("topographic", [False, True])
@pytest.mark.parametrize("ignore_polarity", [True, False])
@pytest.mark.parametrize("shape", [(200, 7), (70, 90)])
def test_every_level_equals_the_plain_algorithm(shape, ignore_polarity, topographic):
    rng = np.random.default_rng(0)
    data = rng.standard_normal(shape) * 0.8 ** np.arange(shape[1])
    found = aahc(
        data,
        list(range(1, len(data))),
        ignore_polarity=ignore_polarity,
        topographic=topographic,
    )
    for k, labels in plain_aahc(data, ignore_polarity, topographic):
        assert set(found[k]) == set(range(k))
        assert np.array_equal(together(found[k]), together(labels)), k


@given(st.integers(0, 1000), st.integers(2, 150), st.booleans())
def test_order_and_signs_of_samples_do_not_matter(seed, n_samples, topographic):
    rng = np.random.default_rng(seed)
    data, order = rng.standard_normal((n_samples, 5)), rng.permutation(n_samples)
    options = dict(ignore_polarity=True, topographic=topographic)
    changed = (data * rng.choice([-1, 1], (n_samples, 1)))[order]
    before, after = aahc(data, [2], **options)[2], aahc(changed, [2], **options)[2]
    assert np.array_equal(together(before[order]), together(after))


@pytest.mark.parametrize("topographic", [False, True])
def test_copies_and_empty_samples(topographic):
    data = np.vstack([np.zeros((5, 3)), np.repeat(np.eye(3), 40, axis=0)])
    labels = aahc(data, [3], ignore_polarity=True, topographic=topographic)[3]
    assert np.array_equal(together(labels[5:]), together(np.repeat([0, 1, 2], 40)))


@pytest.mark.parametrize("topographic", [False, True])
def test_finds_planted_maps(topographic):
    raw, maps, _ = plant_raw()
    model = ms.AAHC(topographic=topographic).fit(raw)
    assert match(model.maps_, maps)[1].min() > 0.999


def test_only_the_topographic_variant_keeps_a_weak_state():
    raw, maps, labels = plant_raw(noise=0.02)
    raw.apply_function(lambda x: np.where(labels == 0, x / 10, x))
    assert match(ms.AAHC(topographic=True).fit(raw).maps_, maps)[1][0] > 0.999
    assert match(ms.AAHC().fit(raw).maps_, maps)[1][0] < 0.8


def test_many_sources_are_reduced_without_loss_of_the_maps():
    stc, maps, _ = plant_stc(n_sources=600, n_times=800, noise=0.005)
    reduced = ms.AAHC(samples="all").fit(stc)
    exact = ms.AAHC(samples="all", n_components=None).fit(stc)
    assert match(reduced.maps_, maps)[1].min() > 0.99
    np.testing.assert_allclose(reduced.maps_, exact.maps_, atol=1e-6)


def test_a_sweep_is_one_pass_and_equals_single_fits(monkeypatch):
    raw, passes = plant_raw(noise=0.3, n_times=2000)[0], []

    def counted(*args, **kwargs):
        passes.append(1)
        return aahc(*args, **kwargs)

    monkeypatch.setattr("mne_microstates.cluster._aahc.aahc", counted)
    models = ms.select_n_states(ms.AAHC(), raw, range(2, 7)).models
    assert len(passes) == 1
    for k, model in models.items():
        np.testing.assert_array_equal(model.maps_, ms.AAHC(k).fit(raw).maps_)


def test_explains_as_much_as_pycrostates(rest):
    assert ms.AAHC(4).fit(rest).gev_ >= 0.7178 - 0.002


@pytest.mark.parametrize(
    "options",
    [{"topographic": "yes"}, {"n_components": 1}, {"n_components": "all"}],
    ids=str,
)
def test_bad_parameters_are_refused_before_reading(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        ms.AAHC(**options).fit("missing_raw.fif")
