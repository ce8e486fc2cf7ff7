"""Noise learned from circuits on |0...0>: each qubit's readout, then one damping for each degree.

Pairs are placed by midpoint, so nothing averages the readout over the qubits, and it is inverted
qubit by qubit. What is then left, in the shadow's own circuits, is put down to the gates.

A calibration setting is a matching followed by n bits, the qubits to flip. Rows with the matching
of |0...0> itself have no other gate, and measure the readout.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from circuits.errors import InputError
from circuits.gates import Batch, Gates
from circuits.states import flip
from shadows.data import Shard
from shadows.fermions.matchings import measuring_circuits, slots_of

_MOST_CANDIDATES = 2000
_MOST_PROBES = 32
_STEP = 1e-3
_LEAST_SIGMAS = 5
_REMEDY = "raise `acquisition.calibration_shots`, or do without calibration"


class Correction(NamedTuple):
    """Bit b of qubit q stands for `levels[b, q]`; the i-th degree is divided by `damping[i]`."""

    levels: np.ndarray
    damping: np.ndarray

    @classmethod
    def none(cls, qubits: int, degrees: int) -> "Correction":
        return cls(np.repeat([[-1.0], [1.0]], qubits, axis=1), np.ones(degrees))


def calibration_settings(
    qubits: int, settings: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Half for the readout, and half from those `settings` in which |0...0> shows something."""
    flips = rng.integers(2, size=(max(1, count // 4), qubits))
    flips = np.concatenate([flips, 1 - flips])
    bare = np.hstack([np.tile(np.arange(2 * qubits), (len(flips), 1)), flips])
    pool = settings[rng.permutation(len(settings))[:_MOST_CANDIDATES]]
    pool = pool[(pool != np.arange(2 * qubits)).any(axis=1)]
    shown = np.array([_visible(_cycles(row), qubits) > 0 for row in pool]).reshape(-1, qubits + 1)
    # The low degrees take turns; degree 2n - k shows wherever k does, and the parity everywhere.
    queues = [np.flatnonzero(shown[:, order]) for order in range(1, min(3, qubits // 2) + 1)]
    turn = np.full(len(pool), len(pool))
    for queue in queues:
        turn[queue] = np.minimum(turn[queue], np.arange(len(queue)))
    wanted = min(max(count - len(bare), len(queues)), max(1, np.count_nonzero(turn < len(pool))))
    chosen = pool[np.argsort(turn, kind="stable")[:wanted]]
    return np.vstack([bare, np.pad(chosen, ((0, 0), (0, qubits)))]).astype(np.uint16)


def calibration_circuits(qubits: int, settings: np.ndarray) -> Batch:
    measuring = measuring_circuits(qubits, settings[:, : 2 * qubits])
    flips = (flip(np.flatnonzero(row[2 * qubits :]).tolist()) for row in settings)
    return Batch.of(qubits, [Gates.join(both) for both in zip(flips, measuring, strict=True)])


class Calibration:
    """`correction` is the best guess, for these Majorana `degrees`."""

    def __init__(self, shard: Shard, qubits: int, degrees: Sequence[int]) -> None:
        if shard.settings.shape[1] != 3 * qubits or shard.counts.width != qubits:
            raise InputError(
                f"the calibration was not made for a Matchgate shadow of {qubits} qubits; "
                "use the run's own, or none."
            )
        self._qubits, self._orders = qubits, [degree // 2 for degree in degrees]
        bare = (shard.settings[:, : 2 * qubits] == np.arange(2 * qubits)).all(axis=1)
        self._ones, self._errors = _readout(shard.take(np.flatnonzero(bare)), qubits)
        self._records = [shard.take(np.array([record])) for record in np.flatnonzero(~bare)]
        self._cycles = [_cycles(record.settings[0, : 2 * qubits]) for record in self._records]
        shown = [_visible(cycles, qubits)[self._orders] for cycles in self._cycles]
        self._shown = np.array(shown).reshape(len(shown), len(degrees))
        self.correction, self._covariance = self._fit(self._ones, degrees)

    def probes(self) -> tuple[list[Correction], float]:
        """Nearby corrections, and a factor: a value's variance is factor · Σ (its change)².

        Each moves all the independent errors at once, by the signs of a Hadamard matrix. The sum
        is exact up to 32 of them, and right on average beyond.
        """
        spreads, axes = np.linalg.eigh(self._covariance)
        roots, count = axes * np.sqrt(np.maximum(spreads, 0)), 2 * self._qubits + len(spreads)
        size = min(_MOST_PROBES, 1 << (count - 1).bit_length())
        signs = hadamard(size)[:, np.arange(count) % size]
        signs = signs * np.random.default_rng(0).choice([-_STEP, _STEP], count)
        found = []
        for row in signs:
            ones = self._ones + self._errors * row[: 2 * self._qubits].reshape(2, -1)
            levels, damping = self._fit(ones)[0]
            found.append(Correction(levels, damping + roots @ row[2 * self._qubits :]))
        return found, 1 / (size * _STEP**2)

    def _fit(self, ones: np.ndarray, check: Sequence[int] = ()) -> tuple[Correction, np.ndarray]:
        """From the chance of reading 1, for each prepared bit; also the dampings' covariance."""
        levels = (2 * np.array([[0], [1]]) - ones[0] - ones[1]) / (ones[1] - ones[0])
        count = len(self._orders)
        if self._qubits == 1:  # its only setting has no gate
            return Correction(levels, np.ones(count)), np.zeros((count, count))
        sums, within = np.zeros(self._shown.shape), np.zeros((count, count))
        for index, (record, cycles) in enumerate(zip(self._records, self._cycles, strict=True)):
            pairs, tallies = np.where(record.counts.bits(), *levels[::-1]), record.counts.tallies
            products = [sign * pairs[:, sites].prod(axis=1) for sites, sign in cycles]
            values = _union_sums(cycles, products, self._qubits)[self._orders]
            sums[index] = values @ tallies
            if tallies.sum() > 1:
                values -= (sums[index] / tallies.sum())[:, None]
            within += (values * tallies) @ values.T * tallies.sum() / max(tallies.sum() - 1, 1)
        seen = self._shown * np.array([r.counts.shots[0] for r in self._records]).reshape(-1, 1)
        total = np.maximum(seen.sum(axis=0), 1)
        damping, used = sums.sum(axis=0) / total, np.count_nonzero(seen, axis=0)
        # The circuits are a sample too: add what they differ by beyond their shot noise.
        across = ((sums - seen * damping) ** 2).sum(axis=0) * used / np.maximum(used - 1, 1)
        excess = np.maximum(across - within.diagonal(), 0)
        covariance = (within + np.diag(excess)) / np.outer(total, total)
        for index, degree in enumerate(check):
            if not used[index]:
                raise InputError(
                    f"no calibration circuit shows Majorana degree {degree}; {_REMEDY}."
                )
            if damping[index] <= _LEAST_SIGMAS * np.sqrt(covariance[index, index]):
                raise InputError(
                    f"the calibration cannot tell the signal left at Majorana degree {degree} "
                    f"({damping[index]:.2g}) from none; {_REMEDY}."
                )
        return Correction(levels, damping), covariance


def _readout(shard: Shard, qubits: int) -> tuple[np.ndarray, np.ndarray]:
    """(2, n) the chance of reading 1 when 0 or 1 was prepared, and its standard error."""
    flipped, bits = shard.settings[shard.counts.owners, 2 * qubits :] > 0, shard.counts.bits() > 0
    shots = np.array([shard.counts.tallies @ case for case in (~flipped, flipped)])
    ones = np.array([shard.counts.tallies @ (case & bits) for case in (~flipped, flipped)])
    softened = (ones + 0.5) / (shots + 1)  # so that no error seen is not taken for certainty
    errors = np.sqrt(softened * (1 - softened) / np.maximum(shots, 1))
    chances = ones / np.maximum(shots, 1)
    poor = (shots == 0).any(axis=0) | (chances[1] - chances[0] <= _LEAST_SIGMAS * np.hypot(*errors))
    if poor.any():
        raise InputError(
            f"the calibration cannot tell 0 from 1 on qubit {np.argmax(poor)}; {_REMEDY}."
        )
    return chances, errors


Cycles = list[tuple[list[int], float]]


def _cycles(setting: np.ndarray) -> Cycles:
    """The smallest sets of pairs whose product is certain on |0...0>, and that product."""
    slots, row, cycles = slots_of(setting[None])[0].tolist(), setting.tolist(), []
    left = set(range(len(row) // 2))
    while left:
        slot, sites, crossed = 2 * min(left), [], 0
        while slot // 2 in left:
            left.remove(slot // 2)
            sites.append(slot // 2)
            crossed += slot % 2 + (row[slot ^ 1] % 2 == 0)
            slot = slots[row[slot ^ 1] ^ 1]
        # Going round, each pair is read forwards or backwards and each qubit gives ±1; closing
        # the loop moves one Majorana past an odd number.
        cycles.append((sites, -((-1.0) ** crossed)))
    return cycles


def _union_sums(cycles: Cycles, products: Sequence[np.ndarray], qubits: int) -> np.ndarray:
    """[r] is the sum, over the unions of cycles that have r pairs, of their products."""
    sums = np.zeros((qubits + 1, len(products[0])))
    sums[0] = 1
    for (sites, _), product in zip(cycles, products, strict=True):
        sums[len(sites) :] += sums[: -len(sites)] * product
    return sums


def _visible(cycles: Cycles, qubits: int) -> np.ndarray:
    """[r] is how many monomials of degree 2r are both measured and certain on |0...0>."""
    return _union_sums(cycles, [np.ones(1)] * len(cycles), qubits)[:, 0]
