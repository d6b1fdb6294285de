"""State spectra, frequency modes and their networks."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..spectra._spectra import StateSpectra
from ._style import axes_grid, despine, finish, literal, one_axes, state_colors


def plot_spectra(spectra: StateSpectra, picks: Any, axes: Any, show: bool) -> Figure:
    """Draw mean power for each channel type, and mean coherence."""
    space = spectra._space
    chosen = np.ones(len(space), bool)
    if picks is not None:
        chosen = np.isin(np.arange(len(space)), space._resolve(picks))
    if not chosen.any():
        raise ValueError(f"picks selects none of the {space.summary()}.")
    curves = {}
    for name, rows in space.by_type().items():
        if chosen[rows].any():
            power = spectra._power[:, rows[chosen[rows]]].mean(axis=1)
            kind = "Parcel" if name == "dipole" else name.upper()
            unit = {"eeg": "V²", "mag": "T²", "grad": "(T/m)²"}.get(name, "unit²")
            curves[f"{kind} power ({unit}/Hz)"] = power
    n_power = len(curves)
    if spectra._coherence is not None and chosen.sum() > 1:
        rows, columns = np.triu_indices(len(space))
        pairs = (rows != columns) & chosen[rows] & chosen[columns]
        curves["Coherence"] = spectra._coherence[:, pairs].mean(axis=1)
    panels = axes_grid(axes, 1, len(curves), (4 * len(curves) + 1, 3.2))[0]
    colors = state_colors(len(spectra.seconds))
    for panel, (label, values) in zip(panels, curves.items(), strict=True):
        for row, color in zip(values, colors, strict=True):
            panel.plot(spectra.freqs, row, color=color, linewidth=1.4)
        panel.set(xlabel="Frequency (Hz)", ylabel=label, xlim=spectra.freqs[[0, -1]])
    for panel in panels[:n_power]:
        panel.set_yscale("log")
    despine(*panels)
    panels[-1].legend(
        panels[-1].lines[-len(colors) :],
        [literal(name) for name in spectra.state_names],
        title="State",
        loc="upper left",
        bbox_to_anchor=(1.0, 1.0),
        frameon=False,
        ncols=-(-len(colors) // 8),
    )
    return finish(panels, show)


def plot_profiles(
    profiles: pd.DataFrame, peaks: pd.Series, axes: Axes | None, show: bool
) -> Figure:
    """Draw the weight that each mode gives to each frequency."""
    axes, freqs = one_axes(axes, (6, 3.2)), profiles.columns.to_numpy()
    colors = plt.get_cmap("plasma")(np.linspace(0.05, 0.8, len(profiles)))
    for (name, row), color in zip(profiles.iterrows(), colors, strict=True):
        label = f"{literal(name)} ({peaks[name]:g} Hz)"
        axes.plot(freqs, row.to_numpy(), color=color, label=label)
        axes.fill_between(freqs, row.to_numpy(), color=color, alpha=0.15, linewidth=0)
    axes.set(
        xlabel="Frequency (Hz)", ylabel="Weight", xlim=freqs[[0, -1]], ylim=(0, None)
    )
    axes.legend(title="Mode", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    despine(axes)
    return finish(axes, show)


def plot_edges(
    edges: pd.DataFrame,
    spectra: StateSpectra,
    label: str,
    n_lines: int,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw a circle for each state, on one colour scale."""
    from mne_connectivity.viz import plot_connectivity_circle

    n_states, space = len(spectra.seconds), spectra._space
    if axes is None:
        n_rows = -(-n_states // 4)
        width = -(-n_states // n_rows)
        figure = plt.figure(
            figsize=(3 * width + 0.8, 3.2 * n_rows), layout="constrained"
        )
        axes = [
            figure.add_subplot(n_rows, width, index + 1, projection="polar")
            for index in range(n_states)
        ]
    panels = axes_grid(axes, 1, n_states, (0, 0))[0]
    if any(panel.name != "polar" for panel in panels):
        raise ValueError("axes must be polar: make them with projection='polar'.")
    top = edges["coherence"].max() if len(edges) else 1.0
    scale = ScalarMappable(Normalize(0, top), "YlOrRd")
    names = [literal(name) if len(space) <= 70 else "" for name in space.ch_names]
    states = zip(panels, spectra.state_names, state_colors(n_states), strict=True)
    for panel, state, color in states:
        kept = edges[edges["state"] == state]
        own = kept.nlargest(n_lines, "coherence")
        # The circle plot cannot be empty: a line without width stands in.
        first, second = (space.index(own[end].tolist()) for end in ("first", "second"))
        plot_connectivity_circle(
            own["coherence"].to_numpy() if len(own) else np.zeros(1),
            names,
            (first, second) if len(own) else (np.array([0]), np.array([1])),
            node_colors=[color] * len(space),
            facecolor="white",
            textcolor="black",
            node_edgecolor="white",
            node_linewidth=0.5,
            linewidth=1.2 if len(own) else 0,
            colormap=scale.cmap,
            vmin=0,
            vmax=top,
            colorbar=False,
            fontsize_names=7 if len(space) <= 32 else 5,
            padding=4.0,
            ax=panel,
            interactive=False,
            show=False,
        )
        count = f"{len(own)} of " if len(own) < len(kept) else ""
        count = f"{count}{len(kept)} edges" if spectra.seconds[state] else "no data"
        panel.set_title(f"{literal(state)} ({count})")
    panels[0].figure.colorbar(scale, ax=panels.tolist(), label=label, shrink=0.6)
    return finish(panels, show)
