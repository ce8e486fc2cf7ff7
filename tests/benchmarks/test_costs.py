from decimal import Decimal

import pytest

from benchmarks import costs
from harness.devices.catalog import load_device


@pytest.mark.parametrize(
    ("device", "circuits", "shots", "expected"),
    [
        ("iqm-garnet", 1000, 1000, 1000 * Decimal("0.30145")),
        # The floors are 100 shots and 10.
        ("ionq-forte", 1000, 1000, 1000 * Decimal("8.30")),
        ("rigetti-cepheus", 1000, 1000, 1000 * Decimal("0.30425")),
        # 6,000 shots a circuit need two tasks.
        ("ionq-forte", 3, 18_000, 6 * Decimal("0.30") + 18_000 * Decimal("0.08")),
        # Just over 2 s a job is billed as 3 s.
        ("ibm-heron", 1000, 1000, 1000 * 3 * Decimal("1.60")),
    ],
)
def test_a_task_for_each_circuit(device, circuits, shots, expected):
    assert costs.task_each(load_device(device), circuits, shots) == expected


@pytest.mark.slow
def test_the_page_holds_what_the_command_prints():
    page = costs.PAGE.read_text("utf-8")
    current = costs.with_tables(page, costs.markdown())
    assert page == current, "run `python -m benchmarks.costs --update`"
