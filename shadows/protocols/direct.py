"""Direct measurement: the back-propagated strings themselves, grouped qubit-wise."""

import numpy as np

from circuits.errors import InputError
from shadows.data import Design
from shadows.protocols.base import Cover, RandomVariance
from shadows.protocols.pauli import ProductBases
from shadows.protocols.pauli_cover import tight_cover
from shadows.protocols.pauli_estimator import Terms, pauli_query
from shadows.queries import Query

_NO_ENSEMBLE = "the 'direct' protocol has no 'random' design; use 'cover', or the 'pauli' protocol."


class Direct(ProductBases):
    """A string of any weight costs one setting, but only what a setting hits can be asked later."""

    name = "direct"
    designs: tuple[Design, ...] = ("cover",)

    def draw(self, qubits: int, count: int, rng: np.random.Generator) -> np.ndarray:
        raise InputError(_NO_ENSEMBLE)

    def random_variance(self, query: Query) -> RandomVariance:
        raise InputError(_NO_ENSEMBLE)

    def cover(self, query: Query) -> Cover:
        return tight_cover(Terms.of(pauli_query(query), unused=True))
