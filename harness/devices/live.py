"""Devices as the services describe them today."""

from collections.abc import Callable
from typing import Any

from circuits.errors import InputError
from harness.devices.catalog import find_target, list_devices, load_device
from harness.devices.descriptions import PRICE_UNITS, braket_device, braket_gate_set, ibm_device
from harness.devices.model import Device
from harness.devices.tables import reapply

_SHOWN = 6


def from_braket(arn: str, capabilities: dict, known: Device | None = None) -> Device:
    """From GetDevice's `deviceCapabilities`, parsed. No address named in it is opened.

    What the service does not give comes from `known`: by default the listed device with this ARN,
    or else one with the same gates. What a user's file overrode in `known` still applies.
    """

    def build() -> Device:
        if same := known or find_target(arn):
            return reapply(braket_device(arn, capabilities, same), same.overrides)
        gate_set = braket_gate_set(arn, capabilities)
        like = next(d for d in list_devices() if (d.provider, d.gate_set) == ("braket", gate_set))
        if (capabilities["service"].get("deviceCost") or {}).get("unit") not in PRICE_UNITS:
            raise InputError(f"Braket gives no price for {arn}; describe it in a device file.")
        name = "-".join(arn.lower().split("/")[-2:])
        like = like.model_copy(update={"name": name, "description": arn})
        return braket_device(arn, capabilities, like)

    return _understood(arn, build)


def from_ibm(backend: Any, known: Device | None = None) -> Device:
    """From an `IBMBackend`. Prices, limits and a user's overrides come from `known`, by default
    the listed device with this backend's name, or else `ibm-heron`."""
    same = known or find_target(backend.name)
    configuration, properties = backend.configuration(), backend.properties()
    if properties is None:
        raise InputError(f"IBM gives no calibration for {backend.name}; choose another backend.")

    def build() -> Device:
        like = same or load_device("ibm-heron")
        device = ibm_device(backend.name, configuration.to_dict(), properties.to_dict(), like)
        if same is None:
            return device
        device = reapply(device.model_copy(update={"name": same.name}), same.overrides)
        return device.model_copy(update={"target": backend.name})

    return _understood(backend.name, build)


def _understood(name: str, build: Callable[[], Device]) -> Device:
    try:
        return build()
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        detail = str(error).splitlines()[0]
        raise InputError(
            f"the service's description of {name} is not that of a gate device which this version "
            f"understands ({type(error).__name__}: {detail})."
        ) from error


def differences(bundled: Device, live: Device) -> list[str]:
    """What changed in prices, limits and working parts. Drifting error rates are not listed."""
    notes = []
    for section in ("prices", "limits"):
        old, new = (getattr(device, section).model_dump() for device in (bundled, live))
        notes += [
            f"{section}.{key} is now {new[key]}, was {old[key]}"
            for key in old
            if key != "dated" and old[key] != new[key]
        ]
    delays = bundled.timing.repetition_delay, live.timing.repetition_delay
    if abs(delays[0] - delays[1]) > 1e-9:
        notes.append(f"the repetition delay is now {delays[1] * 1e6:g} µs, was {delays[0] * 1e6:g}")
    if bundled.gate_set != live.gate_set:
        notes.append(f"the gate set is now {live.gate_set}, was {bundled.gate_set}")
    for part, before, after in zip(("qubits", "edges"), _parts(bundled), _parts(live), strict=True):
        for verb, changed in (("no longer", before - after), ("newly", after - before)):
            if changed:
                names = ["-".join(map(str, item)) for item in sorted(changed)]
                more = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
                notes.append(f"{part} {verb} working: {', '.join(names[:_SHOWN])}{more}")
    return notes


def _parts(device: Device) -> list[set[tuple[int, ...]]]:
    return [
        {(qubit.label,) for qubit in device.qubits},
        {tuple(sorted((edge.a, edge.b))) for edge in device.edges or ()},
    ]
