"""What a BIDS data set says about a recording, in its name and its sidecars."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ..io._text import read_rows, read_table
from ..signals._inputs import kind_of

_ENTITIES = {"sub": "subject", "ses": "session", "task": "condition", "run": "run"}
_TYPES = {
    **{
        name: name.lower()
        for name in ("EEG", "ECG", "EOG", "EMG", "ECOG", "SEEG", "DBS")
    },
    **{"HEOG": "eog", "VEOG": "eog", "TRIG": "stim"},
    **dict.fromkeys(("MISC", "REF", "GSR", "RESP", "TEMP", "PPG", "AUDIO"), "misc"),
}


def entities(path: Path) -> dict[str, str]:
    """Return subject, session, condition and run, and the row of participants.tsv."""
    if not path.name.startswith("sub-"):
        return {}
    pairs = dict(re.findall(r"(?:^|_)([a-z]+)-([a-zA-Z0-9+]+)", path.name))
    row = {column: pairs[key] for key, column in _ENTITIES.items() if key in pairs}
    for folder in path.parents[:4]:
        if (folder / "participants.tsv").is_file():
            people = _read(folder / "participants.tsv", "participant_id")
            ids = people.pop("participant_id").str.removeprefix("sub-")
            for person in people[ids == row.get("subject")].to_dict("records"):
                return row | {k: v for k, v in person.items() if k not in row}
    return row


def apply_sidecars(inst: Any, path: Path) -> None:
    """Take types and bad channels from channels.tsv, and BAD spans from events.tsv."""
    if not path.name.startswith("sub-") or kind_of(inst) != "raw":
        return
    prefix = re.sub(r"_split-\d+", "", path.name).rpartition("_")[0]
    channels = _read(path.with_name(f"{prefix}_channels.tsv"), "name", "type", "status")
    channels = channels[channels["name"].isin(inst.ch_names)]
    types = channels.set_index("name")["type"].str.upper().map(_TYPES).dropna()
    inst.set_channel_types(types.to_dict(), on_unit_change="ignore")
    bads = channels.loc[channels["status"].str.lower() == "bad", "name"]
    inst.info["bads"] = list(dict.fromkeys([*inst.info["bads"], *bads]))
    columns = ["onset", "duration", "trial_type"]
    events = _read(path.with_name(f"{prefix}_events.tsv"), *columns)
    for onset, duration, kind in events[columns].itertuples(index=False):
        if kind.lower().startswith(("bad", "edge")):
            seconds = 0.0 if duration in ("", "n/a") else float(duration)
            inst.annotations.append(inst.first_time + float(onset), seconds, kind)


def _read(path: Path, *columns: str) -> pd.DataFrame:
    """Read a sidecar, which may be absent, empty or without some of ``columns``."""
    filled = path.is_file() and path.stat().st_size and len(read_rows(path)) > 1
    table = read_table(path) if filled else pd.DataFrame()
    return table.assign(**{name: "" for name in columns if name not in table}).astype(
        str
    )
