import numpy as np
import pytest

from circuits.bits import unpack
from circuits.errors import InputError
from circuits.gates import Gate, Gates, Kind
from circuits.sector import sparse_state
from shadows.spins.transform import Registers, read_labels, schur_gates
from tests.support import dense
from tests.support.protocols import apply, every_outcome, random_ket


def dense_label_law(ket, qubits):
    """[s, w] probabilities, from the eigenspaces of the total spin."""
    spins = [
        dense.matrix(dense.observable({f"mean {p}": qubits / 2}, qubits), qubits) for p in "XYZ"
    ]
    squares, vectors = np.linalg.eigh(sum(spin @ spin for spin in spins))
    labels = np.round(qubits / 2 - (np.sqrt(1 + 4 * squares) - 1) / 2)
    weights = np.bitwise_count(np.arange(2**qubits))
    blocks = [vectors[:, labels == label] for label in range(qubits // 2 + 1)]
    return np.array([np.bincount(weights, abs(v @ (v.conj().T @ ket)) ** 2) for v in blocks])


def decoded_law(qubits, bits, chances):
    labels, weights = read_labels(qubits, bits[chances > 1e-20])
    assert (labels >= 0).all()
    law = np.zeros((qubits // 2 + 1, qubits + 1))
    np.add.at(law, (labels, weights), chances[chances > 1e-20])
    return law


@pytest.mark.parametrize("qubits", range(1, 10))
def test_the_circuit_measures_total_spin_and_weight_of_any_state(qubits):
    ket, width = random_ket(qubits, np.random.default_rng(qubits)), Registers.of(qubits).width
    chances = abs(apply(schur_gates(qubits), width, ket[None])[0]) ** 2
    found = decoded_law(qubits, every_outcome(width), chances)
    np.testing.assert_allclose(found, dense_label_law(ket, qubits), atol=1e-12)


@pytest.mark.parametrize("qubits", [12, 13, pytest.param(16, marks=pytest.mark.slow)])
def test_singlets_and_a_product_state_give_their_known_law(qubits):
    """Distant singlets set the block, and the qubits left over, all alike, a binomial weight."""
    order = np.random.default_rng(qubits).permutation(qubits).tolist()
    gates = [Gate(Kind.PRX, q, angle=1.1, phase=0.4) for q in order[6:]]
    for a, b in zip(order[:3], order[3:6], strict=True):
        gates += [Gate(Kind.RX, a, angle=np.pi), Gate(Kind.RBS, a, b, -np.pi / 4)]
    width, one = Registers.of(qubits).width, np.sin(0.55) ** 2
    states, amplitudes = sparse_state(
        Gates.join([Gates.of(gates), schur_gates(qubits)]), width, 10**6
    )
    expected = np.zeros((qubits // 2 + 1, qubits + 1))
    expected[3, 3:-3] = np.polynomial.polynomial.polypow([1 - one, one], qubits - 6)
    found = decoded_law(qubits, unpack(states, width), abs(amplitudes) ** 2)
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("qubits", "width", "gates"),
    [
        (2, 2, 2),
        (3, 4, 11),
        (4, 5, 23),
        (6, 10, 82),
        (8, 12, 153),
        (12, 19, 422),
        (16, 23, 804),
        (32, 42, 4358),
    ],
)
def test_the_circuit_is_no_larger_than_documented(qubits, width, gates):
    kinds = set(schur_gates(qubits).kinds.tolist())
    assert kinds <= {Kind.RY, Kind.RZ, Kind.CX, Kind.CZ}
    assert schur_gates(qubits).two_qubit_count <= gates
    assert schur_gates(qubits).qubits.max() + 1 == Registers.of(qubits).width == width


def test_a_set_carry_or_a_weight_past_n_is_impossible():
    registers = Registers.of(6)
    bits = np.zeros((3, registers.width), np.uint8)
    bits[1, registers.carries[0]] = 1
    bits[2, registers.weight] = 1
    assert read_labels(6, bits)[0].tolist() == [0, -1, -1]


def test_too_many_qubits_are_sent_to_the_shallow_protocol():
    with pytest.raises(InputError, match="collective"):
        schur_gates(49)
