"""No charge counts twice, and none is lost, however bills overlap."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal as D
from itertools import permutations

import pytest

from circuits.errors import InputError
from tests.harness.audit.books import (
    DAY,
    SHOTS,
    Entry,
    cur2,
    entries,
    focus,
    garnet_task,
    ibm_job,
    legacy,
    only,
    storage,
    write_bill,
    write_explorer,
    write_rows,
)

NEXT_DAY = DAY + timedelta(1)
either_detail = pytest.mark.parametrize("kept", [("resource",), ("token",), ()])


@pytest.fixture
def tasks(books):
    """1.75 and 4.65 USD."""
    made = [garnet_task(1000), garnet_task(3000, NEXT_DAY)]
    books.add(made)
    return made


def figures(found):
    return found.billed_so_far_usd, found.unmatched_usd, sum(part.usd for part in found.set_apart)


def test_the_same_charges_in_any_formats_and_any_order(books, tasks, tmp_path):
    lines = [*entries(tasks[0]), *entries(tasks[1]), *entries(garnet_task(500)), storage()]
    bills = [
        write_bill(tmp_path / "cur.parquet", lines),
        write_bill(tmp_path / "focus.csv.gz", lines, focus),
        write_bill(tmp_path / "tags.csv", only(lines, "run"), legacy),
        write_bill(tmp_path / "plain.csv", only(lines), cur2),
        write_explorer(tmp_path / "types.csv", lines),
        write_explorer(tmp_path / "services.csv", lines, "Service"),
    ]
    expected = D("6.40"), D("1.025"), D("0.42")
    for one, other in permutations(bills, 2):
        books.audit(one)
        assert figures(books.audit(other)) == expected, (one.name, other.name)
        books.folder.joinpath("bills.sqlite").unlink()
    found = books.audit(*bills, *bills)
    assert (figures(found), found.matched_by) == (expected, {"task": 2})
    assert len(found.bills) == len(bills)


@either_detail
def test_a_later_version_replaces_an_earlier_one_for_good(books, tasks, tmp_path, kept):
    wrong = [*entries(tasks[0], price=D("0.01")), *entries(garnet_task(500)), storage()]
    right = [*entries(tasks[0]), *entries(tasks[1]), storage("0.50")]
    first = write_bill(tmp_path / "first.csv", only(wrong, *kept))
    books.audit(first)
    second = write_bill(tmp_path / "second.csv", only(right, *kept))
    assert figures(books.audit(second)) == (D("6.40"), 0, D("0.50"))
    assert "replaces 11.325 USD" in books.warnings[0]
    assert figures(books.audit(first)) == (D("6.40"), 0, D("0.50"))


@either_detail
def test_an_earlier_version_does_not_undo_a_later_one(books, tasks, tmp_path, kept):
    late = [*entries(tasks[0]), *entries(tasks[1]), storage("0.50")]
    books.audit(write_bill(tmp_path / "late.csv", only(late, *kept)))
    early = only([*entries(tasks[0], shots=10), storage()], *kept)
    found = books.audit(write_bill(tmp_path / "early.csv", early))
    assert figures(found) == (D("6.40"), 0, D("0.50"))
    assert "stands as the later" in books.warnings[0]


@either_detail
def test_the_parts_of_one_report_add_up(books, tasks, tmp_path, kept):
    lines = only([*entries(tasks[0]), *entries(tasks[1]), storage(), storage()], *kept)
    parts = [write_bill(tmp_path / f"cur-0000{n + 1}.csv.gz", lines[n::2]) for n in (0, 1)]
    books.audit(parts[0])
    assert figures(books.audit(*parts, parts[0])) == (D("6.40"), 0, D("0.84"))
    assert figures(books.audit(parts[1])) == (D("6.40"), 0, D("0.84"))


def test_bills_of_one_day_with_no_task_in_common_both_count(books, tasks, tmp_path):
    books.audit(write_bill(tmp_path / "ours.csv", [*entries(tasks[0]), storage()]))
    theirs = write_bill(tmp_path / "theirs.csv", [*entries(garnet_task(500)), storage()])
    assert figures(books.audit(theirs)) == (D("1.75"), D("1.025"), D("0.42"))


def test_other_days_accounts_and_billing_periods_are_left_alone(books, tasks, tmp_path):
    for task in tasks:
        books.audit(write_bill(tmp_path / "day.csv", only([*entries(task), storage(day=DAY)])[:2]))
    other = Entry(SHOTS, 1000, D("1.45"), account="000000000042")
    assert figures(books.audit(write_bill(tmp_path / "b.csv", [other]))) == (D("6.4"), D("1.45"), 0)

    def invoiced_in_april(entry):
        return cur2(entry) | {"bill_billing_period_start_date": "2026-04-01"}

    late = [Entry(SHOTS, 100, D("0.145"), day) for day in (DAY, date(2026, 4, 2))]
    found = books.audit(write_bill(tmp_path / "april.csv", late, invoiced_in_april))
    assert figures(found) == (D("6.40"), D("1.74"), 0)


def test_a_spreadsheet_that_mangles_the_account_causes_no_double_count(books, tmp_path):
    line = Entry(SHOTS, 1000, D("1.45"), account="001234567890")
    for account in ("001234567890", "1234567890", "1.23457E+09"):
        bill = write_bill(tmp_path / "bill.csv", [replace(line, account=account)])
        assert books.audit(bill).unmatched_usd == D("1.45")


def test_a_later_coarser_bill_adds_only_what_is_new(books, tasks, tmp_path):
    books.audit(write_bill(tmp_path / "cur.csv", entries(tasks[0])))
    lines = [*entries(tasks[0]), *entries(garnet_task(500)), *entries(tasks[1])]
    found = books.audit(write_explorer(tmp_path / "costs.csv", lines))
    assert figures(found) == (D("6.40"), D("1.025"), 0)
    assert found.matched_by == {"task": 1, "day": 1}


def test_a_month_s_total_beside_some_of_its_days(books, tasks, tmp_path):
    lines = [*entries(tasks[0]), *entries(tasks[1]), storage(day=date(2026, 4, 2))]
    books.audit(write_explorer(tmp_path / "months.csv", lines, monthly=True))
    for name, days in (("a.csv", lines[:2]), ("b.csv", lines[:4])):
        assert figures(books.audit(write_bill(tmp_path / name, days))) == (D("6.4"), 0, D("0.42"))


def test_an_ibm_job_dated_anew_counts_once(books, tmp_path):
    books.add([job := ibm_job(4.5, 5)], "ibm-heron")
    for day in (DAY, NEXT_DAY):
        rows = [["date", "job_id", "usd"], [day, job.remote_id, "8.00"]]
        assert books.audit(write_rows(tmp_path / "ibm.csv", rows)).billed_usd == 8


def test_a_bad_bill_changes_nothing_even_beside_a_good_one(books, tasks, tmp_path):
    good = write_bill(tmp_path / "good.csv", entries(tasks[0]))
    bad = write_bill(tmp_path / "bad.csv", [*entries(tasks[1]), Entry(SHOTS, 1, "much")])
    path = books.folder / "bills.sqlite"
    with pytest.raises(InputError, match=r"bad\.csv, line 6: 'much' is not a number"):
        books.audit(good, bad)
    for arguments in ({"run": "nonesuch"}, {"tolerance": "some"}):
        with pytest.raises(InputError):
            books.audit(good, **arguments)
    assert not path.exists()
    books.audit(good)
    before = path.read_bytes()
    with pytest.raises(InputError):
        books.audit(write_bill(tmp_path / "next.csv", entries(tasks[1])), bad)
    assert path.read_bytes() == before


def test_bills_kept_by_a_newer_version_are_left_untouched(books, tasks, tmp_path):
    books.audit(write_bill(tmp_path / "bill.csv", entries(tasks[0])))
    with closing(sqlite3.connect(books.folder / "bills.sqlite")) as sql:
        sql.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer qharness"):
        books.audit()
