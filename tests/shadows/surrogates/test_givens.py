from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from circuits.errors import InputError
from circuits.gates import Gate, Gates, Kind
from circuits.problem import State
from circuits.states import flip
from shadows.surrogates.givens import Givens
from tests.support import dense
from tests.support.protocols import central_differences, sector_preparation, solve_case

TERMS = {"Z0": 0.5, "Z1 Z3": -0.4, "rbs 3 0": 0.3, "X0 Z1 X2": 0.2, "Y0 Z1 Y2": 0.2, "I": 1}


def mixed_evolution(qubits, weight):
    """Real and complex rotations, near and distant, and phases."""
    last = qubits - 1
    sums = [
        {"rbs 0 1": 1},
        {f"rbs {last} 1": 1},
        {"Z1": 1, "Z0 Z2": 0.3},
        {"X0 X3": 0.7, "Y0 Y3": 0.7, "Z0 Z3": -0.2},
        {"rbs 0 2": 1, f"rbs 1 {last}": 0.5},
        {"X1 Z2 Y3": 1, "Y1 Z2 X3": -1, "rbs 1 3": 0.6},
        {"rbs 0 1": 1},
    ]
    evolution = dense.evolution(qubits, "u1", [], TERMS, hamming_weight=weight)
    return replace(evolution, generators=tuple(dense.observable(terms, qubits) for terms in sums))


def model(evolution, preparation):
    return Givens(evolution).on_state(State(evolution.qubits, preparation, known=True))


@pytest.mark.parametrize(
    ("qubits", "weight"), [(4, 0), (4, 2), (4, 4), (5, 1), (5, 3), (6, 3), (7, 5), (5, None)]
)
def test_values_and_gradients_match_dense_matrices(qubits, weight):
    evolution, rows = (
        mixed_evolution(qubits, weight),
        np.random.default_rng(0).uniform(-4, 4, (3, 7)),
    )
    if weight is None:
        preparation = dense.lopsided_preparation(qubits)
    else:
        preparation = sector_preparation(qubits, range(weight))
    found, exact = (
        model(evolution, preparation),
        dense.exact_values(dense.ket(preparation, qubits), evolution, rows),
    )
    np.testing.assert_allclose(found.values(rows), exact, atol=1e-11)
    np.testing.assert_allclose(
        found.gradients(rows), central_differences(found.values, rows), atol=1e-7
    )


def plain_givens(qubits, occupied, pairs, angles):
    """{qubits in 1: amplitude} after `rbs` gates, one basis state at a time."""
    ket = {frozenset(ones): 0.0 for ones in combinations(range(qubits), len(occupied))}
    ket[frozenset(occupied)] = 1.0
    for (left, right), angle in zip(pairs, angles, strict=True):
        cos, sin = np.cos(angle), np.sin(angle)
        for ones in [ones for ones in ket if right in ones and left not in ones]:
            moved = ones ^ {left, right}
            ket[ones], ket[moved] = (
                cos * ket[ones] + sin * ket[moved],
                cos * ket[moved] - sin * ket[ones],
            )
    return ket


@pytest.mark.parametrize("qubits", [63, 64, 65])
@pytest.mark.parametrize("holes", [False, True])
def test_the_kernel_matches_its_plain_twin_across_the_word_boundary(qubits, holes):
    rng, last = np.random.default_rng(qubits), qubits - 1
    pairs = [
        rng.choice([0, 1, 31, 32, last - 1, last], 2, replace=False).tolist() for _ in range(25)
    ]
    occupied = sorted(set(range(qubits)) - {1, last}) if holes else [1, last]
    terms, rows = {f"Z{last}": 1, f"Z0 Z{last - 1}": 0.5}, rng.uniform(0, 6, (1, len(pairs)))
    generators = [f"rbs {left} {right}" for left, right in pairs]
    evolution = dense.evolution(qubits, "u1", generators, terms, hamming_weight=len(occupied))
    expected = sum(
        value**2 * ((-1) ** (last in ones) + 0.5 * (-1) ** len(ones & {0, last - 1}))
        for ones, value in plain_givens(qubits, occupied, pairs, rows[0]).items()
    )
    found = model(evolution, flip(occupied))
    assert found.values(rows) == pytest.approx([expected], abs=1e-11)
    np.testing.assert_allclose(
        found.gradients(rows), central_differences(found.values, rows), atol=1e-7
    )


@pytest.mark.parametrize("kind", ["product", "stabilizer"])
def test_a_wide_state_of_several_weights_matches_its_narrow_copy(kind):
    gates = [Gate(Kind.H, 0), Gate(Kind.RZ, 0, angle=np.pi / 2), Gate(Kind.H, 3)]
    narrow = Gates.of([*gates, Gate(Kind.CX, 0, 2)] if kind == "stabilizer" else gates)
    sites, rows = np.array([0, 40, 63, 64, -1], np.int32), np.array([[0.4, 1.1, -0.8]])

    def evolution(qubits, a, b, c, d):
        generators, terms = (
            [f"rbs {a} {b}", f"Z{b}", f"rbs {d} {c}"],
            {f"rbs {b} {c}": 1, f"Z{d}": 0.3},
        )
        return dense.evolution(qubits, "u1", generators, terms)

    wide = model(evolution(65, *sites[:4]), replace(narrow, qubits=sites[narrow.qubits]))
    exact = dense.exact_values(dense.ket(narrow, 4), evolution(4, 0, 1, 2, 3), rows)
    np.testing.assert_allclose(wide.values(rows), exact, atol=1e-12)


def test_the_sixty_four_qubit_case():
    np.testing.assert_allclose(*solve_case("u1-64", Givens), atol=1e-8, rtol=0)


def test_refusals():
    with pytest.raises(InputError, match="generator 'X0 X1' does not conserve"):
        Givens(dense.evolution(4, "u1", ["X0 X1"], TERMS))
    with pytest.raises(InputError, match="term 'Y2' does not conserve"):
        Givens(dense.evolution(4, "u1", ["Z0"], {"Z1": 1, "Y2": 1e-3}))
    chain = dense.observable({"rbs 0 1": 1, "rbs 1 2": 1}, 4)
    with pytest.raises(InputError, match="do not commute"):
        Givens(replace(mixed_evolution(4, 2), generators=(chain,)))
    with pytest.raises(InputError, match="another weight with probability 1"):
        model(mixed_evolution(4, 2), flip([0]))
    with pytest.raises(InputError, match="1,000,000 basis states"):
        Givens(mixed_evolution(64, 5))
