"""Generic g-sim: exact evolution inside the observable's invariant subspace."""

from circuits.pauli import Pauli
from circuits.problem import Evolution
from shadows.surrogates.propagated import Propagated


class GSim(Propagated):
    """Pauli generators act on a basis of Pauli strings by plane rotations, so nothing is dense.

    The basis is the part of the invariant subspace that this sequence of generators reaches.
    """

    max_strings = 1_000_000

    def __init__(self, evolution: Evolution) -> None:
        super().__init__(evolution)
        self.replay = self._build()

    def _remedy(self, term: Pauli) -> str:
        return (
            "its invariant subspace is too large for g-sim, so use"
            " circuit.surrogate = 'pauli-propagation' with a circuit.truncation"
        )
