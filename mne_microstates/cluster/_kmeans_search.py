"""Modified k-means on arrays: the restarts, and finishing the best of them."""

import numpy as np

from .._threads import thread_map
from ._similarity import assign, centroids, unit_rows


def kmeans(
    data: np.ndarray,
    n_states: int,
    *,
    ignore_polarity: bool,
    n_init: int,
    max_iter: int,
    n_jobs: int | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, int, bool]:
    """Return the best maps of ``data``, their iterations, and if they converged."""
    unit = unit_rows(data)
    rows = np.arange(len(data))

    def restart(draws: np.ndarray) -> tuple[float, np.ndarray, int, bool]:
        maps = np.empty((n_states, data.shape[1]), np.float32)
        distance = np.ones(len(data))
        for state, draw in enumerate(draws):
            weights = np.cumsum(distance**2)
            maps[state] = unit[weights.searchsorted(draw * weights[-1])]
            cosine = unit @ maps[state]
            distance = np.minimum(
                distance, 1 - (np.abs(cosine) if ignore_polarity else cosine)
            )
        before = 0.0
        for iteration in range(max_iter):
            products = data @ maps.T
            labels = (np.abs(products) if ignore_polarity else products).argmax(1)
            weights = np.zeros_like(products)
            weights[rows, labels] = products[rows, labels]
            explained = float(np.square(weights).sum(dtype=np.float64))
            if abs(explained - before) < 1e-5 * explained:
                return explained, maps, iteration + 1, True
            maps, before = unit_rows(weights.T @ data), explained
        return explained, maps, max_iter, False

    results = thread_map(restart, rng.random((n_init, n_states)), n_jobs)
    _, maps, n_iter, converged = max(results, key=lambda result: result[0])
    labels = assign(data, maps, ignore_polarity)[0]
    return centroids(data, labels, n_states), n_iter, converged
