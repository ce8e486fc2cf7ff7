"""Permutation-invariant shadows: turn every qubit alike, then measure something invariant.

A setting is a float64 row (θ, φ), for Rz(-φ) and then Ry(-θ) on each data qubit.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from circuits.errors import InputError
from circuits.gates import Batch, Gates, Wiring
from circuits.grouping import basis_template
from shadows.data import Design, Shadow, Shard
from shadows.protocols.base import Cover, Options, RandomVariance
from shadows.queries import Query
from shadows.spins.blocks import Blocks, as_blocks, block_sizes
from shadows.spins.harmonics import Grid, coordinates, from_coordinates, harmonics, ranks
from shadows.spins.readout import Readout, between_bound, total_bound
from shadows.statistics import Estimate
from shadows.symmetry.linear import (
    Pool,
    across_settings,
    check_request,
    keep_rows,
    mean_snapshot,
    pieces,
    shot_weights,
    unmeasured,
)


class SpinShadow(ABC):
    """The protocols differ in what follows the rotation, and so in which blocks they tell apart."""

    name: str
    designs: tuple[Design, ...] = ("cover", "random")
    wiring: Wiring = "template"

    @abstractmethod
    def width(self, qubits: int) -> int:
        """Raises `InputError` past the protocol's size limit."""

    @abstractmethod
    def fixed_gates(self, qubits: int) -> Gates:
        """What follows the rotation."""

    @abstractmethod
    def readouts(self, qubits: int) -> Sequence[Readout]:
        """Every block belongs to one of these, in order."""

    @abstractmethod
    def decode(self, qubits: int, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of bits: which readout, or -1 if impossible; and the Hamming weight."""

    def circuits(self, qubits: int, settings: np.ndarray) -> Batch:
        width, fixed = self.width(qubits), self.fixed_gates(qubits)
        turns = np.tile(-settings[:, ::-1], qubits)
        angles = np.hstack([turns, np.tile(fixed.angles[:, 0], (len(settings), 1))])
        return Batch.from_template(width, Gates.join([basis_template(qubits), fixed]), angles)

    def ensemble_size(self, qubits: int) -> float:
        return np.inf

    def draw(self, qubits: int, count: int, rng: np.random.Generator) -> np.ndarray:
        uniform = rng.random((count, 2))
        return np.column_stack([np.arccos(2 * uniform[:, 0] - 1), 2 * np.pi * uniform[:, 1]])

    def random_variance(self, query: Query) -> RandomVariance:
        readouts, blocks = self.readouts(query.qubits), as_blocks(query)
        total = total_bound(readouts, blocks, None)
        return RandomVariance(total, min(total, between_bound(readouts, blocks)))

    def cover(self, query: Query) -> Cover:
        """(n + 1)² weighted directions, which serve every permutation-invariant observable."""
        readouts, grid = self.readouts(query.qubits), Grid.exact_to(2 * query.qubits)
        return Cover(grid.directions, grid.weights, total_bound(readouts, as_blocks(query), grid))

    def estimate(self, shadow: Shadow, query: Query, options: Options) -> Estimate:
        self._check(shadow, query, options)
        qubits, count = shadow.qubits, len(query)
        found = [coordinates(block) for block in as_blocks(query).blocks]

        def values(shard: Shard) -> np.ndarray:
            total = np.zeros((len(shard.counts.tallies), count))
            for label, rows, snapshots in self._snapshots(qubits, shard):
                total[rows] += (found[label] @ snapshots).T
            return total

        entries = (qubits + 1) ** 2
        if shadow.design == "random":
            return across_settings(shadow, partial(self._clean, qubits), values, count, entries)
        pool, missing = self._pool(shadow)
        if missing:
            return unmeasured(count, missing, pool.dropped)
        return pool.within_settings(
            lambda shard: values(shard) * shard.weights[shard.counts.owners, None], count, entries
        )

    def state(self, shadow: Shadow, query: Query, options: Options) -> Blocks:
        """The unbiased estimate of each block of ρ, which need not be positive."""
        self._check(shadow, query, options)
        qubits, sizes = shadow.qubits, block_sizes(shadow.qubits)
        starts = np.cumsum([0, *(size**2 for size in sizes)])

        def total(shard: Shard) -> np.ndarray:
            summed = np.zeros(starts[-1])
            for piece in pieces(shard, (qubits + 1) ** 2):
                weights = shot_weights(piece)
                for label, rows, snapshots in self._snapshots(qubits, piece):
                    summed[starts[label] : starts[label + 1]] += snapshots @ weights[rows]
            return summed

        if shadow.design == "random":
            mean = mean_snapshot(shadow, partial(self._clean, qubits), total)
        else:
            pool, missing = self._pool(shadow)
            if missing:
                raise InputError(f"no shot measured {missing}; complete the run first.")
            mean = total(pool.shard)
        return tuple(map(from_coordinates, np.split(mean, starts[1:-1]), sizes))

    def _check(self, shadow: Shadow, query: Query, options: Options) -> None:
        check_request(self.name, shadow, query, options)
        if options.reconstruction != "linear":
            raise InputError(f"'{self.name}' has only the linear reconstruction; leave it out.")

    def _clean(self, qubits: int, shard: Shard) -> Shard:
        """Each outcome becomes the one number readout · (n + 1) + weight."""
        readout, weight = self.decode(qubits, shard.counts.bits())
        labels = (readout * (qubits + 1) + weight).astype(np.uint64)[:, None]
        counts = replace(shard.counts, width=64, outcomes=labels)
        return keep_rows(replace(shard, counts=counts), readout >= 0)

    def _pool(self, shadow: Shadow) -> tuple[Pool, str | None]:
        """The cover's shots with the grid's weights, or the name of a direction that has none."""
        qubits, grid = shadow.qubits, Grid.exact_to(2 * shadow.qubits)

        def clean(shard: Shard) -> Shard:
            # The last digits of the angles may differ between machines.
            theta, phi = shard.settings.T
            points = _nearest(grid.theta, theta) * len(grid.phi) + _nearest(grid.phi, phi)
            return self._clean(qubits, replace(shard, settings=points[:, None]))

        pool = Pool.of(shadow, clean)
        points = pool.shard.settings[:, 0]
        absent = np.setdiff1d(np.arange(len(grid.weights)), points)
        if len(absent):
            theta, phi = grid.directions[absent[0]]
            return pool, f"the direction θ = {theta:.4f}, φ = {phi:.4f} of the cover"
        shard = replace(pool.shard, settings=grid.directions, weights=grid.weights)
        return Pool(shard, pool.dropped), None

    def _snapshots(self, qubits: int, shard: Shard) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each block: the rows that bear on it, and their (d², rows) coordinates."""
        which, weight = np.divmod(shard.counts.outcomes[:, 0].astype(int), qubits + 1)
        table, owners = harmonics(shard.settings, qubits + 1), shard.counts.owners
        for index, readout in enumerate(self.readouts(qubits)):
            rows = np.flatnonzero(which == index)
            outcomes = weight[rows] - readout.labels[0]
            turned = table[: readout.size**2, owners[rows]]
            for place, label in enumerate(readout.labels):
                rank = ranks(qubits + 1 - 2 * label)
                yield label, rows, readout.inverse[:, outcomes, place][rank] * turned[: len(rank)]


def _nearest(nodes: np.ndarray, angles: np.ndarray) -> np.ndarray:
    distances = abs(angles[:, None] - nodes)
    if (distances.min(axis=1) > 1e-9).any():
        raise InputError(
            "the shadow's design is 'cover', but it has a direction outside the cover;"
            " use the data as it was stored."
        )
    return distances.argmin(axis=1)
