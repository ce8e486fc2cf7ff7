"""Route circuits one by one from a fixed start, in microseconds each."""

import numpy as np
from numba import njit

from circuits.gates import Batch, Gates, Kind
from harness.compiling.chip import Chip
from harness.compiling.placing import relabelled

LOOKAHEAD = 12
"""How many of the coming two-qubit gates weigh on the choice of a swap."""

_SWAP = int(Kind.SWAP)


def route(
    batch: Batch, chip: Chip | None, start: np.ndarray, restore: bool
) -> tuple[Batch, np.ndarray]:
    """The circuits on wires, and the (circuits, qubits) wire of each qubit at the end.

    Qubit q starts on wire `start[q]`. With `restore`, the swaps for a gate are undone after it.
    `chip` is None where every pair is coupled.
    """
    ends = np.tile(start, (len(batch), 1))
    unmoved = np.array_equal(start, np.arange(len(start)))
    gates = batch.gates if unmoved else relabelled(batch.gates, start)
    if chip is None:
        return Batch(batch.width, gates, batch.offsets), ends
    pairs = gates.qubits.compress(gates.qubits[:, 1] >= 0, axis=0)
    hops = chip.distances[pairs[:, 0], pairs[:, 1]]
    if (hops == 1).all():
        return Batch(batch.width, gates, batch.offsets), ends
    if (hops < 0).any():
        raise ValueError("these circuits join qubits that the layout has left unconnected")

    neighbours = np.full((len(chip), max(map(len, chip.links))), -1, np.int64)
    for site, links in enumerate(chip.links):
        neighbours[site, : len(links)] = sorted(links, key=links.__getitem__)
    swaps = 2 * int((hops - 1).sum()) if restore else len(pairs) * int(chip.distances.max())
    source = np.empty(len(gates) + swaps, np.int64)
    wires = np.empty((len(source), 2), np.int32)
    offsets = np.zeros(len(batch) + 1, np.int64)
    circuits = np.require(batch.gates.qubits, np.int32, "CW"), batch.offsets.astype(np.int64)
    holders = np.argsort(ends, axis=1)
    _route(*circuits, chip.distances, neighbours, restore, ends, holders, source, wires, offsets)
    source = source[: offsets[-1]]
    kinds = np.append(gates.kinds, np.uint8(_SWAP))[source]
    angles = np.vstack([gates.angles, [0.0, 0.0]]).take(source, axis=0)
    return Batch(batch.width, Gates(kinds, wires[: len(source)].copy(), angles), offsets), ends


@njit(cache=True, nogil=True)
def _swap(wire: np.ndarray, holder: np.ndarray, a: int, b: int) -> None:
    holder[a], holder[b] = holder[b], holder[a]
    wire[holder[a]], wire[holder[b]] = a, b


@njit(cache=True, nogil=True)
def _route(
    qubits: np.ndarray,
    starts: np.ndarray,
    distances: np.ndarray,
    neighbours: np.ndarray,
    restore: bool,
    ends: np.ndarray,
    holders: np.ndarray,
    source: np.ndarray,
    wires: np.ndarray,
    offsets: np.ndarray,
) -> None:
    count = 0
    for circuit in range(len(starts) - 1):
        wire, holder, stop = ends[circuit], holders[circuit], starts[circuit + 1]
        for gate in range(starts[circuit], stop):
            a, b, first = qubits[gate, 0], qubits[gate, 1], count
            while b >= 0 and distances[wire[a], wire[b]] > 1:
                # Of the swaps that bring the two closer, take the kindest to the gates to come.
                least, left, right = np.inf, 0, 0
                for here, goal in ((wire[a], wire[b]), (wire[b], wire[a])):
                    for index in range(neighbours.shape[1]):
                        there = neighbours[here, index]
                        if there < 0 or distances[there, goal] >= distances[here, goal]:
                            continue
                        _swap(wire, holder, here, there)
                        score, seen, later = 0.0, 0, gate + 1
                        while later < stop and seen < LOOKAHEAD and not restore:
                            if qubits[later, 1] >= 0:
                                far = distances[wire[qubits[later, 0]], wire[qubits[later, 1]]]
                                score += far / (seen + 4)
                                seen += 1
                            later += 1
                        _swap(wire, holder, here, there)
                        if score < least:
                            least, left, right = score, here, there
                _swap(wire, holder, left, right)
                source[count], wires[count, 0], wires[count, 1] = -1, left, right
                count += 1
            source[count], wires[count, 0] = gate, wire[a]
            wires[count, 1] = wire[b] if b >= 0 else -1
            count += 1
            if restore:
                for back in range(count - 2, first - 1, -1):
                    left, right = np.int64(wires[back, 0]), np.int64(wires[back, 1])
                    _swap(wire, holder, left, right)
                    source[count], wires[count, 0], wires[count, 1] = -1, left, right
                    count += 1
        offsets[circuit + 1] = count
