"""Numbers and tables as the commands print them."""

from collections.abc import Iterable
from decimal import Decimal
from math import floor, log10

from rich import box
from rich.console import Console
from rich.table import Table

_SPANS = (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60), ("s", 1))


def table(*headers: str, text: int = 1) -> Table:
    """The first `text` columns are words, and the rest are numbers. No cell is ever cut short."""
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        made.add_column(header, justify="left" if index < text else "right", overflow="fold")
    return made


def money(amount: Decimal | None, unknown: str = "pending") -> str:
    """To the cent; an amount below one cent keeps its digits."""
    if amount is None:
        return unknown
    return f"{amount:.2g}" if 0 < abs(amount) < Decimal("0.01") else f"{amount:,.2f}"


def count(number: float) -> str:
    return f"{number:,.0f}" if number < 1e12 else f"{number:.3g}"


def instances(number: int) -> str:
    return "1 instance" if number == 1 else f"{number:,} instances"


def duration(seconds: float) -> str:
    if not seconds:
        return "0 s"
    unit, size = next((span for span in _SPANS if seconds >= 2 * span[1]), _SPANS[-1])
    amount = seconds / size
    return f"{count(amount) if amount >= 100 else f'{amount:.3g}'} {unit}"


def measured(value: float | None, stderr: float | None, digits: int = 4) -> str:
    """With at least `digits` decimals, and enough for two figures of the error."""
    if value is None:
        return "missing"
    if stderr == 0:
        return f"{value:.8f}"
    if stderr is None:
        return f"{value:.{digits}f} ± ?"
    digits = min(max(digits, 1 - floor(log10(stderr))), 10)
    return f"{value:.{digits}f} ± {stderr:.{digits}f}"


def print_notes(console: Console, notes: Iterable[str], subject: str = "Note") -> None:
    for note in notes:
        console.print(f"{subject}: {note}")
