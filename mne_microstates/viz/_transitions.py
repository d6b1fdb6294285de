"""Transitions between states, as a matrix or a graph."""

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

from .._checks import check_number, check_option
from .._docs import fill_doc
from ..sequence._transitions import transition_matrix
from ._style import UNLABELLED, finish, literal, one_axes, state_colors

if TYPE_CHECKING:
    from ..sequence._syntax import SyntaxTest


@fill_doc
def plot_transitions(
    data: Any,
    *,
    kind: str = "matrix",
    label: str | None = None,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Plot the transitions between states.

    Parameters
    ----------
    data : pandas.DataFrame | Segmentation | list of Segmentation
        A square table, row = from, such as a
        :func:`~mne_microstates.sequence.transition_matrix` or the difference of two;
        or labels, for their transition matrix.
    kind : 'matrix' | 'graph'
        Coloured cells, or an arrow for each transition that is as wide as its value
        (red above zero and blue below, if there are negative values). The graph leaves
        out self-transitions.
    label : str | None
        What the values are. ``None`` guesses it.
    %(axes)s
    %(show)s

    Returns
    -------
    %(figure)s
    """
    check_option("kind", kind, ("matrix", "graph"))
    if isinstance(data, np.ndarray):
        raise TypeError("data must name its states. Wrap it in a pandas.DataFrame.")
    table = data if isinstance(data, pd.DataFrame) else transition_matrix(data)
    if table.empty or list(table.index) != list(table.columns):
        raise ValueError(
            "The table must have the same states in its rows and columns, as "
            "transition_matrix gives it."
        )
    values = table.to_numpy(float, copy=True)
    label = _guess_label(values) if label is None else literal(label)
    if kind == "graph" or not np.nan_to_num(values.diagonal()).any():
        np.fill_diagonal(values, np.nan)
    axes = one_axes(axes, _size(len(values)))
    draw = _draw_graph if kind == "graph" else _draw_matrix
    draw(axes, values, [literal(name) for name in table.index], label)
    return finish(axes, show)


def plot_syntax(
    result: "SyntaxTest", alpha: float, axes: Axes | None, show: bool
) -> Figure:
    """Draw the z-score of each transition, and star the significant ones."""
    stars = result.pvalues.to_numpy() <= check_number("alpha", alpha, 0, 1)
    axes = one_axes(axes, _size(len(stars)))
    names = [literal(name) for name in result.z.index]
    _draw_matrix(axes, result.z.to_numpy(), names, "Observed − expected (z)", stars)
    axes.set_title(f"G = {result.statistic:.1f}, p = {result.pvalue:.2g}")
    return finish(axes, show)


def _size(n_states: int) -> tuple[float, float]:
    side = float(np.clip(1.4 + 0.4 * n_states, 3.4, 7))
    return side + 0.9, side


def _guess_label(values: np.ndarray) -> str:
    if (values < 0).any():
        return "Difference"
    sums = values.sum(axis=1)
    if np.allclose(sums[~np.isnan(sums)], 1):
        return "Transition probability"
    return "Share of transitions" if np.isclose(sums.sum(), 1) else "Transitions"


def _draw_matrix(
    axes: Axes,
    values: np.ndarray,
    names: list[str],
    label: str,
    stars: np.ndarray | None = None,
) -> None:
    signed, top = (values < 0).any(), np.abs(np.nan_to_num(values)).max() or 1.0
    if stars is not None:
        top = max(top, 3)  # so that z-scores of mere noise look pale
    cmap = plt.get_cmap("RdBu_r" if signed else "Blues").with_extremes(bad=UNLABELLED)
    image = axes.imshow(values, cmap=cmap, vmin=-top * signed, vmax=top)
    axes.figure.colorbar(image, ax=axes, label=label, shrink=0.8)
    digits = int(np.clip(1 - np.floor(np.log10(1.001 * top)), 0, 4)) + (
        0.999 < top <= 1
    )
    digits *= bool(np.nansum(values % 1))
    for row, column in np.argwhere(~np.isnan(values)):
        value = values[row, column]
        text = f"{value:z.{digits}f}".replace("-", "−") * (len(names) <= 12)
        axes.text(
            column,
            row,
            text + "*" * (stars is not None and bool(stars[row, column])),
            ha="center",
            va="center",
            color="w" if abs(value) > 0.6 * top else "0.1",
            fontsize="medium" if len(names) <= 5 else "x-small",
        )
    tilt: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(
        range(len(names)), names, **tilt if max(map(len, names)) > 3 else {}
    )
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="To", ylabel="From")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _draw_graph(axes: Axes, values: np.ndarray, names: list[str], label: str) -> None:
    k, sizes = len(names), np.abs(np.nan_to_num(values))
    angles = np.pi * (0.5 + 1 / k - 2 * np.arange(k) / k)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    colors, radius, top = state_colors(k), min(0.2, 1.6 / k), sizes.max() or 1.0
    for name, place, color in zip(names, places, colors, strict=True):
        axes.add_patch(Circle(tuple(place), radius, fc=(*color[:3], 0.5), ec=color))
        axes.text(place[0], place[1], name, ha="center", va="center")
    for source, target in sorted(np.argwhere(sizes), key=lambda at: sizes[tuple(at)]):
        share, color = sizes[source, target] / top, colors[source]
        if (values < 0).any():
            color = "#B2182B" if values[source, target] > 0 else "#2166AC"
        along = places[target] - places[source]
        along *= radius / np.linalg.norm(along)
        aside = 0.3 * np.array([along[1], -along[0]])
        width = share * min(7, 28 / k)
        arrow = FancyArrowPatch(
            tuple(places[source] + along + aside),
            tuple(places[target] - along + aside),
            arrowstyle=f"simple,tail_width={width},head_width={3 + 1.6 * width},"
            f"head_length={4 + width}",
            color=color,
            alpha=0.25 + 0.7 * share,
            linewidth=0,
        )
        axes.add_patch(arrow)
    limits = tuple(1.05 * radius * np.array([-1, 1]) + [places.min(), places.max()])
    axes.set(xlim=limits, ylim=limits, aspect="equal")
    axes.set_title(f"{label} (widest: {top:.3g})", fontsize="medium")
    axes.set_axis_off()
