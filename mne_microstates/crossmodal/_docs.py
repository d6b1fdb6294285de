"""Docstring entries that the cross-modal analyses share."""

import re
import textwrap
from typing import TypeVar

from .. import _docs

_T = TypeVar("_T")

_ENTRIES = {
    "states": """\
states : Segmentation | estimator
    A fitted model gives each state's similarity to ``inst``, or an HMM's
    posterior. A segmentation of ``inst`` gives its posteriors, or without
    them 1 where the state is on and 0 elsewhere.""",
    "other": """\
other : Raw | Epochs | Evoked | SourceEstimate | list | None
    Simultaneous data at any sampling rate, or a list with a source estimate
    for each epoch of ``inst``. ``None`` takes ``inst``, so that ``picks`` can
    choose its MEG.""",
    "envelope": """\
fmin, fmax : float | None
    The band of the envelopes, in Hz. ``None`` leaves that side open.
envelope : bool
    Whether to take Hilbert envelopes. ``False`` suits data that are
    envelopes already.""",
    "contrast": """\
contrast : 'auto' | 'baseline' | 'others'
    ``'baseline'`` is each state's effect with the other time courses held
    fixed, and ``'others'`` that effect less the mean of the other states'.
    Labels and posteriors sum to one and allow only the latter; ``'auto'``
    takes it for them, and ``'baseline'`` for similarities.""",
    "fdr": """\
alpha : float
    The false discovery rate in each state's map.
tail : 1 | 0 | -1
    Whether to test for increases, for both directions or for decreases.""",
}


def fill_doc(function: _T) -> _T:
    """Fill in the entries above, and then the package's own."""
    for key, entry in _ENTRIES.items():
        if function.__doc__:
            function.__doc__ = re.sub(
                rf"(?m)^( *)%\({key}\)s$",
                textwrap.indent(entry, r"\1"),
                function.__doc__,
            )
    return _docs.fill_doc(function)
