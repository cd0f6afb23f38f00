"""The cells of a sheet that calamine would misread without a word, looked up in the workbook's XML.

It gives a formula that was never calculated as an empty cell or a zero, a date before 1900 as a
time of day, and a time of 24:00 or more as a date. An .xls file has no XML to look in.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

UNCALCULATED = "#UNCALCULATED!"  # stands for a formula whose value is not stored
SERIAL_ZERO = datetime(1899, 12, 30)  # as the programs that write dates before 1900 count
CALCULATED_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
Place = tuple[int, int]  # row and column, from 0
Cells = dict[Place, Any]


def unread_cells(path: Path, sheet: str, rows: dict[int, list[Any]]) -> Cells:
    """The values that belong in place of those in `rows`, which are calamine's."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            return _of_ods(archive.read("content.xml"), sheet)
        return _of_xlsx(archive, sheet, rows) if "xl/workbook.xml" in archive.namelist() else {}


def _of_xlsx(archive: zipfile.ZipFile, sheet: str, rows: dict[int, list[Any]]) -> Cells:
    book, xml = archive.read("xl/workbook.xml"), archive.read(_member(archive, sheet))
    every = ((i, j, x) for i, row in rows.items() for j, x in enumerate(row))
    early = {
        (i, j) for i, j, x in every if isinstance(x, time | date) and getattr(x, "year", 0) < 1905
    }
    if not early and not re.search(rb"[<:]f[\s>/]", xml):
        return {}
    cells = dict(_with_formulas_or_at(early, xml))
    found = _uncalculated(cells, is_stale=bool(re.search(rb"fullCalcOnLoad=.(1|true)", book)))
    epoch = datetime(1904, 1, 1) if re.search(rb"date1904=.(1|true)", book) else SERIAL_ZERO
    time_styles = _time_styles(archive) if early else set()
    for place in (x for x in early & cells.keys() - found.keys() if cells[x].get("t", "n") == "n"):
        days = timedelta(float(cells[place].findtext("{*}v", "0")))
        if int(cells[place].get("s", 0)) in time_styles:
            found[place] = days
        elif days < timedelta(0):
            found[place] = epoch + days
    return found


def _member(archive: zipfile.ZipFile, sheet: str) -> str:
    """The file in the archive that holds the sheet."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("*/{*}sheet")
    about = next(each for each in sheets if each.get("name") == sheet)
    link = next(value for key, value in about.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _with_formulas_or_at(places: set[Place], xml: bytes) -> Iterator[tuple[Place, Any]]:
    """The elements of those cells. The others are dropped row by row, to save memory."""
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}row"):
            for cell in element.iterfind("{*}c[@r]"):
                if cell.find("{*}f") is not None or (places and _place(cell.attrib["r"]) in places):
                    yield _place(cell.attrib["r"]), cell
            element.clear()


def _uncalculated(cells: Cells, is_stale: bool) -> Cells:
    """Libraries store no value for a formula, or a zero in a book that asks to be calculated."""
    values = {x: y.findtext("{*}v") for x, y in cells.items() if y.find("{*}f") is not None}
    calculated = {
        j for (_, j), value in values.items() if not is_stale or value not in (None, "", "0")
    }
    has_value = {
        x for x in values if x[1] in calculated and (values[x] or cells[x].get("t") == "str")
    }
    return dict.fromkeys(values.keys() - has_value, UNCALCULATED)


def _time_styles(archive: zipfile.ZipFile) -> set[int]:
    """Those of a time alone: by their numbers in ECMA-376, or else by having no day or year."""
    root = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {x.get("numFmtId"): x.get("formatCode", "") for x in root.iterfind("*/{*}numFmt")}
    plain = {key: re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", code) for key, code in codes.items()}
    times = {key for key, code in plain.items() if not re.search("(?i)[dy]", code)}
    times |= {"18", "19", "20", "21", "45", "47"}
    styles = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
    return {k for k, style in styles if style.get("numFmtId") in times}


def _place(reference: str) -> Place:
    """(6, 1) for B7."""
    letters = reference.rstrip("0123456789")
    column = sum((ord(letter) - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))
    return int(reference.removeprefix(letters)) - 1, column - 1


def _of_ods(xml: bytes, sheet: str) -> Cells:
    """A run of equal rows or cells is written once, with a count."""
    if b":formula=" not in xml:
        return {}
    own = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
    tables = ElementTree.fromstring(xml).iter(f"{own}table")
    found, i = {}, 0
    for row in next(x for x in tables if x.get(f"{own}name") == sheet).iter(f"{own}table-row"):
        j = 0
        for cell in row:
            has_result = len(cell) or any(key.endswith("}value-type") for key in cell.attrib)
            if cell.get(f"{own}formula") and not has_result:
                found[i, j] = UNCALCULATED
            elif cell.get(CALCULATED_TYPE) == "error":  # Its value may be stored as zero.
                found[i, j] = "#VALUE!"
            j += int(cell.get(f"{own}number-columns-repeated", 1))
        i += int(row.get(f"{own}number-rows-repeated", 1))
    return found
