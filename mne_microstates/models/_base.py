"""The base of all estimators."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from .._checks import check_state_names
from .._docs import fill_doc
from .._messages import html_summary
from .._output import PathLike
from .._storage import read_object, write_object
from ..signals._inputs import is_collection
from ..signals._space import Space
from ..signals._transform import Transform

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StateModel(BaseEstimator):
    """States with a name and a map each, which can segment recordings.

    A subclass has ``fit``, which sets the attributes below, and ``segment``,
    ``transform`` and ``score``. If it keeps more for each state, it extends
    ``_permute``.
    """

    maps_: np.ndarray
    state_names_: list[str]
    gev_: float
    _space: Space
    _transform: Transform
    segment: Any

    @property
    def ch_names_(self) -> list[str]:
        """The channel or source in each column of ``maps_``."""
        self._check_fitted()
        return list(self._space.ch_names)

    @property
    def info_(self) -> mne.Info | None:
        """The sensors of the maps; ``None`` for source estimates."""
        self._check_fitted()
        return None if self._space.is_source else self._space.to_info()

    @property
    def scales_(self) -> dict[str, float]:
        """What each channel type is divided by; empty for a single type."""
        self._check_fitted()
        return dict(self._transform.scales)

    @fill_doc
    def predict(self, inst: Any, **options: Any) -> Any:
        """Label the data, and return the states as annotations.

        Parameters
        ----------
        %(inst)s
        **options
            The options of :meth:`segment`.

        Returns
        -------
        annotations : mne.Annotations
            As :meth:`mne_microstates.Segmentation.to_annotations` gives them. A list
            for several recordings.
        """
        result = self.segment(inst, **options)
        if is_collection(inst):
            return [seg.to_annotations() for seg in result]
        return result.to_annotations()

    def reorder(self, order: Sequence[int | str]) -> Self:
        """Put the states, with their names, in another order.

        Parameters
        ----------
        order : list of str | list of int
            The name or index of every state, in the new order.

        Returns
        -------
        self : estimator
            The model, changed in place.
        """
        indices = self._state_indices(order)
        if sorted(indices) != list(range(len(self.maps_))):
            raise ValueError(
                f"order must hold each of {self.state_names_} once, got {list(order)}."
            )
        self._permute(np.array(indices))
        return self

    def rename(self, names: Sequence[str] | Mapping[str, str]) -> Self:
        """Give the states other names.

        Parameters
        ----------
        names : list of str | dict
            A name for each state, or a mapping from old names to new ones.

        Returns
        -------
        self : estimator
            The model, changed in place.
        """
        self._check_fitted()
        if isinstance(names, Mapping):
            self._state_indices(list(names))
            names = [names.get(name, name) for name in self.state_names_]
        self.state_names_ = check_state_names(names, len(self.maps_))
        return self

    def to_evoked(self) -> mne.EvokedArray:
        """Return the maps for MNE's sensor-space viewers.

        Returns
        -------
        evoked : mne.EvokedArray
            The map of state ``i`` at ``i`` seconds. Several channel types are
            multiplied by :attr:`scales_`, so that each is in its own unit.
        """
        self._check_fitted()
        maps = self.maps_ * self._transform.channel_scales(self._space)
        return self._space.to_evoked(maps, ", ".join(self.state_names_))

    def to_stc(self) -> Any:
        """Return the maps for MNE's source-space viewers.

        Returns
        -------
        stc : SourceEstimate | VolSourceEstimate | MixedSourceEstimate
            The map of state ``i`` at ``i`` seconds.
        """
        self._check_fitted()
        return self._space.to_stc(self.maps_)

    @fill_doc
    def plot(
        self,
        *,
        ch_type: str | None = None,
        src: mne.SourceSpaces | None = None,
        axes: Any = None,
        show: bool = True,
        **topomap_args: Any,
    ) -> "Figure":
        """Plot the maps: a column for each state, a row for each channel type.

        Sensors are drawn by :func:`mne.viz.plot_topomap`. Parcels, and channels or
        sources without positions, are drawn as a value for each.

        Parameters
        ----------
        ch_type : str | None
            Show only this channel type.
        src : mne.SourceSpaces | None
            The source space, to draw source maps at their positions, from above and
            from the side. For a rendered brain, plot :meth:`to_stc`.
        axes : array-like of matplotlib.axes.Axes | None
            One for each row and state. ``None`` makes a new figure.
        %(show)s
        **topomap_args
            Passed to :func:`mne.viz.plot_topomap`: ``cmap``, ``vlim``, ``sphere``, ...

        Returns
        -------
        %(figure)s
        """
        from ..viz._maps import plot_maps

        self._check_fitted()
        return plot_maps(
            self.maps_,
            self._space,
            self.state_names_,
            ch_type=ch_type,
            src=src,
            axes=axes,
            show=show,
            **topomap_args,
        )

    @fill_doc
    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Save to an HDF5 file that :func:`~mne_microstates.read_model` reads.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``.h5``.
        %(overwrite)s
        """
        self._check_fitted()
        write_object(fname, "model", self, overwrite)

    def _permute(self, order: np.ndarray) -> None:
        self.maps_ = self.maps_[order]
        self.state_names_ = [self.state_names_[i] for i in order]

    def _state_indices(self, states: Sequence[int | str]) -> list[int]:
        self._check_fitted()
        names, indices = self.state_names_, []
        for state in states:
            if isinstance(state, str) and state in names:
                indices.append(names.index(state))
            elif isinstance(state, Integral) and 0 <= int(state) < len(names):
                indices.append(int(state))
            else:
                raise ValueError(
                    f"There is no state {state!r}. Use one of {names}, or its index."
                )
        return indices

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "maps_")

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit first."
            )

    def _summary(self) -> dict[str, str]:
        if not self.__sklearn_is_fitted__():
            n_states = getattr(self, "n_states", None)
            states = {} if n_states is None else {"States": f"{n_states} states"}
            return states | {"Fit": "not fitted"}
        names = self.state_names_
        rows = {
            "States": f"{len(names)} states ({', '.join(names)})",
            "Space": self._space.summary(),
        }
        return rows if np.isnan(self.gev_) else rows | {"Fit": f"GEV {self.gev_:.3f}"}

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return f"<{type(self).__name__} | {', '.join(self._summary().values())}>"

    def _repr_html_(self) -> str:
        return html_summary(type(self).__name__, self._summary())

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}


def read_model(fname: PathLike) -> Any:
    """Read a saved model.

    Parameters
    ----------
    fname : path-like
        A file written by an estimator's ``save``.

    Returns
    -------
    model : estimator
        The fitted model, of the class that saved it.
    """
    return read_object(fname, "model")
