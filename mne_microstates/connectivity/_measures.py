"""Many windows' networks from one call to mne-connectivity.

A network is kept as its *edges*: the entries below the diagonal, row by row.
"""

from collections.abc import Callable

import mne
import numpy as np
from mne_connectivity import spectral_connectivity_epochs

# What an edge's value is when it is read in the other direction.
DIRECTED: dict[str, Callable[..., np.ndarray]] = {
    "dpli": lambda edges: 1 - edges,
    "imcoh": np.negative,
}
METHODS = (
    *("wpli", "wpli2_debiased", "pli", "pli2_unbiased", "plv", "ciplv", "ppc", "coh"),
    *DIRECTED,
)
_BLOCK_VALUES = 2**14  # cross-spectra at a time, so that they stay in the cache


def measure_edges(analytic: np.ndarray, method: str) -> np.ndarray:
    """Return (n_windows, n_edges) for values (n_samples, n_channels, n_windows).

    Each sample passes as an epoch, which is what the measures average over, and each
    window as a frequency, which they keep apart.
    """
    _, n_channels, n_windows = analytic.shape
    info = mne.create_info(n_channels, 2.0 * n_windows + 2, "eeg")
    freqs = np.arange(1.0, n_windows + 1)
    spectrum = mne.time_frequency.EpochsSpectrumArray(analytic, info, freqs)
    result = spectral_connectivity_epochs(
        spectrum, method=method, block_size=max(_BLOCK_VALUES // n_windows, 1)
    )
    return result.get_data("dense")[np.tril_indices(n_channels, -1)].T


def to_matrix(edges: np.ndarray, n_nodes: int, method: str) -> np.ndarray:
    """Return (..., n_nodes, n_nodes) from row to column, with 0 on the diagonal."""
    matrix = np.zeros((*edges.shape[:-1], n_nodes, n_nodes))
    rows, columns = np.tril_indices(n_nodes, -1)
    matrix[..., rows, columns] = edges
    matrix[..., columns, rows] = DIRECTED.get(method, np.positive)(edges)
    return matrix
