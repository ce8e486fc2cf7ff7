"""Turn a planned round into rows of the ledger and, for a real run, payloads on disk."""

import time
import uuid
from collections.abc import Iterable, Iterator

from circuits.errors import InputError
from harness.payloads.codec import encode
from harness.planning.planner import Stage
from harness.planning.schedule import Work
from harness.planning.source import Source
from harness.planning.tariff import Tariff
from harness.progress import Progress
from harness.simulators.base import Simulator
from harness.simulators.choice import choose_simulator
from harness.store.database import to_nano
from harness.store.parcels import Parcel, write_parcel
from harness.store.schema import Choices, StageRow, TaskRow
from harness.store.store import Store

MAX_TASKS = 1_000_000
MAX_CIRCUITS = 200_000_000


def label(stage: Stage | StageRow) -> str:
    return stage.route.upper() + ("" if stage.role == "main" else f" {stage.role}")


def require_buildable(stage: Stage) -> None:
    totals = stage.totals
    if totals.tasks > MAX_TASKS or totals.circuits > MAX_CIRCUITS:
        raise InputError(
            f"{label(stage)} takes {totals.tasks:,} tasks and {totals.circuits:,} circuits, and a"
            f" round may have {MAX_TASKS:,} and {MAX_CIRCUITS:,}; raise accuracy.epsilon, try"
            " --pilot, or use `plan` for the cost alone."
        )


def simulator_for(stage: Stage, choices: Choices) -> Simulator:
    totals, sample = stage.totals, stage.source.sample
    return choose_simulator(choices.simulator, sample, totals.circuits, totals.shots, choices.noise)


def stage_row(run: str, number: int, stage: Stage) -> StageRow:
    protocol, settings = stage.source.protocol, stage.schedule.settings
    return StageRow(run, number, stage.route, stage.role, protocol, stage.design, settings)


def dry_tasks(row: StageRow, stage: Stage, first: int) -> Iterator[TaskRow]:
    """Their circuits are built only as they run."""
    tariff = stage.schedule.tariff
    for count, circuits, shots in stage.schedule.shapes():
        seconds, nano = tariff.seconds(circuits, shots), to_nano(tariff.usd(circuits, shots))
        for number in range(first, first + count):
            yield TaskRow(row.run, number, row.number, circuits, shots, seconds, nano)
        first += count


def real_tasks(
    store: Store, row: StageRow, stage: Stage, first: int, progress: Progress
) -> Iterator[TaskRow]:
    """Every payload is built and checked before the first is sent."""
    for index, work in enumerate(stage.schedule.tasks()):
        yield real_task(store, row, first + index, stage.source, stage.schedule.tariff, work)
        progress.step(f"Compiling {label(stage)}", index + 1, stage.totals.tasks)


def real_task(
    store: Store, row: StageRow, number: int, source: Source, tariff: Tariff, work: Work
) -> TaskRow:
    began = time.perf_counter()
    payload = encode(source.compile(work.settings), int(work.shots[0]))
    write_parcel(store.parcel_path(row.run, number), Parcel(payload, work.settings, work.draws))
    circuits, shots = len(payload), len(payload) * payload.shots
    nano = to_nano(tariff.usd(circuits, shots))
    return TaskRow(
        row.run,
        number,
        row.number,
        circuits,
        shots,
        tariff.seconds(circuits, shots),
        nano,
        held_nano=nano,
        token=uuid.uuid4().hex,
        compile_seconds=time.perf_counter() - began,
    )


def task_rows(
    store: Store, row: StageRow, stage: Stage, first: int, dry_run: bool, progress: Progress
) -> Iterable[TaskRow]:
    if dry_run:
        return dry_tasks(row, stage, first)
    return list(real_tasks(store, row, stage, first, progress))
