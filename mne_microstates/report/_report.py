"""The sections of a report."""

import base64
import html
import io
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import mne
import pandas as pd
from matplotlib.figure import Figure

from .. import sequence, viz
from .._docs import fill_doc
from .._messages import list_names
from ..models._selection import Selection
from ..viz._outliers import plot_outliers
from ..viz._style import axes_grid, literal
from ._methods import cited, describe
from ._study import MEASURES, Study

_MOST_EXCERPTS = 4
# Column: its heading, and how its numbers are written.
_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "coverage": ("Coverage (%)", lambda x: f"{100 * x:.1f}"),
    "duration": ("Duration (ms)", lambda x: f"{1000 * x:.1f}"),
    "occurrence": ("Occurrence (1/s)", "{:.2f}".format),
    "gev": ("GEV (%)", lambda x: f"{100 * x:.1f}"),
    "seconds": ("Length (s)", "{:.4g}".format),
    "labelled": ("Labelled (%)", lambda x: f"{100 * x:.1f}"),
    "spans": ("Good spans", str),
    "top_share": ("Top 1% (%)", lambda x: f"{100 * x:.1f}"),
    "map_similarity": ("Map similarity", "{:.2f}".format),
    "outlier_score": ("Outlier score", "{:.1f}".format),
    "gfp_peak_rate": ("GFP peaks (1/s)", "{:.1f}".format),
    "entropy": ("Entropy (bits)", "{:.3f}".format),
    "entropy_rate": ("Entropy rate (bits/sample)", "{:.3f}".format),
    "excess_entropy": ("Excess entropy (bits)", "{:.3f}".format),
    "hurst": ("Hurst exponent", "{:.3f}".format),
    "complexity": ("Complexity", "{:.3f}".format),
}
_PARAMETERS = ["coverage", "duration", "occurrence", "gev"]


@fill_doc
def make_report(
    model: Any,
    segmentations: Any,
    metadata: Any = None,
    *,
    by: str | None = "auto",
    selection: Selection | None = None,
    preprocessing: str | None = None,
    report: mne.Report | None = None,
    title: str = "Brain states",
) -> mne.Report:
    """Report a model's maps, parameters, transitions, data quality and methods.

    Parameters
    ----------
    %(study)s
    metadata : pandas.DataFrame | dict | list of dict | None
        A row for each recording, with columns such as ``subject`` and ``condition``.
    by : str | None
        The column whose levels are plotted side by side and tested. ``'auto'`` takes
        ``condition``, or else ``group``, if it has several levels.
    %(study_context)s
    report : mne.Report | None
        A report to add to. The new content forms one section, tagged ``states``.
    title : str
        The title of a new report, or of that section.

    Returns
    -------
    report : mne.Report
        The report, to be written with its ``save``.

    Examples
    --------
    >>> import mne_microstates as ms
    >>> report = ms.report.make_report(model, model.segment(raws))  # doctest: +SKIP
    >>> report.save("states.html")  # doctest: +SKIP
    """
    if not isinstance(report, mne.Report | None):
        raise TypeError(f"report must be an mne.Report or None, got {report!r}.")
    study = Study(model, segmentations, metadata, by, selection, preprocessing)
    return fill_report(study, title, report)


def fill_report(
    study: Study,
    title: str,
    report: mne.Report | None = None,
    notes: Iterable[str] = (),
) -> mne.Report:
    """Return a report of the study; ``notes`` are read after all else is computed."""
    section = None if report is None else title
    report = report or mne.Report(title=title, image_format="png", verbose="warning")

    def add(heading: str, *parts: str) -> None:
        content = "\n".join(part for part in parts if part)
        report.add_html(content, heading, section=section, tags=("states",))

    with plt.ioff():
        sections = {
            "Maps": _maps(study),
            "Number of states": _selection(study.selection),
            "State parameters": _parameters(study),
            "Transitions": _transitions(study),
            "Sequence measures": _measures(study),
            "Data quality": _quality(study),
            "Segmentation": _excerpts(study),
        }
    methods = describe(study)
    add("Summary", _text(summarise(study)), _list(notes, "alert alert-warning ps-5"))
    for heading, parts in sections.items():
        if parts:
            add(heading, *parts)
    add("Methods", _text(methods), _list(cited(methods), "small"))
    return report


def summarise(study: Study) -> str:
    """Say in a few sentences what was found."""
    model, gev = study.model, study.quality["gev"].dropna()
    count = "one recording" if len(study.segs) == 1 else f"{len(study.segs)} recordings"
    text = (
        f"{len(model.maps_)} states ({', '.join(model.state_names_)}) in {count}, on "
        f"{model._space.summary()}."
    )
    if len(gev):
        text += f" Their maps explain {gev.mean():.1%} of the variance as labelled"
        text += f" (from {gev.min():.1%} to {gev.max():.1%})." if len(gev) > 1 else "."
    if study.tests is not None:
        found = study.tests[study.tests["pvalue"] < 0.05]
        listed = "; ".join(
            f"{_COLUMNS[name][0].split(' (')[0]} of {', '.join(rows['state'])}"
            for name, rows in found.groupby("parameter", sort=False)
        )
        text += f" Differences by {study.by} at p < 0.05: {listed or 'none'}."
    if study.outliers is not None and study.outliers["outlier"].any():
        names = study.outliers.loc[study.outliers["outlier"], "name"]
        text += f" Maps unlike the group's: {list_names(list(map(str, names)))}."
    return text


def parameter_means(study: Study) -> pd.DataFrame:
    """Return the main parameters as text, for each state and level."""
    keys = ["state"] + ([study.by] if study.by else [])
    return _means(study.parameters, keys, _PARAMETERS)


def _maps(study: Study) -> list[str]:
    model = study.model
    parts = [_image(model.plot(show=False), "The map of each state")]
    if hasattr(model, "template_correlations_"):
        match = model.template_correlations_.map("{:.2f}".format).replace("nan", "")
        table = match.to_frame("Correlation with the template").T
        parts.append(_table(table.rename_axis(index="", columns=None).reset_index()))
    return parts


def _selection(selection: Selection | None) -> list[str]:
    if selection is None:
        return []
    choices = ", ".join(f"{name} {k}" for name, k in selection.choices.items())
    return [
        _text(
            f"{selection.n_states} states, by {selection.criterion}. The choice of "
            f"each criterion: {choices}."
        ),
        _image(selection.plot(show=False), "Criteria against the number of states"),
    ]


def _parameters(study: Study) -> list[str]:
    figure = viz.plot_parameters(study.parameters, by=study.by, show=False)
    parts = [
        _image(figure, "State parameters"),
        _text("Mean ± standard deviation over recordings." * (len(study.segs) > 1)),
        _table(parameter_means(study)),
    ]
    if study.test is not None:
        test = study.test
        symbol = "t" if len(test.levels) == 2 else "F"
        cells = test.statistic.map(f"{symbol} = {{:.2f}}, ".format)
        cells += test.pvalue.map("p = {:.4f}".format)
        cells = cells.where(test.pvalue.notna(), "")
        levels = (" against " if symbol == "t" else ", ").join(map(str, test.levels))
        parts += [
            _text(
                f"{'Paired' if test.paired else 'Unpaired'} permutation tests of "
                f"{levels}, corrected over the states of each parameter."
            ),
            _table(cells.rename(columns=_heading).reset_index()),
        ]
    return parts


def _transitions(study: Study) -> list[str]:
    n_states = len(study.model.maps_)
    if n_states < 3:
        return []
    groups = {"": study.segs}
    if study.by:
        rows = study.metadata.groupby(study.by, sort=False).indices
        groups = {f"{level}: ": [study.segs[i] for i in rows[level]] for level in rows}
    parts = [
        _text(
            "Where each state goes next, over all recordings, and how that differs "
            "from what the states' numbers of segments alone would give."
        )
    ]
    side = max(3.0, 0.45 * n_states)
    for prefix, segs in groups.items():
        axes = axes_grid(None, 1, 2, (2 * side + 2.5, side + 0.3))[0]
        observed = sequence.transition_matrix(segs)
        excess = observed - sequence.expected_transition_matrix(segs)
        for panel, matrix, name in zip(
            axes, (observed, excess), ("observed", "observed - expected"), strict=True
        ):
            figure = viz.plot_transitions(matrix, axes=panel, show=False)
            panel.set_title(literal(prefix + name if prefix else name.capitalize()))
        parts.append(_image(figure, "Transition probabilities"))
    return parts


def _measures(study: Study) -> list[str]:
    table = study.measures
    means = _means(table, [study.by] if study.by else [], MEASURES)
    means = means.set_index(study.by) if study.by else means.set_axis(["Value"])
    parts = [_table(means.T.rename_axis(index="Measure", columns=None).reset_index())]
    if len(table) > 2:
        figure = viz.plot_measures(table, by=study.by, show=False)
        parts.insert(0, _image(figure, "Sequence measures"))
    if table["hurst"].notna().any():
        longest = table["hurst_window"].max()
        parts.append(_text(f"Hurst exponents use windows of up to {longest:.3g} s."))
    seconds = [(seg.labels >= 0).sum() / seg.sfreq for seg in study.segs]
    if max(seconds) > 1.5 * min(seconds):
        parts.append(
            _text(
                f"The recordings have {min(seconds):.3g} to {max(seconds):.0f} s of "
                "labels. Complexity and the entropies depend on that length, so crop "
                "the recordings alike before you compare them."
            )
        )
    return parts


def _quality(study: Study) -> list[str]:
    table = study.quality
    text = (
        "Top 1% is the share of the variance that lies in the strongest 1% of the "
        "samples: where it stands out, look for artefacts."
    )
    shown = table[["recording"] + [name for name in table if name in _COLUMNS]].copy()
    for name in shown.columns[1:]:
        shown[name] = shown[name].map(_COLUMNS[name][1], na_action="ignore")
    parts = [_table(shown.rename(columns=_heading))]
    if study.outliers is not None:
        similarity = study.model.individual_similarity_
        figure = plot_outliers(study.outliers, similarity, 3.5, None, False)
        parts += [
            _text(
                "How the own maps of each recording that was fitted compare with the "
                "group's. A score above 3.5 calls for a look; none was removed for it."
            ),
            _image(figure, "Outlier scores"),
        ]
    return [_text(text), *parts]


def _excerpts(study: Study) -> list[str]:
    parts = []
    names = study.metadata["recording"]
    for name, seg in zip(names[:_MOST_EXCERPTS], study.segs, strict=False):
        figure = seg.plot(show=False)
        if len(names) > 1 or isinstance(name, str):
            label = name if isinstance(name, str) else f"Recording {name}"
            figure.axes[0].set_title(literal(label), fontsize="medium")
        parts.append(_image(figure, "States over time"))
    more = f"The first {_MOST_EXCERPTS} recordings." * (len(names) > _MOST_EXCERPTS)
    return [_text(more), *parts]


def _heading(name: str) -> str:
    return _COLUMNS[name][0] if name in _COLUMNS else name


def _means(table: pd.DataFrame, keys: list[str], names: Sequence[str]) -> pd.DataFrame:
    """Return the mean and SD of some columns, as text, for each value of ``keys``."""

    def cell(values: pd.Series) -> str:
        numbers = [values.mean(), values.std()][: min(values.count(), 2)]
        return " ± ".join(map(_COLUMNS[str(values.name)][1], numbers))

    if keys and keys[0] == "state":
        order = {name: i for i, name in enumerate(table["state"].unique())}
        table = table.sort_values("state", key=lambda s: s.map(order), kind="stable")
    groups = table.groupby(keys, sort=False) if keys else [((), table)]
    return pd.DataFrame(
        dict(zip(keys, key, strict=True)) | {_heading(n): cell(rows[n]) for n in names}
        for key, rows in groups
    )


def _text(text: str) -> str:
    return f"<p>{html.escape(text)}</p>" if text else ""


def _list(items: Iterable[str], style: str) -> str:
    entries = "".join(f"<li>{html.escape(item)}</li>" for item in items)
    return f'<ul class="{style}">{entries}</ul>' if entries else ""


def _table(table: pd.DataFrame) -> str:
    table = table.rename(columns={"state": "State", "recording": "Recording"})
    style = "table table-sm table-striped w-auto mx-auto text-nowrap"
    with pd.option_context("display.max_colwidth", None):
        body = table.to_html(
            index=False, border=0, classes=style, na_rep="", justify="left"
        )
    body = body.replace("<td>", '<td class="px-2">').replace(
        "<th>", '<th class="px-2">'
    )
    return f'<div class="table-responsive small">{body}</div>'


def _image(figure: Figure, description: str) -> str:
    """Return a figure as HTML, so that it can stand between text and tables."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    plt.close(figure)
    return (
        f'<img class="img-fluid mx-auto d-block mb-3" alt="{description}" '
        f'width="{100 * figure.get_figwidth():.0f}" '
        f'src="data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}">'
    )
