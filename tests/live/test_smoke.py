"""One small job on a real device. It spends real money, so it runs only when asked:

    QHARNESS_LIVE=iqm-garnet pytest -m live tests/live

`QHARNESS_LIVE_MAX_USD` raises the cap of 2 USD. The run is kept in the usual store, so that one
which is interrupted can be resumed.
"""

import json
import math
import os
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

DEVICE = os.environ.get("QHARNESS_LIVE")
EXPERIMENT = Path(__file__).parents[2] / "examples/first-job/experiment.toml"
# Read on import, before the fixture that gives each test a temporary store.
USERS_STORE = os.environ.get("QHARNESS_STORE") or "qharness-runs"
EXACT = math.cos(0.4) * (1 + math.cos(0.6)) / 2


@pytest.mark.live
@pytest.mark.skipif(not DEVICE, reason="QHARNESS_LIVE names no device")
@pytest.mark.timeout(0)  # A queue may take days.
def test_a_first_job():
    check_first_job(DEVICE, os.environ.get("QHARNESS_LIVE_MAX_USD", "2"), USERS_STORE)


def test_the_same_job_on_the_loopback_server(braket_server, own_store):
    check_first_job("iqm-garnet", "1", own_store)
    assert braket_server.charges == Decimal("0.88")


def check_first_job(device, cap, store):
    command = [sys.executable, "-m", "qharness"]
    command += ["run", str(EXPERIMENT), "--route", "qs", "--device", device, "--store", str(store)]
    command += ["--submit", "--max-usd", cap, "--yes", "--json"]
    report = json.loads(subprocess.check_output(command))
    route = report["routes"]["qs"]
    assert report["dry_run"] is False
    assert (route["tasks"], route["circuits"]) == (1, 1)
    # Wide enough for a noisy day, but not for swapped qubits or random bits.
    assert 0.4 < route["values"][0] < EXACT + 0.1
    # IBM's usage may still be pending.
    assert route["metered_usd"] is None or Decimal(route["metered_usd"]) <= Decimal(cap)
