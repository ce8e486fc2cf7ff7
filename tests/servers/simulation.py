"""Noise-free state vectors, from the vendors' definitions of their gates."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

MAX_ENTANGLED = 24

I = np.eye(2, dtype=complex)  # noqa: E741
X = np.array([[0, 1], [1, 0]], complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.array([[1, 0], [0, -1]], complex)


def _turn(axis, angle):
    half = np.asarray(angle)[..., None, None] / 2
    return np.cos(half) * np.eye(axis.shape[-1]) - 1j * np.sin(half) * axis


def _equator(phase):
    phase = np.asarray(phase)[..., None, None]
    return np.cos(phase) * X + np.sin(phase) * Y


# The number of qubits and of angles, and the matrix, with the first qubit as the left bit.
GATES = {
    "i": (1, 0, lambda: I),
    "x": (1, 0, lambda: X),
    "y": (1, 0, lambda: Y),
    "z": (1, 0, lambda: Z),
    "h": (1, 0, lambda: (X + Z) / np.sqrt(2)),
    "s": (1, 0, lambda: np.diag([1, 1j])),
    "si": (1, 0, lambda: np.diag([1, -1j])),
    "v": (1, 0, lambda: _turn(X, np.pi / 2)),
    "rx": (1, 1, lambda angle: _turn(X, angle)),
    "ry": (1, 1, lambda angle: _turn(Y, angle)),
    "rz": (1, 1, lambda angle: _turn(Z, angle)),
    "prx": (1, 2, lambda angle, phase: _turn(_equator(phase), angle)),
    "gpi": (1, 1, _equator),
    "gpi2": (1, 1, lambda phase: _turn(_equator(phase), np.pi / 2)),
    "cz": (2, 0, lambda: np.diag([1, 1, 1, -1 + 0j])),
    "cnot": (2, 0, lambda: np.eye(4, dtype=complex)[[0, 1, 3, 2]]),
    "swap": (2, 0, lambda: np.eye(4, dtype=complex)[[0, 2, 1, 3]]),
    "xx": (2, 1, lambda angle: _turn(np.kron(X, X), angle)),
    "yy": (2, 1, lambda angle: _turn(np.kron(Y, Y), angle)),
    "zz": (2, 1, lambda angle: _turn(np.kron(Z, Z), angle)),
}


class Invalid(Exception):
    """A program that the device would refuse."""


@dataclass(frozen=True, eq=False)
class Circuits:
    """Circuits that differ only in their angles.

    `gates` holds (name, qubits); a row of `angles` has all of one circuit's, in order.
    """

    gates: tuple
    angles: np.ndarray
    measured: tuple


def sample(programs, shots, rng):
    """For each program, bits of shape (circuits, shots, measured qubits)."""
    alike = defaultdict(list)
    for index, program in enumerate(programs):
        alike[program.gates, program.measured].append(index)
    results = [None] * len(programs)
    for (gates, measured), members in alike.items():
        angles = np.concatenate([programs[index].angles for index in members])
        bits = np.zeros((len(angles), shots, len(measured)), np.uint8)
        for qubits in entangled_sets(gates):
            columns = [k for k, qubit in enumerate(measured) if qubit in qubits]
            shifts = np.array([len(qubits) - 1 - qubits.index(measured[k]) for k in columns], int)
            step = max(1, 2**20 >> len(qubits))
            for first in range(0, len(angles) if columns else 0, step):
                rows = angles[first : first + step]
                for row, sums in enumerate(_cumulative(gates, rows, qubits), first):
                    drawn = np.searchsorted(sums, rng.random(shots) * sums[-1], side="right")
                    bits[row][:, columns] = drawn[:, None] >> shifts & 1
        ends = np.cumsum([len(programs[index].angles) for index in members])
        for index, part in zip(members, np.split(bits, ends[:-1]), strict=True):
            results[index] = part
    return results


def entangled_sets(gates):
    """The qubits that gates act on, as sorted tuples that no gate joins."""
    sets = {}
    for qubits in dict.fromkeys(qubits for _, qubits in gates):
        joined = frozenset(qubits).union(*(sets.get(qubit, ()) for qubit in qubits))
        sets.update(dict.fromkeys(joined, joined))
    return sorted(tuple(sorted(joined)) for joined in set(sets.values()))


def check_size(gates):
    if max(map(len, entangled_sets(gates)), default=0) > MAX_ENTANGLED:
        raise Invalid(f"this test server simulates at most {MAX_ENTANGLED} entangled qubits")


@lru_cache(maxsize=1 << 16)
def _matrix(name, angles):
    return GATES[name][2](*angles)


def _cumulative(gates, angles, qubits):
    """Running sums of probabilities, a row a circuit. One state serves until the rows differ."""
    place = {qubit: index for index, qubit in enumerate(qubits)}
    state = np.zeros((1, 2 ** len(qubits)), complex)
    state[0, 0] = 1
    varies, first = (angles != angles[0]).any(axis=0).tolist(), angles[0].tolist()
    waiting, end = {}, 0
    for name, targets in gates:
        start, end = end, end + GATES[name][1]
        if targets[0] not in place:
            continue
        if any(varies[start:end]):
            matrix = GATES[name][2](*angles[:, start:end].T)
        else:
            matrix = _matrix(name, tuple(first[start:end]))
        wires = [place[qubit] for qubit in targets]
        if len(wires) == 1:
            waiting[wires[0]] = matrix @ waiting[wires[0]] if wires[0] in waiting else matrix
            continue
        for wire in wires:
            if wire in waiting:
                state = _apply(state, waiting.pop(wire), [wire])
        state = _apply(state, matrix, wires)
    for wire, matrix in waiting.items():
        state = _apply(state, matrix, [wire])
    return np.broadcast_to(np.cumsum(np.abs(state) ** 2, axis=1), (len(angles), state.shape[1]))


def _apply(state, matrix, wires):
    count = state.shape[1].bit_length() - 1
    order = [0, *(wire + 1 for wire in wires)]
    order += [axis for axis in range(1, count + 1) if axis not in order]
    moved = state.reshape(-1, *[2] * count).transpose(order)
    moved = matrix @ moved.reshape(len(state), matrix.shape[-1], -1)
    back = sorted(range(count + 1), key=order.__getitem__)
    return moved.reshape(-1, *[2] * count).transpose(back).reshape(len(moved), -1)
