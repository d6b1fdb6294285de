"""The table of subjects and conditions, joined to the recordings."""

import re
from pathlib import Path, PurePosixPath

import pandas as pd

from .._messages import list_names
from ..io._text import read_table
from ..report._study import RESULT_COLUMNS
from ._bids import entities
from ._files import stem
from ._recordings import Source

_ALIASES = {
    **dict.fromkeys(("file", "filename", "path", "recording"), "file"),
    **dict.fromkeys(("subject", "participant", "participant_id"), "subject"),
    **{name: name for name in ("condition", "group", "session", "run")},
}


def describe_sources(sources: list[Source], table: Path | None) -> pd.DataFrame:
    """Return a row for each recording: its name, and what is known of it."""
    rows = [{"recording": source.name} | entities(source.path) for source in sources]
    for row, source in zip(rows, sources, strict=True):
        if source.condition:
            row.setdefault("subject", stem(source.path))
            row["condition"] = source.condition
    if table is not None:
        design = _read_design(table)
        for row, source in zip(rows, sources, strict=True):
            row |= _row_of(source, row.get("subject"), design, table)
    metadata = pd.DataFrame(rows).replace({"": None, "n/a": None})
    # Such columns would stand twice in the tables of results.
    return metadata.rename(columns={name: f"{name}_given" for name in RESULT_COLUMNS})


def _read_design(path: Path) -> pd.DataFrame:
    design = read_table(path)
    for column in design:
        name = _ALIASES.get(column.lower())
        if name and name not in design:
            design = design.rename(columns={column: name})
    if "file" not in design and "subject" not in design:
        raise ValueError(
            f"{path} has the columns {list_names(list(design))}. It needs one named "
            "'file' or 'subject' to tell which recording a row describes."
        )
    for name in {"condition", "group", "subject"} & set(design):
        # Rest and rest are one level, in the spelling that comes first.
        folded = design[name].str.casefold()
        design[name] = design[name].groupby(folded).transform("first")
    return design.drop(columns="recording", errors="ignore")


def _row_of(
    source: Source, subject: str | None, design: pd.DataFrame, path: Path
) -> dict[str, str]:
    key = "file" if "file" in design else "subject"
    names = {source.name.casefold(), stem(source.path).casefold()}
    parts = tuple(part.casefold() for part in source.path.parts)

    def describes(cell: str) -> bool:
        cell = cell.casefold()
        if not cell or cell in names:
            return bool(cell)
        if key == "file":
            tail = PurePosixPath(cell.replace("\\", "/")).parts
            return parts[-len(tail) :] == tail
        if subject is not None and cell.removeprefix("sub-") == subject.casefold():
            return True
        return bool(re.match(re.escape(cell) + r"[\W_]", parts[-1]))

    rows = design[design[key].map(describes).astype(bool)]
    if len(rows) != 1:
        lines = ", ".join(map(str, rows.index))
        found = f"has several rows (lines {lines})" if len(rows) else "has no row"
        raise ValueError(
            f"{path} {found} for {source.path}. Give each recording one row, with its "
            "name in a column 'file'."
        )
    return rows.drop(columns="file", errors="ignore").iloc[0].to_dict()
