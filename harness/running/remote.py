"""Drive a real run: send, wait, collect."""

from collections.abc import Callable
from functools import cached_property

from circuits.errors import InputError
from harness.backends.base import Backend, ServiceError
from harness.backends.connect import live_device, open_backend
from harness.backends.pacing import pause
from harness.credentials import Credentials
from harness.devices.model import Prices
from harness.running.active import ActiveRun
from harness.running.cap import OverCap, billed_by_time
from harness.running.collecting import Collector
from harness.running.sending import Sender

_LONGEST_POLL_SECONDS = 60
# How long to wait for usage to become final: at the end, and when it holds up the next job.
_USAGE_PATIENCE_SECONDS = 15
_BLOCKED_PATIENCE_SECONDS = 600


class Remote:
    """After any trouble nothing more is sent, but what is in flight is still collected.

    `fresh` says that the run's device has just been read from the service. The service is not
    contacted unless there is something to ask.
    """

    def __init__(
        self, run: ActiveRun, credentials: Credentials, *, fresh: bool, resend: bool = False
    ) -> None:
        self.run, self.ledger, self._credentials = run, run.ledger, credentials
        self._fresh, self._resend = fresh, resend
        self._cancelled: set[str] = set()
        self.trouble: Exception | None = None

    @cached_property
    def backend(self) -> Backend:
        return open_backend(self.run.device, self._credentials, batch=self.run.choices.batch)

    @cached_property
    def _sender(self) -> Sender:
        return Sender(self.run, self.backend, self._prices, self._resend)

    @cached_property
    def collector(self) -> Collector:
        return Collector(self.run, self.backend, self._sender.sweep)

    def _prices(self) -> Prices:
        """Days later, a shot's list price may have changed."""
        device = self.run.device
        if self._fresh or billed_by_time(device):
            return device.prices
        live = live_device(device, self._credentials)[0].prices
        same = (live.per_task, live.per_shot) == (device.prices.per_task, device.prices.per_shot)
        return device.prices if same else live

    def close(self) -> None:
        if "backend" in vars(self):
            self.backend.close()

    def drive(self, wait: bool) -> None:
        run, ledger = self.run, self.ledger
        if not (ledger.tasks(run.id, "planned", "sending") or ledger.open_tasks(run.id)):
            return
        self._try(self._sender.settle_doubts)
        delay, idle = 0.5, 0.0
        while True:
            if run.row.cancel_requested:
                self.cancel()
            try:
                moved = self.collector.collect()
            except ServiceError as error:
                self.trouble = self.trouble or error
                return
            moved |= not self.trouble and bool(self._try(self._sender.send))
            in_flight, unsettled = self._open()
            unsent = not self.trouble and bool(ledger.tasks(run.id, "planned"))
            if not wait or not (in_flight or unsettled or unsent):
                return
            delay = 0.5 if moved else min(1.5 * delay, _LONGEST_POLL_SECONDS)
            idle = 0 if moved or in_flight else idle + delay
            if idle > (_BLOCKED_PATIENCE_SECONDS if unsent else _USAGE_PATIENCE_SECONDS):
                if unsent:
                    self.trouble = ServiceError(
                        "the usage of earlier jobs is still pending, and the cap has no room for"
                        f" more until it is final; try `qharness resume {run.id}` later."
                    )
                return
            pause(delay)

    def _open(self) -> tuple[int, int]:
        """How many tasks are at the service without results, and how many without usage."""
        tasks = self.ledger.open_tasks(self.run.id)
        waiting = sum(not task.collected for task in tasks)
        sums = self.ledger.sums(self.run.id)
        total = sum(part.tasks for part in sums)
        done = max(0, total - sum(part.unsent for part in sums) - waiting)
        self.run.progress.step(f"Waiting for {self.run.device.name}", done, total)
        return waiting, len(tasks) - waiting

    def _try(self, step: Callable[[], object]) -> object:
        try:
            return step()
        except (ServiceError, OverCap, InputError) as error:
            self.trouble = error
            if self.ledger.tasks(self.run.id, "sent"):
                self.run.progress.warn(f"{error} Tasks already sent are still collected.")
            return None

    def cancel(self) -> None:
        """Withdraw what is unsent, and ask the service, once each, to cancel the rest."""
        self.ledger.withdraw(self.run.id)
        for task in self.ledger.tasks(self.run.id, "sent"):
            if task.remote_id and task.remote_id not in self._cancelled:
                self._cancelled.add(task.remote_id)
                try:
                    self.backend.cancel(task.remote_id)
                except ServiceError as error:
                    self.trouble = self.trouble or error
