"""Pauli propagation: after each rotation, strings of weight above τ are dropped."""

from circuits.problem import Evolution
from shadows.surrogates.propagated import Propagated, cutoff_for


class PauliPropagation(Propagated):
    """Exact if the evolution has no truncation."""

    def __init__(self, evolution: Evolution) -> None:
        weights = [pauli.weight for pauli in evolution.observable.terms]
        super().__init__(evolution, cutoff_for(evolution, weights, majorana=False))
