"""Whole dry runs, against answers from independent oracles."""

from decimal import Decimal

import numpy as np
import pytest

import qharness
from tests.support.using import DEVICES, ROOT, assert_consistent, case, case_file, expected

SMALL = ["clifford-5", "hea-6", "matchgate-5", "sn-4", "u1-5", "qcnn-4", "adapt-vqe-6"]
LARGE = ["clifford-100", "hea-64", "matchgate-80", "sn-40", "u1-64"]
SHADOWS = [
    ("hea-6", "pauli"),
    ("matchgate-5", "matchgate"),
    ("sn-4", "schur"),
    ("sn-4", "collective"),
    ("u1-5", "all-pairs"),
]


@pytest.mark.parametrize("device", ["local", *DEVICES])
@pytest.mark.parametrize("name", SMALL)
def test_both_routes_come_within_epsilon_at_the_planned_price(name, device):
    plan, run = qharness.plan(case_file(name), device), qharness.run(case_file(name), device)
    assert (run.state, run.dry_run) == ("completed", True)
    for route in ("qs", "cs"):
        found, planned = run.routes[route], plan.routes[route]
        assert np.abs(found.values - expected(name)).max() < 0.04
        for figure in ("circuits", "tasks", "shots", "predicted_usd"):
            assert getattr(found, figure) == getattr(planned, figure)
        assert found.shots_received == found.shots
        assert (found.metered_usd, found.billed_usd) == (found.predicted_usd, None)


@pytest.mark.parametrize("device", ["local", *DEVICES])
@pytest.mark.parametrize("design", ["cover", "random"])
@pytest.mark.parametrize(("name", "protocol"), SHADOWS)
def test_each_protocol_in_each_design(name, protocol, design, device):
    experiment = case(name, epsilon=0.08, protocol=protocol, design=design)
    found = qharness.run(experiment, device, route="cs").routes["cs"]
    assert (found.protocol, found.design) == (protocol, design)
    assert np.abs(found.values - expected(name)).max() < 0.08
    assert_consistent(found, expected(name))


@pytest.mark.parametrize("name", LARGE)
def test_known_states_are_exact_at_scale(name):
    found = qharness.run(case_file(name), route="cs").routes["cs"]
    np.testing.assert_allclose(found.values, expected(name), atol=1e-8, rtol=0)
    assert (found.shots, found.predicted_usd) == (0, 0)


@pytest.mark.parametrize("device", DEVICES[:3])
@pytest.mark.parametrize("name", SMALL[:6])
def test_task_fees_add_at_most_a_twentieth(name, device):
    route = qharness.plan(case_file(name), device, route="cs").routes["cs"]
    prices = qharness.devices(device)[0].prices
    assert route.predicted_usd == route.tasks * prices.per_task + route.shots * prices.per_shot
    assert route.predicted_usd <= Decimal("1.05") * route.shots * prices.per_shot + prices.per_task


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "route", "design"),
    [("hea-6", "qs", None)]
    + [(name, "cs", design) for name in SMALL[1:5] for design in ("cover", "random")],
)
def test_error_bars_match_the_spread_over_200_seeds(name, route, design):
    runs = [
        qharness.run(case(name, seed=seed, shots=4000, design=design), "iqm-garnet", route=route)
        for seed in range(200)
    ]
    values = np.array([run.routes[route].values for run in runs])
    stderr = np.array([run.routes[route].stderr for run in runs])
    ratios = np.sqrt((stderr**2).mean(axis=0)) / values.std(axis=0, ddof=1)
    print(name, route, design, ratios.round(3))
    assert np.abs(ratios - 1).max() < 0.15
    assert np.all(np.abs(values.mean(axis=0) - expected(name)) < 4 * stderr.mean(axis=0) / 200**0.5)


def test_a_truncation_that_misleads_adapt_is_kept_with_the_run():
    molecule = ROOT / "examples" / "adapt-vqe" / "hubbard.fcidump"
    experiment = qharness.make_experiment(family="adapt-vqe", fcidump=molecule, truncation=4)
    run = qharness.run(experiment, route="cs")
    assert any("truncation" in warning for warning in qharness.show(run.run).warnings)
