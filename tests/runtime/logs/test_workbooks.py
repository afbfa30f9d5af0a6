import datetime
import io
import sys

import numpy as np
import openpyxl
import pytest

from cellgauge.errors import LogError, MissingExtraError
from support.charge_logs import ROWS, assert_holds_the_charge

HEADER = ["Test_Time(s)", "Voltage(V)", "Current(A)"]
RECORDS = [[row.s, row.v, row.a] for row in ROWS]


def workbook(**sheets):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_the_records_are_found_on_any_sheet_and_not_taken_from_a_summary(read):
    summary = [["Cycle", *HEADER], [1, 9000, 4.2, 0.0]]
    log = read(workbook(Info=[["Channel", 8]], Empty=[], Statistics=summary, Data=[["Title"], [], HEADER, *RECORDS]))
    assert_holds_the_charge(log)
    assert log.columns["sheet"] == "'Data'"


def test_a_log_that_carries_on_in_the_next_sheet_is_joined(read):
    assert_holds_the_charge(read(workbook(One=[HEADER, *RECORDS[:600]], Two=[HEADER, *RECORDS[600:]])))


def test_an_empty_last_cell_is_a_missing_value_and_no_broken_row(read):
    log = read(workbook(Data=[HEADER, *(record[:2] if record[2] == 0 else record for record in RECORDS)]))
    assert (len(log.time_s), log.repairs) == (len(ROWS), [])


def test_a_summary_with_the_same_columns_is_left_out(read):
    assert_holds_the_charge(read(workbook(Data=[HEADER, *RECORDS], Statistics=[HEADER, RECORDS[400], RECORDS[-1]])))


def test_two_logs_in_one_workbook_need_the_flag(read):
    content = workbook(One=[HEADER, *RECORDS[:400]], Two=[HEADER, *RECORDS])
    with pytest.raises(LogError, match="--sheet"):
        read(content)
    assert_holds_the_charge(read(content, sheet="two"))


@pytest.mark.parametrize(
    "time", [lambda r: r.when, lambda r: r.when.time(), lambda r: datetime.timedelta(hours=23, seconds=r.s)]
)
def test_cells_that_hold_dates_times_or_durations_are_read(read, time):
    assert_holds_the_charge(read(workbook(Data=[["Time", "V", "I"], *([time(row), row.v, row.a] for row in ROWS)])))


def test_a_damaged_workbook_is_read_or_refused(read):
    content, refused = workbook(Data=[HEADER, *RECORDS[:50]]), 0
    for place in np.random.default_rng(0).integers(4, len(content), 40):
        try:
            assert len(read(content[:place] + b"\xff\xff" + content[place + 2 :]).time_s) == 50
        except LogError:
            refused += 1
    assert refused > 10
    with pytest.raises(LogError, match="as a workbook"):
        read(b"\xd0\xcf\x11\xe0" + bytes(600))


def test_a_missing_library_names_the_extra(read, monkeypatch):
    content = workbook(Data=[HEADER, *RECORDS[:5]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(MissingExtraError, match=r"\[files\]"):
        read(content)
