"""Read an OpenQASM 3 program as strictly as a Braket device. QPUs take verbatim programs only."""

import math
import re
from functools import lru_cache

import numpy as np

from tests.servers.simulation import GATES, Circuits, Invalid, check_size

_QUBIT = r"(?:\$\d+|\w+\[\d+\])"
_STATEMENT = re.compile(r"\s*(#pragma[^\n]*|box\s*\{|\}|[^;{}]*;|\S.*)")
_GATE = re.compile(rf"(\w+)(?:\s*\((.*)\)\s*|\s+)({_QUBIT}(?:\s*,\s*{_QUBIT})*)\s*;")
_MEASURE = re.compile(rf"(\w+)\[(\d+)\]\s*=\s*measure\s+({_QUBIT})\s*;")
_ARRAY = re.compile(r"(bit|qubit)\[(\d+)\]\s+(\w+)\s*;")
_INPUT = re.compile(r"input\s+float(?:\[64\])?\s+(\w+)\s*;")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_ANGLE = re.compile(rf"(-?)(?:({_NUMBER})|(?:({_NUMBER})\*)?([^\W\d]\w*)(?:/({_NUMBER}))?)")


def read_program(program, machine, in_set):
    """The circuits of one program: in a set, one for each entry of its lists of inputs."""
    if program.get("braketSchemaHeader", {}).get("name") != "braket.ir.openqasm.program":
        raise Invalid("a program must have the header braket.ir.openqasm.program")
    inputs = program.get("inputs") or {}
    if any(isinstance(value, list) != in_set for value in inputs.values()):
        raise Invalid("inputs are lists in a program set, and numbers otherwise")
    counts = {len(value) for value in inputs.values()} if in_set else set()
    if len(counts) > 1 or 0 in counts:
        raise Invalid("all inputs must have the same, positive length")
    reader = _Reader(machine)
    reader.read(program["source"])
    if reader.inputs != set(inputs):
        raise Invalid(f"inputs {sorted(reader.inputs ^ set(inputs))} are missing or undeclared")
    angles = np.tile([factor for factor, _ in reader.angles], (max(counts, default=1), 1))
    for column, (_, name) in enumerate(reader.angles):
        if name is not None:
            angles[:, column] *= inputs[name]
    _check_angles(reader.gates, angles, machine)
    check_size(reader.gates)
    return Circuits(tuple(reader.gates), angles, tuple(reader.measured))


class _Reader:
    def __init__(self, machine):
        self.machine = machine
        self.gates, self.angles, self.measured = [], [], []
        self.inputs, self.arrays, self.written = set(), {}, set()
        self.box = "none"

    def read(self, source):
        statements = _STATEMENT.findall(re.sub(r"//[^\n]*", "", source))
        if not statements or not re.fullmatch(r"OPENQASM 3(\.0)?;", statements[0]):
            raise Invalid("the program must start with OPENQASM 3.0;")
        for statement in statements[1:]:
            self.statement(statement)
        if self.box in ("announced", "open"):
            raise Invalid("the verbatim box is not closed")
        if not self.gates:
            raise Invalid("the program has no gate")
        if len(self.gates) > self.machine.max_gates:
            raise Invalid(f"{len(self.gates)} gates are more than {self.machine.max_gates}")
        touched = {qubit for _, qubits in self.gates for qubit in qubits}
        self.measured = self.measured or sorted(touched)
        if self.machine.vendor == "ionq":
            gaps = set(range(max(self.measured))) - touched - set(self.measured)
            if gaps:
                raise Invalid(f"qubits must be contiguous from 0, but {min(gaps)} is unused")

    def statement(self, text):
        if gate := _gate(text):
            self.gate(*gate)
        elif match := _MEASURE.fullmatch(text):
            self.measure(match[1], int(match[2]), self.qubit(match[3]))
        elif (match := _ARRAY.fullmatch(text)) and match[1] not in self.arrays:
            self.arrays[match[1]] = match[3], int(match[2])
        elif match := _INPUT.fullmatch(text):
            self.inputs.add(match[1])
        elif text.split() == ["#pragma", "braket", "verbatim"] and self.box == "none":
            self.box = "announced"
        elif text.startswith("box") and self.box == "announced":
            self.box = "open"
        elif text == "}" and self.box == "open":
            self.box = "closed"
        else:
            raise Invalid(f"cannot run the statement {text[:60]!r}")

    def qubit(self, text):
        if text.startswith("$") == self.machine.is_simulator:
            kind = "declared" if self.machine.is_simulator else "physical"
            raise Invalid(f"{text} is not a {kind} qubit")
        if text.startswith("$"):
            label = int(text[1:])
        else:
            name, index = text.rstrip("]").split("[")
            label = int(index)
            self.check_element("qubit", name, label)
        if label not in self.machine.labels:
            raise Invalid(f"the device has no qubit {label}")
        return label

    def check_element(self, kind, name, index):
        declared, size = self.arrays.get(kind, (None, 0))
        if name != declared or index >= size:
            raise Invalid(f"{name}[{index}] is not a declared {kind}")

    def gate(self, name, angles, operands):
        machine, qubits = self.machine, tuple(map(self.qubit, operands))
        if (self.box == "open") == machine.is_simulator:
            raise Invalid("gates go inside a verbatim box on a QPU, and outside on a simulator")
        if name == "barrier" and machine.vendor in ("iqm", "rigetti"):
            return
        if name not in (machine.native or GATES):
            raise Invalid(f"{name} is not a native gate of {machine.name}")
        if (len(qubits), len(angles)) != GATES[name][:2] or len(set(qubits)) < len(qubits):
            raise Invalid(f"{name} has the wrong qubits or angles")
        if len(qubits) == 2 and machine.pairs and frozenset(qubits) not in machine.pairs:
            raise Invalid(f"qubits {qubits[0]} and {qubits[1]} are not connected")
        if self.measured:
            raise Invalid("a gate follows a measurement")
        if any(symbol is not None and symbol not in self.inputs for _, symbol in angles):
            raise Invalid(f"an angle of {name} is not a declared input")
        self.gates.append((name, qubits))
        self.angles += angles

    def measure(self, name, index, qubit):
        self.check_element("bit", name, index)
        if self.box == "open":
            raise Invalid("measurements go after the verbatim box")
        if qubit in self.measured or index in self.written:
            raise Invalid("a qubit is measured, or a bit written, twice")
        self.measured.append(qubit)
        self.written.add(index)


@lru_cache(maxsize=1 << 16)
def _gate(text):
    match = _GATE.fullmatch(text)
    if not match:
        return None
    angles = tuple(map(_angle, match[2].split(","))) if match[2] else ()
    return match[1], angles, tuple(re.findall(_QUBIT, match[3]))


def _angle(text):
    """A factor, and the input that it multiplies, if any."""
    match = _ANGLE.fullmatch(text.replace(" ", ""))
    if not match:
        raise Invalid(f"cannot read the angle {text!r}")
    sign, number, factor, name, divisor = match.groups()
    value = float(sign + (number or factor or "1")) / float(divisor or 1)
    return (value * math.pi, None) if name in ("pi", "π") else (value, name)


def _check_angles(gates, angles, machine):
    if not np.isfinite(angles).all():
        raise Invalid("an angle is not finite")
    owners = np.array([name for name, _ in gates for _ in range(GATES[name][1])], str)
    if machine.vendor == "rigetti":
        quarters = np.abs(angles[:, owners == "rx"]) / (np.pi / 2)
        if (np.minimum(abs(quarters - 1), abs(quarters - 2)) > 1e-9).any():
            raise Invalid("rx takes only ±π/2 and ±π")
    if machine.vendor == "ionq" and (abs(angles[:, owners == "zz"] - np.pi / 4) > 0.7853982).any():
        raise Invalid("zz takes angles from 0 to π/2")
