from itertools import permutations

import numpy as np
import pytest

from circuits.errors import InputError
from circuits.gates import Gate, Gates, Kind
from circuits.problem import State
from circuits.states import flip
from shadows.spins import states
from shadows.surrogates.schur_blocks import SchurBlocks
from tests.support import dense
from tests.support.protocols import central_differences, solve_case

GENERATORS = [
    "mean X",
    "mean ZZ",
    "all Y",
    "mean Y",
    "mean XX",
    "all X",
    "mean Z",
    "mean YY",
    "mean X",
]
TERMS = {"mean Y": 0.5, "mean XX": -0.7, "all Z": 0.3, "all Y": 0.2, "I": 1.5}


def model(qubits, preparation, generators=GENERATORS, terms=TERMS):
    evolution = dense.evolution(qubits, "sn", generators, terms)
    return SchurBlocks(evolution).on_state(State(qubits, preparation, known=True))


def angles(seed, instances=3):
    return np.random.default_rng(seed).uniform(-5, 5, (instances, len(GENERATORS)))


@pytest.mark.parametrize("qubits", range(2, 8))
@pytest.mark.parametrize("bond", [states.MAX_BOND, 1], ids=["chain", "dense"])
def test_values_and_gradients_on_a_state_with_no_symmetry(qubits, bond, monkeypatch):
    monkeypatch.setattr(states, "MAX_BOND", bond)
    distant = Gates.of([Gate(Kind.CX, qubits - 1, 0), Gate(Kind.RBS, 0, qubits // 2, 0.4)])
    preparation, rows = Gates.join([dense.lopsided_preparation(qubits), distant]), angles(qubits)
    found, evolution = model(qubits, preparation), dense.evolution(qubits, "sn", GENERATORS, TERMS)
    exact = dense.exact_values(dense.ket(preparation, qubits), evolution, rows)
    np.testing.assert_allclose(found.values(rows), exact, atol=1e-11)
    np.testing.assert_allclose(
        found.gradients(rows), central_differences(found.values, rows), atol=1e-7
    )


@pytest.mark.parametrize(
    "letters", ["XYIII", "XYZII", "XXYZI", "XYYZZ", "ZZZZI", "XXXYII", "YYZZZZ"]
)
def test_any_symmetrised_string_is_an_observable(letters):
    qubits, rows = len(letters), angles(0)
    texts = (
        " ".join(f"{p}{q}" for q, p in enumerate(order)) for order in set(permutations(letters))
    )
    terms, preparation = dict.fromkeys(texts, 0.1), dense.lopsided_preparation(qubits)
    evolution = dense.evolution(qubits, "sn", GENERATORS, terms)
    exact = dense.exact_values(dense.ket(preparation, qubits), evolution, rows)
    np.testing.assert_allclose(
        model(qubits, preparation, terms=terms).values(rows), exact, atol=1e-11
    )


@pytest.mark.parametrize("qubits", [63, 64, 65])
def test_a_wide_product_state_under_twisting(qubits):
    """exp(-i w mean ZZ) turns each qubit about Z by an angle that the others' Zs set."""
    rng = np.random.default_rng(qubits)
    theta, phi = rng.uniform(0, 1, (2, qubits))
    gates = [
        Gate(kind, q, angle=a[q])
        for q in range(qubits)
        for kind, a in [(Kind.RY, theta), (Kind.RZ, phi)]
    ]
    found = model(qubits, Gates.of(gates), ["mean ZZ"], {"mean Y": 1})
    turn = 2 * 30.0 / (qubits * (qubits - 1) / 2)
    factors = np.cos(turn) + 1j * np.sin(turn) * np.cos(theta)
    expected = (np.sin(theta) * np.exp(1j * phi) * factors.prod() / factors).imag.mean()
    assert found.values(np.array([[30.0]])) == pytest.approx([expected], abs=1e-10)


@pytest.mark.parametrize("qubits", [63, 64, 65])
def test_a_wide_ghz_state_gains_phase_n_times_as_fast(qubits):
    gates = Gates.of([Gate(Kind.H, 0), *(Gate(Kind.CX, q, q + 1) for q in range(qubits - 1))])
    found, rows = model(qubits, gates, ["mean Z"], {"all X": 1}), np.array([[0.3], [1.0]])
    np.testing.assert_allclose(found.values(rows), np.cos(2 * rows[:, 0]), atol=1e-10)
    np.testing.assert_allclose(found.gradients(rows), -2 * np.sin(2 * rows), atol=1e-10)


def test_a_wide_cluster_state():
    """Its only stabilizers on two qubits are X Z at either end, which a turn about Y makes Z Z."""
    gates = [*(Gate(Kind.H, q) for q in range(30)), *(Gate(Kind.CZ, q, q + 1) for q in range(29))]
    found = model(30, Gates.of(gates), ["mean Y"], {"mean ZZ": 435})
    assert found.values(np.array([[30 * 0.2]])) == pytest.approx([-np.sin(0.8)], abs=1e-9)


def test_the_forty_qubit_case():
    np.testing.assert_allclose(*solve_case("sn-40", SchurBlocks), atol=1e-8, rtol=0)


def test_refusals():
    with pytest.raises(InputError, match="generator 'Z0 Z1' is not permutation-invariant"):
        model(3, flip([]), ["mean X", "Z0 Z1"])
    with pytest.raises(InputError, match="term 'X1' is not permutation-invariant"):
        model(3, flip([]), terms={"X1": 1})
    with pytest.raises(InputError, match="at most 128 qubits"):
        model(129, flip([]), ["mean X"], {"mean Z": 1})
    layers = [dense.lopsided_preparation(24, seed) for seed in range(12)]
    with pytest.raises(InputError, match="too entangled"):
        model(24, Gates.join(layers))
