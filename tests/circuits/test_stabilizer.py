import numpy as np
import pytest
import stim

from circuits.gates import Gate, Gates, Kind
from circuits.stabilizer import clifford_steps, no_rotations, to_stim
from tests.support.circuits import random_gates
from tests.support.dense import unitary


def same_unitary(circuit, gates, qubits):
    ours = stim.Tableau.from_circuit(circuit).to_unitary_matrix(endian="big")
    return abs(np.vdot(ours, unitary(gates, qubits))) == pytest.approx(2**qubits, abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_every_kind_at_quarter_turns_matches_qiskit(seed):
    gates = random_gates(3, 40, np.random.default_rng(seed), clifford=True)
    assert same_unitary(to_stim(gates, 3), gates, 3)


def test_runs_are_merged_and_z_rotations_pass_diagonal_gates():
    gates = Gates.of(
        [
            Gate(Kind.RY, 0, angle=0.3),
            Gate(Kind.RY, 0, angle=np.pi / 2 - 0.3),
            Gate(Kind.RZ, 0, angle=0.7),
            Gate(Kind.CZ, 1, 0),
            Gate(Kind.PRX, 0, angle=np.pi / 2, phase=0.7),
            Gate(Kind.RZ, 0, angle=-0.7),
        ]
    )
    assert same_unitary(to_stim(gates, 2), gates, 2)


@pytest.mark.parametrize(
    "gates",
    [
        [Gate(Kind.RZ, 0, angle=np.pi / 4)],
        [Gate(Kind.RX, 0, angle=1e-6)],
        [Gate(Kind.RX, 0, angle=np.nan)],
        [Gate(Kind.RZZ, 0, 1, 0.4)],
        [Gate(Kind.RBS, 0, 1, np.pi / 4)],
        [Gate(Kind.RZ, 1, angle=0.3), Gate(Kind.CX, 0, 1), Gate(Kind.RZ, 1, angle=-0.3)],
    ],
)
def test_other_circuits_give_none(gates):
    assert to_stim(Gates.of(gates), 2) is None


def test_a_measurement_hides_a_last_z_rotation():
    gates = Gates.of([Gate(Kind.H, 0), Gate(Kind.RZ, 0, angle=0.3)])
    assert clifford_steps(gates, no_rotations(1), finish=True, measured=True) is not None


@pytest.mark.parametrize("qubits", [63, 64, 65])
def test_idle_qubits_count(qubits):
    assert to_stim(Gates.of([Gate(Kind.H, 1)]), qubits).num_qubits == qubits
