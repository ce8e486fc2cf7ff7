"""What every benchmark shares. Each module has `measure() -> list[Row]`."""

import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

T = TypeVar("T")


class Row(NamedTuple):
    """One printed line: the work, its figures, and whether the target holds (None: no target)."""

    work: str
    result: str
    target: str = ""
    met: bool | None = None


def best_of(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The shortest wall time in seconds, and the result. Repeats leave out one-time compiling."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def ratio(work: str, ours: float, peer: str, theirs: float, target: float | None = None) -> Row:
    result = f"{ours:.3g} s against {theirs:.3g} s for {peer}: {theirs / ours:,.1f}x"
    if target is None:
        return Row(work, result)
    return Row(work, result, f"{target:,g}x", theirs / ours >= target)
