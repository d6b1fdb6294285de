"""Maps whose sign and size matter, on one colour scale."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..signals._space import Space
from ._maps import plot_maps
from ._style import finish


def plot_signed_maps(
    maps: np.ndarray,
    space: Space,
    names: Sequence[str],
    label: str,
    ch_type: str | None,
    src: Any,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw maps (n_maps, n_channels) about zero; one that is all NaN has no data."""
    known = np.isfinite(maps)
    titles = [
        name if row.any() else f"{name} (no data)"
        for name, row in zip(names, known, strict=True)
    ]
    maps = np.where(known, maps, 0)
    top = np.abs(maps).max() or 1.0
    # MNE draws the RMS of each pair of gradiometers, which has no sign. Far from
    # zero the RMS is the mean, so values and colour scale move there together.
    paired = "grad" in space.ch_types and space.sensors is not None
    paired = paired and bool(np.nan_to_num(space.to_info()["chs"][0]["loc"][:3]).any())
    shift = 1e3 * top if paired else 0.0
    figure = plot_maps(
        maps + shift,
        space,
        titles,
        ch_type=ch_type,
        src=src,
        axes=axes,
        show=False,
        cmap="RdBu_r",
        vlim=(shift - top, shift + top),
        contours=0,
    )
    panels = figure.axes if axes is None else np.ravel(axes).tolist()
    if panels[0].images or src is not None:
        scale = ScalarMappable(Normalize(-top, top), "RdBu_r")
        figure.colorbar(scale, ax=panels, label=label, shrink=0.7, aspect=12, pad=0.02)
    else:
        panels[0].set_ylabel(label)
    return finish(panels, show)
