import numpy as np
import pytest

from circuits.pauli import Pauli, majorana_to_pauli
from shadows.propagation.strings import (
    anticommute,
    distinct,
    lengths,
    pack_strings,
    product_power,
    to_pauli,
)
from tests.support.propagation import Majoranas, Paulis, pauli_of

WIDTHS = [3, 63, 64, 65, 130]


@pytest.mark.parametrize("qubits", WIDTHS)
def test_products_and_weights_match_letter_by_letter(qubits):
    rng = np.random.default_rng(qubits)
    words = [Paulis.draw(qubits, rng, range(qubits + 1)) for _ in range(16)]
    strings = pack_strings(list(map(pauli_of, words)), qubits)
    assert lengths(strings, majorana=False).tolist() == list(map(len, words))
    for a, b in np.ndindex(16, 16):
        phase, word = Paulis.times(words[a], words[b])
        assert to_pauli(strings[a] ^ strings[b]) == pauli_of(word)
        assert 1j ** product_power(strings, a, strings, b) == phase
        assert anticommute(strings[a], strings[b]) == bool(phase.imag)


@pytest.mark.parametrize("qubits", WIDTHS)
def test_the_majorana_length_counts_the_factors(qubits):
    rng = np.random.default_rng(qubits)
    words = [Majoranas.draw(range(qubits), rng, range(2 * qubits + 1)) for _ in range(60)]
    words += [(2 * qubits - 1,), (0, 2 * qubits - 2)]
    strings = pack_strings([majorana_to_pauli(word)[1] for word in words], qubits)
    assert lengths(strings, majorana=True).tolist() == list(map(len, words))


def test_distinct_gives_each_row_its_first_copy():
    paulis = [Pauli(1 << 64, 0), Pauli(0, 1), Pauli(1 << 64, 0), Pauli(1, 0), Pauli(0, 1)]
    firsts, places = distinct(pack_strings(paulis, 65))
    assert firsts[places].tolist() == [0, 1, 0, 3, 1]
