"""`estimate` on other tools' data, against plain formulas and Qiskit's exact states."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector, partial_trace, purity

import qharness
from tests.support.using import case, command, document

WORDS = ["X0", "Y1", "Z2", "X0 Y2", "Z0 Z2", "Y0 Y1 X2"]


def asymmetric():
    circuit = QuantumCircuit(3)
    circuit.ry(1.1, 0)
    circuit.cx(0, 2)
    circuit.t(2)
    circuit.rx(0.8, 1)
    return circuit


def measure(shots, rng, repeats=1):
    """PennyLane's (bits, recipes), with `repeats` shots for each basis that is drawn."""
    recipes = rng.integers(0, 3, (shots // repeats, 3)).repeat(repeats, axis=0)
    bits = np.zeros_like(recipes)
    for basis in np.unique(recipes, axis=0):
        circuit, rows = asymmetric(), (recipes == basis).all(axis=1)
        for qubit in np.flatnonzero(basis == 1):
            circuit.sdg(qubit)
        for qubit in np.flatnonzero(basis < 2):
            circuit.h(qubit)
        drawn = rng.choice(8, rows.sum(), p=Statevector(circuit).probabilities())
        bits[rows] = drawn[:, None] >> np.arange(3) & 1
    return bits, recipes


def plain(word, bits, recipes):
    """The terms that each estimator averages."""
    letters, qubits = zip(*[("XYZ".index(f[0]), int(f[1])) for f in word.split()], strict=True)
    hit, signs = (recipes[:, qubits] == letters).all(axis=1), (-1) ** bits[:, qubits].sum(axis=1)
    return {"channel": 3 ** len(qubits) * hit * signs, "hits": signs[hit]}


@pytest.mark.parametrize("repeats", [1, 20])
@pytest.mark.parametrize("estimator", ["channel", "hits"])
def test_each_file_format_gives_the_plain_formula(estimator, repeats):
    bits, recipes = measure(2000, np.random.default_rng(1), repeats)
    shots = [
        (["XYZ"[r] for r in basis], outcome) for basis, outcome in zip(recipes, bits, strict=True)
    ]
    pairs = [" ".join(f"{p} {1 - 2 * b}" for p, b in zip(*shot, strict=True)) for shot in shots]
    rows = [f"{''.join(basis)},{''.join(map(str, outcome))},1" for basis, outcome in shots]
    np.savez("data.npz", bits=bits, recipes=recipes)
    np.save("data.npy", [bits, recipes])
    Path("data.txt").write_text("\n".join(["3", *pairs]))
    Path("data.csv").write_text("\n".join(["basis,outcome,count", *rows]))
    Path("words.txt").write_text("3\n1 X 0\n1 Y 1 0.5\nZ2\n2 X 0 Y 2\nZ0 Z2\n3 Y 0 Y 1 X 2 7")
    expected = [plain(word, bits, recipes)[estimator].mean() for word in WORDS]
    options = ["--estimator", estimator] if estimator == "channel" else []
    for name in ("data.npz", "data.npy", "data.txt", "data.csv"):
        found = document("estimate", name, "--observables", "words.txt", *options)
        assert found["values"] == pytest.approx(expected, abs=1e-12)
        assert found["observables"] == WORDS
        assert any("bases repeat" in note for note in found["notes"]) == (repeats > 1)


def test_error_bars_count_draws_of_a_basis_and_not_shots():
    bits, recipes = measure(20_000, np.random.default_rng(2), repeats=50)
    terms = plain("Z1", bits, recipes)["channel"]
    by_draw = terms.reshape(-1, 50).mean(axis=1).std(ddof=1) / np.sqrt(400)
    assert by_draw > 3 * terms.std() / np.sqrt(len(terms))
    found = qharness.estimate((bits, recipes), ["Z1"], estimator="channel")
    assert found.stderr[0] == pytest.approx(by_draw, rel=0.15)


def test_arrays_may_be_a_pair_a_stack_keys_or_attributes():
    bits, recipes = measure(500, np.random.default_rng(3))
    named = {"bits": bits, "recipes": recipes}
    expected = 2 * plain("X0", **named)["hits"].mean() - plain("Z2", **named)["hits"].mean()
    for data in ((bits, recipes), np.array([bits, recipes]), named, SimpleNamespace(**named)):
        assert qharness.estimate(data, [{"X0": 2, "Z2": -1}]).values == pytest.approx([expected])


@pytest.mark.parametrize("source", ["file", "run"])
def test_purities_and_entropies(source):
    if source == "file":
        bits, recipes = measure(30_000, np.random.default_rng(4))
        np.savez(data := "data.npz", bits=bits, recipes=recipes)
    else:
        options = {"layers": 1, "instances": 1, "observable": "Z0", "shots": 30_000, "seed": 1}
        made = qharness.make_experiment(
            qubits=3, family="hea", state=asymmetric(), design="random", **options
        )
        data = qharness.run(made, route="cs").run
    Path("parts.txt").write_text("3\n1 0\n1 1\n2 1 2\n2 2 0\n")
    found = document("estimate", data, "--subsystems", "parts.txt")["subsystems"]
    assert [part["qubits"] for part in found] == [[0], [1], [1, 2], [2, 0]]
    for part in found:
        rest = [qubit for qubit in range(3) if qubit not in part["qubits"]]
        exact = purity(partial_trace(Statevector(asymmetric()), rest)).real
        assert abs(part["purity"] - exact) < 4 * part["purity_stderr"] < 0.06
        assert abs(part["renyi2"] + np.log2(exact)) < 4 * part["renyi2_stderr"] < 0.1
    listed = qharness.estimate(data, subsystems=np.array([[1, 2], [2, 0]])).subsystems
    assert [part.purity for part in listed] == pytest.approx([p["purity"] for p in found[2:]])
    printed = command("estimate", data, "--subsystems", "parts.txt").stdout
    first = next(line.split() for line in printed.splitlines() if line.startswith("0 "))
    assert float(first[1]) == pytest.approx(found[0]["purity"], abs=1e-3)


ONLY_X = np.zeros((2, 5, 3), int)


@pytest.mark.parametrize(
    ("data", "asked", "cause"),
    [
        (ONLY_X, {}, "nothing to estimate"),
        (ONLY_X, {"observables": ["Z1"]}, "no shot of this data measured Z1"),
        (ONLY_X, {"observables": ["X3"]}, "out of range"),
        (ONLY_X, {"observables": ["X0"], "estimator": "mean"}, "channel, hits"),
        (ONLY_X, {"observables": ["X0"], "median_of_means": 2.5}, "whole number"),
        (ONLY_X, {"subsystems": [0, 1]}, "lists of qubits"),
        (ONLY_X, {"subsystems": [[0, 0]]}, "different qubits"),
        (ONLY_X[0], {"observables": ["X0"]}, "two arrays"),
        (([[0, 1], [0]], [[0, 1], [1, 1]]), {"observables": ["X0"]}, "two arrays"),
        ("last", {"observables": ["X0"]}, "no run 'last'"),
        ("gone.npz", {"observables": ["X0"]}, "no such shadow file"),
    ],
)
def test_refusals(data, asked, cause, own_store):
    with pytest.raises(qharness.InputError, match=cause):
        qharness.estimate(data, **asked)
    assert not own_store.exists()


def test_runs_that_cannot_answer_say_why():
    qharness.run(case("hea-6", shots=1000), route="qs")
    with pytest.raises(qharness.InputError, match="holds no shadow"):
        qharness.estimate("last", ["Z0"])
    qharness.run(case("matchgate-5", shots=1000), route="cs")
    with pytest.raises(qharness.InputError, match="purities need a Pauli shadow"):
        qharness.estimate("last", subsystems=[[0]])
