"""Compiled circuits made by hand, and a check of counts against their exact distribution."""

import numpy as np
from scipy.stats import chi2

from circuits.gates import Batch, Gate, Gates, Kind
from harness.compiling.compiled import Compiled
from harness.devices.catalog import load_device
from harness.simulators.choice import choose_simulator
from tests.support.circuits import random_gates


def as_compiled(width, prefix, circuits, *, device=None, wires=None, labels=None, spare=0):
    """Logical qubit q lives on `wires[q]`, among `width + spare` wires."""
    wires = np.arange(width) if wires is None else np.array(wires)
    places, total = np.append(wires, -1).astype(np.int32), width + spare

    def moved(gates):
        return Gates(gates.kinds, places[gates.qubits], gates.angles)

    return Compiled(
        device or load_device("local"),
        np.arange(total) if labels is None else np.array(labels),
        moved(prefix),
        Batch.of(total, [moved(gates) for gates in circuits]),
        np.tile(wires, (len(circuits), 1)),
        prefix,
        Batch.of(width, circuits),
    )


def simulate(name, compiled, shots, *, seed=0, noise=False):
    shots = np.broadcast_to(shots, len(compiled))
    simulator = choose_simulator(name, compiled, len(compiled), int(shots.sum()), noise)
    counts = simulator.run(compiled, shots, np.random.SeedSequence(seed))
    assert counts.shots.tolist() == shots.tolist()
    return counts


def histograms(counts):
    """(records, 2^width) tallies; qubit 0 is the most significant bit of an index."""
    table = np.zeros((len(counts), 2**counts.width), np.int64)
    indices = counts.bits() @ (1 << np.arange(counts.width)[::-1])
    np.add.at(table, (counts.owners, indices), counts.tallies)
    return table


def assert_follows(tallies, laws):
    """A chi-squared test that a right simulator fails once in a million seeds."""
    tallies, laws = np.atleast_2d(tallies, laws)
    assert not tallies[laws < 1e-20].any()
    expected = laws * tallies.sum(axis=1, keepdims=True)
    common = expected >= 10
    seen = np.append(tallies[common], tallies[~common].sum())
    due = np.append(expected[common], expected[~common].sum())
    assert common.any()
    assert chi2.sf(((seen - due) ** 2 / np.maximum(due, 10)).sum(), len(due)) > 1e-6


def means(counts):
    """(records, width) values of Z."""
    sums = np.zeros((len(counts), counts.width))
    np.add.at(sums, counts.owners, (1 - 2.0 * counts.bits()) * counts.tallies[:, None])
    return sums / counts.shots[:, None]


def matchgates(width, count, rng, *, clifford=False):
    gates = []
    for kind in rng.choice([Kind.RZ, Kind.RXX, Kind.RYY, Kind.RBS], count):
        angle = rng.integers(-2, 3) * np.pi / 2 if clifford else rng.uniform(-3, 3)
        a, b = rng.permutation(2) + rng.integers(width - 1)
        gates.append(Gate(Kind(kind), a, -1 if kind == Kind.RZ else b, angle))
    return Gates.of(gates)


def brickwork(width, layers, rng, turn=Kind.RZ):
    """Free-fermion, unless `turn` is changed."""
    gates = []
    for layer in range(layers):
        gates += [
            Gate(Kind.RXX, q, q + 1, rng.uniform(0, 2)) for q in range(layer % 2, width - 1, 2)
        ]
        gates += [Gate(turn, q, angle=rng.uniform(0, 2)) for q in range(width)]
    return Gates.of(gates)


def hopping(width, count, rng):
    return random_gates(width, count, rng, kinds=(Kind.RBS, Kind.RBS, Kind.RZ, Kind.RZZ))


def pair_layer(width, rng):
    order, gates = rng.permutation(width), []
    for a, b in zip(order[::2], order[1::2], strict=False):
        gates += [
            Gate(Kind.RZ, a, angle=rng.uniform(0, 3)),
            Gate(Kind.RBS, a, b, rng.uniform(0, 3)),
        ]
    return Gates.of(gates)
