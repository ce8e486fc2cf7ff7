"""Awkward problems, from a user's spelling to the values, against matrices built from the text.

Sizes are odd, states are complex and have no symmetry, and observables mix degrees with a constant.
"""

from functools import reduce
from itertools import combinations, permutations

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Pauli, Statevector
from scipy.linalg import expm

import qharness
from tests.support.using import assert_consistent

HOPS = ["rbs 0 3", {"X1 X4 Z2": 0.7, "Y1 Y4 Z2": 0.7}, "Z0 Z2", "rbs 4 2", "Z1", "rbs 1 0"]
CONSERVED = {"Z3": 0.6, "X0 X2": -0.5, "Y0 Y2": -0.5, "rbs 1 4": 0.8, "Z0 Z1 Z4": 0.4}
# For each family: qubits, generators, and the observable's terms.
PROBLEMS = {
    "hea": (3, ["Y0", {"X0 Z2": -0.6, "I": 1}, "Y1 Y2", "X1"], {"Y0": 0.7, "X0 Y1 Z2": -0.9}),
    "matchgate": (
        3,
        ["majorana 0 5", "X0 Y1", {"Z1": 1.3, "I": 1}, "majorana 2 4", "Y1 Y2"],
        {"majorana 1 4": 0.8, "majorana 0 2 3 5": -0.9, "all Z": 0.4},
    ),
    "sn": (
        5,
        ["mean Y", {"mean ZZ": 4}, "all X", {"mean X": 3}, "mean YY"],
        {"mean Y": 1, "all Y": -0.5} | {f"X{a} Y{b}": 0.05 for a, b in permutations(range(5), 2)},
    ),
    "u1": (5, HOPS, CONSERVED),
}


def string(letters, qubits):
    return Pauli("".join(letters.get(q, "I") for q in reversed(range(qubits)))).to_matrix()


def majorana(index, qubits):
    return string(dict.fromkeys(range(index // 2), "Z") | {index // 2: "XY"[index % 2]}, qubits)


def matrix(operator, qubits):
    if isinstance(operator, dict):
        return sum(value * matrix(text, qubits) for text, value in operator.items())
    match operator.split():
        case ["I"]:
            return np.eye(2**qubits)
        case ["majorana", *indices]:
            factors = [majorana(int(index), qubits) for index in indices]
            return 1j ** (len(factors) * (len(factors) - 1) // 2) * reduce(np.matmul, factors)
        case ["rbs", a, b]:
            return matrix({f"X{a} Y{b}": 0.5, f"Y{a} X{b}": -0.5}, qubits)
        case ["mean" | "all" as kind, letters]:
            places = combinations(range(qubits), len(letters) if kind == "mean" else qubits)
            return np.mean([string(dict.fromkeys(each, letters[0]), qubits) for each in places], 0)
        case words:
            return string({int(word[1:]): word[0] for word in words}, qubits)


def preparation(qubits, weight, rng):
    circuit = QuantumCircuit(qubits)
    for qubit in range(weight or 0):
        circuit.x(qubit)
    for qubit in [*range(qubits)] * 2:
        angles, pair = rng.uniform(0, 2 * np.pi, 3), [qubit, (qubit + 2) % qubits]
        if weight is None:
            circuit.u(*angles, qubit)
        circuit.append(XXPlusYYGate(*angles[:2]), pair)
        circuit.rzz(angles[2], *pair)
    return circuit


def slopes(function, row):
    steps = 1e-5 * np.eye(len(row))
    return [(function(row + step) - function(row - step)) / 2e-5 for step in steps]


@pytest.mark.parametrize("design", ["cover", "random"])
@pytest.mark.parametrize(
    ("family", "protocol", "qubits", "weight"),
    [
        ("hea", "pauli", None, None),
        ("matchgate", "matchgate", None, None),
        ("matchgate", "pauli", None, None),
        ("sn", "schur", None, None),
        ("sn", "collective", None, None),
        ("u1", "all-pairs", None, None),
        ("u1", "all-pairs", 7, 3),
    ],
)
def test_every_route_gives_the_values_and_gradients(family, protocol, qubits, weight, design):
    rng, (usual, generators, terms) = np.random.default_rng(5), PROBLEMS[family]
    qubits, observable = qubits or usual, terms | {"I": 0.3}
    state, rows = preparation(qubits, weight, rng), rng.uniform(-3, 3, (3, len(generators)))
    drives, measured = [matrix(each, qubits) for each in generators], matrix(observable, qubits)

    def value(row):
        ket = Statevector(state).data
        for angle, drive in zip(row, drives, strict=True):
            ket = expm(-1j * angle * drive) @ ket
        return np.vdot(ket, measured @ ket).real

    experiment = qharness.make_experiment(
        family=family,
        qubits=qubits,
        state=state,
        hamming_weight=weight,
        generators=generators,
        parameters=rows,
        observable=observable,
        protocol=protocol,
        design=design,
        shots=30_000,
        seed=1,
    )
    exact, known = np.array([value(row) for row in rows]), qharness.surrogate(experiment)
    np.testing.assert_allclose(known.values(rows), exact, atol=1e-10)
    np.testing.assert_allclose(known.gradient(rows[0]), slopes(value, rows[0]), atol=1e-6)

    run = qharness.run(experiment)
    for route in run.routes.values():
        assert_consistent(route, exact)
    learnt = qharness.surrogate(experiment, run.run)
    np.testing.assert_allclose(learnt.values(rows), run.routes["cs"].values, atol=1e-10)
    np.testing.assert_allclose(learnt.gradient(rows[0]), slopes(learnt.value, rows[0]), atol=1e-6)
