"""Frequency modes: spectra summed over data-driven or given bands."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import check_int, check_number, check_option
from .._docs import fill_doc
from ._edges import edge_threshold, increase_threshold
from ._spectra import StateSpectra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDEBAND = "wideband"


@dataclass(frozen=True, eq=False, repr=False)
class FrequencyModes:
    """Power and coherence in each mode, as :func:`frequency_modes` returns them.

    Attributes
    ----------
    profiles : pandas.DataFrame
        A row for each mode, with the weight of each frequency; rows sum to 1. The
        last, ``"wideband"``, is flat.
    spectra : StateSpectra
        The spectra that the profiles weight.
    """

    profiles: pd.DataFrame
    spectra: StateSpectra

    @property
    def peak_freqs(self) -> pd.Series:
        """Where each mode's weight is greatest, in Hz; the middle of a flat band."""
        top = self.profiles.eq(self.profiles.max(axis=1), axis=0)
        return (top @ self.spectra.freqs / top.sum(axis=1)).rename("peak_freq")

    @cached_property
    def power(self) -> dict[str, pd.DataFrame]:
        """Mean power spectral density by state name: channels by modes."""
        channels = pd.Index(self.spectra.ch_names, name="channel")
        values = self.spectra._power @ self.profiles.to_numpy().T
        return {
            name: pd.DataFrame(one, channels, self.profiles.index)
            for name, one in zip(self.spectra.state_names, values, strict=True)
        }

    @cached_property
    def coherence(self) -> dict[str, dict[str, Any]]:
        """A symmetric ``mne_connectivity.Connectivity`` by state, then by mode."""
        from mne_connectivity import Connectivity

        names, pairs = self.spectra.ch_names, self.spectra._pairs()
        return {
            state: {
                mode: Connectivity(
                    one @ profile.to_numpy(), len(names), names, "symmetric", "coh"
                )
                for mode, profile in self.profiles.iterrows()
            }
            for state, one in zip(self.spectra.state_names, pairs, strict=True)
        }

    def apply(self, spectra: StateSpectra) -> "FrequencyModes":
        """Weight other spectra with these profiles: one subject's with a group's.

        Parameters
        ----------
        spectra : StateSpectra
            Spectra at the same frequencies.

        Returns
        -------
        modes : FrequencyModes
            Their power and coherence in these modes.
        """
        mine, theirs = self.spectra.freqs, _check_spectra(spectra).freqs
        if mine.shape != theirs.shape or not np.allclose(mine, theirs, rtol=1e-4):
            raise ValueError(
                "The spectra have other frequencies than the modes. Compute both with "
                "the same fmin, fmax and window."
            )
        return FrequencyModes(self.profiles.copy(), spectra)

    def edges(self, mode: str = WIDEBAND, *, relative: bool = False) -> pd.DataFrame:
        """List the connections that :func:`edge_threshold` keeps in each state.

        Parameters
        ----------
        mode : str
            The name of a mode.
        relative : bool
            Whether to subtract each connection's mean over the states first. This
            removes what all share, such as volume conduction.

        Returns
        -------
        edges : pandas.DataFrame
            A row for each strong connection: ``state``, ``first`` and ``second``
            channel, and ``coherence`` (the difference, if ``relative``).
        """
        rows, columns = np.triu_indices(len(self.spectra.ch_names))
        distinct = rows != columns
        values = (self.spectra._pairs() @ self._profile(mode))[:, distinct]
        if relative:
            values = values - self._state_mean(values)
        threshold = increase_threshold if relative else edge_threshold
        thresholds = [
            threshold(one) if seconds else np.inf
            for one, seconds in zip(values, self.spectra.seconds, strict=True)
        ]
        state, edge = np.nonzero(values >= np.array(thresholds)[:, np.newaxis])
        names = np.array(self.spectra.ch_names, dtype=object)
        return pd.DataFrame(
            {
                "state": np.array(self.spectra.state_names, dtype=object)[state],
                "first": names[rows[distinct][edge]],
                "second": names[columns[distinct][edge]],
                "coherence": values[state, edge],
            }
        )

    @fill_doc
    def plot(self, *, axes: "Axes | None" = None, show: bool = True) -> "Figure":
        """Plot the profiles.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        %(figure)s
        """
        from ..viz._spectra import plot_profiles

        return plot_profiles(self.profiles.drop(WIDEBAND), self.peak_freqs, axes, show)

    @fill_doc
    def plot_power(
        self,
        mode: str = WIDEBAND,
        *,
        ch_type: str | None = None,
        src: Any = None,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Map each state's power, in decibels from the mean over the states.

        Parameters
        ----------
        mode : str
            The name of a mode.
        ch_type : str | None
            Show only this channel type.
        src : mne.SourceSpaces | None
            The source space, to draw sources at their positions.
        axes : array-like of matplotlib.axes.Axes | None
            One for each channel type and state. ``None`` makes a new figure.
        %(show)s

        Returns
        -------
        %(figure)s
        """
        from ..viz._signed_maps import plot_signed_maps

        power = self.spectra._power @ self._profile(mode)
        with np.errstate(divide="ignore", invalid="ignore"):
            decibels = 10 * np.log10(power / self._state_mean(power))
        space, names = self.spectra._space, self.spectra.state_names
        return plot_signed_maps(
            decibels, space, names, "Power (dB)", ch_type, src, axes, show
        )

    @fill_doc
    def plot_coherence(
        self,
        mode: str = WIDEBAND,
        *,
        relative: bool = False,
        n_lines: int = 100,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Draw each state's :meth:`edges` with mne-connectivity's circle plot.

        Parameters
        ----------
        mode : str
            The name of a mode.
        relative : bool
            Whether to subtract each connection's mean over the states first.
        n_lines : int
            The most edges to draw in a state; the strongest come first.
        axes : array-like of matplotlib.projections.polar.PolarAxes | None
            One for each state. ``None`` makes a new figure.
        %(show)s

        Returns
        -------
        %(figure)s
        """
        from ..viz._spectra import plot_edges

        label = "Coherence above the states' mean" if relative else "Coherence"
        edges = self.edges(mode, relative=relative)
        n_lines = check_int("n_lines", n_lines)
        return plot_edges(edges, self.spectra, label, n_lines, axes, show)

    def _profile(self, mode: str) -> np.ndarray:
        check_option("mode", mode, self.profiles.index)
        return self.profiles.loc[mode].to_numpy()

    def _state_mean(self, values: np.ndarray) -> np.ndarray:
        return values[self.spectra.seconds.to_numpy() > 0].mean(axis=0)

    def __repr__(self) -> str:
        peaks = self.peak_freqs.drop(WIDEBAND).items()
        modes = ", ".join(f"{name} ({peak:g} Hz)" for name, peak in peaks)
        return f"<FrequencyModes | {len(self.spectra.seconds)} states, modes {modes}>"


def frequency_modes(
    spectra: StateSpectra,
    n_modes: int = 4,
    *,
    bands: Mapping[str, tuple[float, float]] | None = None,
) -> FrequencyModes:
    """Split state spectra into frequency modes by non-negative factorisation.

    The coherence of all states and pairs is factorised (Vidaurre et al. 2018), from
    a start that involves no chance. Spectra without coherence have their power
    factorised instead, with each channel divided by its mean.

    Parameters
    ----------
    spectra : StateSpectra
        The result of :func:`state_spectra`.
    n_modes : int
        Number of modes. They are named "1", "2", ... by rising peak frequency.
    bands : dict | None
        Fixed bands to use instead, such as ``{"alpha": (8, 12)}``, limits included.

    Returns
    -------
    modes : FrequencyModes
        The profiles, and each state's power and coherence in them.
    """
    freqs = _check_spectra(spectra).freqs
    if not spectra.seconds.any():
        raise ValueError("No state has a spectrum. Compute them from more data.")
    if bands is None:
        rows = _factorise(spectra, check_int("n_modes", n_modes))
        profiles = {str(index + 1): row for index, row in enumerate(rows)}
    elif not isinstance(bands, Mapping) or not bands or WIDEBAND in bands:
        raise ValueError(
            f"bands must be like {{'alpha': (8, 12)}}, with no band named {WIDEBAND!r}."
        )
    else:
        profiles = {name: _band(name, band, freqs) for name, band in bands.items()}
    profiles[WIDEBAND] = np.ones(freqs.size)
    table = pd.DataFrame(
        [row / row.sum() for row in profiles.values()],
        pd.Index(list(profiles), name="mode"),
        pd.Index(freqs, name="freq"),
    )
    return FrequencyModes(table, spectra)


def _check_spectra(spectra: Any) -> StateSpectra:
    if not isinstance(spectra, StateSpectra):
        raise TypeError(
            f"spectra must come from state_spectra, got {type(spectra).__name__}."
        )
    return spectra


def _band(name: str, band: tuple[float, float], freqs: np.ndarray) -> np.ndarray:
    fmin, fmax = (check_number(f"The limit of {name}", limit) for limit in band)
    inside, step = (freqs > fmin - 1e-9) & (freqs < fmax + 1e-9), freqs[1] - freqs[0]
    if not inside.any() or fmin <= freqs[0] - step or fmax >= freqs[-1] + step:
        raise ValueError(
            f"The band {name} ({fmin:g}-{fmax:g} Hz) must hold a frequency of the "
            f"spectra and lie within their {freqs[0]:g}-{freqs[-1]:g} Hz."
        )
    return inside.astype(float)


def _factorise(spectra: StateSpectra, n_modes: int) -> np.ndarray:
    from sklearn.decomposition import NMF

    present = spectra.seconds.to_numpy() > 0
    if spectra._coherence is None:
        values = spectra._power[present]
        means = values.mean(axis=(0, 2), keepdims=True)
        values = values / np.where(means > 0, means, 1)
    else:
        rows, columns = np.triu_indices(len(spectra.ch_names))
        values = spectra._coherence[np.ix_(present, rows != columns)]
    values = values.reshape(-1, spectra.freqs.size)
    if n_modes > min(values.shape):
        raise ValueError(
            f"n_modes must be at most {min(values.shape)} for {len(values)} spectra of "
            f"{values.shape[1]} frequencies, got {n_modes}."
        )
    nmf = NMF(n_modes, init="nndsvda", tol=1e-3, max_iter=5000, random_state=0)
    profiles = nmf.fit(values).components_
    if not profiles.any(axis=1).all():
        raise ValueError(f"The spectra hold fewer than {n_modes} modes. Lower n_modes.")
    return profiles[np.argsort(profiles.argmax(axis=1), kind="stable")]
