"""How work uses the machine's cores."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(work: Callable[[int, int], T], count: int, *, least: int = 1) -> list[T]:
    """Call `work(start, stop)` on slices of `range(count)`, each at least `least` long.

    Numba's own `parallel=True` is several times slower to compile, and unsafe under Dask's threads.
    """
    parts = max(1, min(core_count(), count // max(least, 1)))
    if parts == 1:
        return [work(0, count)]
    bounds = [count * part // parts for part in range(parts + 1)]
    with ThreadPoolExecutor(parts) as pool:
        return list(pool.map(lambda span: work(*span), pairwise(bounds)))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For many small decompositions: on a busy machine, BLAS's threads slow them tenfold."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  It brings a BLAS of its own, which must be loaded to be seen.

    return ThreadpoolController()
