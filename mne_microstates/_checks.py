"""Argument checks whose messages name the argument and what it accepts."""

from collections import Counter
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

RngLike = int | np.random.Generator | np.random.RandomState | None


def check_int(name: str, value: Any, minimum: int = 1) -> int:
    """Return ``value`` as an integer of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}.")
    return int(value)


def check_number(
    name: str,
    value: Any,
    minimum: float = -np.inf,
    maximum: float = np.inf,
    *,
    positive: bool = False,
) -> float:
    """Return ``value`` as a finite float within the inclusive limits."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    number = float(value)
    if not np.isfinite(number):
        raise ValueError(f"{name} must be finite, got {number}.")
    if positive and number <= 0:
        raise ValueError(f"{name} must be greater than 0, got {number:g}.")
    if number < minimum:
        raise ValueError(f"{name} must be at least {minimum:g}, got {number:g}.")
    if number > maximum:
        raise ValueError(f"{name} must be at most {maximum:g}, got {number:g}.")
    return number


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    """Raise unless ``value`` is one of ``options``."""
    if isinstance(value, np.ndarray) or value not in list(options):
        valid = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {valid}; got {value!r}.")


def check_state_names(names: Iterable[str] | None, n_states: int) -> list[str]:
    """Return a distinct name for each state: "1", "2", ... if none are given."""
    if names is None:
        return [str(state + 1) for state in range(n_states)]
    names = list(names)
    if not all(isinstance(name, str) and name for name in names):
        raise TypeError(f"state_names must be non-empty strings, got {names!r}.")
    if len(names) != n_states:
        raise ValueError(
            f"state_names has {len(names)} names for {n_states} states. "
            "Give one name for each state."
        )
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(f"state_names must be unique; {repeated} occur twice.")
    return [str(name) for name in names]


def make_rng(rng: RngLike) -> np.random.Generator:
    """Return a generator for any form that the ``rng`` argument takes."""
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**31 - 1, size=4))
    if rng is None or isinstance(rng, np.random.Generator):
        return np.random.default_rng(rng)
    return np.random.default_rng(check_int("rng", rng, 0))
