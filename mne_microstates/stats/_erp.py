"""When each state of an evoked response is present, and how strongly."""

from typing import Any

import numpy as np
import pandas as pd

from .._docs import fill_doc
from ..segmentation._segmentation import Segmentation
from ..segmentation._table import describe_cohort, join_cohort
from ._design import divide
from ._observations import shared_times


@fill_doc
def erp_parameters(
    seg: Any,
    metadata: Any = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
) -> pd.DataFrame:
    """Measure each state's latency and strength in an evoked response.

    Parameters
    ----------
    seg : Segmentation | list of Segmentation | dict
        The segmentation of an average or of epochs, or one for each recording.
    metadata : pandas.DataFrame | dict | list of dict | None
        A row for each recording, as for :func:`~mne_microstates.parameter_table`.
    %(window)s

    Returns
    -------
    parameters : pandas.DataFrame
        For one average, a row for each state, indexed by its name. Otherwise a long
        table for :func:`parameter_test`, with a row for each recording, epoch and
        state. The columns are these.

        ``onset``, ``offset``
            Time of the state's first and last sample.
        ``total_duration``
            Seconds in the state, over all its segments.
        ``area``
            Integral of the global field power over those samples.
        ``centre_of_gravity``
            Their mean time, weighted by global field power.

        An absent state has duration and area 0, and NaN for the times. The last two
        columns are NaN for labels without a global field power.

    Examples
    --------
    >>> from mne_microstates import Segmentation
    >>> from mne_microstates.stats import erp_parameters
    >>> seg = Segmentation([0, 0, 1, 1, 1, 0], 100.0, state_names=["N1", "P3"])
    >>> erp_parameters(seg).loc["P3", ["onset", "offset"]].tolist()
    [0.02, 0.04]
    """
    segs, recordings = describe_cohort(seg, metadata)
    tables = [_measure(one, tmin, tmax) for one in segs]
    if isinstance(seg, Segmentation) and metadata is None and seg.labels.ndim == 1:
        return tables[0].set_index("state")
    return join_cohort(recordings, tables)


def _measure(seg: Segmentation, tmin: float | None, tmax: float | None) -> pd.DataFrame:
    columns = shared_times([seg._clock], tmin, tmax)
    times, labels = seg.times[columns], np.atleast_2d(seg.labels)[:, columns]
    present = labels[:, np.newaxis] == np.arange(seg.n_states)[:, np.newaxis]
    when, power = np.where(present, times, np.nan), np.full(present.shape, np.nan)
    if seg.gfp is not None:
        power = np.where(present, np.atleast_2d(seg.gfp)[:, np.newaxis, columns], 0)
    measures = {
        "onset": np.fmin.reduce(when, axis=-1),
        "offset": np.fmax.reduce(when, axis=-1),
        "total_duration": present.sum(axis=-1) / seg.sfreq,
        "area": power.sum(axis=-1) / seg.sfreq,
        "centre_of_gravity": divide(power @ times, power.sum(axis=-1)),
    }
    table = pd.DataFrame({name: values.ravel() for name, values in measures.items()})
    table.insert(0, "state", seg.state_names * len(labels))
    if seg.labels.ndim == 2:
        table.insert(0, "epoch", np.repeat(np.arange(len(labels)), seg.n_states))
    return table
