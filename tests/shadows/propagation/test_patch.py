import numpy as np
import pytest
from scipy.linalg import expm

from circuits.pauli import Operator, Pauli
from shadows.propagation.patch import Patch, apply_sum, means, rotate, share_cones, unwind
from shadows.propagation.rotations import Rotations
from shadows.propagation.strings import pack_strings
from tests.support import dense
from tests.support.circuits import random_gates
from tests.support.propagation import Paulis, finite_differences, pauli_of, problem


@pytest.mark.parametrize("qubits", [5, 63, 64, 65])
def test_the_kernels_match_dense_matrices(qubits):
    rng, sites = np.random.default_rng(qubits), [0, 2, qubits - 2, qubits - 1]
    words = [Paulis.draw(sites, rng, range(5)) for _ in range(40)]
    strings = Patch(sum(1 << q for q in sites)).local(
        pack_strings(list(map(pauli_of, words)), qubits)
    )
    # A patch's lowest qubit is the least significant bit, the reverse of the dense order.
    small = [Pauli.of({3 - sites.index(q): letter for q, letter in word}) for word in words]
    matrices = np.array([dense.matrix(Operator({pauli: 1.0}), 4) for pauli in small])
    start, weights = dense.ket(dense.lopsided_preparation(4), 4), rng.normal(size=40)
    measured, angles = np.tensordot(weights, matrices, 1), rng.normal(size=12)

    def evolved(angles):
        psi = start
        for angle, matrix in zip(angles, matrices, strict=False):
            psi = expm(-1j * angle * matrix) @ psi
        return psi

    vector, psi = start.copy(), evolved(angles)
    rotate(vector, strings[:12], angles)
    np.testing.assert_allclose(vector, psi, atol=1e-12)
    np.testing.assert_allclose(means(vector, strings), matrices @ psi @ psi.conj(), atol=1e-12)
    image = apply_sum(vector, strings, weights)
    np.testing.assert_allclose(image, measured @ psi, atol=1e-12)
    slopes = finite_differences(
        lambda rows: np.array([np.vdot(end := evolved(rows[0]), measured @ end).real]), angles[None]
    )
    np.testing.assert_allclose(unwind(vector, image, strings[:12], angles), slopes[0], atol=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_every_gate_becomes_rotations(seed):
    gates = random_gates(4, 60, np.random.default_rng(seed))
    vector = Patch(0b1111).prepare(Rotations.of_gates(gates, 4))
    overlap = np.vdot(vector.reshape((2,) * 4).T.ravel(), dense.ket(gates, 4))
    assert abs(overlap) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_rotations_outside_a_cone_or_any_larger_mask_do_nothing(seed):
    _, _, evolution, rows = problem(Paulis, 6, range(6), 5, seed)
    rotations, psi = (
        Rotations.of(evolution.generators, 6),
        dense.ket(dense.lopsided_preparation(6), 6),
    )
    pauli = next(iter(evolution.observable.terms))
    single = dense.evolution(6, "hea", map(str, evolution.generators), {str(pauli): 1.0})
    cut = np.zeros((3, 5))
    for row, more in zip(cut, (0, 1 << seed % 6, 0b111111), strict=True):
        inside = rotations.within(rotations.cone(pauli) | more)
        row[inside] = rows[0, inside]
    np.testing.assert_allclose(np.diff(dense.exact_values(psi, single, cut)), 0, atol=1e-12)


def test_commuting_gates_do_not_widen_a_cone():
    chain = dense.evolution(40, "hea", [f"Z{q} Z{q + 1}" for q in range(39)], {"X20": 1.0})
    assert Rotations.of(chain.generators, 40).cone(Pauli.of({20: "X"})) == 0b111 << 19


def test_a_cone_shares_only_a_mask_that_holds_it_and_is_little_wider():
    wide, nearly, narrow, apart = 2**14 - 1, 2**13 - 1, 0b11, 1 << 20
    homes = share_cones([narrow, apart, wide, nearly])
    assert homes == {wide: wide, nearly: wide, narrow: narrow, apart: apart}
