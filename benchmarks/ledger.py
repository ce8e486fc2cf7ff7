"""A ledger of 100,000 tasks, and a bill of a million rows: the time of each command.

The ledger is a real run of a few Garnet tasks on the tests' loopback server, with its rows
repeated, so this needs the `test` extra. Each command is timed whole, start-up included.
"""

import csv
import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
import uuid
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.timing import Row

TASKS, ROWS = 100_000, 1_000_000
OPEN = 100
"""How many of the tasks `resume` has still to send and collect."""
FEE, SHOTS_USD = Decimal("0.30"), Decimal("0.145")
SECONDS, GIGABYTE = 30, 1e9
_EXPERIMENT = f"""qubits = 1
state.occupied = [0]
circuit = {{ family = "hea", generators = ["Z0"], instances = {OPEN} }}
observable.terms.Z0 = 1.0
accuracy.shots = {100 * OPEN}
"""
_COLUMNS = (
    "usage_start_date usage_account_id product_code resource_id usage_type usage_amount"
    " unblended_cost"
)


class Timed(NamedTuple):
    document: Any
    seconds: float
    cpu: float
    peak: int

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu:.1f} s of CPU)"


class Commands(NamedTuple):
    folder: Path
    environment: dict[str, str]

    def run(self, *words: object, status: int = 0) -> Timed:
        command = [sys.executable, "-m", "benchmarks.ledger", *map(str, words), "--json"]
        start = time.perf_counter()
        ended = subprocess.run(
            [*command, "--store", self.folder / "store"],
            cwd=Path(__file__).parents[1],
            env=self.environment,
            capture_output=True,
            text=True,
        )
        seconds = time.perf_counter() - start
        assert ended.returncode == status, ended.stderr
        cpu, peak = json.loads(ended.stderr.splitlines()[-1])
        return Timed(json.loads(ended.stdout), seconds, cpu, peak)


def _start_run(commands: Commands) -> None:
    """The server refuses the second task, which leaves one finished and the rest unsent."""
    experiment, device = commands.folder / "experiment.toml", commands.folder / "single.toml"
    experiment.write_text(_EXPERIMENT)
    device.write_text('base = "iqm-garnet"\nlimits.max_circuits = 1')
    submission = "--submit", "--max-usd", TASKS, "--yes"
    commands.run("run", experiment, "--device", device, "--route", "qs", *submission, status=1)


def _grow(store: Path) -> None:
    from harness.store.schema import TaskRow
    from harness.store.store import Store

    with Store(store) as opened:
        (done,) = opened.ledger.tasks(opened.ledger.run("last").id, "completed")
        prefix = str(done.remote_id).rpartition("/")[0]
        copies = (
            replace(done, number=n, token=f"{n:032x}", remote_id=f"{prefix}/{uuid.UUID(int=n)}")
            for n in range(OPEN, TASKS)
        )
        opened.ledger.add(TaskRow, copies)


def _write_bill(path: Path, store: Path) -> None:
    """Two rows for each task of the store, and then for colleagues' tasks.

    No two rows can be merged, which is the worst case: most of a real bill is other services.
    """
    from harness.store.store import Store

    with Store(store) as opened:
        ours = opened.ledger.tasks(opened.ledger.run("last").id)
    prefix = str(ours[0].remote_id).rpartition("/")[0]
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(f"line_item_{name}" for name in _COLUMNS.split())
        for n in range(ROWS // 2):
            arn = ours[n].remote_id if n < TASKS else f"{prefix}/{uuid.UUID(int=n)}"
            same = str(ours[0].reported_ended)[:10], prefix.split(":")[4], "AmazonBraket", arn
            writer.writerow([*same, "EUN1-Task-IQM-Garnet", 1, FEE])
            writer.writerow([*same, "EUN1-Task-Shot-IQM-Garnet", 100, SHOTS_USD])


def _timings(folder: Path, server: Any) -> list[Row]:
    # No setting of the user's may lead away from the server.
    own = {k: v for k, v in os.environ.items() if not k.startswith(("AWS_", "QHARNESS_"))}
    commands, total = Commands(folder, own | server.environment()), TASKS * (FEE + SHOTS_USD)
    server.inject("submit", "reject", skip=1)
    _start_run(commands)
    _grow(folder / "store")

    resumed = commands.run("resume", "last")
    assert (resumed.document["state"], len(server.tasks)) == ("completed", OPEN)
    listed, metered = commands.run("runs"), commands.run("audit")
    assert listed.document[0]["tasks"] == metered.document["tasks"] == TASKS
    assert Decimal(metered.document["metered_usd"]) == total

    _write_bill(folder / "bill.csv", folder / "store")
    imported = commands.run("audit", "--bill", folder / "bill.csv", "--tolerance", 0)
    billed, shown = commands.run("audit"), commands.run("show", "last")
    assert imported.document["matched_by"] == {"task": TASKS}
    assert Decimal(billed.document["unmatched_usd"]) == (ROWS // 2 - TASKS) * (FEE + SHOTS_USD)
    assert Decimal(shown.document["routes"]["qs"]["billed_usd"]) == total

    def quick(work: str, timed: Timed) -> Row:
        return Row(work, str(timed), f"under {SECONDS} s of CPU", timed.cpu < SECONDS)

    return [
        quick(f"`runs` on a ledger of {TASKS:,} tasks", listed),
        quick(f"`resume`, which sends and collects the last {OPEN - 1}", resumed),
        quick("`audit`", metered),
        Row(
            f"`audit --bill`, importing {ROWS:,} rows of Braket tasks",
            f"{imported}, peak {imported.peak / GIGABYTE:.2f} GB",
            "under 1 GB",
            imported.peak < GIGABYTE,
        ),
        quick("`audit` with that bill in the store", billed),
        quick("`show` with that bill in the store", shown),
    ]


def measure() -> list[Row]:
    from tests.servers.braket import BraketServer

    server = BraketServer()
    try:
        with tempfile.TemporaryDirectory() as folder:
            return _timings(Path(folder), server)
    finally:
        server.stop()


if __name__ == "__main__":
    try:
        runpy.run_module("qharness", run_name="__main__")
    finally:
        cpu = time.process_time()
        # Late, as it loads libraries that the command may not need.
        from benchmarks.streaming import peak_bytes

        print(json.dumps([cpu, peak_bytes()]), file=sys.stderr)
