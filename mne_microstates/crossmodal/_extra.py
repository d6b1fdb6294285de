"""The packages of the ``fmri`` extra."""

import importlib
from typing import Any

_DISTRIBUTIONS = {"nilearn": "nilearn", "pywt": "PyWavelets"}


def require(module: str) -> Any:
    """Import a module of the extra, or say how to get it."""
    package = module.partition(".")[0]
    try:
        importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f"This needs {_DISTRIBUTIONS[package]}, which could not be imported. "
            "Install the 'fmri' extra of mne-microstates, or run: pip install "
            + " ".join(_DISTRIBUTIONS.values())
        ) from error
    return importlib.import_module(module)
