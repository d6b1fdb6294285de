"""The folder of results, which changes all at once or not at all."""

import json
import os
import re
import signal
import tempfile
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import __version__
from .._messages import list_names, progress
from ..io._export import export_events, export_maps
from ..io._tables import write_table
from ..report._report import fill_report, parameter_means, summarise
from ..report._study import Study

_MANIFEST = "settings.json"
_TABLES = ("parameters", "measures", "transitions", "quality", "tests")
_NAMES = (
    *("report.html", "model.h5", "maps.csv", "n_states.csv", "labels", _MANIFEST),
    *(f"{name}.csv" for name in _TABLES),
)


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that cannot take the results, before the work is done."""
    nearest = next(p for p in (folder, *folder.absolute().parents) if p.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is a file. Give a folder for --out.")
    if not os.access(nearest, os.W_OK):
        raise PermissionError(f"{nearest} cannot be written to. Choose another --out.")
    present = [name for name in _NAMES if (folder / name).exists()]
    if present and not overwrite:
        raise FileExistsError(
            f"{folder} already holds {list_names(present, 3)}. Pass --overwrite to "
            "replace the results, or choose another --out."
        )
    for name in present:
        if (folder / name).is_dir() != (name == "labels"):
            raise FileExistsError(f"{folder / name} is in the way. Move it elsewhere.")


def write_results(
    study: Study,
    title: str,
    args: Namespace,
    settings: dict[str, Any],
    notes: list[str],
) -> str:
    """Write the report, tables, model and labels; return a summary to print."""
    folder: Path = args.out
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder) as temporary:
        draft = Path(temporary)
        _write_all(study, draft)
        report = fill_report(study, title, notes=notes)
        report.save(draft / "report.html", open_browser=False)
        files = sorted(p.relative_to(draft) for p in draft.rglob("*") if p.is_file())
        manifest = {
            "version": __version__,
            "arguments": vars(args),
            **settings,
            "notes": notes,
            "files": [file.as_posix() for file in files],
        }
        text = json.dumps(manifest, indent=2, default=str)
        (draft / _MANIFEST).write_text(text + "\n", "utf-8")
        check_folder(folder, args.overwrite)
        with _uninterrupted():
            outdated = _earlier_files(folder) - set(files)
            (folder / "labels").mkdir(exist_ok=True)
            for file in [*files, Path(_MANIFEST)]:
                os.replace(draft / file, folder / file)
            for file in outdated:
                (folder / file).unlink(missing_ok=True)
    table = parameter_means(study).to_string(index=False)
    return f"{summarise(study)}\n\n{table}\n\nOpen {folder / 'report.html'}"


def _write_all(study: Study, folder: Path) -> None:
    study.model.save(folder / "model.h5")
    export_maps(study.model, folder / "maps.csv")
    for name in _TABLES:
        if (table := getattr(study, name)) is not None:
            write_table(table, folder / f"{name}.csv")
    if study.selection is not None:
        write_table(study.selection.scores, folder / "n_states.csv")
    (folder / "labels").mkdir()
    taken: set[str] = set()
    pairs = zip(study.metadata["recording"], study.segs, strict=True)
    for name, seg in progress(pairs, "Writing", len(study.segs)):
        name = re.sub(r"[^\w.+-]+", "_", name).lstrip(".")[:200]
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        seg.save(folder / "labels" / f"{name}_seg.h5")
        export_events(seg, folder / "labels" / f"{name}_events.tsv")


def _earlier_files(folder: Path) -> set[Path]:
    """Return what an earlier run wrote, which would pass for results of this one."""
    try:
        listed = json.loads((folder / _MANIFEST).read_text("utf-8"))["files"]
        paths = {Path(name) for name in listed}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
    return {p for p in paths if str(p) in _NAMES or p.parent == Path("labels")}


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore requests to stop during the moment that the files change places."""
    in_main = threading.current_thread() is threading.main_thread()
    signals = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in signals}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
