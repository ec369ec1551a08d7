"""Find the cells that calamine, the reader of workbooks, gives as empty though they are not.

They are errors, formulas that were never calculated, and the merged cells of an .ods file. An empty upper
bound means that a unit is still running, so such a cell would silently censor a failure.
"""

import io
import re
from xml.etree import ElementTree
from zipfile import ZipFile

from weibull_jax.errors import InputError
from weibull_jax.files.tables.limits import check_table_size, check_unpacked_size
from weibull_jax.files.tables.table import Place

Found = tuple[dict[Place, str], list[tuple[Place, Place]]]  # what such cells show, and merged ranges
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def check_archive(content: bytes) -> None:
    """Refuse what would exhaust memory: calamine holds the whole rectangle around a sheet's cells."""
    if not content.startswith(b"PK"):
        return
    with ZipFile(io.BytesIO(content)) as archive:
        check_unpacked_size(sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.bin" in archive.namelist():
            raise InputError("this is an .xlsb workbook. Save it as .xlsx or CSV.")
        for xml in (archive.read(name) for name in archive.namelist() if "worksheets/" in name):
            if far := re.findall(rb' r="([A-Z]{2,3})\d+"[^>/]*>', xml):
                rows = max(map(int, re.findall(rb' r="[A-Z]+(\d+)"[^>/]*>', xml)))
                check_table_size(rows, rows * max(_column_number(name.decode()) for name in set(far)))


def false_blanks(content: bytes, sheet: str) -> Found:
    if not content.startswith(b"PK"):
        return _in_xls(content, sheet), []
    with ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" in archive.namelist():
            return _in_ods(archive.read("content.xml"), sheet)
        return _in_xlsx(archive, sheet), []


def _in_xls(content: bytes, name: str) -> dict[Place, str]:
    import xlrd

    sheet = xlrd.open_workbook(file_contents=content, logfile=io.StringIO()).sheet_by_name(name)
    return {
        (row, column): xlrd.error_text_from_code[cell.value]
        for row, cells in enumerate(sheet.get_rows())
        for column, cell in enumerate(cells)
        if cell.ctype == xlrd.XL_CELL_ERROR
    }


def _in_xlsx(archive: ZipFile, name: str) -> dict[Place, str]:
    def part(ending: str) -> bytes:
        return archive.read(next(path for path in archive.namelist() if path.endswith(ending)))

    book, links = part("workbook.xml"), ElementTree.fromstring(part("workbook.xml.rels"))
    sheet = next(s for s in ElementTree.fromstring(book).iterfind(".//{*}sheet") if s.get("name") == name)
    key = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    xml = part(next(link.attrib["Target"] for link in links if link.get("Id") == key).lstrip("/"))
    if not re.search(rb"""[<:]f[ >]|t=["']e["']""", xml):
        return {}
    texts, results, row = {}, {}, 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if not element.tag.endswith("}row"):
            continue
        row, column = int(element.get("r", row + 1)), 0
        for cell in element:
            column = _column_number(cell.get("r", "")) or column + 1
            place, value = (row - 1, column - 1), cell.findtext("{*}v")
            if cell.get("t") == "e":
                texts[place] = value or "#N/A"
            if cell.find("{*}f") is not None:
                results[place] = value
                if not value and cell.get("t") != "str":
                    texts[place] = "="
        element.clear()
    # Libraries that cannot calculate store nothing, or store 0 and ask for a calculation on opening.
    if b'fullCalcOnLoad="1"' in book and set(results.values()) <= {None, "", "0"}:
        texts |= dict.fromkeys(results, "=")
    return texts


def _in_ods(xml: bytes, name: str) -> Found:
    tables = ElementTree.fromstring(xml).iter(f"{_TABLE}table")
    sheet = next(table for table in tables if table.get(f"{_TABLE}name") == name)

    def number(element: ElementTree.Element, attribute: str) -> int:
        return int(element.get(f"{_TABLE}number-{attribute}", 1))

    texts, merged, row = {}, [], 0
    for cells in sheet.iter(f"{_TABLE}table-row"):
        column = 0
        for cell in cells:
            kinds = {value for attribute, value in cell.items() if attribute.endswith("}value-type")}
            if "error" in kinds or (cell.get(f"{_TABLE}formula") and not kinds and not len(cell)):
                texts[row, column] = "".join(cell.itertext()).strip() or "="
            last = row + number(cell, "rows-spanned") - 1, column + number(cell, "columns-spanned") - 1
            if last != (row, column):
                merged.append(((row, column), last))
            column += number(cell, "columns-repeated")
        row += number(cells, "rows-repeated")
    return texts, merged


def _column_number(reference: str) -> int:
    """Return 28 for "AB7"."""
    letters = reversed(reference.rstrip("0123456789"))
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters))
