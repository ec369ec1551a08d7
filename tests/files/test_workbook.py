import datetime
import io
import re
import zipfile

import openpyxl
import pytest

from weibull_jax.errors import InputError
from weibull_jax.files.tables import limits

DATA = [["time", "event"], [1.234, True], [987, False]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def edited(content, pattern, replacement):
    """Return the workbook with its XML changed, as other programs write it."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name)))
    return result.getvalue()


def test_table_anywhere_on_the_sheet_with_numbers_as_text(reading):
    rows = [
        ["Pump test"],
        [],
        [None, "Time (h)", "Status", "Lot"],
        [None, 1.234, "F", 7],
        [],
        [None, " 98+", "S", "7"],
    ]
    result = reading(workbook(Data=rows), by="lot")
    assert (result.data.time.tolist(), result.data.event.tolist()) == ([1.234, 98], [1, 0])
    assert (result.group_names, result.time_unit) == (["7"], "h")


def test_the_only_sheet_with_data_is_read_and_named(reading):
    result = reading(workbook(Notes=[["Time is in hours"], ["Rig", 4]], Data=DATA, Empty=[]))
    assert result.data.time.tolist() == [1.234, 987]
    assert "Sheet 'Data'; not read: 'Notes', 'Empty'." in result.account


def test_several_sheets_with_data_need_a_choice(reading):
    content = workbook(Old=DATA, New=[["hours"], [5]])
    with pytest.raises(InputError, match="'Old', 'New'.*--sheet"):
        reading(content)
    with pytest.raises(InputError, match="no sheet 'Newer'"):
        reading(content, sheet="Newer")
    assert reading(content, sheet="new").data.time.tolist() == [5]
    assert reading(content, sheet=1).data.time.tolist() == [1.234, 987]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        (datetime.datetime(2031, 4, 5), "date"),
        (datetime.time(4, 30), "clock time"),
        (datetime.timedelta(hours=30), "clock time"),
        ("#DIV/0!", "spreadsheet error"),
        ("=A2*2", "formula with no stored result"),
    ],
)
def test_cells_that_are_no_numbers_never_pass_for_an_open_bound(reading, cell, cause):
    with pytest.raises(InputError, match=rf"row 2 \(row 3 of the sheet\).*{cause}"):
        reading(workbook(Data=[["lower", "upper"], [1, 2], [2, cell]]))


def test_formulas_give_their_stored_results_but_not_placeholders(reading):
    content = workbook(Data=[["time", "event"], [5, "=1"]])
    empty_result = rb"<v ?/>|<v></v>"
    assert reading(edited(content, empty_result, b"<v>1</v>")).data.failures == 1
    with pytest.raises(InputError, match="no stored result"):
        reading(edited(content, empty_result, b"<v>0</v>"))


def test_a_wrong_recorded_size_loses_no_rows(reading):
    assert reading(edited(workbook(Data=DATA), b'ref="A1:B3"', b'ref="A1:A2"')).data.units == 2


def test_a_workbook_too_large_when_unpacked_is_refused(reading, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more"):
        reading(workbook(Data=DATA))
