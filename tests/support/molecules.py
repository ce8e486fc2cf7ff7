"""Random molecules, and their Hamiltonians from creation and annihilation matrices."""

from functools import partial, reduce

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from circuits.molecule import Molecule


def random_molecule(orbitals, electrons, seed=0, spin=0):
    rng = np.random.default_rng(seed)
    one, two = 0.1 * rng.normal(size=(orbitals,) * 2), 0.02 * rng.normal(size=(orbitals,) * 4)
    for swap in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        two = two + two.transpose(swap)
    return Molecule(0.7, one + one.T + np.diag(np.arange(orbitals) - 3), two, electrons, spin)


def fock_matrix(molecule):
    """core + Σ h_pq a†_p a_q + ½ Σ (pq|rs) a†_p a†_r a_s a_q, summed over spins; sparse."""
    qubits, lower, sign = (
        molecule.qubits,
        csr_array([[0, 1.0], [0, 0]]),
        csr_array([[1.0, 0], [0, -1]]),
    )
    down = [
        csr_array(
            reduce(
                partial(kron, format="csr"), [sign] * q + [lower, eye_array(2 ** (qubits - 1 - q))]
            )
        )
        for q in range(qubits)
    ]
    total = molecule.core * eye_array(2**qubits, format="csr")
    for p, q in np.ndindex(qubits, qubits):
        if p % 2 == q % 2:
            inner = molecule.one_body[p // 2, q // 2] * eye_array(2**qubits, format="csr")
            for r, s in np.ndindex(qubits, qubits):
                if r % 2 == s % 2 and (value := molecule.two_body[p // 2, q // 2, r // 2, s // 2]):
                    inner += value / 2 * down[r].T @ down[s]
            total += down[p].T @ inner @ down[q]
    return total


def ground_energy(molecule):
    """The lowest energy with the molecule's number of electrons."""
    sector = np.flatnonzero(np.bitwise_count(np.arange(2**molecule.qubits)) == molecule.electrons)
    return np.linalg.eigvalsh(fock_matrix(molecule)[sector][:, sector].toarray())[0]
