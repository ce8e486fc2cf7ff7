"""Pauli propagation: after each rotation, strings of weight above τ are dropped."""

from circuits.problem import Evolution
from shadows.propagation.graph import Cutoff
from shadows.surrogates.propagated import Propagated


class PauliPropagation(Propagated):
    """Exact if the evolution has no truncation."""

    def __init__(self, evolution: Evolution) -> None:
        tau = evolution.truncation
        super().__init__(evolution, None if tau is None else Cutoff(tau))
