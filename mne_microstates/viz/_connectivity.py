"""Networks as matrices and circles, and the test that they differ."""

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mne_connectivity.viz import plot_connectivity_circle

from .._checks import check_int
from ..connectivity._measures import DIRECTED
from ._style import axes_grid, despine, finish, literal

if TYPE_CHECKING:
    from ..connectivity import NetworkTest, StateConnectivity

_MOST_NAMES = 40


def plot_matrices(
    networks: "StateConnectivity", deviation: bool, axes: Any, show: bool
) -> Figure:
    """Draw a matrix for each state."""
    matrices, scale, label = _prepare(networks, deviation)
    panels, n = _panels(axes, len(matrices), 2.9, polar=False), len(networks.names)
    for panel, (state, matrix) in zip(panels, matrices.items(), strict=True):
        panel.imshow(matrix, cmap=scale.cmap, norm=scale.norm, interpolation="nearest")
        panel.set_title(literal(state))
        if n <= _MOST_NAMES:
            names, size = list(map(literal, networks.names)), min(8, 150 / n)
            panel.set_xticks(range(n), names, rotation=90, fontsize=size)
            panel.set_yticks(range(n), names, fontsize=size)
            panel.tick_params(length=0, pad=2)
        else:
            panel.set_xlabel("Node")
    panels[0].figure.colorbar(scale, ax=list(panels), label=label, shrink=0.7)
    return finish(panels, show)


def plot_circles(
    networks: "StateConnectivity",
    deviation: bool,
    n_lines: int | None,
    axes: Any,
    show: bool,
    circle_args: dict[str, Any],
) -> Figure:
    """Have mne-connectivity draw a circle for each state."""
    matrices, scale, label = _prepare(networks, deviation)
    n = len(networks.names)
    below = np.tril_indices(n, -1)
    default = max(len(below[0]) // 100, 20)
    n_lines = default if n_lines is None else check_int("n_lines", n_lines)
    named = n <= 2 * _MOST_NAMES
    options: dict[str, Any] = {
        "facecolor": "white",
        "textcolor": "black",
        "node_edgecolor": "white",
        "node_linewidth": 0.5 * named,
        "node_colors": ["0.6"],
        "fontsize_names": min(7, 300 / n),
        "padding": 3.0 if named else 0.0,
        "colormap": scale.cmap,
        "vmin": scale.norm.vmin,
        "vmax": scale.norm.vmax,
    } | circle_args
    names = [literal(name) if named else "" for name in networks.names]
    neutral = 0.5 if networks.method == "dpli" and not deviation else 0
    directed = networks.method in DIRECTED
    panels = _panels(axes, len(matrices), 3.4, polar=True)
    for panel, (state, matrix) in zip(panels, matrices.items(), strict=True):
        edges = np.nan_to_num(matrix[below], nan=neutral)
        strongest = np.argsort(-np.abs(edges - neutral) if directed else -edges)[
            :n_lines
        ]
        plot_connectivity_circle(
            edges[strongest],
            names,
            (below[0][strongest], below[1][strongest]),
            ax=panel,
            colorbar=False,
            interactive=False,
            show=False,
            **options,
        )
        panel.set_title(literal(state))
    scale = ScalarMappable(
        Normalize(options["vmin"], options["vmax"]), options["colormap"]
    )
    panels[0].figure.colorbar(scale, ax=list(panels), label=label, shrink=0.6)
    return finish(panels, show)


def plot_network_test(result: "NetworkTest", axes: Any, show: bool) -> Figure:
    """Draw the confusion matrix and the null distribution."""
    counts, names = result.confusion.to_numpy(), list(result.confusion.index)
    side = max(3.2, 0.36 * len(names) + 1)
    left, right = axes_grid(axes, 1, 2, (side + 4.2, side))[0]
    shares = counts / counts.sum(axis=1, keepdims=True)
    left.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        color = "white" if shares[row, column] > 0.6 else "0.1"
        left.text(column, row, count, ha="center", va="center", color=color, size=8)
    left.set_xticks(range(len(names)), list(map(literal, names)))
    left.set_yticks(range(len(names)), list(map(literal, names)))
    left.set(xlabel="Predicted state", ylabel="True state", title="Held-out windows")
    right.hist(result.null, min(20, len(np.unique(result.null.round(9)))), color="0.7")
    right.axvline(result.statistic, color="#D55E00")
    title = f"Observed {result.statistic:.2f}, p = {result.pvalue:.2g}"
    right.set(xlabel="Balanced accuracy", ylabel="Permutations", title=title)
    despine(right)
    return finish([left, right], show)


def _prepare(
    networks: "StateConnectivity", deviation: bool
) -> tuple[dict[str, np.ndarray], ScalarMappable, str]:
    """Return the matrices with NaN on the diagonal, their colour scale and its name."""
    get = networks._deviation if deviation else networks._matrix
    matrices = {state: get(state) for state in networks}
    for matrix in matrices.values():
        np.fill_diagonal(matrix, np.nan)
    values, method = np.array(list(matrices.values())), networks.method
    if deviation or method in DIRECTED:
        middle = 0.5 if method == "dpli" and not deviation else 0
        # A deviation is at most 1, but has no lower bound.
        reach = min(np.nan_to_num(np.abs(values - middle)).max() or 1, 1)
        scale = ScalarMappable(Normalize(middle - reach, middle + reach), "RdBu_r")
    else:
        limits = np.nanmin(values), np.nanmax(values)
        scale = ScalarMappable(Normalize(*limits), "YlGnBu")
    return matrices, scale, f"{method}, deviation from static" if deviation else method


def _panels(axes: Any, n_panels: int, side: float, *, polar: bool) -> np.ndarray:
    """Return the given axes, or those of a new figure with up to four in a row."""
    if axes is not None:
        panels = axes_grid(axes, 1, n_panels, (0, 0))[0]
        if polar and any(panel.name != "polar" for panel in panels):
            raise ValueError("axes must be polar: use subplot_kw={'polar': True}.")
        return panels
    n_rows = -(-n_panels // 4)
    n_columns = -(-n_panels // n_rows)
    figure = plt.figure(
        figsize=(side * n_columns + 0.9, (side + 0.25) * n_rows), layout="constrained"
    )
    return np.array(
        [
            figure.add_subplot(n_rows, n_columns, i + 1, polar=polar)
            for i in range(n_panels)
        ]
    )
