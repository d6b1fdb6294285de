"""How much each sample belongs to each state."""

import numpy as np

from ._segmentation import Segmentation


def state_weights(seg: Segmentation) -> np.ndarray:
    """Return (n_states, size): the posteriors if there are any, else 1 or 0.

    Unlabelled samples are NaN.
    """
    labels = seg.labels.ravel()
    if seg.probabilities is None:
        weights = (labels == np.arange(seg.n_states)[:, np.newaxis]).astype(float)
    else:
        rows = np.moveaxis(seg.probabilities, -2, 0)
        weights = np.array(rows, dtype=float).reshape(seg.n_states, -1)
    weights[:, labels < 0] = np.nan
    return weights
