"""Place and route, once, what all circuits share: the preparation and any template."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from circuits.gates import Gates, Kind
from harness.compiling.chip import Chip
from harness.compiling.layout import embed, line, regions
from harness.compiling.lowering import GATE_SETS, generic, lower_prefix

SEED = 11
LINE_GATES_PER_LINK = 0.25
"""For each qubit of the line: a Matchgate setting has about n/4 gates on each link."""

_SWAP, _GATE, _BARRIER = "swap", "cz", "barrier"
Event = tuple[str, int, int]


class Routed(NamedTuple):
    """Gates on wires. Gate i is gate `source[i]` of the original, or a new swap where that is -1;
    `end[q]` is the wire that holds qubit q afterwards."""

    gates: Gates
    source: np.ndarray
    end: np.ndarray


class Placement(NamedTuple):
    """Wire w is site w of `chip`, which holds only the sites in use."""

    chip: Chip
    preparation: Routed
    body: Routed


def relabelled(gates: Gates, wires: np.ndarray) -> Gates:
    table = np.append(wires, -1).astype(np.int32)
    return Gates(gates.kinds, table.take(gates.qubits, mode="wrap"), gates.angles)


def unrouted(gates: Gates, wires: np.ndarray) -> Routed:
    return Routed(relabelled(gates, wires), np.arange(len(gates)), wires)


def place_on_line(chip: Chip, qubits: int, preparation: Gates) -> Placement:
    """Qubit q ends on wire q, and the wires form a line."""
    part = chip.part(line(chip, qubits, max(1.0, LINE_GATES_PER_LINK * qubits)))
    wires = np.arange(qubits)
    # All qubits start in 0, so where they start is free: route backwards from the line.
    backwards = preparation[::-1]
    (routed,) = _replay([backwards], wires, _sabre(part, [backwards], choose_start=False)[1])
    forwards = Routed(routed.gates[::-1], routed.source[::-1], wires)
    source = np.where(forwards.source < 0, -1, len(preparation) - 1 - forwards.source)
    return Placement(part, forwards._replace(source=source), unrouted(Gates.of(), wires))


def place(chip: Chip, qubits: int, preparation: Gates, body: Gates, connected: bool) -> Placement:
    """The cheapest placement found for the preparation followed by `body`, on `qubits` sites."""
    weights = Counter((min(pair), max(pair)) for g in (preparation, body) for pair in _pairs(g))
    # Most gates take two native ones.
    doubled = {pair: 2.0 * count for pair, count in sorted(weights.items())}
    sites = embed(chip, qubits, doubled, connected)
    wires = np.arange(qubits)
    if sites is not None:
        return Placement(chip.part(sites), unrouted(preparation, wires), unrouted(body, wires))

    load = 2.0 * weights.total() / qubits
    row = line(chip, qubits, float(max(1, round(load))))
    trials = [(row, False), (row, True)]
    # Good qubits and many couplings pull apart, so try regions chosen for each.
    for compactness in (1.0, 4.0):
        found = regions(chip, qubits, load, compactness, 3 if weights.total() < 2000 else 1)
        trials += [(tuple(sites), True) for sites in found]
    placements = []
    for chosen, choose_start in dict.fromkeys(trials):
        part = chip.part(chosen)
        start, events = _sabre(part, [preparation, body], choose_start)
        placements.append(Placement(part, *_replay([preparation, body], start, events)))
    return min(placements, key=_cost)


def _pairs(gates: Gates) -> list[list[int]]:
    return gates.qubits[gates.qubits[:, 1] >= 0].tolist()


def _cost(placement: Placement) -> float:
    """The errors of the CZ gates that lowering leaves, whatever the body's angles, and readout."""
    chip, body = placement.chip, placement.body.gates
    gates = Gates.join([placement.preparation.gates, generic(body)])
    pairs = _pairs(lower_prefix(gates, len(chip), GATE_SETS["iqm"])[0])
    return sum(chip.readout) + sum(chip.links[a][b] for a, b in pairs)


def _sabre(
    chip: Chip, parts: Sequence[Gates], choose_start: bool
) -> tuple[np.ndarray, list[Event]]:
    """Route the two-qubit gates with Qiskit: each qubit's first wire, and what happens in order."""
    pairs = [_pairs(gates) for gates in parts]
    start = np.arange(len(chip))
    if all(b in chip.links[a] for part in pairs for a, b in part):
        barrier = [(_BARRIER, 0, 0)]
        return start, [e for part in pairs for e in [(_GATE, a, b) for a, b in part] + barrier]

    from qiskit import QuantumCircuit
    from qiskit.transpiler import CouplingMap, PassManager
    from qiskit.transpiler.passes import SabreLayout, SabreSwap

    skeleton = QuantumCircuit(len(chip))
    for part in pairs:
        for a, b in part:
            skeleton.cz(a, b)
        skeleton.barrier()
    coupling = CouplingMap([(a, b) for a, links in enumerate(chip.links) for b in links])
    # The numbers of trials are given, or the result would depend on the machine's cores.
    trials = 16 if len(skeleton) < 1000 else 4 if len(skeleton) < 20_000 else 1
    if choose_start:
        step = SabreLayout(coupling, seed=SEED, swap_trials=trials, layout_trials=trials)
    else:
        step = SabreSwap(coupling, heuristic="decay", seed=SEED, trials=trials)
    routed = PassManager([step]).run(skeleton)
    if choose_start:
        start = np.array(routed.layout.initial_index_layout())
    wire = {qubit: index for index, qubit in enumerate(routed.qubits)}
    return start, [(item.name, wire[item.qubits[0]], wire[item.qubits[1]]) for item in routed.data]


def _replay(parts: Sequence[Gates], start: np.ndarray, events: list[Event]) -> list[Routed]:
    """Put the real gates back into a routed skeleton, which has a barrier after each part."""
    wire = start.tolist()
    holder = np.argsort(start).tolist()
    stops = [-1, *(index for index, event in enumerate(events) if event[0] == _BARRIER)]
    routed = []
    for gates, (first, last) in zip(parts, pairwise(stops), strict=True):
        sites = gates.qubits.tolist()
        waiting: list[list[int]] = [[] for _ in wire]
        for index in reversed(range(len(sites))):
            for qubit in sites[index]:
                if qubit >= 0:
                    waiting[qubit].append(index)
        rows = []
        for name, a, b in events[first + 1 : last]:
            if name == _SWAP:
                rows.append((-1, a, b))
                holder[a], holder[b] = holder[b], holder[a]
                wire[holder[a]], wire[holder[b]] = a, b
                continue
            for at in (a, b):
                while sites[index := waiting[holder[at]].pop()][1] < 0:
                    rows.append((index, at, -1))
            rows.append((index, wire[sites[index][0]], wire[sites[index][1]]))
        rows += [(i, wire[qubit], -1) for qubit, rest in enumerate(waiting) for i in rest[::-1]]
        table = np.array(rows, np.int64).reshape(-1, 3)
        source = table[:, 0]
        kinds = np.append(gates.kinds, np.uint8(Kind.SWAP))[source]
        angles = np.vstack([gates.angles, [0.0, 0.0]])[source]
        routed.append(
            Routed(Gates(kinds, table[:, 1:].astype(np.int32), angles), source, np.array(wire))
        )
    return routed
