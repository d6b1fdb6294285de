"""The recordings of one fit, held or read again on each pass."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import joblib

from .._threads import single_threaded_blas
from ..signals._parallel import map_recordings
from ._signal import Signal


@dataclass(frozen=True, eq=False)
class Cohort:
    """Recordings that were checked before, and ``read``, which makes their signals."""

    items: list[Any]
    read: Callable[[Any], Signal]
    held: list[Signal] | None = None

    def map(
        self,
        function: Callable[..., Any],
        indices: Sequence[int] | None = None,
        arguments: Sequence[Any] | None = None,
    ) -> Iterator[Any]:
        """Yield ``function(signal)`` or ``function(signal, argument)``, in order.

        Recordings go to joblib a few at a time, so that results do not pile up.
        """
        indices = range(len(self.items)) if indices is None else indices
        extras = [() if arguments is None else (arguments[i],) for i in indices]
        if self.held is not None:
            for index, extra in zip(indices, extras, strict=True):
                yield function(self.held[index], *extra)
            return
        size = 2 * joblib.effective_n_jobs(None)
        for start in range(0, len(indices), size):
            items = [self.items[index] for index in indices[start : start + size]]
            with warnings.catch_warnings():
                # Reading warned of these when the recordings were checked.
                warnings.filterwarnings("ignore", "In recording")
                results = map_recordings(
                    partial(_work, self.read, function),
                    items,
                    None,
                    "Recordings",
                    arguments=extras[start : start + size],
                )
            yield from results


def _work(
    read: Callable[[Any], Signal],
    function: Callable[..., Any],
    inst: Any,
    extra: tuple[Any, ...],
) -> Any:
    with single_threaded_blas():
        return function(read(inst), *extra)
