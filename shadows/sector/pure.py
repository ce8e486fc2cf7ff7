"""Pure states read off the linear estimate of ρ, with their sensitivity to it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class PureState(NamedTuple):
    """To first order, <ket|O|ket> moves by 2 Re <response(O ket)| δρ |anchor>.

    `response` takes and gives rows. `notes` are for the user.
    """

    ket: np.ndarray
    anchor: np.ndarray
    response: Callable[[np.ndarray], np.ndarray]
    notes: tuple[str, ...]

    def values(self, observables: np.ndarray) -> np.ndarray:
        return (observables @ self.ket @ self.ket.conj()).real

    def linearised(self, observables: np.ndarray) -> np.ndarray:
        """(T, D, D) observables whose linear estimates fluctuate as these values do."""
        pushed = observables @ self.ket - np.outer(self.values(observables), self.ket)
        half = self.response(pushed)[:, :, None] * self.anchor.conj()
        return half + half.conj().transpose(0, 2, 1)


def leading_eigenvector(rho: np.ndarray) -> PureState:
    weights, vectors = np.linalg.eigh(rho)
    ket, others = vectors[:, -1], vectors[:, :-1]
    gaps = np.maximum(weights[-1] - weights[:-1], 1e-12)
    notes = _notes("eigenvector", rho, ket, noise=-weights[0])
    return PureState(ket, ket, lambda rows: rows @ others.conj() / gaps @ others.T, notes)


def reference_column(rho: np.ndarray) -> PureState:
    """The column at the likeliest basis state, normalised."""
    anchor = np.zeros(len(rho))
    anchor[rho.diagonal().real.argmax()] = 1
    norm = np.linalg.norm(rho @ anchor)
    ket = rho @ anchor / norm
    notes = _notes("reference", rho, ket, noise=-np.linalg.eigvalsh(rho)[0])
    return PureState(ket, anchor, lambda rows: rows / norm, notes)


def _notes(name: str, rho: np.ndarray, ket: np.ndarray, noise: float) -> tuple[str, ...]:
    """A true ρ has no negative eigenvalue, so the size of one shows the noise."""
    notes = [
        f"The '{name}' reconstruction takes the state as pure (its overlap with the linear"
        f" estimate is {np.vdot(ket, rho @ ket).real:.3f}). For a mixed state it has a bias that"
        " the standard errors leave out and more shots do not remove."
    ]
    if noise > 0.2:
        notes.append(
            f"There are too few shots for the '{name}' reconstruction's first-order standard"
            " errors to hold; take more, or use the linear one."
        )
    return tuple(notes)


RECONSTRUCTIONS = {"eigenvector": leading_eigenvector, "reference": reference_column}
