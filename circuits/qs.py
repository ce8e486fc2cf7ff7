"""The QS route's circuits: apply one instance, then measure one group of the observable."""

import numpy as np

from circuits.gates import Batch, Gates, Wiring
from circuits.grouping import basis_angles, basis_circuits, basis_template, group_terms
from circuits.problem import Evolution, Problem
from circuits.states import statevector
from circuits.synthesis import synthesise


class GroupedCircuits:
    """A setting is an int64 row (instance, group)."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.grouping = group_terms(problem.evolution.observable, problem.qubits)
        self.wiring: Wiring = "free" if problem.evolution.sequences else "template"
        self._template = synthesise(problem.evolution.generators)

    def __len__(self) -> int:
        return self.problem.instances * len(self.grouping.groups)

    def settings(self, indices: np.ndarray) -> np.ndarray:
        """Settings by position, with an instance's groups next to each other."""
        return np.column_stack(np.divmod(indices, len(self.grouping.groups))).astype(np.int64)

    def circuits(self, settings: np.ndarray) -> Batch:
        qubits, sequences = self.problem.qubits, self.problem.evolution.sequences
        rows, bases = self.problem.parameters[settings[:, 0]], self.grouping.bases[settings[:, 1]]
        if sequences:
            pairs = zip(rows, basis_circuits(bases), strict=True)
            return Batch.of(qubits, [Gates.join([sequences[int(r[0])], end]) for r, end in pairs])
        gates = Gates.join([self._template.gates, basis_template(qubits)])
        angles = np.hstack([self._template.angles(rows), basis_angles(bases)])
        return Batch.from_template(qubits, gates, angles)


def evolution_gates(evolution: Evolution, row: np.ndarray) -> Gates:
    """U for one row of parameters."""
    if evolution.sequences:
        return evolution.sequences[int(row[0])]
    return synthesise(evolution.generators).bind(row)


def dense_values(problem: Problem) -> np.ndarray:
    """(T,) exact values, from a state vector."""
    qubits, values = problem.qubits, np.zeros(problem.instances)
    for instance, row in enumerate(problem.parameters):
        gates = Gates.join([problem.state.preparation, evolution_gates(problem.evolution, row)])
        # Reversing the axes makes qubit q bit q of the index, as in `Pauli`.
        state = statevector(gates, qubits).reshape((2,) * qubits).T.ravel()
        index = np.arange(len(state))
        for pauli, value in problem.evolution.observable.terms.items():
            signs = 1 - 2.0 * (np.bitwise_count(index & pauli.z) & 1)
            overlap = np.vdot(state[index ^ pauli.x], signs * state)
            values[instance] += value * (1j ** (pauli.x & pauli.z).bit_count() * overlap).real
    return values
