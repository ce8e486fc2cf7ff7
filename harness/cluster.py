"""Where estimation runs: in this process, or on an existing Dask cluster."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from circuits.errors import InputError


class Workers:
    """This process alone. Results always come in the order of the items."""

    def map(self, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
        """Run each call wherever the workers are."""
        return map(work, items)

    def overlap(self, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
        """Run calls here that may themselves use `map`, enough at once to keep workers busy."""
        return map(work, items)


class _Cluster(Workers):
    def __init__(self, client: Any) -> None:
        self._client = client
        self._width = max(2, sum(client.nthreads().values()))

    def map(self, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        # Arguments travel inside the task, so the scheduler can redo it if its worker dies.
        waiting: deque[Any] = deque()
        for item in items:
            waiting.append(self._client.submit(_call, _Boxed(work, item), pure=False))
            if len(waiting) > 2 * self._width:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()

    def overlap(self, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
        with ThreadPoolExecutor(min(self._width, 8)) as pool:
            return list(pool.map(work, items))


class _Boxed:
    """Hides a call from Dask, which would look inside tuples and dataclasses for more tasks."""

    def __init__(self, work: Callable[[Any], Any], item: Any) -> None:
        self.work, self.item = work, item


def _call(boxed: _Boxed) -> Any:
    return boxed.work(boxed.item)


@contextmanager
def workers_at(scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None:
        yield Workers()
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install qharness with its dask extra.") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({error}); check the address."
        ) from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        if not client.nthreads():
            raise InputError(f"the Dask scheduler at {scheduler} has no workers; start some.")
        yield _Cluster(client)
