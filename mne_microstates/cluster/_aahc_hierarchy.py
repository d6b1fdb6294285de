"""Atomise-and-agglomerate hierarchical clustering on arrays.

A cluster is named by the sample that it began as, and its members form a linked
list. The clusters that remain fill the first columns of a single-precision table,
which is searched for each freed sample; near ties are settled in double precision.
"""

from typing import NamedTuple

import numpy as np

from .._compile import kernel, vector_kernel
from .._messages import progress

_TILE = 64  # clusters whose similarities are summed side by side
_STEPS = 1000  # clusters dissolved between chances to interrupt


class _Clusters(NamedTuple):
    data: np.ndarray  # (n_samples, n_channels)
    inverse_norms: np.ndarray  # of each sample
    following: np.ndarray  # each sample's successor in its cluster, or -1
    labels: np.ndarray  # each sample's cluster
    first: np.ndarray  # each cluster's first member
    sizes: np.ndarray  # each cluster's number of members
    maps: np.ndarray  # each cluster's unit centroid
    column_of: np.ndarray  # each cluster's column of the table
    cluster_in: np.ndarray  # each column's cluster
    merits: np.ndarray  # each column's contribution; the least is dissolved
    table: np.ndarray  # the centroids as (n_tiles, n_channels, _TILE)
    scatters: np.ndarray  # scatter matrices, for clusters larger than n_channels
    scatter_of: np.ndarray  # each cluster's scatter matrix, or -1
    scatter_taken: np.ndarray


def aahc(
    data: np.ndarray, n_states: list[int], *, ignore_polarity: bool, topographic: bool
) -> dict[int, np.ndarray]:
    """Return each sample's state at each of ``n_states``, from one pass."""
    norms = np.sqrt(np.einsum("sc,sc->s", data, data, dtype=np.float64))
    # Of equal merits, as all single samples have in T-AAHC, the weakest goes first.
    order = np.argsort(norms, kind="stable")
    clusters = _singletons(data[order].astype(np.float64), norms[order], topographic)
    n_left, labels = len(data), {}
    stops = {*n_states, *range(len(data), min(n_states), -_STEPS)}
    for stop in progress(sorted(stops, reverse=True), "AAHC"):
        _shrink(clusters, n_left, stop, ignore_polarity, topographic)
        n_left = stop
        if stop in n_states:
            labels[stop] = clusters.column_of[clusters.labels][np.argsort(order)]
    return labels


def _singletons(data: np.ndarray, norms: np.ndarray, topographic: bool) -> _Clusters:
    n_samples, n_channels = data.shape
    inverse_norms = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    maps = data * inverse_norms[:, np.newaxis]
    padded = np.pad(maps.astype(np.float32), ((0, -n_samples % _TILE), (0, 0)))
    n_large = n_samples // (n_channels + 1)
    return _Clusters(
        data=data,
        inverse_norms=inverse_norms,
        following=np.full(n_samples, -1),
        labels=np.arange(n_samples),
        first=np.arange(n_samples),
        sizes=np.ones(n_samples, int),
        maps=maps,
        column_of=np.arange(n_samples),
        cluster_in=np.arange(n_samples),
        merits=np.sign(norms) if topographic else norms**2,
        table=padded.reshape(-1, _TILE, n_channels).transpose(0, 2, 1).copy(),
        scatters=np.empty((n_large, n_channels, n_channels)),
        scatter_of=np.full(n_samples, -1),
        scatter_taken=np.zeros(n_large, bool),
    )


@kernel
def _shrink(
    clusters: _Clusters,
    n_left: int,
    stop: int,
    ignore_polarity: bool,
    topographic: bool,
) -> None:
    """Dissolve the worst cluster until ``stop`` remain."""
    labels, following = clusters.labels, clusters.following
    while n_left > stop:
        worst = _worst(clusters.merits[:n_left], clusters.cluster_in)
        freed = _members(clusters, worst)
        n_left -= 1
        _remove(clusters, worst, n_left)
        for sample in freed:
            home = _nearest(clusters, sample, n_left, ignore_polarity)
            labels[sample], following[sample] = home, clusters.first[home]
            clusters.first[home] = sample
            clusters.sizes[home] += 1
            if clusters.scatter_of[home] >= 0:
                scatter = clusters.scatters[clusters.scatter_of[home]]
                _add_outer(scatter, clusters.data[sample])
        for sample in freed:
            if clusters.first[labels[sample]] == sample:  # once for each cluster
                _update(clusters, labels[sample], ignore_polarity, topographic)


@kernel
def _worst(merits: np.ndarray, cluster_in: np.ndarray) -> int:
    least, worst = np.inf, 0
    for column in range(len(merits)):
        merit = merits[column]
        if merit <= least and (merit < least or cluster_in[column] < worst):
            least, worst = merit, cluster_in[column]
    return worst


@kernel
def _members(clusters: _Clusters, cluster: int) -> np.ndarray:
    members = np.empty(clusters.sizes[cluster], np.int64)
    sample = clusters.first[cluster]
    for index in range(len(members)):
        members[index], sample = sample, clusters.following[sample]
    return members


@kernel
def _remove(clusters: _Clusters, cluster: int, last: int) -> None:
    """Give a cluster's column to the one in column ``last``."""
    column, moved = clusters.column_of[cluster], clusters.cluster_in[last]
    clusters.column_of[moved], clusters.cluster_in[column] = column, moved
    _enter(clusters, moved, clusters.merits[last])
    if clusters.scatter_of[cluster] >= 0:
        clusters.scatter_taken[clusters.scatter_of[cluster]] = False


@kernel
def _enter(clusters: _Clusters, cluster: int, merit: float) -> None:
    column = clusters.column_of[cluster]
    clusters.merits[column] = merit
    for channel, value in enumerate(clusters.maps[cluster]):
        clusters.table[column // _TILE, channel, column % _TILE] = value


@vector_kernel
def _nearest(
    clusters: _Clusters, sample: int, n_left: int, ignore_polarity: bool
) -> int:
    """Return the remaining cluster whose centroid is most similar to a sample."""
    table, maps, cluster_in = clusters.table, clusters.maps, clusters.cluster_in
    exact, scale = clusters.data[sample], clusters.inverse_norms[sample]
    n_channels = len(exact)
    rough, cosines = np.empty(n_channels, np.float32), np.empty(_TILE, np.float32)
    for c in range(n_channels):
        rough[c] = exact[c] * scale
    best, home, floor = -np.inf, 0, np.float32(-2)
    for index in range((n_left - 1) // _TILE, -1, -1):
        _tile_products(table[index], rough, cosines)
        n_close = 0
        for i in range(len(cosines)):
            cosines[i] = abs(cosines[i]) if ignore_polarity else cosines[i]
            n_close += cosines[i] > floor
        if not n_close:
            continue
        for i in range(min(_TILE, n_left - index * _TILE)):
            if cosines[i] > floor:
                cluster = cluster_in[index * _TILE + i]
                cosine = _dot(maps[cluster], exact) * scale
                cosine = abs(cosine) if ignore_polarity else cosine
                if cosine > best:
                    best, home = cosine, cluster
                    floor = np.float32(best - 2e-7 * n_channels)
    return home


@vector_kernel
def _tile_products(tile: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0
    n_fours = len(vector) // 4 * 4
    for c in range(0, n_fours, 4):
        a, b, d, e = vector[c], vector[c + 1], vector[c + 2], vector[c + 3]
        for i in range(len(out)):
            out[i] += (
                a * tile[c, i]
                + b * tile[c + 1, i]
                + d * tile[c + 2, i]
                + e * tile[c + 3, i]
            )
    for c in range(n_fours, len(vector)):
        a = vector[c]
        for i in range(len(out)):
            out[i] += a * tile[c, i]


@kernel
def _update(
    clusters: _Clusters, cluster: int, ignore_polarity: bool, topographic: bool
) -> None:
    """Bring the centroid and merit of a cluster that has grown up to date."""
    data, centroid = clusters.data, clusters.maps[cluster]
    slot = clusters.scatter_of[cluster]
    if slot < 0 and clusters.sizes[cluster] > data.shape[1]:
        slot = clusters.scatter_of[cluster] = np.argmin(clusters.scatter_taken)
        clusters.scatter_taken[slot] = True
        clusters.scatters[slot] = 0
        for sample in _members(clusters, cluster):
            _add_outer(clusters.scatters[slot], data[sample])
    rows = data if slot < 0 else clusters.scatters[slot]
    members = _members(clusters, cluster) if slot < 0 else np.empty(0, np.int64)
    merit = _iterate(rows, members, centroid)
    if topographic or not ignore_polarity:
        projections = cosines = 0.0
        for sample in _members(clusters, cluster):
            projection = _dot(data[sample], centroid)
            projection = abs(projection) if ignore_polarity else projection
            projections += projection
            cosines += projection * clusters.inverse_norms[sample]
        if projections < 0:
            for c in range(len(centroid)):
                centroid[c] = -centroid[c]
            cosines = -cosines
        merit = cosines if topographic else merit
    _enter(clusters, cluster, merit)


@vector_kernel
def _iterate(rows: np.ndarray, members: np.ndarray, vector: np.ndarray) -> float:
    """Turn ``vector`` into the first eigenvector, and return its eigenvalue.

    The scatter matrix is that of these ``members`` of ``rows``, or, without members,
    ``rows`` itself.
    """
    product, value = np.empty_like(vector), 0.0
    for _ in range(1000):
        product[:] = 0
        for i in range(len(members) or len(rows)):
            row = rows[members[i] if len(members) else i]
            weight = _dot(row, vector) if len(members) else vector[i]
            for c in range(len(vector)):
                product[c] += weight * row[c]
        value = np.sqrt(_dot(product, product))
        if value == 0:
            break
        change = 0.0
        for c in range(len(vector)):
            change += (product[c] / value - vector[c]) ** 2
            vector[c] = product[c] / value
        if change < 1e-18:
            break
    return value


@vector_kernel
def _add_outer(scatter: np.ndarray, sample: np.ndarray) -> None:
    for i in range(len(sample)):
        for j in range(len(sample)):
            scatter[i, j] += sample[i] * sample[j]


@vector_kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
