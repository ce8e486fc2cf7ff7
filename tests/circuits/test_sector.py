import numpy as np
import pytest

from circuits.bits import to_mask, unpack
from circuits.gates import FIRST_TWO_QUBIT_KIND, Gate, Gates, Kind
from circuits.sector import sparse_state
from tests.support.dense import ket


@pytest.mark.parametrize("seed", range(30))
def test_random_circuits_match_qiskit(seed):
    rng, qubits = np.random.default_rng(seed), 2 + seed % 4
    gates = []
    for kind in rng.choice(list(Kind) + [Kind.RY, Kind.RZ] * (seed % 3) ** 4, 60):
        a, b = rng.permutation(qubits)[:2]
        angles = rng.uniform(-3, 3, 2) if seed % 2 else rng.integers(4, size=2) * np.pi / 2
        gates.append(Gate(kind, a, b if kind >= FIRST_TWO_QUBIT_KIND else -1, *angles))
    states, amplitudes = sparse_state(Gates.of(gates), qubits, 1000)
    found = np.zeros(2**qubits, complex)
    found[unpack(states, qubits) @ (1 << np.arange(qubits)[::-1])] = amplitudes
    expected = ket(Gates.of(gates), qubits)
    assert abs(np.vdot(found, expected)) == pytest.approx(1, abs=1e-12)
    assert len(amplitudes) == np.count_nonzero(abs(expected) > 1e-13)


@pytest.mark.parametrize("qubits", [63, 64, 65, 200])
def test_a_particle_stays_sparse_under_gates_spelled_with_hadamards(qubits):
    gates = [Gate(Kind.RX, 0, angle=np.pi)]
    for q in range(qubits - 1):
        turns = [Gate(Kind.RY, site, angle=1.4) for site in (q, q + 1)]
        cx, h = Gate(Kind.CX, q, q + 1), Gate(Kind.H, q)
        gates += [h, cx, *turns, cx, h]
    states, amplitudes = sparse_state(Gates.of(gates), qubits, qubits)
    found = {to_mask(state): abs(value) for state, value in zip(states, amplitudes, strict=True)}
    expected = {1 << q: np.sin(1.4) ** q * np.cos(1.4) for q in range(qubits - 1)}
    assert found == pytest.approx(expected | {1 << qubits - 1: np.sin(1.4) ** (qubits - 1)})


def test_it_gives_up_past_the_limit():
    assert sparse_state(Gates.of(Gate(Kind.H, q) for q in range(500)), 500, 1000) is None
    assert len(sparse_state(Gates.of(Gate(Kind.H, q) for q in range(3)), 70, 8)[1]) == 8


def test_no_gates_leave_the_zero_state():
    states, amplitudes = sparse_state(Gates.of(), 65, 1)
    assert states.tolist() == [[0, 0]] and amplitudes.tolist() == [1]
