"""The seven circuit families and the standard ansatz of each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from circuits.errors import InputError
from circuits.language import parse_operator
from circuits.pauli import Operator


@dataclass(frozen=True)
class Family:
    """`layer(qubits, index)` spells one layer's generators. Angles are multiples of any `step`."""

    name: str
    layer: Callable[[int, int], Iterator[str]]
    step: float | None = None

    def ansatz(self, qubits: int, layers: int) -> tuple[Operator, ...]:
        if qubits < 2:
            raise InputError("a standard ansatz needs 2 qubits or more; list the generators.")
        parse = cache(lambda text: parse_operator(text, qubits))
        return tuple(parse(text) for index in range(layers) for text in self.layer(qubits, index))

    def random_parameters(self, rng: np.random.Generator, instances: int, count: int) -> np.ndarray:
        """(instances, count) angles, uniform in [0, 2π). More instances only add rows."""
        angles = rng.uniform(0, 2 * np.pi, (instances, count))
        return np.floor(angles / self.step) * self.step if self.step else angles


def _bricks(sites: Sequence[int], *forms: str) -> Iterator[str]:
    """The forms on each even pair of neighbours `{a}`, `{b}`, then on each odd pair."""
    pairs = list(pairwise(sites))
    return (form.format(a=a, b=b) for a, b in pairs[::2] + pairs[1::2] for form in forms)


def _clifford(qubits: int, index: int) -> Iterator[str]:
    return _bricks(range(qubits), "Z{a} Z{b}", "X{a}", "X{a} Y{b}")


def _hea(qubits: int, index: int) -> Iterator[str]:
    return _bricks(range(qubits), "Y{a}", "Y{b}", "Z{a} Z{b}", "X{b}")


def _matchgate(qubits: int, index: int) -> Iterator[str]:
    yield from (f"Z{q}" for q in range(qubits))
    yield from _bricks(range(qubits), "X{a} X{b}")


def _sn(qubits: int, index: int) -> Iterator[str]:
    return (f"mean {letters}" for letters in ("X", "ZZ", "Y", "XX", "Z", "YY"))


def _u1(qubits: int, index: int) -> Iterator[str]:
    return _bricks(range(qubits), "rbs {a} {b}")


def _qcnn(qubits: int, index: int) -> Iterator[str]:
    active = range(qubits)
    for _ in range(min(index, qubits.bit_length())):
        # Pooling keeps every second qubit, the last among them, until one pair is left.
        if len(active) > 2:
            active = active[::-2][::-1]
    return _bricks(active, "Y{a}", "Y{b}", "Z{a} Z{b}", "X{b}", "X{a} X{b}")


def _adapt(qubits: int, index: int) -> Iterator[str]:
    yield from (f"majorana {m} {m + 2}" for m in range(0, 2 * qubits - 2, 2))
    yield from (f"majorana {m} {m + 2} {m + 4} {m + 7}" for m in range(0, 2 * qubits - 6, 2))


FAMILIES = {
    family.name: family
    for family in (
        Family("clifford", _clifford, step=np.pi / 4),
        Family("hea", _hea),
        Family("matchgate", _matchgate),
        Family("sn", _sn),
        Family("u1", _u1),
        Family("qcnn", _qcnn),
        Family("adapt-vqe", _adapt),
    )
}
