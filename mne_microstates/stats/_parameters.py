"""State parameters between conditions or groups."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from .._checks import RngLike, check_option
from .._docs import fill_doc
from .._messages import html_summary, list_names, warn
from .._permutation import permutation_pvalue
from ._design import arrange, corrected_pvalue, warn_if_too_few
from ._means import between, within

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL = ("coverage", "duration", "occurrence", "gev")
_USUAL_ERP = ("onset", "offset", "area", "centre_of_gravity")


@dataclass(frozen=True, eq=False, repr=False)
class ParameterTest:
    """The result of :func:`parameter_test`.

    Attributes
    ----------
    statistic : pandas.DataFrame
        A row for each state and a column for each parameter: t of the first level
        against the second, or F for more levels. NaN where nothing varies or too
        few values exist.
    pvalue : pandas.DataFrame
        The corrected p-values, likewise. Those of t are two-sided.
    pvalue_uncorrected : pandas.DataFrame
        The p-value of each state and parameter on its own.
    by : str
        The column that holds the condition or group.
    levels : list
        The levels that were compared.
    paired : bool
        Whether levels were exchanged within subjects.
    n_permutations : int
        The arrangements that were tried besides the observed one.
    """

    statistic: pd.DataFrame
    pvalue: pd.DataFrame
    pvalue_uncorrected: pd.DataFrame
    by: str
    levels: list[Any]
    paired: bool
    n_permutations: int
    _values: pd.DataFrame = field(kw_only=True)  # (level, unit) x (parameter, state)

    def to_data_frame(self) -> pd.DataFrame:
        """Return the result as one table.

        Returns
        -------
        table : pandas.DataFrame
            A row for each ``parameter`` and ``state``: ``n`` (the subjects or
            recordings with a value), ``mean_<level>`` for each level,
            ``effect_size`` for two levels (Cohen's d; of the differences if paired),
            ``statistic``, ``pvalue`` and ``pvalue_uncorrected``.
        """
        groups = [self._values.loc[index] for index in range(len(self.levels))]
        counts = [group.count() for group in groups]
        columns = {"n": counts[0] if self.paired else sum(counts)}
        for level, group in zip(self.levels, groups, strict=True):
            columns[f"mean_{level}"] = group.mean()
        if len(groups) == 2:
            a, b = groups
            squares = (counts[0] - 1) * a.var() + (counts[1] - 1) * b.var()
            variance = (a - b).var() if self.paired else squares / (sum(counts) - 2)
            columns["effect_size"] = (a.mean() - b.mean()) / np.sqrt(variance)
        for name in ("statistic", "pvalue", "pvalue_uncorrected"):
            columns[name] = getattr(self, name).to_numpy().T.ravel()
        return pd.DataFrame(columns).reset_index()

    @fill_doc
    def plot(
        self, *, alpha: float = 0.05, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Plot the values of each level, with the corrected p-values that are small.

        Parameters
        ----------
        alpha : float
            Print the p-values up to this.
        axes : array-like of matplotlib.axes.Axes | None
            One for each parameter. ``None`` makes a new figure.
        %(show)s

        Returns
        -------
        %(figure)s
        """
        from ..viz._stats import plot_parameter_test

        return plot_parameter_test(self, alpha, axes, show)

    def _summary(self) -> dict[str, str]:
        design = "paired" if self.paired else "unpaired"
        small = int((self.pvalue <= 0.05).sum().sum())
        return {
            "Design": f"{' vs '.join(map(str, self.levels))}, {design}",
            "Result": f"{small} of {self.pvalue.size} with corrected p <= 0.05",
        }

    def __repr__(self) -> str:
        return f"<ParameterTest | {', '.join(self._summary().values())}>"

    def _repr_html_(self) -> str:
        table = self.to_data_frame().to_html(
            float_format="{:.3g}".format, border=0, index=False
        )
        return html_summary("ParameterTest", self._summary()) + table


@fill_doc
def parameter_test(
    table: pd.DataFrame,
    by: str = "condition",
    *,
    parameters: str | Sequence[str] | None = None,
    levels: Sequence[Any] | None = None,
    subject: str | None = "subject",
    paired: bool | str = "auto",
    correction: str = "states",
    n_permutations: int = 5000,
    rng: RngLike = None,
) -> ParameterTest:
    """Test whether state parameters differ between conditions or groups.

    The statistic is the paired t or Welch's t for two levels, and the
    repeated-measures F or Brown and Forsythe's F for more. All values of a subject
    or recording move together in a permutation.

    Parameters
    ----------
    table : pandas.DataFrame
        A :func:`~mne_microstates.parameter_table` or the table of
        :func:`erp_parameters`. A table without a ``state`` column, such as one of
        sequence measures, counts as the single state ``"all"``.
    by : str
        The column that holds the condition or group.
    parameters : str | list of str | None
        The columns to test. ``None`` takes coverage, duration, occurrence and GEV,
        or the measures of :func:`erp_parameters`.
    levels : list | None
        The levels of ``by`` to compare. ``None`` takes all, as they first appear.
    subject : str | None
        The column that names the subject. A subject's rows in one level are
        averaged. With ``None``, or if the table has no column ``"subject"``, each
        recording (or epoch) is an independent observation.
    paired : bool | 'auto'
        Whether to exchange levels within subjects. ``'auto'`` does so if a subject
        occurs in more than one level. Subjects that lack a level are left out, with
        a warning.
    correction : 'states' | 'all' | 'fdr'
        Hold the family-wise error over the states of each parameter, or over all
        states and parameters, by the largest statistic; or hold the false discovery
        rate over all of them. Without states, ``'states'`` acts as ``'all'``.
    n_permutations : int
        Number of permutations. If there are no more arrangements, all are used.
    %(rng)s

    Returns
    -------
    result : ParameterTest
        The statistics and p-values.

    Examples
    --------
    >>> import pandas as pd
    >>> from mne_microstates.stats import parameter_test
    >>> table = pd.DataFrame(
    ...     {"group": list("aaaabbbb"), "state": "A", "coverage": range(8)}
    ... )
    >>> round(float(parameter_test(table, "group").pvalue.loc["A", "coverage"]), 4)
    0.0286
    """
    check_option("paired", paired, ("auto", True, False))
    check_option("correction", correction, ("states", "all", "fdr"))
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"table must be a DataFrame, got {type(table).__name__}. Make it with "
            "parameter_table(segmentations, metadata)."
        )
    check_option("by", by, table.columns)
    if subject == "subject" and subject not in table:
        subject = None
    check_option("subject", subject, [None, *table.columns])
    if "state" not in table and correction == "states":
        correction = "all"
    names, levels = _choose_parameters(table, parameters), _levels(table, by, levels)
    values = _observations(table, by, levels, subject, names)
    values, paired = _pair(values, paired, subject, levels)
    level, unit = (values.index.get_level_values(i) for i in (0, 1))
    blocks = pd.factorize(unit)[0] if paired else None
    arranged = arrange(level.to_numpy(), blocks, n_permutations, rng)
    warn_if_too_few(arranged, n_permutations)
    statistics = (within if paired else between)(values.to_numpy(float), arranged)
    sizes = np.abs(statistics)
    uncorrected = permutation_pvalue(sizes[0], sizes[1:])
    if correction == "fdr":
        pvalue, known = uncorrected.copy(), ~np.isnan(uncorrected)
        pvalue[known] = mne.stats.fdr_correction(uncorrected[known])[1]
    else:
        families = np.split(sizes, 1 if correction == "all" else len(names), axis=1)
        pvalue = np.concatenate([corrected_pvalue(family) for family in families])
    states = values.columns.unique("state")
    statistic, pvalue, uncorrected = (
        pd.DataFrame(flat.reshape(len(names), -1).T, states, names)
        for flat in (statistics[0], pvalue, uncorrected)
    )
    return ParameterTest(
        statistic,
        pvalue,
        uncorrected,
        by,
        levels,
        paired,
        len(arranged) - 1,
        _values=values,
    )


def _choose_parameters(table: pd.DataFrame, parameters: Any) -> list[str]:
    numeric = list(table.select_dtypes("number").columns)
    if parameters is None:
        usual = _USUAL + _USUAL_ERP
        parameters = [p for p in usual if p in numeric and table[p].notna().any()]
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    if not names:
        raise ValueError(
            f"There is nothing to test. Set parameters to any of {numeric}."
        )
    for name in names:
        check_option("parameters", name, numeric)
        if np.isinf(table[name]).any():
            raise ValueError(f"The column {name!r} is infinite in places. Use NaN.")
    return list(dict.fromkeys(names))


def _levels(table: pd.DataFrame, by: str, levels: Any) -> list[Any]:
    present = table[by].dropna().unique().tolist()
    if levels is None and table[by].isna().any():
        warn(f"The rows that have no value for {by!r} are left out.")
    levels = present if levels is None else list(dict.fromkeys(levels))
    for level in levels:
        check_option("levels", level, present)
    if len(levels) < 2:
        raise ValueError(
            f"The column {by!r} has only the levels {levels}. At least 2 are needed."
        )
    return levels


def _observations(
    table: pd.DataFrame, by: str, levels: list, subject: str | None, names: list[str]
) -> pd.DataFrame:
    """Return a row for each level's index and unit, a column for each measure."""
    table = table[table[by].isin(levels)].reset_index(drop=True)
    level = pd.Series(pd.Index(levels).get_indexer(table[by]))
    state = table.get("state", pd.Series("all", table.index)).astype(object)
    if subject is None:
        keys = [table[name] for name in ("recording", "epoch") if name in table]
        repeat = table.groupby([level, state, *keys], dropna=False).cumcount()
        unit = table.groupby([level, repeat, *keys], dropna=False).ngroup()
    elif table[subject].isna().any():
        raise ValueError(f"The column {subject!r} has gaps. Name every row's subject.")
    else:
        unit = table[subject].astype(object)
    keys = [level.rename("level"), unit.rename("unit"), state.rename("state")]
    wide = table[names].astype(float).groupby(keys).mean().unstack("state").sort_index()
    columns = [names, state.unique()]
    return wide.reindex(
        columns=pd.MultiIndex.from_product(columns, names=["parameter", "state"])
    )


def _pair(
    values: pd.DataFrame, paired: bool | str, subject: str | None, levels: list
) -> tuple[pd.DataFrame, bool]:
    """Decide on pairing, and keep only the values that the test then uses."""
    units = values.index.get_level_values("unit")
    seen = units.value_counts()
    repeated = bool((seen > 1).any())
    if paired != "auto" and paired and not repeated:
        raise ValueError(
            "paired=True, but no subject occurs in two levels. Add a 'subject' column "
            "to the metadata, or name it with subject=."
        )
    if not paired and repeated:
        warn(
            f"paired=False takes rows with the same {subject!r} in different levels "
            "as different subjects."
        )
    paired = bool(paired) and repeated
    if paired:
        if partial := [str(unit) for unit in seen.index[seen < len(levels)]]:
            warn(f"Left out the subjects that lack a level: {list_names(partial)}.")
        values = values[units.isin(seen.index[seen == len(levels)])]
        values = values.mask(values.isna().groupby("unit").transform("any"))
    sizes = np.bincount(values.index.get_level_values("level"), minlength=len(levels))
    if sizes.min() < 2:
        raise ValueError(
            f"Level {levels[sizes.argmin()]!r} has {sizes.min()} subjects or "
            "recordings, and at least 2 are needed. To test the recordings or epochs "
            "of one subject, pass subject=None."
        )
    return values, paired
