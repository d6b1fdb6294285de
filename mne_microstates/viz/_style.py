"""What all figures share."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

UNLABELLED = "0.88"
# Okabe and Ito's colours, which readers with colour blindness tell apart.
_COLORS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")


def state_colors(n_states: int) -> np.ndarray:
    """Return an RGBA row for each state; a state's colour depends on its index only."""
    dark = plt.get_cmap("tab20b")(np.arange(20).reshape(5, 4).T.ravel())
    colors = np.vstack([to_rgba_array(_COLORS), dark])
    return colors[np.arange(n_states) % len(colors)]


def literal(text: Any) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")


def one_axes(axes: Axes | None, figsize: tuple[float, float]) -> Axes:
    """Return the given axes, or those of a new figure."""
    return axes_grid(axes, 1, 1, figsize)[0, 0]


def axes_grid(
    axes: Any, n_rows: int, n_columns: int, figsize: tuple[float, float]
) -> np.ndarray:
    """Return the given axes, or those of a new figure, as (n_rows, n_columns)."""
    if axes is None:
        _, grid = plt.subplots(
            n_rows, n_columns, figsize=figsize, squeeze=False, layout="constrained"
        )
        return grid
    grid = np.array(axes, dtype=object)
    if grid.size != n_rows * n_columns or not isinstance(grid.flat[0], Axes):
        raise ValueError(
            f"axes must be {n_rows * n_columns} Matplotlib axes ({n_rows} x "
            f"{n_columns}) or None, got {grid.size} objects."
        )
    return grid.reshape(n_rows, n_columns)


def despine(*axes: Axes) -> None:
    """Remove the top and right frame."""
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)


def finish(axes: Any, show: bool) -> Figure:
    """Return the figure of one or more axes, after showing it if asked."""
    figure = np.array(axes, dtype=object).flat[0].figure.figure
    if show and plt.get_backend().lower() not in ("agg", "pdf", "ps", "svg"):
        plt.show()
    return figure
