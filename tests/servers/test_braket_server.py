"""The Braket server, as Amazon's own SDK sees it."""

import json
from decimal import Decimal

import boto3
import numpy as np
import pytest
from botocore.exceptions import ClientError
from braket.aws import AwsDevice, AwsSession
from braket.circuits import Circuit
from braket.devices import LocalSimulator
from braket.program_sets import ProgramSet

from tests.servers.base import Fate
from tests.servers.braket import ACCOUNT
from tests.servers.braket_devices import MACHINES, header

ARNS = {machine.name: arn for arn, machine in MACHINES.items()}
NATIVE = {
    "ionq-forte": Circuit().gpi2(0, 0.3).gpi2(1, 1.1).zz(0, 1, 0.7).gpi(0, 0.4).gpi2(0, 2.0),
    "iqm-garnet": Circuit().prx(1, 0.9, 0.3).prx(2, 2.0, 1.0).cz(1, 2).prx(1, 1.2, -0.8),
    "rigetti-cepheus": (
        Circuit().rx(0, np.pi / 2).rx(1, -np.pi / 2).cz(0, 1).rz(0, 0.7).rx(0, np.pi / 2)
    ),
}


@pytest.fixture(autouse=True)
def fresh_default_session(monkeypatch):
    monkeypatch.setattr(boto3, "DEFAULT_SESSION", None)


def verbatim(circuit):
    return Circuit().add_verbatim_box(circuit).measure(circuit.qubits)


@pytest.mark.parametrize("name", NATIVE)
def test_native_gates_agree_with_amazons_simulator(braket_server, name):
    task = AwsDevice(ARNS[name]).run(verbatim(NATIVE[name]), shots=5000)
    seen = task.result().measurement_probabilities
    exact = LocalSimulator().run(NATIVE[name].copy().probability(), shots=0).result().values[0]
    assert [seen.get(f"{k:02b}", 0) for k in range(4)] == pytest.approx(exact, abs=0.025)
    assert braket_server.charges == Decimal("0.30") + 5000 * MACHINES[ARNS[name]].price


def test_the_sdk_reads_a_set_with_a_failed_executable(braket_server):
    braket_server.fate = Fate(failed_executables=(1,))
    circuits = [verbatim(Circuit().prx(1, np.pi * k, 0)) for k in range(3)]
    result = AwsDevice(ARNS["iqm-garnet"]).run(ProgramSet(circuits, 10)).result()
    assert result[0][0].counts == result[2][0].counts == {"0": 10}
    assert result[1][0].failureMetadata.category == "DEVICE"
    assert braket_server.charges == Decimal("0.30") + 20 * Decimal("0.00145")


def test_the_sdk_runs_on_the_managed_simulator(braket_server):
    result = AwsDevice(ARNS["sv1"]).run(Circuit().x(0).i(1).cnot(0, 2), shots=7).result()
    assert result.measurement_counts == {"101": 7}
    assert braket_server.charges == Decimal("0.00375")


def create(name, gates, shots, measure="b[0] = measure $1;", copies=0, token="t"):
    source = f"OPENQASM 3.0;\nbit[1] b;\n#pragma braket verbatim\nbox{{\n{gates}\n}}\n{measure}"
    action = header("ir.openqasm.program") | {"source": source, "inputs": {}}
    if copies:
        action = header("ir.openqasm.program_set") | {"programs": [action] * copies}
    region = MACHINES[ARNS[name]].region
    return AwsSession(boto3.Session(region_name=region)).create_quantum_task(
        clientToken=token,
        deviceArn=ARNS[name],
        action=json.dumps(action),
        shots=shots,
        outputS3Bucket=f"amazon-braket-{region}-{ACCOUNT}",
        outputS3KeyPrefix="tests",
    )


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (("iqm-garnet", "rz(1.0) $1;", 10), "not a native gate"),
        (("iqm-garnet", "cz $1, $3;", 10), "not connected"),
        (("iqm-garnet", "prx(1, 0) $0;", 10), "no qubit 0"),
        (("iqm-garnet", "prx(1, 0) $1;", 20_001), "shots must be"),
        (("iqm-garnet", "prx(1, 0) $1;", 10, "prx(1, 0) $1;"), "inside a verbatim box"),
        (("iqm-garnet", "prx(1, 0) $1;", 10, "", 3), "divide evenly"),
        (("iqm-garnet", "prx(1, 0) $1;", 101, "", 101), "executables"),
        (("rigetti-cepheus", "rx(0.3) $1;", 10), "rx takes only"),
        (("rigetti-cepheus", "rz(0.3) $8;", 10), "no qubit 8"),
        (("rigetti-cepheus", "rz(0.3) $1;", 18, "", 2), "shots must be"),
        (("ionq-forte", "zz(9) $0, $1;", 100), "zz takes"),
        (("ionq-forte", "gpi(0) $0;", 99), "shots must be"),
        (("ionq-forte", "gpi(0) $1;", 100), "contiguous"),
        (("ionq-forte", "gpi(0) $0;" * 2001, 100), "2001 gates"),
    ],
)
def test_what_a_device_would_refuse(braket_server, arguments, reason):
    with pytest.raises(ClientError, match=reason):
        create(*arguments)
    assert not braket_server.tasks


def test_a_token_names_one_request(braket_server):
    request = "iqm-garnet", "prx(1, 0) $1;"
    assert create(*request, 10) == create(*request, 10) != create(*request, 10, token="other")
    with pytest.raises(ClientError, match="ConflictException"):
        create(*request, 11)
    assert len(braket_server.tasks) == 2
