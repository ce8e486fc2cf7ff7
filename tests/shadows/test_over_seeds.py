"""Whole dry runs over 200 seeds. `pytest -rP` prints the figures that the docs give."""

from types import SimpleNamespace

import numpy as np
import pytest

import qharness
from tests.support.error_bars import check_error_bars
from tests.support.using import case, expected

pytestmark = pytest.mark.slow

SEEDS = range(200)
SHADOWS = [
    ("hea-6", "pauli"),
    ("matchgate-5", "matchgate"),
    ("sn-4", "schur"),
    ("sn-4", "collective"),
    ("u1-5", "all-pairs"),
]
MISREADING = 'base = "local"\nerrors = { readout = 0.02 }\n'


def check(results, exact):
    # 200 seeds give each spread to 5%, and this file checks some 70 of them.
    found = [SimpleNamespace(values=r.values, stderr=np.array(r.stderr)) for r in results]
    check_error_bars(found, exact, pooled=0.12, each=0.2)


@pytest.mark.parametrize(
    ("name", "protocol", "design"),
    [("hea-6", None, "qs"), ("clifford-5", "direct", "cover")]
    + [(*shadow, design) for shadow in SHADOWS for design in ("cover", "random")],
)
def test_error_bars(name, protocol, design):
    route = "qs" if design == "qs" else "cs"
    keys = {"protocol": protocol, "design": design} if route == "cs" else {}
    keys["shots_per_setting"] = 20 if design == "random" else None
    experiments = (case(name, seed=seed, shots=10_000, **keys) for seed in SEEDS)
    check([qharness.run(each, route=route).routes[route] for each in experiments], expected(name))


@pytest.mark.parametrize(
    ("name", "design"),
    [("hea-6", "qs")]
    + [(name, design) for name in ("hea-6", "matchgate-5") for design in ("cover", "random")],
)
def test_calibration(name, design, tmp_path):
    device = tmp_path / "misreading.toml"
    device.write_text(MISREADING)
    route, keys = ("qs", {}) if design == "qs" else ("cs", {"design": design})
    experiments = (case(name, seed=seed, shots=100_000, **keys) for seed in SEEDS)
    results = [
        qharness.run(each, device, route=route, noise=True, calibrate=True).routes[route]
        for each in experiments
    ]
    means = np.mean([(result.raw_values, result.values) for result in results], axis=0)
    before, after = np.sqrt(np.mean((means - expected(name)) ** 2, axis=1))
    growth = np.mean([np.divide(result.stderr, result.raw_stderr) for result in results])
    print(f"bias: {before:.4f} raw, {after:.4f} corrected, {before / after:.0f}x")
    print(f"stderr / raw_stderr: {growth:.2f}")
    assert before > 5 * after
    check(results, expected(name))
