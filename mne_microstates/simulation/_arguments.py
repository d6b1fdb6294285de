"""Checks of the arguments that the simulators share."""

from typing import Any

import numpy as np

from .._checks import check_int, check_number


def label_shape(duration: float, sfreq: float, n_epochs: int | None) -> tuple[int, ...]:
    """Return the shape of the labels to simulate."""
    sfreq = check_number("sfreq", sfreq, positive=True)
    n_times = round(check_number("duration", duration, 2 / sfreq) * sfreq)
    return (
        (n_times,) if n_epochs is None else (check_int("n_epochs", n_epochs), n_times)
    )


def shortest_segment(min_duration: float | None, sfreq: float) -> int:
    """Return ``min_duration`` in samples, rounded up."""
    if min_duration is None:
        return 1
    seconds = check_number("min_duration", min_duration, 0)
    return max(int(np.ceil(seconds * sfreq - 1e-9)), 1)


def per_state(name: str, value: Any, n_states: int) -> np.ndarray:
    """Return a positive number for each state, from one or from as many."""
    values = [check_number(name, one, positive=True) for one in np.ravel(value)]
    if len(values) not in (1, n_states):
        raise ValueError(
            f"{name} has {len(values)} values for {n_states} states. Give one number, "
            "or one for each state."
        )
    return np.full(n_states, values)
