"""Tests of an evoked field's shape, strength and consistency."""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.stats
from mne.utils import verbose

from .._checks import RngLike, check_int, check_option, make_rng
from .._docs import fill_doc
from .._messages import progress
from ._clusters import ClusterTest, check_cluster_alpha, find_clusters, rank_clusters
from ._design import arrange_signs, arrange_two, compress, divide, warn_if_too_few
from ._means import between, within
from ._observations import Observations, complete_pairs, read_observations


@verbose
@fill_doc
def tanova(
    a: Any,
    b: Any,
    *,
    paired: bool = False,
    weighted: bool = True,
    ignore_polarity: bool = False,
    picks: Any = None,
    modality: str = "auto",
    tmin: float | None = None,
    tmax: float | None = None,
    cluster_alpha: float = 0.05,
    n_permutations: int = 2000,
    rng: RngLike = None,
    verbose: Any = None,
) -> ClusterTest:
    """Test whether the topographies of two conditions differ (TANOVA).

    The statistic is the dissimilarity of the two mean maps, from 0 for the same
    shape to 2 for opposite ones (Murray et al., 2008).

    Parameters
    ----------
    a, b : Epochs | list of Evoked | list of SourceEstimate
        The trials of each condition, or an average for each subject. Bad samples
        are left out of the means.
    paired : bool
        Whether ``a[i]`` and ``b[i]`` belong together, as one subject's averages do.
    weighted : bool
        Whether to rank the permutations by their dissimilarity relative to what
        noise gives mean maps of that strength. ``False`` ranks the dissimilarities
        themselves, as Murray et al. do; that test tends to take a difference in
        strength for one in shape, and to miss a reversal of polarity.
    ignore_polarity : bool
        Whether opposite mean maps count as the same shape.
    %(picks)s
    %(modality)s
    %(window)s
    cluster_alpha : float
        Times whose uncorrected p-value is at most this form the clusters.
    n_permutations : int
        Number of permutations. If there are no more arrangements, all are used.
    %(rng)s
    %(verbose)s

    Returns
    -------
    result : ClusterTest
        The dissimilarity and p-value at each time, and the clusters.

    See Also
    --------
    gfp_test : Tests the strength of the fields.
    tanova_maps : Tests the maps of states.
    """
    check_cluster_alpha(cluster_alpha)
    check_option("weighted", weighted, (True, False))
    check_option("ignore_polarity", ignore_polarity, (True, False))
    observed = read_observations({"a": a, "b": b}, picks, modality, tmin, tmax)
    in_a, good = _compare(observed, paired, n_permutations, rng)
    weights = in_a.astype(float)
    dissimilarity, precision = np.empty((2, len(in_a), len(good)))
    for t in progress(range(len(good)), "TANOVA"):
        maps = compress(observed.data[t] * good[t, :, np.newaxis])
        sum_a = weights @ maps
        sum_b = maps.sum(axis=0) - sum_a
        aa, bb, ab = _dot(sum_a, sum_a), _dot(sum_b, sum_b), _dot(sum_a, sum_b)
        n_a = weights @ good[t]
        n_b = good[t].sum() - n_a
        cosine = divide(ab, np.sqrt(aa) * np.sqrt(bb) * (n_a * n_b > 0))
        distance = 1 - (np.abs(cosine) if ignore_polarity else cosine)
        dissimilarity[:, t] = np.sqrt(2 * np.where(distance < 1e-13, 0, distance))
        # Noise turns a mean map by an angle whose variance is n / |sum|^2 of its own.
        precision[:, t] = (divide(n_a, aa) + divide(n_b, bb)) ** -0.5 if weighted else 1
    fields = rank_clusters(dissimilarity * precision, observed.times, cluster_alpha)
    fields["statistic"] = dissimilarity[0].copy()
    fields["threshold"] /= precision[0]
    return ClusterTest(**fields, _name="Dissimilarity")


@fill_doc
def gfp_test(
    a: Any,
    b: Any,
    *,
    paired: bool = False,
    picks: Any = None,
    modality: str = "auto",
    tmin: float | None = None,
    tmax: float | None = None,
    cluster_alpha: float = 0.05,
    n_permutations: int = 2000,
    rng: RngLike = None,
) -> ClusterTest:
    """Test whether the global field power of two conditions differs.

    The statistic is the paired t or Welch's t of each observation's own GFP, positive
    where ``a`` is stronger; the test is two-sided. Noise adds to the GFP, so averages
    should hold equal numbers of trials.

    Parameters
    ----------
    a, b : Epochs | list of Evoked | list of SourceEstimate
        The trials of each condition, or an average for each subject.
    paired : bool
        Whether ``a[i]`` and ``b[i]`` belong together, as one subject's averages do.
    %(picks)s
    %(modality)s
    %(window)s
    cluster_alpha : float
        Times at which t passes this two-sided level of its distribution form the
        clusters.
    n_permutations : int
        Number of permutations. If there are no more arrangements, all are used.
    %(rng)s

    Returns
    -------
    result : ClusterTest
        The t and p-value at each time, and the clusters.
    """
    check_cluster_alpha(cluster_alpha)
    observed = read_observations({"a": a, "b": b}, picks, modality, tmin, tmax)
    in_a, good = _compare(observed, paired, n_permutations, rng)
    gfp = np.sqrt(np.where(good, _dot(observed.data, observed.data), np.nan))
    curves = (within if paired else between)(gfp.T, 1 - in_a)
    freedom = good.sum(axis=1) / 2 - 1 if paired else good.sum(axis=1) - 2
    threshold = scipy.stats.t.isf(cluster_alpha / 2, freedom)
    scores = np.where(np.abs(curves) > threshold, curves, 0)
    fields = find_clusters(curves, scores, threshold, observed.times)
    return ClusterTest(**fields, _name="t of GFP")


@verbose
@fill_doc
def consistency_test(
    inst: Any,
    *,
    null: str = "auto",
    picks: Any = None,
    modality: str = "auto",
    tmin: float | None = None,
    tmax: float | None = None,
    cluster_alpha: float = 0.05,
    n_permutations: int = 2000,
    rng: RngLike = None,
    verbose: Any = None,
) -> ClusterTest:
    """Test whether trials or subjects share a topography: the consistency test.

    The statistic is the global field power of their mean, which is large only if
    their maps agree.

    Parameters
    ----------
    inst : Epochs | list of Evoked | list of SourceEstimate
        The trials, or an average for each subject.
    null : 'auto' | 'signs' | 'channels'
        Whether a permutation flips the sign of whole observations, or shuffles each
        one's channels within their type. Shuffling is the published test, but it
        rejects too often when noise is correlated between channels. ``'auto'``
        flips signs, except for absolute source values and envelopes, which have
        none.
    %(picks)s
    %(modality)s
    %(window)s
    cluster_alpha : float
        Times whose uncorrected p-value is at most this form the clusters.
    n_permutations : int
        Number of permutations. If there are no more ways to flip, all are used.
    %(rng)s
    %(verbose)s

    Returns
    -------
    result : ClusterTest
        The GFP of the mean and the p-value at each time, and the clusters.
    """
    check_cluster_alpha(cluster_alpha)
    check_option("null", null, ("auto", "signs", "channels"))
    check_int("n_permutations", n_permutations)
    observed = read_observations({"inst": inst}, picks, modality, tmin, tmax)
    (n,), space, transform = observed.sizes, observed.space, observed.transform
    if n < 2:
        raise ValueError("inst holds one observation. Pass Epochs or several averages.")
    signed = {transform.modality_of(name) for name in space.ch_types} <= {"eeg", "meg"}
    if null == "signs" and not signed:
        raise ValueError(
            "Absolute values and envelopes have no sign to flip. Use null='channels', "
            "or modality='meg' to keep the signs."
        )
    if signed and null != "channels":
        signs = arrange_signs(n, n_permutations, rng)
        sums = (signs @ compress(maps) for maps in progress(observed.data, "Flipping"))
        powers = np.transpose([_dot(one, one) for one in sums])
    else:
        powers = _shuffle_channels(observed, n_permutations, make_rng(rng))
    counts = observed.good.sum(axis=1)
    curves = divide(
        np.sqrt(powers), counts * (counts > 1) * transform.gfp_divisor(space)
    )
    fields = rank_clusters(curves, observed.times, cluster_alpha)
    return ClusterTest(**fields, _name="GFP of the mean")


def _compare(
    observed: Observations, paired: bool, n_permutations: int, rng: RngLike
) -> tuple[np.ndarray, np.ndarray]:
    """Return the arrangements, and which samples take part."""
    n_a, n_b = observed.sizes
    in_a = arrange_two(n_a, n_b, paired, n_permutations, rng)
    warn_if_too_few(in_a, n_permutations)
    return in_a, complete_pairs(observed.good) if paired else observed.good


def _shuffle_channels(
    observed: Observations, n_permutations: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the squared norm of the sum; an observation keeps its shuffle in time."""
    n_times, n, n_channels = observed.data.shape
    rows = np.ascontiguousarray(observed.data.reshape(n_times, -1).T)
    target = np.tile(np.arange(n_channels), (n, 1))
    types, powers = observed.space.by_type().values(), []
    for _ in progress(range(n_permutations + 1), "Shuffling"):
        adder = scipy.sparse.csc_array(
            (np.ones(len(rows)), target.ravel(), np.arange(len(rows) + 1))
        )
        powers.append(np.sum((adder @ rows) ** 2, axis=0))
        for columns in types:
            target[:, columns] = rng.permuted(target[:, columns], axis=1)
    return np.array(powers)


def _dot(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.einsum("...c,...c->...", x, y)
