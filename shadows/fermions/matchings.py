"""Perfect matchings of the 2n Majoranas, and the circuits that measure them.

A setting is a uint16 row a_0 b_0 a_1 b_1 ..., with a < b and the pairs ordered by midpoint. Its
circuit leaves qubit q in 1 exactly when i γ_aq γ_bq is +1, however the pairs were brought together.
"""

import numpy as np
from numba import njit

from circuits.gates import Batch, Gates, Kind

_RX, _RZ, _RXX, _RYY = int(Kind.RX), int(Kind.RZ), int(Kind.RXX), int(Kind.RYY)


def canonical(permutations: np.ndarray) -> np.ndarray:
    """The settings that pair columns 0 and 1, 2 and 3, ... of each row."""
    count, modes = permutations.shape
    ends = permutations[:, ::2].astype(np.int32), permutations[:, 1::2].astype(np.int32)
    low, high = np.minimum(*ends), np.maximum(*ends)
    middle, low = np.divmod(np.sort((low + high) * modes + low, axis=1), modes)
    return np.stack([low, middle - low], axis=2).reshape(count, modes).astype(np.uint16)


def random_matchings(qubits: int, count: int, rng: np.random.Generator) -> np.ndarray:
    ordered = np.tile(np.arange(2 * qubits, dtype=np.uint16), (count, 1))
    return canonical(rng.permuted(ordered, axis=1))


def slots_of(settings: np.ndarray) -> np.ndarray:
    """The inverse permutations: [s, a] is the column of setting s that holds Majorana a."""
    slots = np.empty(settings.shape, np.uint16)
    np.put_along_axis(slots, settings, np.arange(settings.shape[1], dtype=np.uint16), axis=1)
    return slots


def order_signs(rows: np.ndarray) -> np.ndarray:
    """(rows,) the sign of the permutation that sorts each row."""
    odd = np.zeros(len(rows), bool)
    for place in range(1, rows.shape[1]):
        odd ^= np.logical_xor.reduce(rows[:, :place] > rows[:, place, None], axis=1)
    return 1 - 2 * odd.astype(np.int8)


def measuring_circuits(qubits: int, settings: np.ndarray) -> Batch:
    slots, offsets = slots_of(settings), np.zeros(len(settings) + 1, np.int64)

    def run(count: int) -> Gates:
        gates = Gates(
            np.empty(count, np.uint8), np.empty((count, 2), np.int32), np.zeros((count, 2))
        )
        _route(slots, offsets, gates.kinds, gates.qubits, gates.angles)
        return gates

    run(0)  # only counts
    return Batch(qubits, run(offsets[-1]), offsets)


@njit(cache=True, nogil=True)
def _route(
    slots: np.ndarray, offsets: np.ndarray, kinds: np.ndarray, sites: np.ndarray, angles: np.ndarray
) -> None:
    """Odd-even transposition sort of the Majoranas, two to a qubit, by the slot each must reach.

    A quarter turn about i γ_p γ_r, for p < r, exchanges the two and negates what arrives at r.
    """
    qubits, count, write = slots.shape[1] // 2, 0, len(kinds) > 0
    held, negated = np.empty(2 * qubits, np.int64), np.empty(2 * qubits, np.int64)
    for setting in range(len(slots)):
        for p in range(2 * qubits):
            held[p], negated[p] = slots[setting, p], 0
        layer = idle = 0
        while idle < 2:
            idle += 1
            for q in range(layer & 1, qubits - 1, 2):
                p = 2 * q + (held[2 * q + 1] > held[2 * q])
                r = 2 * q + 2 + (held[2 * q + 3] < held[2 * q + 2])
                if held[p] < held[r]:
                    continue
                idle = 0
                if (p ^ r) & 1 == 0:  # XX joins the inner two and YY the outer two
                    held[2 * q], held[2 * q + 1] = held[2 * q + 1], held[2 * q]
                    negated[2 * q], negated[2 * q + 1] = negated[2 * q + 1], negated[2 * q] ^ 1
                    p ^= 1
                    if write:
                        kinds[count], angles[count, 0] = _RZ, -np.pi / 2
                        sites[count, 0], sites[count, 1] = q, -1
                    count += 1
                held[p], held[r] = held[r], held[p]
                negated[p], negated[r] = negated[r], negated[p] ^ 1
                if write:
                    kinds[count] = _RXX if p & 1 else _RYY
                    angles[count, 0] = -np.pi / 2 if p & 1 else np.pi / 2
                    sites[count, 0], sites[count, 1] = q, q + 1
                count += 1
            layer += 1
        for q in range(qubits):
            if negated[2 * q] ^ negated[2 * q + 1] ^ (held[2 * q] & 1):
                if write:
                    kinds[count], angles[count, 0] = _RX, np.pi
                    sites[count, 0], sites[count, 1] = q, -1
                count += 1
        offsets[setting + 1] = count
