"""The knee of a curve of fit against the number of states."""

import numpy as np
from numpy.typing import ArrayLike


def kneedle(ks: ArrayLike, values: ArrayLike) -> np.ndarray:
    """Return each point's height above the chord of the curve; the knee is highest.

    This is the difference curve of Satopää et al. (2011), with both axes scaled to
    [0, 1]. ``ks`` rise, and greater ``values`` are better: negate a cost. The ends
    have height 0, so pass a point beyond each end of the candidates. The curve is
    not smoothed, because smoothing moves a sharp knee.
    """
    x, y = np.asarray(ks, dtype=float), np.asarray(values, dtype=float)
    chord = np.interp(x, x[[0, -1]], y[[0, -1]])
    return (y - chord) / (np.ptp(y) or 1.0)
