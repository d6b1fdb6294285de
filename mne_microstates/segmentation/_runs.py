"""Segments: the runs of one state within good spans."""

from typing import NamedTuple

import numpy as np


class Runs(NamedTuple):
    """Flat start and stop, state and good span of each segment.

    ``complete`` is false where an edge of the span cuts the segment.
    """

    start: np.ndarray
    stop: np.ndarray
    state: np.ndarray
    span: np.ndarray
    complete: np.ndarray


def find_runs(labels: np.ndarray, spans: np.ndarray) -> Runs:
    """Return the segments of flat labels, which are -1 outside ``spans``."""
    is_edge = np.ones(labels.size + 1, bool)
    np.not_equal(labels[1:], labels[:-1], out=is_edge[1:-1])
    is_edge[spans.ravel()] = True
    edges = np.flatnonzero(is_edge)
    labelled = labels[edges[:-1]] >= 0
    start, stop = edges[:-1][labelled], edges[1:][labelled]
    span = spans[:, 0].searchsorted(start, side="right") - 1
    complete = (start > spans[span, 0]) & (stop < spans[span, 1])
    return Runs(start, stop, labels[start], span, complete)


def intervals(runs: Runs) -> np.ndarray:
    """Return the samples from each segment's end to its state's return in the span.

    NaN where the state does not return.
    """
    order = np.argsort(runs.state, kind="stable")
    this, following = order[:-1], order[1:]
    returns = (runs.state[this] == runs.state[following]) & (
        runs.span[this] == runs.span[following]
    )
    gaps = np.full(runs.start.size, np.nan)
    gaps[this[returns]] = (runs.start[following] - runs.stop[this])[returns]
    return gaps


def state_means(states: np.ndarray, values: np.ndarray, n_states: int) -> np.ndarray:
    """Return the mean value of each state, NaN for a state without any."""
    counts = np.bincount(states, minlength=n_states)
    sums = np.bincount(states, values, minlength=n_states)
    return np.divide(sums, counts, out=np.full(n_states, np.nan), where=counts > 0)
