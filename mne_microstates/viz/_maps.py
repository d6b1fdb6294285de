"""Maps on the scalp, in a source space, or channel by channel."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._checks import check_option
from .._messages import warn
from ..signals._space import Space
from ._style import axes_grid, despine, finish, literal, state_colors

_SCALP_TYPES = ("eeg", "csd", "mag", "grad")
_MOST_COLUMNS = 8


def plot_maps(
    maps: np.ndarray,
    space: Space,
    titles: Sequence[str],
    *,
    ch_type: str | None = None,
    src: Any = None,
    axes: Any = None,
    show: bool = True,
    **topomap_args: Any,
) -> Figure:
    """Draw a column for each map, and a row for each channel type or view."""
    types = space.by_type()
    if ch_type is not None:
        check_option("ch_type", ch_type, types)
        types = {ch_type: types[ch_type]}
    positions = None if src is None else _source_positions(space, src)
    rows = list(types) if positions is None else ["from above", "from the left"]
    grid = _panels(axes, len(rows), len(maps))
    colors = state_colors(len(maps))
    for name, panels in zip(rows, grid, strict=True):
        if positions is not None:
            for panel, values in zip(panels, maps, strict=True):
                _draw_sources(panel, values, positions, name == rows[0], topomap_args)
        elif _has_positions(part := space.take(types[name])):
            info = part.to_info()
            info["bads"] = []
            for panel, values in zip(panels, maps[:, types[name]], strict=True):
                with mne.use_log_level("warning"):
                    options = {"sensors": len(part) <= 64} | topomap_args
                    mne.viz.plot_topomap(
                        values, info, axes=panel, show=False, **options
                    )
        else:
            _draw_profiles(panels, maps[:, types[name]], part, colors)
        if len(rows) > 1:
            panels[0].set_ylabel(name)
    for panel, title, color in zip(grid[0], titles, colors, strict=True):
        box = {
            "facecolor": (*color[:3], 0.35),
            "edgecolor": "none",
            "boxstyle": "round",
        }
        panel.set_title(literal(title), bbox=box, pad=9)
    return finish(grid, show)


def _panels(axes: Any, n_rows: int, n_maps: int) -> np.ndarray:
    """Return (n_rows, n_maps) axes; a new figure wraps a long row of maps."""
    n_lines = 1 if axes is not None else -(-n_maps // _MOST_COLUMNS)
    width = -(-n_maps // n_lines)
    size = (1.9 * width + 0.3, (1.9 * n_rows + 0.4) * n_lines)
    grid = axes_grid(axes, n_lines * n_rows, width, size)
    if axes is None:  # room for the coloured boxes of the titles
        grid[0, 0].figure.get_layout_engine().set(h_pad=0.1)
    grid = np.hstack(np.split(grid, n_lines))
    for unused in grid[:, n_maps:].flat:
        unused.remove()
    return grid[:, :n_maps]


def _has_positions(space: Space) -> bool:
    if space.sensors is None or space.ch_types[0] not in _SCALP_TYPES:
        return False
    locations = space.sensors["loc"][:, :3]
    if np.isfinite(locations).all() and locations.any(axis=1).all():
        return True
    warn(
        f"Some {space.ch_types[0]} channels have no position, so the maps are drawn "
        "channel by channel. For topographies, call set_montage before fitting."
    )
    return False


def _draw_profiles(
    panels: np.ndarray, maps: np.ndarray, space: Space, colors: np.ndarray
) -> None:
    index, named = np.arange(len(space)), len(space) <= 20
    limits = 1.05 * min(maps.min(), 0), 1.05 * max(maps.max(), 0)
    for panel, values, color in zip(panels, maps, colors, strict=True):
        panel.fill_between(index, values, step="mid", color=color, linewidth=0.4)
        panel.set(ylim=limits, xlim=(0, len(space) - 1))
        panel.tick_params(labelsize=7, labelleft=panel is panels[0])
        if named:
            names = [literal(name) for name in space.ch_names]
            panel.set_xticks(index, names, rotation=90, fontsize=6)
        else:
            kind = {"source": "Source", "dipole": "Parcel"}.get(space.ch_types[0])
            panel.set_xlabel(kind or "Channel", fontsize=8)
        despine(panel)


def _source_positions(space: Space, src: Any) -> np.ndarray:
    if space.vertices is None:
        raise ValueError("src applies to source maps only. Leave it out.")
    if not isinstance(src, mne.SourceSpaces):
        raise TypeError(f"src must be mne.SourceSpaces, got {type(src).__name__}.")
    pairs = list(zip(src, space.vertices, strict=False))
    if len(src) != len(space.vertices) or not all(
        np.isin(vertices, part["vertno"]).all() for part, vertices in pairs
    ):
        raise ValueError(
            "src is another source space than the model's. Pass the one that the "
            "estimates came from, such as inverse_operator['src']."
        )
    return np.vstack([part["rr"][vertices] for part, vertices in pairs])


def _draw_sources(
    panel: Axes,
    values: np.ndarray,
    positions: np.ndarray,
    from_above: bool,
    options: dict[str, Any],
) -> None:
    """Draw a maximum-intensity projection: stronger sources cover weaker ones."""
    order = np.argsort(np.abs(values))
    x, y, z = positions[order].T
    signed, top = values.min() < 0, np.abs(values).max()
    vmin, vmax = options.get("vlim", (-top, top) if signed else (values.min(), top))
    panel.scatter(
        *((x, y) if from_above else (-y, z)),
        c=values[order],
        s=np.clip(30000 / len(values), 4, 80),
        cmap=options.get("cmap", "RdBu_r" if signed else "YlOrRd"),
        vmin=vmin,
        vmax=vmax,
        linewidths=0,
        rasterized=True,
    )
    panel.set(aspect="equal", xticks=[], yticks=[], frame_on=False)
    panel.margins(0.07)
