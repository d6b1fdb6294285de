"""Maps that are given, not learnt."""

from collections.abc import Sequence
from typing import Any, Self

import mne
import numpy as np
from mne.utils import verbose
from numpy.typing import ArrayLike

from .._checks import check_number, check_option, check_state_names
from .._docs import fill_doc
from .._storage import storable
from ..signals._gfp import Peaks
from ..signals._inputs import source_kind
from ..signals._recording import MODALITIES, Recording
from ..signals._space import Space
from ..signals._transform import Transform
from ._base import MapModel
from ._similarity import unit_rows

_DERIVED = ("maps_", "state_names_", "gev_", "_space", "_transform", "_peaks")


@storable
@fill_doc
class FixedMaps(MapModel):
    """Given maps, ready to segment data without ``fit``.

    Parameters
    ----------
    maps : array-like, shape (n_states, n_channels)
        The maps, in any unit. They keep their order and sign.
    info : mne.Info | SourceEstimate
        The channels of the columns, or any source estimate on their vertices. Bad
        channels are left out.
    state_names : list of str | None
        The name of each state. ``None`` numbers them from "1".
    %(modality)s
    %(ignore_polarity)s
    scales : dict | None
        For several channel types, what the data of each are divided by to match the
        maps, such as another model's ``scales_``. With ``None``, the types are
        brought to equal RMS, both in the maps and in each recording.

    Attributes
    ----------
    maps_ : ndarray, shape (n_states, n_channels)
        The maps as unit rows: average-referenced for EEG, absolute for sources.
    state_names_ : list of str
        The name of each state.
    ch_names_ : list of str
        The channel or source in each column of ``maps_``.
    gev_ : float
        After ``fit``, the global explained variance of those data; NaN before.
    """

    def __init__(
        self,
        maps: ArrayLike,
        info: Any,
        *,
        state_names: Sequence[str] | None = None,
        modality: str = "auto",
        ignore_polarity: bool | str = "auto",
        scales: dict[str, float] | None = None,
    ) -> None:
        self.maps = maps
        self.info = info
        self.state_names = state_names
        self.modality = modality
        self.ignore_polarity = ignore_polarity
        self.scales = scales

    @verbose
    @fill_doc
    def fit(
        self,
        inst: Any,
        y: None = None,
        *,
        picks: Any = None,
        tmin: float | None = None,
        tmax: float | None = None,
        reject_by_annotation: bool = True,
        verbose: Any = None,
    ) -> Self:
        """Measure ``gev_`` on all good samples of the data; the maps stay as they are.

        Parameters
        ----------
        %(inst)s
        %(y)s
        picks : None
            The maps fix the channels.
        %(window)s
        %(reject_by_annotation)s
        %(verbose)s

        Returns
        -------
        self : FixedMaps
            The model.
        """
        check_option("picks", picks, [None])
        self.gev_ = self._score(
            inst, tmin=tmin, tmax=tmax, reject_by_annotation=reject_by_annotation
        )
        return self

    def set_params(self, **params: Any) -> Self:
        """Set parameters, and derive the maps from them anew.

        Parameters
        ----------
        **params
            Arguments of the constructor.

        Returns
        -------
        self : FixedMaps
            The model.
        """
        for name in _DERIVED:
            self.__dict__.pop(name, None)
        return super().set_params(**params)

    def __getattr__(self, name: str) -> Any:
        # scikit-learn's constructors only store, so the rest is derived on first use.
        if name not in _DERIVED:
            return object.__getattribute__(self, name)
        self._derive()
        return vars(self)[name]

    def _derive(self) -> None:
        check_option("modality", self.modality, MODALITIES)
        check_option("ignore_polarity", self.ignore_polarity, ("auto", True, False))
        if not (isinstance(self.info, mne.Info) or source_kind(self.info)):
            raise TypeError(
                "info must be an mne.Info or a source estimate, got "
                f"{type(self.info).__name__}."
            )
        everything = Space.of(self.info)
        columns = everything.pick(None, self.modality)
        space, maps = everything.take(columns), np.array(self.maps, dtype=np.float64)
        if maps.ndim == 2 and maps.shape[1] == len(everything):
            maps = maps[:, columns]
        if maps.ndim != 2 or maps.shape[1] != len(space) or not maps.size:
            raise ValueError(
                f"maps must have the shape (n_states, {len(everything)}), a column for "
                f"each channel of info, got {maps.shape}."
            )
        if not np.isfinite(maps).all():
            raise ValueError("maps hold NaN or infinite values. Drop those channels.")
        types = space.by_type()
        if self.scales:
            if set(self.scales) != set(types):
                raise ValueError(f"scales must have the keys {list(types)}.")
            for name, scale in self.scales.items():
                check_number(f"scales[{name!r}]", scale, positive=True)
        transform = Transform(self.modality, dict(self.scales or {}))
        before = np.linalg.norm(maps, axis=1)
        maps = transform.centre(maps, space)
        if (np.linalg.norm(maps, axis=1) <= 1e-12 * before).any():
            raise ValueError("A map is the same on every channel. Remove it.")
        for name, part in types.items():
            if transform.modality_of(name) == "source":
                maps[:, part] = np.abs(maps[:, part])
            if len(types) > 1 and not self.scales and maps[:, part].any():
                maps[:, part] /= np.sqrt(np.mean(maps[:, part] ** 2))
        self.state_names_ = check_state_names(self.state_names, len(maps))
        self.maps_, self.gev_ = unit_rows(maps), np.nan
        self._space, self._transform, self._peaks = space, transform, Peaks()

    def _ignores_polarity(self, recording: Recording) -> bool:
        if self.ignore_polarity == "auto":
            return not recording.is_sensor_evoked
        return bool(self.ignore_polarity)

    def _transform_for(self, recording: Recording) -> Transform:
        if self.scales:
            return self._transform
        return Transform.learn(self.modality, [recording])

    def _stored(self) -> dict[str, Any]:
        return vars(self) | {"info": Space.of(self.info)}

    def _restored(self) -> None:
        space = self.info
        empty = np.zeros((1, len(space)))
        self.info = space.to_stc(empty) if space.is_source else space.to_info()
