"""The principal axes of samples."""

import numpy as np
import scipy.linalg

from ._similarity import row_blocks

_MOST_EXACT = 512  # with more channels and more samples, `n_iter` iterations do


def principal_axes(
    data: np.ndarray, n_axes: int, n_iter: int = 7
) -> tuple[np.ndarray, np.ndarray]:
    """Return the leading axes (rows) through the origin, and the RMS along each.

    There are fewer than ``n_axes`` if the rank of ``data`` is lower. The largest
    value of each axis is positive.
    """
    if data.shape[1] <= _MOST_EXACT:
        scatter = sum(block.T @ block for _, block in row_blocks(data))
        squares, vectors = scipy.linalg.eigh(scatter)
        values, axes = np.sqrt(np.maximum(squares[::-1], 0)), vectors.T[::-1]
    elif len(data) <= _MOST_EXACT:
        _, values, axes = scipy.linalg.svd(data.astype(np.float64), full_matrices=False)
    else:
        from sklearn.utils.extmath import randomized_svd

        _, values, axes = randomized_svd(
            data, n_axes, n_oversamples=20, n_iter=n_iter, random_state=0
        )
    # Below this lies the rounding of single-precision samples.
    kept = np.flatnonzero(values > 1e-5 * values[0])[:n_axes]
    axes = axes[kept].astype(np.float64)
    axes *= np.sign(np.take_along_axis(axes, np.abs(axes).argmax(1, keepdims=True), 1))
    return axes, values[kept] / np.sqrt(len(data))


def coordinates(data: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return each sample's projection on each axis, in double precision."""
    return np.concatenate([block @ axes.T for _, block in row_blocks(data)])
