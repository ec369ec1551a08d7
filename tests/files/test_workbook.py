import datetime
import io
import re
import zipfile

import openpyxl
import pytest
import xlwt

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


def test_a_stray_cell_far_away_is_refused_before_it_fills_memory(reading):
    content = edited(workbook(Data=DATA), rb'r="B3"', b'r="XFD1000000"')
    with pytest.raises(InputError, match="more cells than the limit"):
        reading(content)


def test_strict_ooxml(reading):
    content = workbook(Data=[["lower", "upper"], [1, 2], [2, "#N/A"]])
    for old, new in (
        (b"spreadsheetml/2006/main", b"spreadsheetml/main"),
        (b"officeDocument/2006/relationships", b"officeDocument/relationships"),
    ):
        content = edited(content, b"schemas.openxmlformats.org/" + old, b"purl.oclc.org/ooxml/" + new)
    assert reading(content, time="lower", ignore="upper").data.time.tolist() == [1, 2]
    with pytest.raises(InputError, match="spreadsheet error"):
        reading(content)


def xlsx(rows, merged_down=None):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Data=rows)))
    if merged_down:
        row, column = merged_down
        book.active.merge_cells(None, row + 1, column + 1, row + 2, column + 1)
    book.save(content := io.BytesIO())
    return content.getvalue()


def xls(rows, merged_down=None):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if (row, column) == merged_down:
                sheet.write_merge(row, row + 1, column, column, cell)
            elif cell == "#DIV/0!":
                sheet.row(row).set_cell_error(column, cell)
            elif cell is not None:
                sheet.write(row, column, cell)
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods(rows, merged_down=None):
    def element(cell, place):
        span = ' table:number-rows-spanned="2"' * (place == merged_down)
        if cell is None:
            return "<table:covered-table-cell/>" if merged_down else "<table:table-cell/>"
        value = '"string"' if isinstance(cell, str) else f'"float" office:value="{cell}"'
        value += ' office:string-value="" calcext:value-type="error"' * (cell == "#DIV/0!")
        return f"<table:table-cell office:value-type={value}{span}><text:p>{cell}</text:p></table:table-cell>"

    body = "".join(
        f"<table:table-row>{''.join(element(c, (i, j)) for j, c in enumerate(cells))}</table:table-row>"
        for i, cells in enumerate(rows)
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "calcext")
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return content.getvalue()


@pytest.mark.parametrize("saved", [xlsx, xls, ods])
def test_in_every_format_only_an_empty_cell_is_an_open_bound(reading, saved):
    rows = [["lower", "upper"], [3, 9.5], [4, None], [6, 7]]
    assert reading(saved(rows)).data.upper.tolist() == [9.5, float("inf"), 7]
    assert reading(saved(rows, merged_down=(1, 1))).data.upper.tolist() == [9.5, 9.5, 7]
    with pytest.raises(InputError, match=r"row 4 \(row 5 of the sheet\).*spreadsheet error"):
        reading(saved([*rows, [8, "#DIV/0!"]]))


def test_merged_cells_in_the_header_or_a_count_are_not_repeated(reading):
    assert reading(xlsx([["time", "event"], ["(h)", None], [5, 1]], merged_down=(0, 1))).time_unit == "h"
    with pytest.raises(InputError, match="'count' has merged cells"):
        reading(xlsx([["time", "count"], [5, 6], [7, None]], merged_down=(1, 1)))
