"""nilearn's linear model with AR(1) noise, whose coefficient is estimated without bias.

Residuals are less autocorrelated than the noise, and one voxel's estimate is rough.
Taken as they are, both make z-scores too large.
"""

from typing import Any

import numpy as np

from ._extra import require

_FWHM = 15.0  # millimetres over which the autocorrelation is pooled
_COEFFICIENTS = np.arange(-90, 96) / 100


def fit_run(
    data: np.ndarray, design: np.ndarray, mask_img: Any
) -> tuple[np.ndarray, dict[int, Any]]:
    """Fit (n_scans, n_voxels); return labels and results as nilearn's ``run_glm``."""
    glm = require("nilearn.glm")
    annihilator = np.eye(len(design)) - design @ np.linalg.pinv(design)
    observed = _pooled_autocorrelation(annihilator @ data, mask_img)
    expected = np.maximum.accumulate(_expected_autocorrelation(annihilator))
    labels = np.interp(observed, expected, np.arange(expected.size)).round().astype(int)
    return labels, {
        label: glm.SimpleRegressionResults(
            glm.ARModel(design, _COEFFICIENTS[label]).fit(data[:, labels == label])
        )
        for label in np.unique(labels)
    }


def _pooled_autocorrelation(residuals: np.ndarray, mask_img: Any) -> np.ndarray:
    masking = require("nilearn.masking")
    power = np.einsum("tv,tv->v", residuals, residuals)
    lagged = np.einsum("tv,tv->v", residuals[1:], residuals[:-1])
    rows = np.array([lagged / np.where(power > 0, power, 1), power > 0])
    volumes = masking.unmask(rows, mask_img)
    sums, weights = masking.apply_mask(volumes, mask_img, smoothing_fwhm=_FWHM)
    return sums / np.maximum(weights, 1e-12)


def _expected_autocorrelation(annihilator: np.ndarray) -> np.ndarray:
    """Return the residuals' lag-one autocorrelation under each true coefficient."""
    scans = np.arange(len(annihilator))
    lags = np.abs(scans - scans[:, np.newaxis]).ravel()
    covariances = _COEFFICIENTS[:, np.newaxis] ** scans
    lagged, power = (
        covariances @ np.bincount(lags, form.ravel())
        for form in (annihilator[1:].T @ annihilator[:-1], annihilator)
    )
    return lagged / power
