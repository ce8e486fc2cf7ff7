"""Braket's devices: what each takes, and its GetDevice document.

Limits and prices are written out here, so that a slip in the product's own tables shows.
"""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from harness.devices.catalog import load_device

PROGRAM = "braket.ir.openqasm.program"
PROGRAM_SET = "braket.ir.openqasm.program_set"
MAX_EXECUTABLES = 100
ALWAYS = [{"executionDay": "Everyday", "windowStartHour": "00:00:00", "windowEndHour": "23:59:59"}]


def header(name, version="1"):
    return {"braketSchemaHeader": {"name": f"braket.{name}", "version": version}}


@dataclass(frozen=True)
class Machine:
    """`price` is for a shot, or for a simulator's minute. `set_shots` is 0 without program sets."""

    name: str
    region: str
    path: str
    native: tuple[str, ...]
    shots: tuple[int, int]
    set_shots: int
    price: Decimal
    max_gates: int = 20_000

    @property
    def arn(self):
        return f"arn:aws:braket:{self.region}::device/{self.path}"

    @property
    def vendor(self):
        return self.path.split("/")[1]

    @property
    def is_simulator(self):
        return self.vendor == "amazon"

    @cached_property
    def facts(self):
        return load_device(self.name).with_doubtful()

    @cached_property
    def labels(self):
        return {qubit.label for qubit in self.facts.qubits}

    @cached_property
    def pairs(self):
        edges = self.facts.edges
        return None if edges is None else {frozenset((edge.a, edge.b)) for edge in edges}

    def capabilities(self, price, windows):
        service = header("device_schema.device_service_properties") | {
            "executionWindows": windows,
            "shotsRange": self.shots,
            "deviceCost": {
                "price": float(price),
                "unit": "minute" if self.is_simulator else "shot",
            },
        }
        if self.facts.calibrated:
            service["updatedAt"] = f"{self.facts.calibrated}T00:00:00+00:00"
        operations = list(self.native or ("h", "cnot", "rx", "ry", "rz"))
        action = {PROGRAM: {"version": ["1"], "actionType": PROGRAM}}
        action[PROGRAM]["supportedOperations"] = operations
        if self.set_shots:
            action[PROGRAM_SET] = {
                "version": ["1"],
                "actionType": PROGRAM_SET,
                "maximumExecutables": MAX_EXECUTABLES,
                "maximumTotalShots": self.set_shots,
            }
        common = {"service": service, "action": action, "deviceParameters": {}}
        if self.is_simulator:
            kind = "device_schema.simulators.gate_model_simulator"
            paradigm = header(f"{kind}_paradigm_properties") | {"qubitCount": len(self.labels)}
            return header(f"{kind}_device_capabilities") | common | {"paradigm": paradigm}
        name = f"device_schema.{self.vendor}.{self.vendor}_device_capabilities"
        version = "2" if self.vendor == "rigetti" else "1"
        return header(name, version) | common | {"paradigm": self._paradigm()} | self._calibration()

    def _paradigm(self):
        graph = {str(label): [] for label in sorted(self.labels)}
        for edge in self.facts.edges or ():
            graph[str(edge.a)].append(str(edge.b))
        spell = str.upper if self.vendor == "ionq" else str.lower
        return header("device_schema.gate_model_qpu_paradigm_properties") | {
            "connectivity": {"fullyConnected": self.pairs is None, "connectivityGraph": graph},
            "qubitCount": len(self.labels),
            "nativeGateSet": [spell(name) for name in self.native],
        }

    def _calibration(self):
        facts = self.facts
        if self.pairs is None:
            first = facts.qubits[0]
            errors = {"1Q": first.gate_error, "2Q": facts.pair_error, "spam": first.flip_01}
            fidelity = {name: {"mean": 1 - error} for name, error in errors.items()}
            provider = header("device_schema.ionq.ionq_provider_properties")
            return {"provider": provider | {"fidelity": fidelity, "timing": {"T1": 188.0}}}

        def figure(name, value):
            return {"fidelityType": {"name": name}, "fidelity": value}

        def single(qubit):
            figures = [
                figure("SIMULTANEOUS_RANDOMIZED_BENCHMARKING", 1 - qubit.gate_error),
                figure("READOUT_ERROR_0_TO_1", qubit.flip_01),
                figure("READOUT_ERROR_1_TO_0", qubit.flip_10),
            ]
            time = {"value": 2e-5, "unit": "S"}
            return {"T1": time, "T2": time, "oneQubitFidelity": figures}

        def double(edge):
            measured = figure("INTERLEAVED_RANDOMIZED_BENCHMARKING", 1 - edge.error)
            return {"twoQubitGateFidelity": [measured | {"gateName": "CZ"}]}

        standard = header("device_schema.standardized_gate_model_qpu_device_properties") | {
            "oneQubitProperties": {str(qubit.label): single(qubit) for qubit in facts.qubits},
            "twoQubitProperties": {f"{edge.a}-{edge.b}": double(edge) for edge in facts.edges},
        }
        return {"standardized": standard}


_IONQ = ("gpi", "gpi2", "zz"), (100, 5_000), 100_000, Decimal("0.08"), 2_000
_IQM = ("prx", "cz"), (1, 20_000), 200_000
_RIGETTI = ("rx", "rz", "cz"), (10, 50_000), 200_000, Decimal("0.000425")
_SIMULATOR = (), (0, 100_000), 0, Decimal("0.075"), 10**9
MACHINES = {
    machine.arn: machine
    for machine in (
        Machine("ionq-forte", "us-east-1", "qpu/ionq/Forte-1", *_IONQ),
        Machine("ionq-forte-enterprise", "us-east-1", "qpu/ionq/Forte-Enterprise-1", *_IONQ),
        Machine("iqm-garnet", "eu-north-1", "qpu/iqm/Garnet", *_IQM, Decimal("0.00145")),
        Machine("iqm-emerald", "eu-north-1", "qpu/iqm/Emerald", *_IQM, Decimal("0.0016")),
        Machine("rigetti-cepheus", "us-west-1", "qpu/rigetti/Cepheus-1-108Q", *_RIGETTI),
        Machine("sv1", "", "quantum-simulator/amazon/sv1", *_SIMULATOR),
        Machine("dm1", "", "quantum-simulator/amazon/dm1", *_SIMULATOR),
    )
}
