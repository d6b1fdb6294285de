"""The tables of a study, computed once for both the report and the files beside it."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import sequence, stats
from .._checks import check_option
from .._messages import warn
from ..group._group_maps import GroupMaps
from ..models._base import StateModel
from ..models._selection import Selection
from ..segmentation._segmentation import as_segmentations
from ..segmentation._table import describe_cohort, join_cohort, parameter_table

MEASURES = (
    *("duration", "occurrence", "gfp_peak_rate", "entropy", "entropy_rate"),
    *("excess_entropy", "hurst", "complexity"),
)
RESULT_COLUMNS = (
    *MEASURES,
    *("state", "coverage", "interval", "gev", "mean_corr", "mean_gfp", "hurst_window"),
    *("from", "to", "count", "probability", "expected"),
    *("seconds", "labelled", "spans", "top_share"),
    *("map_similarity", "outlier_score", "outlier"),
)


class Study:
    """A model with the segmentations that it gave, and what is known of each.

    ``fitted_here`` vouches that the model was fitted to these recordings, in order.
    """

    def __init__(
        self,
        model: Any,
        segmentations: Any,
        metadata: Any = None,
        by: str | None = "auto",
        selection: Selection | None = None,
        preprocessing: str | None = None,
        *,
        fitted_here: bool = False,
    ) -> None:
        if not isinstance(model, StateModel):
            raise TypeError(f"model must be a fitted estimator, got {model!r}.")
        model._check_fitted()
        self.segs, self.metadata = describe_cohort(segmentations, metadata)
        names = as_segmentations(self.segs)[0].state_names
        if names != model.state_names_:
            raise ValueError(
                f"The segmentations have the states {names}, but the model has "
                f"{model.state_names_}. Segment again after matching or renaming."
            )
        if not isinstance(selection, Selection | None):
            raise TypeError("selection must be a result of select_n_states, or None.")
        self.model, self.selection, self.preprocessing = model, selection, preprocessing
        self.fitted_here = fitted_here
        self.by = choose_factor(self.metadata, by)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """A row for each recording and state."""
        return parameter_table(self.segs, self.metadata)

    @cached_property
    def measures(self) -> pd.DataFrame:
        """A row for each recording, with its sequence measures."""
        return sequence.measure_table(self.segs, self.metadata, measures=MEASURES)

    @cached_property
    def transitions(self) -> pd.DataFrame:
        """A row for each recording and ordered pair of different states."""
        names = np.array(self.model.state_names_, dtype=object)
        pairs = np.nonzero(~np.eye(len(names), dtype=bool))
        tables = []
        for seg in self.segs:
            matrices = {
                "count": sequence.transition_matrix(seg, stat="count"),
                "probability": sequence.transition_matrix(seg),
                "expected": sequence.expected_transition_matrix(seg),
            }
            values = {key: table.to_numpy()[pairs] for key, table in matrices.items()}
            states = {"from": names[pairs[0]], "to": names[pairs[1]]}
            tables.append(pd.DataFrame(states | values))
        return join_cohort(self.metadata, tables)

    @cached_property
    def outliers(self) -> pd.DataFrame | None:
        """The scores of the recordings that a group model was fitted to, if enough."""
        if (
            not isinstance(self.model, GroupMaps)
            or len(self.model.recording_names_) < 4
        ):
            return None
        scores = self.model.outlier_scores()
        if self.fitted_here:
            scores["name"] = self.metadata["recording"].to_numpy()
        return scores

    @cached_property
    def quality(self) -> pd.DataFrame:
        """A row for each recording: how much of it was used, and how well it fits."""
        table = pd.DataFrame(
            {
                "seconds": [seg.labels.size / seg.sfreq for seg in self.segs],
                "labelled": [np.mean(seg.labels >= 0) for seg in self.segs],
                "spans": [len(seg.spans) for seg in self.segs],
                "gev": [seg.gev for seg in self.segs],
                "top_share": [_top_share(seg.gfp) for seg in self.segs],
            }
        )
        if self.fitted_here and self.outliers is not None:
            scores = self.outliers[["similarity", "score", "outlier"]]
            names = {"similarity": "map_similarity", "score": "outlier_score"}
            table = table.join(scores.rename(columns=names))
        return join_cohort(self.metadata, [table[i : i + 1] for i in table.index])

    @cached_property
    def test(self) -> Any:
        """The test of the parameters between the levels of ``by``, if there is one."""
        if self.by is None:
            return None
        try:
            return stats.parameter_test(self.parameters, self.by, rng=0)
        except ValueError as error:
            warn(f"The levels of {self.by} were not tested. {error}")
            return None

    @cached_property
    def tests(self) -> pd.DataFrame | None:
        """That test, with a row for each parameter and state."""
        if self.test is None:
            return None
        columns = {
            name: getattr(self.test, name).unstack()
            for name in ("statistic", "pvalue", "pvalue_uncorrected")
        }
        return pd.DataFrame(columns).rename_axis(["parameter", "state"]).reset_index()


def choose_factor(metadata: pd.DataFrame, by: str | None) -> str | None:
    """Return the column whose levels are compared, or ``None``."""
    if by == "auto":
        usual = [name for name in ("condition", "group") if name in metadata]
        return next((name for name in usual if metadata[name].nunique() > 1), None)
    check_option("by", by, [None, *metadata.columns])
    return by


def _top_share(gfp: np.ndarray | None) -> float:
    """Return the share of the variance in the strongest 1% of the good samples."""
    if gfp is None:
        return np.nan
    power = np.sort(gfp[np.isfinite(gfp)] ** 2)
    return float(power[-max(power.size // 100, 1) :].sum() / power.sum())
