"""Segmentations as one string of symbols, cut into stretches that nothing crosses."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._checks import check_option
from .._docs import fill_doc
from ..segmentation._segmentation import Segmentation, as_segmentations

_T = TypeVar("_T")

_ENTRIES = {
    "%(seg)s": """seg : Segmentation | list of Segmentation
        The labels. A list is pooled, like the epochs of one recording.""",
    "%(self_transitions)s": """self_transitions : bool
        Whether the symbols are the samples, or else the segments.""",
    "%(n_permutations)s": """n_permutations : int | None
        Number of permutations that calibrate the p-value. ``None`` takes it from the
        chi-square distribution.""",
}


def document(documented: _T) -> _T:
    """Fill a docstring with this subpackage's entries and the shared ones."""
    for key, entry in _ENTRIES.items():
        if documented.__doc__ and key in documented.__doc__:
            # Python 3.13 strips the indentation of docstrings.
            indented = f"    {key}" in documented.__doc__
            text = entry if indented else entry.replace("\n    ", "\n")
            documented.__doc__ = documented.__doc__.replace(key, text)
    return fill_doc(documented)


class UndefinedError(ValueError):
    """The labels hold too little for a measure to have a value."""


def pooled(seg: Any) -> list[Segmentation]:
    """Return segmentations that share their states and sampling rate."""
    segs = as_segmentations(seg)
    for index, one in enumerate(segs):
        if not np.isclose(one.sfreq, segs[0].sfreq, rtol=1e-6):
            raise ValueError(
                f"Segmentation {index} is at {one.sfreq:g} Hz and the first at "
                f"{segs[0].sfreq:g} Hz. Resample the data, or pass one at a time."
            )
    return segs


@dataclass(frozen=True, eq=False)
class Symbols:
    """The labelled samples or the segments, end to end, and each stretch's length."""

    labels: np.ndarray
    lengths: np.ndarray
    names: list[str]
    sfreq: float

    @classmethod
    def of(cls, seg: Any, self_transitions: bool = True) -> "Symbols":
        """Pool one or more segmentations."""
        check_option("self_transitions", self_transitions, (True, False))
        segs = pooled(seg)
        labels = np.concatenate([one.labels[one.labels >= 0] for one in segs])
        if not labels.size:
            raise UndefinedError("No sample is labelled. Check the segmentation.")
        lengths = np.concatenate([np.diff(one._stretches())[:, 0] for one in segs])
        symbols = cls(labels, lengths, segs[0].state_names, segs[0].sfreq)
        return symbols if self_transitions else symbols.segments()

    @property
    def n_states(self) -> int:
        """Number of states, absent ones included."""
        return len(self.names)

    @property
    def starts(self) -> np.ndarray:
        """Where each stretch begins."""
        return self.lengths.cumsum() - self.lengths

    def is_onset(self) -> np.ndarray:
        """Return whether each symbol begins a segment."""
        is_onset = np.diff(self.labels, prepend=-1) != 0
        is_onset[self.starts] = True
        return is_onset

    def segments(self) -> "Symbols":
        """Return a symbol for each segment."""
        is_onset = self.is_onset()
        lengths = np.add.reduceat(is_onset, self.starts, dtype=np.int64)
        return replace(self, labels=self.labels[is_onset], lengths=lengths)

    def positions(self, length: int, step: int = 1) -> np.ndarray:
        """Return where windows begin, ``step`` apart, that lie within a stretch."""
        counts = np.maximum((self.lengths - length) // step + 1, 0)
        shifts = self.starts - step * (counts.cumsum() - counts)
        return step * np.arange(counts.sum()) + np.repeat(shifts, counts)

    def require(self, length: int, remedy: str = "Use longer data.") -> None:
        """Raise unless a stretch holds ``length`` symbols."""
        if self.lengths.max() < length:
            raise UndefinedError(
                f"This needs {length} samples or segments in succession, but the "
                f"longest labelled stretch has {self.lengths.max()}. {remedy}"
            )

    def counts(self, length: int = 1) -> np.ndarray:
        """Count each word of ``length`` symbols; an axis for each symbol."""
        positions = self.positions(length)
        codes = self.labels[positions]
        for offset in range(1, length):
            codes = codes * self.n_states + self.labels[positions + offset]
        counts = np.bincount(codes, minlength=self.n_states**length)
        return counts.reshape((self.n_states,) * length)

    def n_present(self, least: int) -> int:
        """Return how many states occur; raise if they are fewer than ``least``."""
        n_present = int(np.count_nonzero(np.bincount(self.labels)))
        if n_present < least:
            raise UndefinedError(
                f"This needs at least {least} states that occur, and the labels have "
                f"{n_present}. Use more states or more data."
            )
        return n_present

    def frame(self, matrix: np.ndarray) -> pd.DataFrame:
        """Name the rows and columns of a matrix of transitions."""
        rows, columns = (pd.Index(self.names, name=name) for name in ("from", "to"))
        return pd.DataFrame(matrix, index=rows, columns=columns)
