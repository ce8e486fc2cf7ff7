"""The tasks of one round. They are counted without being built, and built one at a time."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from harness.planning.packing import apportion, pack, split_total
from harness.planning.tariff import Shape, Tariff

Draw = Callable[[int, np.random.Generator], np.ndarray]
_DRAWS_AT_ONCE = 500_000


class Work(NamedTuple):
    """One task: for each circuit its setting, the random draws that it stands for, its shots."""

    settings: np.ndarray
    draws: np.ndarray
    shots: np.ndarray


class Schedule(Protocol):
    @property
    def tariff(self) -> Tariff: ...

    @property
    def settings(self) -> int:
        """How many settings the round measures."""

    def shapes(self) -> list[Shape]:
        """In the order of `tasks`."""

    def tasks(self) -> Iterator[Work]:
        """The same tasks on every call."""


@dataclass(frozen=True, eq=False)
class Listed:
    """Setting i, which is `rows([i])`, runs as `repeats[i]` circuits of `sizes[i]` shots.

    Its `draws[i]`, if it has any, are dealt out whole among those circuits.
    """

    tariff: Tariff
    rows: Callable[[np.ndarray], np.ndarray]
    sizes: np.ndarray
    repeats: np.ndarray
    draws: np.ndarray | None = None

    @classmethod
    def at_least(
        cls,
        tariff: Tariff,
        rows: Callable[[np.ndarray], np.ndarray],
        needs: np.ndarray,
        shots_a_draw: int | None = None,
    ) -> "Listed":
        """The cheapest tasks that give setting i at least `needs[i]` shots."""
        draws = needs // shots_a_draw if shots_a_draw else None
        if tariff.flexible:
            return cls(tariff, rows, needs, np.ones_like(needs), draws)
        values, inverse, counts = np.unique(needs, return_inverse=True, return_counts=True)
        sizes = pack(values, counts, tariff, shots_a_draw or 1)[inverse]
        return cls(tariff, rows, sizes, -(-needs // sizes), draws)

    @classmethod
    def within(
        cls,
        tariff: Tariff,
        rows: Callable[[np.ndarray], np.ndarray],
        shares: np.ndarray,
        total: int,
    ) -> "Listed":
        """`total` shots split by `shares`, as `split_total` does."""
        if tariff.flexible:
            return cls.at_least(tariff, rows, apportion(shares, max(total, len(shares))))
        size, repeats = split_total(shares, total, tariff)
        return cls(tariff, rows, np.full_like(repeats, size), repeats)

    @property
    def settings(self) -> int:
        return len(self.sizes)

    @property
    def shots(self) -> np.ndarray:
        """(settings,) what each setting gets."""
        return self.sizes * self.repeats

    def shapes(self) -> list[Shape]:
        if self.tariff.flexible:
            return [Shape(1, len(part), int(self.sizes[part].sum())) for part in self._slices()]
        tiers = ((int(self.repeats[members].sum()), size) for size, members in self._tiers())
        return [shape for tier in tiers for shape in self.tariff.shapes(*tier)]

    def tasks(self) -> Iterator[Work]:
        if self.tariff.flexible:
            for part in self._slices():
                yield self._work(part, np.zeros_like(part), self.sizes[part])
            return
        for size, members in self._tiers():
            ends, step = np.cumsum(self.repeats[members]), self.tariff.capacity(size)
            for start in range(0, ends[-1], step):
                circuits = np.arange(start, min(start + step, ends[-1]))
                place = np.searchsorted(ends, circuits, side="right")
                shots = np.full_like(circuits, self.tariff.shots_each(len(circuits), size))
                yield self._work(members[place], ends[place] - 1 - circuits, shots)

    def _slices(self) -> list[np.ndarray]:
        step = self.tariff.max_circuits
        return np.split(np.arange(self.settings), range(step, self.settings, step))

    def _tiers(self) -> list[tuple[int, np.ndarray]]:
        return [(int(size), np.flatnonzero(self.sizes == size)) for size in np.unique(self.sizes)]

    def _work(self, settings: np.ndarray, turns: np.ndarray, shots: np.ndarray) -> Work:
        if self.draws is None:
            return Work(self.rows(settings), np.ones_like(settings), shots)
        each, spare = np.divmod(self.draws[settings], self.repeats[settings])
        return Work(self.rows(settings), each + (turns < spare), shots)


@dataclass(frozen=True, eq=False)
class Drawn:
    """`count` random draws, each one circuit of `shots`."""

    tariff: Tariff
    draw: Draw
    seed: np.random.SeedSequence
    count: int
    shots: int

    @property
    def settings(self) -> int:
        return self.count

    def shapes(self) -> list[Shape]:
        return self.tariff.shapes(self.count, self.shots)

    def tasks(self) -> Iterator[Work]:
        rng = np.random.default_rng(self.seed)
        for tasks, circuits, shots in self.shapes():
            ones = np.ones(circuits, np.int64)
            for _ in range(tasks):
                yield Work(self.draw(circuits, rng), ones, ones * (shots // circuits))


@dataclass(frozen=True, eq=False)
class Merged:
    """`count` random draws of `shots` each from a small ensemble, with equal settings merged."""

    tariff: Tariff
    draw: Draw
    seed: np.random.SeedSequence
    count: int
    shots: int

    @cached_property
    def _listed(self) -> Listed:
        rng, rows, draws = np.random.default_rng(self.seed), [], []
        for start in range(0, self.count, _DRAWS_AT_ONCE):
            fresh = np.ascontiguousarray(self.draw(min(_DRAWS_AT_ONCE, self.count - start), rng))
            keys = fresh.view(f"V{fresh.shape[1] * fresh.itemsize}").ravel()
            distinct, counts = np.unique(keys, return_counts=True)
            rows.append(distinct)
            draws.append(counts)
        distinct, inverse = np.unique(np.concatenate(rows), return_inverse=True)
        table = distinct.view(fresh.dtype).reshape(len(distinct), -1)
        needs = np.bincount(inverse, np.concatenate(draws)).astype(np.int64) * self.shots
        return Listed.at_least(self.tariff, table.__getitem__, needs, self.shots)

    @property
    def settings(self) -> int:
        return self._listed.settings

    def shapes(self) -> list[Shape]:
        return self._listed.shapes()

    def tasks(self) -> Iterator[Work]:
        return self._listed.tasks()


def count_shapes(
    needs: np.ndarray, counts: np.ndarray, tariff: Tariff, unit: int = 1
) -> list[Shape]:
    """The tasks for `counts[i]` settings that each need `needs[i]` shots, however many they are."""
    needs, inverse = np.unique(needs, return_inverse=True)
    counts = np.bincount(inverse, counts)
    sizes = needs if tariff.flexible else pack(needs, counts, tariff, unit)
    tiers = Counter[int]()
    for size, circuits in zip(sizes, counts * np.ceil(needs / sizes), strict=True):
        tiers[int(size)] += int(circuits)
    return [shape for size, circuits in tiers.items() for shape in tariff.shapes(circuits, size)]
