"""A dry run on `local`: 2,000 one-shot Pauli settings of a 12-qubit non-Clifford state.

Each side goes from the preparation's gates to bases and bits. TenCirPauli takes only a finished
state vector, so it is given one for free.
"""

from collections.abc import Callable

import numpy as np
import pennylane as qml
import tencirpauli
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import Pauli, Statevector
from qiskit_aer.primitives import SamplerV2

from benchmarks.timing import Row, best_of, ratio
from circuits.gates import Gate, Gates, Kind
from circuits.grouping import basis_angles
from circuits.qiskit_bridge import to_qiskit
from harness.compiling.compiler import Compiler
from harness.devices.catalog import load_device
from harness.simulators.choice import choose_simulator
from shadows.protocols.pauli import PauliShadow

QUBITS, SETTINGS = 12, 2000
Snapshots = tuple[np.ndarray, np.ndarray]


def preparation() -> Gates:
    rng, gates = np.random.default_rng(1), []
    for layer in range(3):
        for qubit in range(QUBITS):
            gates += [Gate(k, qubit, angle=rng.uniform(0.1, 0.8)) for k in (Kind.RY, Kind.RZ)]
        gates += [Gate(Kind.CX, q, q + 1) for q in range(layer % 2, QUBITS - 1, 2)]
    return Gates.of(gates)


def ours(gates: Gates) -> Snapshots:
    protocol = PauliShadow()
    bases = protocol.draw(QUBITS, SETTINGS, np.random.default_rng(2))
    batch = protocol.circuits(QUBITS, bases)
    compiled = Compiler(load_device("local"), gates, batch, protocol.wiring).compile(batch)
    simulator = choose_simulator(None, compiled, SETTINGS, SETTINGS, False)
    counts = simulator.run(compiled, np.ones(SETTINGS, int), np.random.SeedSequence(3))
    return bases, counts.bits()


def aer(gates: Gates) -> Snapshots:
    bases = np.random.default_rng(2).integers(3, size=(SETTINGS, QUBITS))
    circuit: QuantumCircuit = to_qiskit(gates, QUBITS)
    angles = ParameterVector("a", 2 * QUBITS)
    for qubit in range(QUBITS):
        circuit.rz(angles[2 * qubit], qubit)
        circuit.ry(angles[2 * qubit + 1], qubit)
    circuit.measure_all()
    result = SamplerV2(seed=3).run([(circuit, basis_angles(bases))], shots=1).result()
    return bases, result[0].data.meas.to_bool_array(order="little")[:, 0]


def pennylane(gates: Gates) -> Snapshots:
    @qml.set_shots(SETTINGS)
    @qml.qnode(qml.device("default.qubit", wires=QUBITS, seed=3))
    def shadow() -> object:
        for gate in gates:
            if gate.kind == Kind.CX:
                qml.CNOT([gate.a, gate.b])
            else:
                getattr(qml, gate.kind.name)(gate.angle, gate.a)
        return qml.classical_shadow(range(QUBITS), seed=2)

    bits, bases = shadow()
    return bases, bits


def tencir(amplitudes: np.ndarray) -> Snapshots:
    found = tencirpauli.Snapshots.sample(amplitudes, nsettings=SETTINGS, seed=2).to_arrays()
    return found.bases - 1, found.outcomes[:, 0]


def check(name: str, snapshots: Snapshots, state: Statevector) -> None:
    """Every one-qubit Pauli, from the shots that measured it, is within five standard errors."""
    bases, bits = snapshots
    for qubit in range(QUBITS):
        for index, letter in enumerate("XYZ"):
            signs = 1 - 2.0 * bits[bases[:, qubit] == index, qubit]
            exact = state.expectation_value(Pauli(letter), [qubit]).real
            if not abs(signs.mean() - exact) < 5 / np.sqrt(len(signs)):
                raise AssertionError(f"{name} disagrees with the exact {letter}{qubit}")


def measure() -> list[Row]:
    gates = preparation()
    state = Statevector(to_qiskit(gates, QUBITS))
    amplitudes = state.reverse_qargs().data
    sides: dict[str, Callable[[], Snapshots]] = {
        "qharness": lambda: ours(gates),
        "Aer": lambda: aer(gates),
        "PennyLane": lambda: pennylane(gates),
        "TenCirPauli": lambda: tencir(amplitudes),
    }
    seconds = {}
    for name, work in sides.items():
        seconds[name], snapshots = best_of(work, 2 if name == "Aer" else 5)
        check(name, snapshots, state)
    own, work = seconds.pop("qharness"), "Dry run, 2,000 one-shot Pauli settings, 12 qubits"
    return [ratio(work, own, peer, theirs, 2) for peer, theirs in seconds.items()]
