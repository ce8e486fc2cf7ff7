"""The estimation problem: f_i = Tr[U_i ρ U_i† O] for T circuit instances."""

from dataclasses import dataclass

import numpy as np

from circuits.gates import Gates
from circuits.pauli import Operator

MAX_QUBITS = 1024


@dataclass(frozen=True, eq=False)
class State:
    """ρ, as the gates that prepare it from |0...0>. If `known`, CS may read them."""

    qubits: int
    preparation: Gates
    known: bool = False


@dataclass(frozen=True, eq=False)
class Evolution:
    """All that a surrogate is told: U(w) = Π exp(-i w_l H_l), first listed first, and O.

    The Pauli strings within one generator commute. With `sequences` (Clifford instances given
    gate by gate) there are no generators, and a parameter row is one number, the sequence's index.
    `hamming_weight` is the promised sector of ρ; `truncation` is τ.
    """

    qubits: int
    family: str
    generators: tuple[Operator, ...]
    observable: Operator
    sequences: tuple[Gates, ...] = ()
    truncation: int | None = None
    hamming_weight: int | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """`parameters` is (T, L) float64: a row of angles in radians for each instance."""

    state: State
    evolution: Evolution
    parameters: np.ndarray

    @property
    def qubits(self) -> int:
        return self.state.qubits

    @property
    def instances(self) -> int:
        return len(self.parameters)
