"""Majorana propagation: after each rotation, monomials longer than τ are dropped."""

from circuits.problem import Evolution
from shadows.propagation.graph import Cutoff
from shadows.surrogates.propagated import Propagated


class MajoranaPropagation(Propagated):
    """Exact if the evolution has no truncation. Paired Majoranas count like any others."""

    def __init__(self, evolution: Evolution) -> None:
        tau = evolution.truncation
        super().__init__(evolution, None if tau is None else Cutoff(tau, majorana=True))
