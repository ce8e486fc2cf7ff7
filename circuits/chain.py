"""Weakly entangled states as matrix products, exact up to rounding."""

import numpy as np

from circuits.gates import Gate, Gates, Kind

_SWAP = Gate(Kind.SWAP, 0, 1).matrix()


def chain_state(gates: Gates, qubits: int, limit: int) -> list[np.ndarray] | None:
    """A (left, 2, right) tensor for each qubit, or None once a bond exceeds `limit`.

    Each is an isometry from its left bond, and the qubits come in no fixed order, so this serves
    quantities that permutations leave alone.
    """
    tensors = [np.array([[[1], [0]]], complex) for _ in range(qubits)]
    order, centre = list(range(qubits)), 0
    for gate in gates:
        if gate.b < 0:
            place = order.index(gate.a)
            tensors[place] = gate.matrix() @ tensors[place]
            continue
        first, second = order.index(gate.a), order.index(gate.b)
        matrix = gate.matrix() if first < second else _SWAP @ gate.matrix() @ _SWAP
        first, second = sorted((first, second))
        _move_centre(tensors, centre, first)
        for place in range(first, second):
            arrived = place == second - 1
            if _apply(tensors, place, matrix if arrived else _SWAP) > limit:
                return None
            if not arrived:
                order[place], order[place + 1] = order[place + 1], order[place]
        centre = second
    _move_centre(tensors, centre, 0)
    return tensors


def _apply(tensors: list[np.ndarray], place: int, matrix: np.ndarray) -> int:
    """Acts on `place` and the next, moves the centre to the latter, and returns their bond."""
    pair = np.tensordot(tensors[place], tensors[place + 1], 1)
    left, right = len(pair), pair.shape[-1]
    pair = (matrix @ pair.reshape(left, 4, right)).reshape(2 * left, 2 * right)
    u, schmidt, v = np.linalg.svd(pair, full_matrices=False)
    bond = int(np.count_nonzero(schmidt > 1e-13))
    tensors[place] = u[:, :bond].reshape(left, 2, bond)
    tensors[place + 1] = (schmidt[:bond, None] * v[:bond]).reshape(bond, 2, right)
    return bond


def _move_centre(tensors: list[np.ndarray], start: int, stop: int) -> None:
    for place in range(start, stop):
        q, r = np.linalg.qr(tensors[place].reshape(-1, tensors[place].shape[-1]))
        tensors[place] = q.reshape(-1, 2, len(r))
        tensors[place + 1] = np.tensordot(r, tensors[place + 1], 1)
    for place in range(start, stop, -1):
        q, r = np.linalg.qr(tensors[place].reshape(len(tensors[place]), -1).T)
        tensors[place] = q.T.reshape(len(r), 2, -1)
        tensors[place - 1] = tensors[place - 1] @ r.T
