"""Tables of correlations, and correlation against time scale."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FormatStrFormatter

from ._style import axes_grid, despine, finish, literal, one_axes, state_colors


def plot_correlation(
    result: Any, alpha: float, axes: Axes | None, show: bool
) -> Figure:
    """Draw the correlations among states and signals as one matrix."""
    cross, n_states = result.statistic.to_numpy(), len(result.statistic)
    states, signals = result.between_states, result.between_signals
    names = [*states.index, *signals.index]
    values = np.block([[states.to_numpy(), cross], [cross.T, signals.to_numpy()]])
    stars = np.zeros(values.shape, bool)
    stars[:n_states, n_states:] = result.pvalue <= alpha
    side = np.clip(0.55 * len(names) + 1, 3.5, 10)
    axes = one_axes(axes, (side + 1, side))
    _draw_table(axes, pd.DataFrame(values, names, names), "r", 1.0, stars | stars.T)
    for line in (axes.axhline, axes.axvline):
        line(n_states - 0.5, color="0.15", linewidth=1)
    return finish(axes, show)


def plot_comparison(result: Any, axes: Any, show: bool) -> Figure:
    """Draw how maps, time courses and labels of two models agree."""
    n_rows, n_columns = result.maps.shape
    size = 3 * (0.5 * n_columns + 1.7), 0.5 * n_rows + 1.2
    panels = axes_grid(axes, 1, 3, size)[0]
    rows = result.maps.index.get_indexer(result.pairs["first"])
    columns = result.maps.columns.get_indexer(result.pairs["second"])
    _draw_table(panels[0], result.maps, "r", 1.0)
    _draw_table(panels[1], result.time_courses, "r", 1.0)
    _draw_table(panels[2], result.overlap, "Share of time", None)
    for panel, title in zip(panels, ("Maps", "Time courses", "Labels"), strict=True):
        panel.set(title=title, xlabel="Second model")
        _frame(panel, zip(rows, columns, strict=True))
    panels[0].set_ylabel("First model")
    return finish(panels, show)


def plot_matches(result: Any, axes: Axes | None, show: bool) -> Figure:
    """Draw each state's spatial correlation with each component."""
    n_rows, n_columns = result.statistic.shape
    axes = one_axes(axes, (min(0.55 * n_columns + 2, 14), 0.5 * n_rows + 1))
    _draw_table(axes, result.statistic, "r", 1.0, result._significant)
    found = enumerate(result.matches["component"])
    _frame(axes, [(row, column) for row, column in found if not pd.isna(column)])
    axes.set(xlabel="Component", ylabel="State")
    return finish(axes, show)


def plot_time_scales(result: Any, axes: Axes | None, show: bool) -> Figure:
    """Draw each state's correlation against the smoothing window."""
    axes, curves = one_axes(axes, (6.5, 3.4)), result.correlation
    lines, labels = [], []
    for name, color in zip(curves, state_colors(curves.shape[1]), strict=True):
        best = result.best_window[name]
        if not np.isnan(best):
            lines += axes.plot(curves[name], color=color)
            labels.append(literal(f"{name} ({result.channels[name]})"))
            axes.plot(best, curves.loc[best, name], "o", color=color)
    axes.set(xscale="log", xlabel="Window (s)", ylabel="Correlation with envelope")
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    despine(axes)
    return finish(axes, show)


def _draw_table(
    axes: Axes,
    table: pd.DataFrame,
    label: str,
    limit: float | None,
    stars: np.ndarray | None = None,
) -> None:
    """Colour a table from ``-limit`` to ``limit``, or from 0 without a limit."""
    values = table.to_numpy()
    top = limit or values.max()
    low, cmap = (-top, "RdBu_r") if limit else (0, "Greens")
    image = axes.imshow(values, cmap, vmin=low, vmax=top, aspect="auto")
    axes.figure.colorbar(image, ax=axes, label=label)
    names = [literal(name) for name in table.columns]
    slant: dict[str, Any] = (
        {"rotation": 45, "ha": "right"} if max(map(len, names)) > 5 else {}
    )
    axes.set_xticks(range(len(names)), names, **slant)
    axes.set_yticks(range(len(table)), [literal(name) for name in table.index])
    axes.tick_params(length=0)
    for (row, column), value in np.ndenumerate(values):
        text = f"{value:z.2f}" if np.isfinite(value) and len(names) <= 24 else ""
        text += "*" if stars is not None and stars[row, column] else ""
        if text:
            color = "white" if abs(value) > 0.6 * top else "black"
            axes.text(column, row, text, ha="center", va="center", c=color, size=8)


def _frame(axes: Axes, cells: Iterable[tuple[int, int]]) -> None:
    for row, column in cells:
        corner = column - 0.5, row - 0.5
        axes.add_patch(Rectangle(corner, 1, 1, fill=False, lw=1.8, clip_on=False))
