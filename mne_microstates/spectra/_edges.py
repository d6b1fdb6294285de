"""Which connections stand out from the rest."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

_FEWEST = 10


def edge_threshold(values: ArrayLike) -> float:
    """Find where the strong connections begin, with a mixture of two Gaussians.

    This is the rule of Vidaurre et al. (2018) for drawing networks. It is no
    significance test.

    Parameters
    ----------
    values : array-like, shape (n_edges,)
        The strength of each connection, once; at least 10 of them.

    Returns
    -------
    threshold : float
        The weakest connection above the mean that more probably belongs to the
        upper Gaussian. Infinite if none stand out: if one Gaussian has the lower
        Bayesian information criterion, or if the two are not apart (Ashman's D is
        below 2), as when they only describe a skewed bulk.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    values = np.asarray(values, dtype=float)
    if values.ndim != 1 or values.size < _FEWEST or not np.isfinite(values).all():
        raise ValueError(
            f"Two Gaussians need a flat array of at least {_FEWEST} finite connections "
            f"(5 channels), got the shape {values.shape} with "
            f"{np.isfinite(values).sum()} finite values."
        )
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        return np.inf
    scores = ((values - values.mean()) / values.std())[:, np.newaxis]
    ranked = np.sort(scores, axis=0)
    with warnings.catch_warnings():
        # Only two Gaussians that merge converge slowly, and those are rejected.
        warnings.simplefilter("ignore", ConvergenceWarning)
        # The floor on variances keeps a Gaussian from shrinking onto one edge.
        fits = [GaussianMixture(1, reg_covar=0.02).fit(scores)]
        for cut in (values.size // 2, values.size * 9 // 10, values.size - 1):
            parts = ranked[:cut], ranked[cut:]
            mixture = GaussianMixture(
                2,
                reg_covar=0.02,
                init_params="random",
                weights_init=[len(part) / values.size for part in parts],
                means_init=[part.mean(axis=0) for part in parts],
                precisions_init=[[[1 / (part.var() + 0.02)]] for part in parts],
                random_state=0,
            )
            fits.append(mixture.fit(scores))
    best = min(fits, key=lambda fit: fit.bic(scores))
    if np.ptp(best.means_) < 2 * np.sqrt(best.covariances_.mean()):
        return np.inf
    strong = (best.predict(scores) == best.means_.argmax()) & (scores[:, 0] > 0)
    return float(values[strong].min(initial=np.inf))


def increase_threshold(differences: np.ndarray) -> float:
    """Return the threshold of differences from the mean over states.

    Another state's strong connections are far below zero here. They would take one
    Gaussian for themselves and leave the bulk to pass as strong, so they stay out.
    """
    from scipy.stats import median_abs_deviation

    spread = median_abs_deviation(differences, scale="normal")
    rest = differences[differences >= np.median(differences) - 3 * spread]
    threshold = edge_threshold(rest if rest.size >= _FEWEST else differences)
    return max(threshold, np.finfo(float).tiny)
