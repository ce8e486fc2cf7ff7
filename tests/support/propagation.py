"""Pauli and Majorana propagation written plainly, and random problems to try them on.

A word is a sorted tuple: of (qubit, letter) pairs for a Pauli string, or of indices for a monomial.
"""

import tracemalloc
from collections import defaultdict
from math import cos, pi, prod, sin, sqrt

import numpy as np

from circuits.gates import Gate, Gates, Kind
from circuits.pauli import Operator, Pauli
from circuits.states import flip
from tests.support import dense


class Paulis:
    @staticmethod
    def times(left, right):
        letters, phase = dict(left), 1
        for qubit, second in right:
            first = letters.pop(qubit, None)
            if first is None:
                letters[qubit] = second
            elif first != second:
                phase *= 1j if first + second in "XYZX" else -1j
                letters[qubit] = "XYZ".replace(first, "").replace(second, "")
        return phase, tuple(sorted(letters.items()))

    @staticmethod
    def text(word):
        return " ".join(f"{letter}{qubit}" for qubit, letter in word) or "I"

    @staticmethod
    def draw(sites, rng, sizes=(1, 2, 2, 3)):
        chosen = sorted(rng.choice(sites, rng.choice(sizes), replace=False).tolist())
        return tuple((qubit, "XYZ"[rng.integers(3)]) for qubit in chosen)


class Majoranas:
    @staticmethod
    def times(left, right):
        def hermitian(word):
            return (1, 1j, -1, -1j)[len(word) * (len(word) - 1) // 2 % 4]

        word = tuple(sorted(set(left) ^ set(right)))
        swaps = sum(a > b for a in left for b in right)
        return (-1) ** swaps * hermitian(left) * hermitian(right) / hermitian(word), word

    @staticmethod
    def text(word):
        return "majorana " + " ".join(map(str, word)) if word else "I"

    @staticmethod
    def draw(sites, rng, sizes=(2, 4, 4)):
        modes = [2 * qubit + half for qubit in sites for half in (0, 1)]
        return tuple(sorted(rng.choice(modes, rng.choice(sizes), replace=False).tolist()))


def propagate(algebra, terms, generators, angles, longest=None):
    """U† O U as {word: coefficient}, and the l2 norm of what was dropped."""
    dropped = 0.0
    for axis, angle in reversed(list(zip(generators, angles, strict=True))):
        turned = defaultdict(float)
        for word, value in terms.items():
            phase, image = algebra.times(axis, word)
            if not phase.imag:
                turned[word] += value
                continue
            turned[word] += cos(2 * angle) * value
            if longest is None or len(image) <= longest:
                turned[image] += sin(2 * angle) * value * (1j * phase).real
            else:
                dropped += (sin(2 * angle) * value) ** 2
        terms = {word: value for word, value in turned.items() if abs(value) > 1e-14}
    return terms, sqrt(dropped)


def problem(algebra, qubits, sites, count, seed, truncation=None):
    """Random words on these sites: the terms, the generators, their evolution, and three rows."""
    rng = np.random.default_rng(seed)
    terms = {algebra.draw(sites, rng): rng.normal() for _ in range(5)} | {(): 0.3}
    generators = [algebra.draw(sites, rng) for _ in range(count)]
    spelled = {algebra.text(word): value for word, value in terms.items()}
    texts = list(map(algebra.text, generators))
    evolution = dense.evolution(qubits, "qcnn", texts, spelled, truncation=truncation)
    return terms, generators, evolution, rng.uniform(-2, 2, (3, count))


def as_operator(algebra, terms, qubits):
    return dense.observable({algebra.text(word): value for word, value in terms.items()}, qubits)


def row_operator(query, row):
    """One of a `PauliQuery`'s observables."""
    values = np.ones(1) @ query.coefficients[[row]]
    return Operator({query.string(m): values[m] for m in np.flatnonzero(values)})


def distance(first, second):
    """The l1 norm of the difference of two operators."""
    return sum(map(abs, Operator.sum([(first, 1.0), (second, -1.0)]).terms.values()))


def word_of(pauli):
    return tuple((qubit, pauli.letter(qubit)) for qubit in pauli.support)


def pauli_of(word):
    return Pauli.of(dict(word))


def plain_mean(operator, preparation):
    """<O> at any width, after a preparation of RX, RY, RZ, RXX, RYY and RZZ gates."""
    axes = [tuple(sorted(zip((g.a, g.b), g.kind.name[1:], strict=False))) for g in preparation]
    terms = {word_of(pauli): value for pauli, value in operator.terms.items()}
    firsts = {qubit: index for index in range(len(axes))[::-1] for qubit, _ in axes[index]}
    for index in reversed(range(len(axes))):
        terms, _ = propagate(Paulis, terms, [axes[index]], [preparation.angles[index, 0] / 2])
        # Before its first gate a qubit is in 0, where X and Y vanish.
        zeros = {(q, letter) for q, _ in axes[index] if firsts[q] == index for letter in "XY"}
        terms = {word: value for word, value in terms.items() if zeros.isdisjoint(word)}
    return sum(value * prod(letter == "Z" for _, letter in word) for word, value in terms.items())


STATE_KINDS = ("basis", "product", "stabilizer", "gaussian", "shallow")


def preparation(kind, qubits, seed=0):
    """A state of this kind and of no simpler one. Stabilizer and Gaussian states are deep."""
    rng, sites = np.random.default_rng(seed), range(qubits)
    if kind == "basis":
        return flip(q for q in sites if q % 3 != 1)
    if kind == "stabilizer":
        gates = [Gate(Kind.RXX, q, q + 1, pi / 2) for q in sites[:-1]]
        gates += [Gate(Kind.RZZ, q, q + 1, -pi / 2) for q in sites[:-1:3]]
        ladder = [(Gate(Kind.RYY, q, q + 1, pi / 2), Gate(Kind.RZ, q, -1, pi / 2)) for q in sites]
        return Gates.of(gates + [gate for pair in ladder[:-1] for gate in pair])
    if kind == "gaussian":
        pairs = [(Gate(Kind.RXX, q, q + 1), Gate(Kind.RZ, q + 1)) for q in sites[:-1]]
        gates = [gate._replace(angle=rng.uniform(0.2, 0.7)) for pair in pairs for gate in pair]
        return Gates.join([flip([0, qubits - 2]), Gates.of(gates)])
    gates = [Gate(turn, q) for q in sites for turn in (Kind.RY, Kind.RZ)]
    if kind == "shallow":
        gates += [Gate(Kind.RZZ, q, q + 1) for q in sites[:-1:2]]
        gates += [Gate(Kind.RXX, q, q + 1) for q in sites[1:-1:2]]
    return Gates.of(gate._replace(angle=rng.uniform(0.2, 1.2)) for gate in gates)


def finite_differences(values, rows, step=1e-5):
    """(T, L) central differences of `values(rows)`."""
    shifts = step * np.eye(rows.shape[1])
    return np.array([values(rows + s) - values(rows - s) for s in shifts]).T / (2 * step)


def peak_megabytes(work):
    """The memory that a second call takes, as the first may compile kernels."""
    work()
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
