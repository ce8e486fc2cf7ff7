from dataclasses import replace

import numpy as np
import pytest

from circuits.molecule import Molecule
from tests.support import dense
from tests.support.molecules import fock_matrix, random_molecule


@pytest.mark.parametrize("orbitals", [1, 2, 3])
def test_the_hamiltonian_matches_creation_and_annihilation_matrices(orbitals):
    molecule = random_molecule(orbitals, 2, seed=orbitals)
    found = dense.matrix(molecule.hamiltonian, molecule.qubits)
    np.testing.assert_allclose(found, fock_matrix(molecule).toarray(), atol=1e-12)


def test_rounding_noise_adds_no_terms():
    molecule = Molecule(0.0, np.diag([-1.0, 0.5]) + 1e-12, np.full((2,) * 4, 1e-12), 2)
    assert sorted(map(str, molecule.hamiltonian.terms)) == ["I", "Z0", "Z1", "Z2", "Z3"]


@pytest.mark.parametrize(
    ("electrons", "spin", "occupied"),
    [(0, 0, ()), (4, 0, (0, 1, 2, 3)), (3, 1, (0, 1, 2)), (3, -1, (0, 1, 3)), (2, 2, (0, 2))],
)
def test_hartree_fock_fills_each_spin_from_below(electrons, spin, occupied):
    assert random_molecule(3, electrons, spin=spin).occupied == occupied


def test_orbital_energies_decide_what_is_filled():
    molecule = replace(random_molecule(3, 3, spin=1), orbital_energies=np.array([0.5, -1, -2]))
    assert molecule.occupied == (2, 4, 5)
