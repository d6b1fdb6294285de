"""Long tables of a cohort."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ._segmentation import Segmentation, as_segmentations


def parameter_table(
    segmentations: Sequence[Segmentation] | Mapping[str, Segmentation],
    metadata: Any = None,
) -> pd.DataFrame:
    """Put the state parameters of a cohort into one long table.

    Parameters
    ----------
    segmentations : list of Segmentation | dict
        One for each recording. The keys of a dict name the recordings.
    metadata : pandas.DataFrame | dict | list of dict | None
        A row for each recording, in the same order, with columns such as
        ``subject`` and ``condition``. An index that has a name becomes a column.

    Returns
    -------
    table : pandas.DataFrame
        A row for each recording and state: ``recording``, the metadata, ``state``
        and the columns of :meth:`Segmentation.parameters`.
    """
    segs, recordings = describe_cohort(segmentations, metadata)
    return join_cohort(recordings, [seg.parameters().reset_index() for seg in segs])


def describe_cohort(
    segmentations: Any, metadata: Any
) -> tuple[list[Segmentation], pd.DataFrame]:
    """Return a cohort's segmentations, and a row that describes each."""
    named = isinstance(segmentations, Mapping)
    given = segmentations.values() if named else segmentations
    # Each on its own: recordings with their own models may differ in their states.
    several = named or isinstance(given, list | tuple)
    segs = [as_segmentations(seg)[0] for seg in (given if several else [given])]
    as_segmentations(segs[:1])
    rows = pd.DataFrame(index=range(len(segs)))
    if metadata is not None:
        rows = pd.DataFrame(metadata)
        labels = [name for name in rows.index.names if name and name not in rows]
        rows = (rows.reset_index(labels) if labels else rows).reset_index(drop=True)
        if len(rows) != len(segs):
            raise ValueError(
                f"metadata has {len(rows)} rows for {len(segs)} segmentations. Give "
                "one row for each, in the same order."
            )
    if "recording" not in rows:
        rows.insert(0, "recording", list(segmentations) if named else rows.index)
    return segs, rows


def join_cohort(recordings: pd.DataFrame, tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack a table for each recording beside the row that describes it."""
    values = pd.concat(tables, ignore_index=True)
    if clashes := sorted(set(values) & set(recordings)):
        raise ValueError(f"metadata must not have the columns {clashes}. Rename them.")
    repeated = recordings.loc[recordings.index.repeat([len(t) for t in tables])]
    return pd.concat([repeated.reset_index(drop=True), values], axis=1)
