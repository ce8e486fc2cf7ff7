"""Qiskit circuits in and out. Qubit q here is `circuit.qubits[q]` there."""

from collections.abc import Callable, Iterator, Sequence
from math import isfinite, pi

from qiskit import QuantumCircuit
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit.library import XXPlusYYGate, get_standard_gate_name_mapping

from circuits.errors import InputError
from circuits.gates import Gate, Gates, Kind

MAX_GATES = 2_000_000
MAX_NESTING = 100

_SAME: dict[str, Kind] = {
    kind.name.lower(): kind for kind in Kind if kind not in (Kind.PRX, Kind.RBS)
}
_SAME |= {"r": Kind.PRX, "p": Kind.RZ, "u1": Kind.RZ}
_FIXED_ANGLE = {
    "x": (Kind.RX, pi),
    "y": (Kind.RY, pi),
    "z": (Kind.RZ, pi),
    "s": (Kind.RZ, pi / 2),
    "sdg": (Kind.RZ, -pi / 2),
    "t": (Kind.RZ, pi / 4),
    "tdg": (Kind.RZ, -pi / 4),
    "sx": (Kind.RX, pi / 2),
    "sxdg": (Kind.RX, -pi / 2),
}
_IGNORED = {"barrier", "id", "delay", "global_phase"}
_STANDARD = {name: gate.base_class for name, gate in get_standard_gate_name_mapping().items()}


def to_qiskit(gates: Gates, qubits: int) -> QuantumCircuit:
    """The same unitary, up to global phase, with no measurement."""
    circuit = QuantumCircuit(qubits)
    for gate in gates:
        sites = [gate.a] if gate.b < 0 else [gate.a, gate.b]
        if gate.kind == Kind.RBS:
            circuit.append(XXPlusYYGate(2 * gate.angle, pi / 2), sites)
        elif gate.kind == Kind.PRX:
            circuit.r(gate.angle, gate.phase, gate.a)
        else:
            add: Callable[..., object] = getattr(circuit, gate.kind.name.lower())
            add(*([gate.angle] if gate.kind.name[0] == "R" else []), *sites)
    return circuit


def from_qiskit(circuit: QuantumCircuit) -> Gates:
    """Unroll a unitary circuit. Measurements, resets and free parameters are refused."""
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters[:3])
        raise InputError(f"the circuit has unbound parameters ({names}); give them values.")
    gates = []
    for gate in _unroll(circuit, range(circuit.num_qubits), 0):
        if not (isfinite(gate.angle) and isfinite(gate.phase)):
            raise InputError(f"a gate on qubit {gate.a} has an angle that is not a finite number.")
        gates.append(gate)
        if len(gates) > MAX_GATES:
            raise InputError(f"the circuit unrolls to more than {MAX_GATES:,} gates, the limit.")
    return Gates.of(gates)


def _unroll(circuit: QuantumCircuit, wires: Sequence[int], depth: int) -> Iterator[Gate]:
    if depth > MAX_NESTING:
        raise InputError(f"gate definitions nest deeper than {MAX_NESTING}, the limit.")
    for instruction in circuit.data:
        operation, name = instruction.operation, instruction.operation.name
        sites = [wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        # A user's own gate may borrow a standard name.
        standard = name in _STANDARD and isinstance(operation, _STANDARD[name])
        a, b = [*sites, -1, -1][:2]
        if name == "barrier" or (standard and name in _IGNORED):
            continue
        if standard and name in _SAME:
            yield Gate(_SAME[name], a, b, *map(float, operation.params))
        elif standard and name in _FIXED_ANGLE:
            yield Gate(_FIXED_ANGLE[name][0], a, b, _FIXED_ANGLE[name][1])
        elif standard and name in ("u", "u3"):
            theta, phi, lam = map(float, operation.params)
            yield from (Gate(k, a, b, x) for k, x in zip(_ZYZ, (lam, theta, phi), strict=True) if x)
        elif name == "measure":
            raise InputError(
                f"the circuit measures qubit {a}; remove the measurement, as qharness adds its own."
            )
        elif getattr(operation, "definition", None) is not None:
            yield from _unroll(operation.definition, sites, depth + 1)
        elif isinstance(operation, QiskitGate):
            raise InputError(f"gate '{name}' has no definition; write it in standard gates.")
        else:
            raise InputError(f"'{name}' is not a unitary gate; remove it from the circuit.")


_ZYZ = (Kind.RZ, Kind.RY, Kind.RZ)
