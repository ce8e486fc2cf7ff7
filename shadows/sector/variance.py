"""Bounds, over all states, on the variance of all-pairs estimates within weight sectors."""

from math import factorial

import numpy as np
from scipy.sparse import csr_array

from shadows.protocols.base import Cover, RandomVariance
from shadows.sector.cover import space_cover
from shadows.sector.frames import (
    ChannelFrame,
    CoverFrame,
    all_outcomes,
    distances,
    levels,
    projectors,
    sparse_rows,
)
from shadows.sector.pairings import damping, every_setting, gain, pairing_count, setting_count
from shadows.sector.space import Sector, SectorQuery, Space
from shadows.symmetry.linear import worst_spread, worst_variance

RESERVE = 0.05
"""The part of a cover's shots that is spread evenly, for observables asked later."""

# Rough counts of entries handled, each a few seconds' worth.
_ENSEMBLE_ENTRIES = 10_000_000
_ENSEMBLE_WORK = 600_000_000
_SPREAD_WORK = 2e10
_MATRIX_WORK = 100_000_000
_TUNING_ENTRIES = 2_000_000


def random_bound(query: SectorQuery) -> RandomVariance:
    """The tightest of three bounds that the size allows."""
    space = query.space
    entries = setting_count(space.qubits) * sum(s.size * 3**s.mark_count for s in space.sectors)
    if entries <= _ENSEMBLE_ENTRIES and (entries + 2000) * len(query) <= _ENSEMBLE_WORK:
        return _by_enumeration(query)
    if (space.starts[-1] + 100) * len(query) <= _MATRIX_WORK:
        total = max(_by_entries(space, operators) for operators in query.chunks())
    else:
        # With ρ <= 1 the mean square is at most Tr[O invert(O)].
        total = _squared_norm(query) * max(
            gain(space.qubits, pairs) / float(damping(space.qubits - 2 * pairs, level))
            for sector in space.sectors
            for pairs in range(sector.mark_count + 1)
            for level in range(sector.mark_count - pairs + 1)
        )
    return RandomVariance(total, total)


def _squared_norm(query: SectorQuery) -> float:
    """The largest Frobenius norm² in a sector, less a constant: the same for every observable."""
    first = query.matrices(slice(0, 1))
    first[:, query.space.diagonal] -= first[:, query.space.diagonal].mean()
    return max(float((abs(block) ** 2).sum()) for block in query.space.split(first))


def _by_enumeration(query: SectorQuery) -> RandomVariance:
    space, frame = query.space, ChannelFrame(query.space)
    settings, chances = every_setting(space.qubits)
    parts, by_part, count = [], [], 0
    for sector, start in space.placed():
        for owners, found in all_outcomes(sector, settings):
            places, values = projectors(sector, found)
            parts.append((count + np.arange(len(owners)), start + places, values))
            by_part.append(owners)
            count += len(owners)
    snapshots, owners = sparse_rows(parts, (count, space.starts[-1])), np.concatenate(by_part)
    adjoint, total, between = snapshots.conj(), 0.0, 0.0
    # The real plus the imaginary part of a Hermitian matrix keeps its norm.
    real = snapshots.real + snapshots.imag
    spread_work = len(settings) * sum(sector.size**4 for sector in space.sectors) + 3e6
    for operators in query.chunks(count):
        operators[:, space.diagonal] -= operators[:, space.diagonal].mean(axis=1, keepdims=True)
        values = (adjoint @ frame.invert(operators).T).real
        squares = (snapshots.T @ (chances[owners, None] * values**2)).T
        total = max(total, worst_variance(space.split(squares), space.split(operators)).max())
        if spread_work * len(query) > _SPREAD_WORK:
            between = np.inf
            continue
        for column in values.T:
            by_setting = csr_array((column, (owners, np.arange(count))), (len(settings), count))
            for means in space.split((by_setting @ real).toarray()):
                spread = worst_spread(chances, means.reshape(1, len(settings), -1))
                between = max(between, spread[0])
    return RandomVariance(float(total), float(min(total, between)))


def _by_entries(space: Space, operators: np.ndarray) -> float:
    """Bounds each shot's squared value by the sum over its orbit, which is diagonal in ρ."""
    diagonal = operators[:, space.diagonal].real
    operators[:, space.diagonal] -= np.median(diagonal, axis=1, keepdims=True)
    squares, worst = abs(ChannelFrame(space).invert(operators)) ** 2, 0.0
    for sector, start in space.placed():
        loads = _orbit_sums(sector, squares[:, start:])
        # Taken apart, the odd and the even levels each give opposite outcomes the same square.
        odd = sum(loads[1::2], np.zeros(1)) / 2
        even = loads[0] + sum(loads[2::2], np.zeros(1)) / 2
        apart = (np.sqrt(odd) + np.sqrt(even)) ** 2
        both = np.minimum(np.sum(loads, axis=0).max(axis=1), apart.max(axis=1))
        worst = max(worst, float(both.max()))
    return worst


def _orbit_sums(sector: Sector, squares: np.ndarray) -> list[np.ndarray]:
    """For each level, (T, D): the ensemble's mean of Σ value² over a basis state's orbit."""
    loads = []
    for pairs, places in levels(sector):
        sites, shared = sector.qubits - 2 * pairs, sector.mark_count - pairs
        linked = [_linked(sites, moves) for moves in range(min(shared, sites - shared) + 1)]
        common = [factorial(moves) * factorial(pairs - moves) for moves in range(pairs + 1)]
        entries = np.take(squares, places.reshape(len(places), -1), axis=1)
        entries = np.array(linked)[distances(sites, shared)] @ entries
        entries = entries.reshape(-1, places.shape[-1]) @ np.take(
            common, distances(2 * pairs, pairs)
        )
        rows = places.ravel() // sector.size
        sums = [np.bincount(rows, row, sector.size) for row in entries.reshape(len(squares), -1)]
        loads.append(np.array(sums) / gain(sector.qubits, pairs) / factorial(pairs))
    return loads


def _linked(sites: int, moves: int) -> float:
    """The chance that gated pairs lead from one subset to another this many moves away."""
    ways = factorial(moves) * pairing_count(sites - 2 * moves)
    return (2 / 3) ** moves * (ways / pairing_count(sites))


def sector_cover(query: SectorQuery) -> Cover:
    """The settings depend on the space alone; the shares suit the query.

    A shot's squared value is the same across its orbit, so the worst state is a basis state.
    """
    space, settings = query.space, space_cover(query.space)
    table = _CoverTable(space, settings)
    sample = max(1, _TUNING_ENTRIES // max(len(table.owners), space.starts[-1]))
    shares = table.tune(table.squares(query.matrices(slice(0, sample))))
    if (len(table.owners) + space.starts[-1]) * len(query) > _MATRIX_WORK:
        even = np.full(len(settings), 1 / len(settings))
        return Cover(
            settings, even, len(settings) * table.frame.largest_gain * _squared_norm(query)
        )
    chunks = query.chunks(len(table.owners))
    return Cover(
        settings, shares, max(float(table.loads(table.squares(c), shares).max()) for c in chunks)
    )


class _CoverTable:
    """One row for each orbit that a setting reads."""

    def __init__(self, space: Space, settings: np.ndarray) -> None:
        self.frame, self._settings = CoverFrame(space, settings), len(settings)
        self.owners = np.concatenate([read.owners for read in self.frame.readings])
        readers, members, count = [], [], 0
        for read in self.frame.readings:
            rows = count + np.arange(len(read.owners))
            readers.append((rows, read.places, read.values.conj()))
            members.append((rows, read.states, np.ones(read.states.shape)))
            count += len(rows)
        self._readers = sparse_rows(readers, (count, space.starts[-1]))
        self._members = sparse_rows(members, (count, len(space.diagonal)))

    def squares(self, operators: np.ndarray) -> np.ndarray:
        """(rows, T), with the diagonal centred."""
        places = self.frame.space.diagonal
        diagonal = operators[:, places].real
        operators[:, places] -= (diagonal.max(axis=1) + diagonal.min(axis=1))[:, None] / 2
        return (self._readers @ self.frame.invert(operators).T).real ** 2

    def loads(self, squares: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """(basis states, T): N times the variance."""
        return self._members.T @ (squares / shares[self.owners, None])

    def tune(self, squares: np.ndarray) -> np.ndarray:
        """Alternates the best shares for a mix of cases with more weight on the worst cases."""
        best = shares = np.full(self._settings, 1 / self._settings)
        loads = self.loads(squares, shares)
        lowest, attention = loads.max(), np.ones_like(loads)
        for _ in range(40 if lowest > 0 else 0):
            mixed = (self._members @ attention * squares).sum(axis=1)
            spread = np.sqrt(np.bincount(self.owners, mixed, self._settings))
            shares = (1 - RESERVE) * spread / spread.sum() + RESERVE / self._settings
            loads = self.loads(squares, shares)
            if loads.max() < lowest:
                best, lowest = shares, loads.max()
            attention *= loads / (attention * loads).max()
        return best
