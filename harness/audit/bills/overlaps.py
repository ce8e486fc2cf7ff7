"""The quantum charges that count, where bills of different detail tell of the same days."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from harness.audit.bills.book import BillRow, Book
from harness.audit.bills.charges import Charge, Label, same_or_unknown, squeeze

HALF_CENT = 5_000_000


class _Cell(NamedTuple):
    """One bill's charges of one account, usage type and span of days."""

    bill: BillRow
    account: str
    usage_type: str
    first: str
    last: str

    def meets(self, other: "_Cell") -> bool:
        return (
            self.first <= other.last
            and other.first <= self.last
            and same_or_unknown(self.account, other.account)
            and same_or_unknown(squeeze(self.usage_type), squeeze(other.usage_type))
        )


def counted_charges(book: Book, provider: str) -> Iterator[Charge]:
    """The most detailed bill counts in full. Where a coarser one overlaps it, only its excess
    counts, and only if it may know more: it was imported later, or it spans more days."""
    bills = [bill for bill in book.bills() if bill.provider == provider and bill.detail >= 0]
    bills.sort(key=lambda bill: -bill.detail)
    finer: dict[_Cell, int] = {}
    for detail, peers in groupby(bills, lambda bill: bill.detail):
        counted: dict[_Cell, int] = {}
        for bill in peers:
            if detail == bills[0].detail == bills[-1].detail:
                yield from book.quantum_charges(bill)
            else:
                yield from _beyond(book, bill, finer, counted)
        finer |= counted


def _beyond(
    book: Book, bill: BillRow, finer: dict[_Cell, int], counted: dict[_Cell, int]
) -> Iterator[Charge]:
    """What `bill` adds to the `finer` cells; it is entered in `counted`."""
    rivals: dict[_Cell, list[_Cell]] = {}
    sums: dict[_Cell, int] = defaultdict(int)
    for charge in book.quantum_charges(bill):
        label = charge.label
        cell = _Cell(bill, label.account, label.usage_type, label.first, label.last)
        if cell not in rivals:
            rivals[cell] = [other for other in finer if cell.meets(other)]
        sums[cell] += charge.nano
        if not rivals[cell]:
            yield charge
    for cell, nano in sums.items():
        others = [other.bill for other in rivals[cell]]
        excess = nano - sum(finer[other] for other in rivals[cell])
        if not others:
            counted[cell] = nano
        elif excess > HALF_CENT and not any(
            other.id > bill.id and other.first <= cell.first and cell.last <= other.last
            for other in others
        ):
            counted[cell] = excess
            label = Label("quantum", "", cell.first, cell.last, cell.account, "", cell.usage_type)
            yield Charge(bill.provider, label, excess, None)
