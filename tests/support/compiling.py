"""Random circuits, and the law of a compiled circuit's bits by Qiskit's state vectors."""

import numpy as np
from qiskit.quantum_info import Statevector

from circuits.gates import Batch, Gate, Gates, Kind
from circuits.qiskit_bridge import to_qiskit
from harness.compiling.compiler import Compiler
from harness.devices.catalog import load_device
from shadows.registry import PROTOCOLS

QPUS = ["ionq-forte", "iqm-garnet", "rigetti-cepheus", "ibm-heron"]
WIRINGS = ["template", "line", "free"]


def random_angles(rng, shape, clifford=False):
    """Half are multiples of π/2, where compilers take shortcuts."""
    special = rng.integers(-4, 5, shape) * (np.pi / 2)
    return (
        special if clifford else np.where(rng.random(shape) < 0.5, special, rng.normal(0, 3, shape))
    )


def random_gates(rng, qubits, count, line=False, clifford=False):
    gates, pair = [], (0, 1)
    for _ in range(count):
        kind = Kind(rng.integers(len(Kind) if qubits > 1 else Kind.CX))
        # Staying on a pair makes gates merge and cancel.
        if qubits > 1 and rng.random() < 0.4:
            low = rng.integers(qubits - 1)
            pair = (low, low + 1) if line else rng.choice(qubits, 2, replace=False)
        a, b = rng.permutation(pair) if qubits > 1 else (0, -1)
        angle, phase = random_angles(rng, 2, clifford)
        gates.append(Gate(kind, a, b if kind >= Kind.CX else -1, angle, phase * (kind == Kind.PRX)))
    return Gates.of(gates)


def random_batch(rng, qubits, wiring, circuits=4, gates=25, clifford=False):
    if wiring == "template":
        template = random_gates(rng, qubits, gates, clifford=clifford)
        angles = random_angles(rng, (circuits, gates), clifford)
        angles = np.where(rng.random(gates) < 0.5, angles, angles[0])
        return Batch.from_template(qubits, template, angles)
    parts = [random_gates(rng, qubits, gates, wiring == "line", clifford) for _ in range(circuits)]
    return Batch.of(qubits, parts)


def compiled_laws(compiled):
    """(circuits, 2^qubits) probabilities, with logical qubit 0 the most significant bit."""
    wires = len(compiled.labels)
    start = Statevector(to_qiskit(compiled.prefix, wires))
    ends = [start.evolve(to_qiskit(gates, wires)) for gates in compiled.batch]
    orders = compiled.measured[:, ::-1].tolist()
    return np.array([end.probabilities(order) for end, order in zip(ends, orders, strict=True)])


def flips(bits):
    return Gates.of(Gate(Kind.RX, q, angle=np.pi) for q, bit in enumerate(bits) if bit == "1")


def compile_all(name, preparation, batch, wiring="template"):
    return Compiler(load_device(name), preparation, batch, wiring).compile(batch)


def some_settings(protocol, qubits, count, rng):
    """Direct measurement has no ensemble, and its settings are Pauli bases."""
    drawer = protocol if "random" in protocol.designs else PROTOCOLS["pauli"]
    return drawer.draw(qubits, count, rng)
