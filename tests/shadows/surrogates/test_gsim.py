from math import comb

import numpy as np
import pytest

from circuits.errors import InputError
from circuits.families import FAMILIES
from circuits.problem import Evolution, State
from shadows.surrogates.gsim import GSim
from shadows.surrogates.majorana import MajoranaSim
from tests.support import dense
from tests.support.propagation import STATE_KINDS, preparation


def ising(qubits, layers, terms):
    generators = FAMILIES["matchgate"].ansatz(qubits, layers)
    rows = np.random.default_rng(0).normal(size=(2, len(generators)))
    return Evolution(qubits, "matchgate", generators, dense.observable(terms, qubits)), rows


@pytest.mark.parametrize(("term", "degree"), [("X0", 1), ("Z2", 2), ("Y1", 3), ("Z0 Z3", 4)])
def test_a_deep_circuit_fills_one_invariant_subspace_exactly(term, degree):
    (evolution, rows), gates = ising(5, 8, {term: 0.7}), dense.lopsided_preparation(5)
    surrogate = GSim(evolution)
    assert len(surrogate.query(rows).x) == comb(10, degree)
    expected = dense.exact_values(dense.ket(gates, 5), evolution, rows)
    np.testing.assert_allclose(surrogate.on_state(State(5, gates)).values(rows), expected)


def test_an_algebra_that_is_not_quadratic_in_the_majoranas():
    layer = [f"X{q}" for q in range(5)] + [f"Z{q} Z{(q + 1) % 5}" for q in range(5)]
    evolution = dense.evolution(5, "hea", layer * 6, {"Z1 Z2": 1.0, "mean X": 0.4})
    rows, gates = np.random.default_rng(0).normal(size=(2, 60)), dense.lopsided_preparation(5)
    surrogate = GSim(evolution)
    assert len(surrogate.query(rows).x) == 2 * comb(10, 2)
    expected = dense.exact_values(dense.ket(gates, 5), evolution, rows)
    np.testing.assert_allclose(surrogate.on_state(State(5, gates)).values(rows), expected)


@pytest.mark.parametrize("kind", STATE_KINDS[:4])
@pytest.mark.parametrize("qubits", [63, 64, 65])
def test_wide_circuits_match_the_majorana_surrogate(qubits, kind):
    evolution, rows = ising(qubits, 12, {f"Z{qubits - 1}": 1.0, "X30 Y31": -0.5})
    state = State(qubits, preparation(kind, qubits))
    ours, other = GSim(evolution).on_state(state), MajoranaSim(evolution).on_state(state)
    np.testing.assert_allclose(ours.values(rows), other.values(rows), atol=1e-10)
    np.testing.assert_allclose(ours.gradients(rows), other.gradients(rows), atol=1e-10)


def test_a_large_subspace_is_refused_on_building_with_the_term_to_blame():
    generators = FAMILIES["hea"].ansatz(99, 40)
    evolution = Evolution(100, "hea", generators, dense.observable({"Z99": 1, "X50": 1}, 100))
    with pytest.raises(InputError, match=r"1,000,000 strings.*'X50'.*too large for g-sim"):
        GSim(evolution)
