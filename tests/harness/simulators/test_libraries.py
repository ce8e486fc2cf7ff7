import subprocess
import sys

import numpy as np
import pytest

from circuits.errors import InputError
from circuits.gates import Gate, Gates, Kind
from circuits.states import flip
from tests.support.circuits import random_gates
from tests.support.dense import outcome_laws
from tests.support.simulation import as_compiled, assert_follows, histograms, means, simulate

libraries = pytest.mark.parametrize("name", ["braket", "aer", "cirq"])


@libraries
def test_every_gate_on_permuted_wires_with_unequal_shots(name, monkeypatch):
    monkeypatch.setattr("harness.simulators.libraries._SHOTS_AT_ONCE", 4000)
    rng = np.random.default_rng(0)
    prefix, *circuits = (random_gates(3, size, rng) for size in (50, 0, 4, 4, 9))
    compiled = as_compiled(3, prefix, circuits, wires=[3, 0, 2], spare=1)
    counts = simulate(name, compiled, [2000, 9000, 0, 2000])
    assert_follows(histograms(counts), outcome_laws(prefix, compiled.logical))


@libraries
def test_too_wide_or_too_many_shots(name):
    with pytest.raises(InputError, match=r"40 qubits are in use.*leave out --simulator"):
        simulate(name, as_compiled(40, flip(range(40)), [Gates.of()]), 1)
    with pytest.raises(InputError, match="hours"):
        simulate(name, as_compiled(2, flip([0]), [Gates.of()]), 10**11)


def test_no_vendor_library_is_imported_until_asked_for():
    code = (
        "import sys, harness.simulators.choice;"
        "sys.exit(bool({'braket', 'cirq', 'qiskit_aer', 'qiskit_ibm_runtime'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@libraries
def test_equal_circuits_of_many_shots_spread_as_independent_ones(name):
    compiled = as_compiled(1, Gates.of([Gate(Kind.H, 0)]), [Gates.of()] * 40)
    assert 0.6 < means(simulate(name, compiled, 400)).std() * 20 < 1.4
