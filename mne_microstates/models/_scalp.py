"""Maps on a spherical head: the canonical ones, and moving maps between montages."""

import numpy as np
from numpy.polynomial.legendre import legval

from .._messages import list_names
from ..preprocessing._channels import sensor_positions
from ..signals._space import Space

# The published maps are linear gradients over the head (r >= 0.97), so a direction
# (x right, y nose, z up) describes each. Fitted to MICROSTATELAB's 2023 meta-maps.
_FOUR = {
    "A": (0.67, 0.68, 0.30),
    "B": (-0.75, 0.65, 0.07),
    "C": (0.02, 0.94, -0.34),
    "D": (-0.07, 0.58, 0.81),
}
_SEVEN = {
    "A": (0.67, 0.68, 0.30),
    "B": (-0.73, 0.67, 0.08),
    "C": (0.02, 0.97, -0.22),
    "D": (-0.07, 0.57, 0.82),
    "E": (0.00, 0.68, -0.74),
    "F": (-0.74, 0.03, 0.67),
    "G": (0.69, -0.09, 0.72),
}


def electrode_directions(space: Space) -> np.ndarray:
    """Return each electrode's unit vector from the centre of the fitted sphere."""
    positions = sensor_positions(space)
    if (absent := np.isnan(positions[:, 0])).any():
        raise ValueError(
            f"{list_names(np.array(space.ch_names)[absent].tolist())} have no position,"
            " which comparing maps across montages needs. Call set_montage or "
            "preprocessing.standardize_channels before fitting."
        )
    positions = positions - positions.mean(axis=0)
    # |p - c|^2 = r^2 is linear in c, and centring removes the constant term.
    squares = (positions**2).sum(axis=1)
    centre, _, rank, _ = np.linalg.lstsq(2 * positions, squares, rcond=1e-3)
    if rank < 3:
        raise ValueError(
            "The electrodes lie in one plane, so no sphere fits them. Use at least "
            "four, with positions in three dimensions."
        )
    positions -= centre
    return positions / np.linalg.norm(positions, axis=1, keepdims=True)


def canonical_maps(space: Space, n_states: int) -> tuple[np.ndarray, Space, list[str]]:
    """Return the canonical maps that ``n_states`` states may be, on the EEG channels.

    Their channels and their names follow.
    """
    if "eeg" not in space.ch_types:
        raise ValueError(
            f"The canonical maps are scalp EEG, and the data have {space.summary()}. "
            "Use another model as the template."
        )
    space = space.take(space.by_type()["eeg"])
    table = _FOUR if n_states <= 4 else _SEVEN
    maps = np.array(list(table.values())) @ electrode_directions(space).T
    return maps - maps.mean(axis=1, keepdims=True), space, list(table)


def interpolate(maps: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Move maps from one set of unit vectors to another by spherical splines.

    These are the splines of order 4 of Perrin et al. (1989), as MNE's
    ``interpolate_bads`` has them.
    """
    degrees = np.arange(1.0, 51.0)
    series = np.r_[0, (2 * degrees + 1) / (degrees * (degrees + 1)) ** 4 / (4 * np.pi)]
    system = np.ones((len(source) + 1,) * 2)
    system[:-1, :-1] = legval(source @ source.T, series) + 1e-5 * np.eye(len(source))
    system[-1, -1] = 0
    weights = np.linalg.solve(system, np.vstack([maps.T, np.zeros(len(maps))]))
    return (legval(target @ source.T, series) @ weights[:-1] + weights[-1]).T
