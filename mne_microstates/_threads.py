"""Threads for compiled kernels, with results that do not depend on their number."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

import joblib
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks)
from threadpoolctl import ThreadpoolController

from ._checks import check_int

_T = TypeVar("_T")
_R = TypeVar("_R")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, so that its sums always run in the same order."""
    return _blas().limit(limits=1)


def count_threads(n_jobs: int | None) -> int:
    """Return the threads that ``n_jobs`` asks for; ``None`` follows BLAS."""
    if n_jobs is None:
        allowed = [library["num_threads"] for library in _blas().info()]
        return min([joblib.cpu_count(), *allowed])
    if n_jobs == 0:
        raise ValueError("n_jobs must not be 0. Use 1, more, -1 (all cores) or None.")
    n_jobs = check_int("n_jobs", n_jobs, -(2**16))
    return n_jobs if n_jobs > 0 else max(joblib.cpu_count() + 1 + n_jobs, 1)


@contextmanager
def thread_pool(n_jobs: int | None) -> Iterator[Callable[..., Iterator[Any]]]:
    """Yield a ``map`` whose calls run on threads that each use one core."""
    n_threads = count_threads(n_jobs)
    pool = ThreadPoolExecutor(n_threads)
    with single_threaded_blas():
        try:
            yield map if n_threads == 1 else pool.map
        finally:
            pool.shutdown(cancel_futures=True)


def thread_map(
    function: Callable[[_T], _R], items: Iterable[_T], n_jobs: int | None
) -> Iterator[_R]:
    """Yield ``function(item)`` in order, from a `thread_pool` of its own."""
    with thread_pool(n_jobs) as threaded:
        yield from threaded(function, items)
