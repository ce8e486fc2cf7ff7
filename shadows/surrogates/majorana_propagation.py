"""Majorana propagation: after each rotation, monomials longer than τ are dropped."""

from circuits.pauli import pauli_to_majorana
from circuits.problem import Evolution
from shadows.surrogates.propagated import Propagated, cutoff_for


class MajoranaPropagation(Propagated):
    """Exact if the evolution has no truncation. Paired Majoranas count like any others."""

    def __init__(self, evolution: Evolution) -> None:
        lengths = [len(pauli_to_majorana(pauli)[1]) for pauli in evolution.observable.terms]
        super().__init__(evolution, cutoff_for(evolution, lengths, majorana=True))
