"""The results of permutation tests."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._checks import check_number
from ._parameters import plot_parameters
from ._style import finish

if TYPE_CHECKING:
    from ..stats._parameters import ParameterTest


def plot_parameter_test(
    result: "ParameterTest", alpha: float, axes: Any, show: bool
) -> Figure:
    """Draw the values of each level, and the small p-values above their state."""
    check_number("alpha", alpha, 0, 1)
    values, names = result._values, list(result.pvalue.columns)
    rows = [
        values.xs(state, axis=1, level="state").assign(state=state)
        for state in result.pvalue.index
    ]
    table = pd.concat(rows).reset_index()
    table["level"] = [result.levels[index] for index in table["level"]]
    if result.paired:
        table = table.rename(columns={"unit": "subject"})
    figure = plot_parameters(table, names, by="level", axes=axes, show=False)
    panels = figure.axes if axes is None else np.array(axes, dtype=object).ravel()
    for panel, name in zip(panels, names, strict=True):
        low, high = panel.get_ylim()
        panel.set_ylim(low, high + 0.1 * (high - low))
        for position, pvalue in enumerate(result.pvalue[name]):
            if pvalue <= alpha:
                panel.plot([position - 0.3, position + 0.3], [high] * 2, "k", lw=0.8)
                panel.annotate(
                    _format(pvalue),
                    (position, high),
                    (0, 2),
                    textcoords="offset points",
                    ha="center",
                    fontsize=8,
                )
    return finish(panels, show)


def _format(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
