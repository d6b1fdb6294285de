"""The HDF5 container of models and segmentations.

A file holds a JSON tree, the arrays that the tree refers to, and a SHA-256 digest of
both. Only the classes marked `storable` are rebuilt, so reading runs no foreign code.
"""

import hashlib
import importlib
import json
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from . import __version__
from ._messages import warn
from ._output import PathLike, atomic_write

FORMAT_VERSION = 1
_CLASSES: dict[str, type] = {}
_C = TypeVar("_C", bound=type)


def storable(cls: _C) -> _C:
    """Let instances be saved: their class name and attributes become file format."""
    _CLASSES[cls.__name__] = cls
    return cls


def write_object(fname: PathLike, kind: str, content: Any, overwrite: bool) -> None:
    """Save ``content`` as a file of the given kind."""
    import h5py

    arrays: list[np.ndarray] = []
    tree = json.dumps(_encode(content, arrays)).encode()
    with atomic_write(fname, overwrite) as path, h5py.File(path, "w") as file:
        if path.suffix not in (".h5", ".hdf5"):
            warn(f"{fname} is an HDF5 file; by convention its name ends in .h5.")
        file.attrs["format"] = f"mne-microstates {kind}"
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["written_by"] = __version__
        file.attrs["sha256"] = _digest(tree, arrays)
        file.create_dataset("tree", data=np.frombuffer(tree, np.uint8), compression=4)
        group = file.create_group("arrays")
        for index, array in enumerate(arrays):
            options = {"compression": 4, "shuffle": True} if array.size > 256 else {}
            group.create_dataset(str(index), data=array, **options)


def read_object(fname: PathLike, kind: str) -> Any:
    """Read what `write_object` saved as the given kind."""
    import h5py

    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    damaged = (
        f"{path} is damaged, or is not a {kind} saved by mne-microstates. "
        f"Restore the file or save the {kind} again."
    )
    try:
        with h5py.File(path, "r") as file:
            found, version = file.attrs["format"], int(file.attrs["format_version"])
            if version <= FORMAT_VERSION:
                tree = file["tree"][()].tobytes()
                group = file["arrays"]
                arrays = [np.asarray(group[str(i)][()]) for i in range(len(group))]
                if file.attrs["sha256"] != _digest(tree, arrays):
                    raise ValueError("The checksum does not match.")
    except PermissionError:
        raise
    except Exception as error:  # h5py has no one exception for a corrupt file
        raise ValueError(damaged) from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this release "
            f"reads ({FORMAT_VERSION}). Upgrade mne-microstates."
        )
    held = str(found).removeprefix("mne-microstates ")
    if held not in ("model", "segmentation"):
        raise ValueError(damaged)
    if held != kind:
        raise ValueError(f"{path} holds a {held}, not a {kind}. Use read_{held}.")
    return _decode(json.loads(tree), arrays)


def _digest(tree: bytes, arrays: list[np.ndarray]) -> str:
    digest = hashlib.sha256(tree)
    for array in arrays:
        digest.update(f"{array.dtype.str}{array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Return JSON for ``value``: a scalar, a list, or ``{tag: content}``."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        arrays.append(value)
        return {"array": len(arrays) - 1}
    tag, content = _take_apart(value)
    return {tag: _encode(content, arrays)}


def _take_apart(value: Any) -> tuple[str, Any]:
    name = type(value).__name__
    if _CLASSES.get(name) is type(value):
        state = value._stored() if hasattr(value, "_stored") else vars(value)
        return "object", [name, state]
    match value:
        case dict():
            return "dict", [[key, item] for key, item in value.items()]
        case tuple():
            return "tuple", list(value)
        case range():
            return "range", [value.start, value.stop, value.step]
        case np.ndarray():
            return "text_array", value.tolist()
        case datetime():
            return "datetime", value.isoformat()
        case pd.DataFrame():
            columns = [value.iloc[:, i].to_numpy() for i in range(value.shape[1])]
            return "frame", [value.index, value.columns, columns]
        case pd.Series():
            return "series", [value.to_numpy(), value.index, value.name]
        case pd.Index():
            return "index", [value.tolist(), value.name]
        case np.random.Generator():
            return "generator", value.bit_generator.state
        case np.random.RandomState():
            return "random_state", value.get_state(legacy=False)
    raise TypeError(f"An object of type {name} cannot be saved. Use pickle for it.")


def _decode(node: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(node, list):
        return [_decode(item, arrays) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    if tag == "object":
        # Estimators load lazily: asking for one registers it and its parts.
        getattr(importlib.import_module(__package__), content[0], None)
    return arrays[content] if tag == "array" else _build(tag, _decode(content, arrays))


def _build(tag: str, content: Any) -> Any:
    match tag:
        case "object":
            return _build_object(*content)
        case "dict":
            return dict(content)
        case "tuple":
            return tuple(content)
        case "range":
            return range(*content)
        case "text_array":
            return np.array(content)
        case "datetime":
            return datetime.fromisoformat(content)
        case "frame":
            index, columns, values = content
            frame = pd.DataFrame(dict(enumerate(values)), index=index)
            return frame.set_axis(columns, axis=1)
        case "series":
            return pd.Series(content[0], index=content[1], name=content[2])
        case "index":
            return pd.Index(content[0], name=content[1])
        case "generator":
            known = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
            bits = {name: getattr(np.random, name) for name in known}
            source = bits[content["bit_generator"]]()
            source.state = content
            return np.random.Generator(source)
        case "random_state":
            legacy = np.random.RandomState()
            legacy.set_state(content)
            return legacy
    raise ValueError(f"The file holds an unknown {tag!r}. Upgrade mne-microstates.")


def _build_object(name: str, state: dict[str, Any]) -> Any:
    if name not in _CLASSES:
        raise ValueError(f"The file holds an unknown {name}. Upgrade mne-microstates.")
    instance: Any = object.__new__(_CLASSES[name])
    vars(instance).update(state)
    if hasattr(instance, "_restored"):
        instance._restored()
    return instance
