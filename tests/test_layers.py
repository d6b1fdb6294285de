"""The package's imports follow its layers, and its public names are documented."""

import ast
import inspect
from pathlib import Path

import mne_microstates as ms

ROOT = Path(ms.__file__).parent
LAYERS = [
    ["signals", "segmentation", "preprocessing"],
    ["models", "cluster", "hmm", "group"],
    ["sequence", "stats", "connectivity", "spectra", "crossmodal", "simulation"],
    ["viz", "io"],
    ["commands", "report", "datasets"],
]
LEVELS = {name: level for level, names in enumerate(LAYERS) for name in names}


def public_names():
    for name in ms.__all__:
        found = getattr(ms, name)
        if inspect.ismodule(found):
            yield from (getattr(found, n) for n in getattr(found, "__all__", []))
        else:
            yield found


def test_imports_point_down():
    upward = []
    for path in ROOT.glob("*/*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        for node in ast.walk(tree):
            if not isinstance(node, ast.ImportFrom) or node.level != 2:
                continue
            names = [node.module] if node.module else [a.name for a in node.names]
            for target in (name.split(".")[0] for name in names):
                lazy_plot = target == "viz" and node not in tree.body
                if LEVELS.get(target, -1) > LEVELS[path.parent.name] and not lazy_plot:
                    upward.append(f"{path.parent.name}/{path.name}: {target}")
    assert upward == []


def test_mne_is_used_by_its_public_names():
    private = [
        f"{path.name}: {node.module}"
        for path in ROOT.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom)
        and not node.level
        and node.module != "__future__"
        and any("._" in f"{node.module}.{alias.name}" for alias in node.names)
    ]
    assert private == []


def test_public_names_are_in_the_reference():
    pages = (Path(__file__).parents[1] / "doc" / "api").glob("*.rst")
    listed = {word.split(".")[-1] for p in pages for word in p.read_text().split()}
    assert [f.__name__ for f in public_names() if f.__name__ not in listed] == []


def test_every_argument_is_documented():
    missing = []
    for found in public_names():
        members = [found] if inspect.isfunction(found) else []
        if inspect.isclass(found):
            members = [
                member
                for name, member in inspect.getmembers(found, inspect.isfunction)
                if not name.startswith("_")
                and member.__module__.startswith(ms.__name__)
            ]
        for member in members:
            text = inspect.getdoc(member) or ""
            for name in inspect.signature(member).parameters:
                if name != "self" and (name not in text or "%(" in text):
                    missing.append(f"{member.__qualname__}: {name}")
    assert missing == []
