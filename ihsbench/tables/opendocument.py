"""OpenDocument's spreadsheets (ODF 1.3, part 3, section 9).

A file writes equal rows or cells once, with a count. They stay so until their sheet is chosen,
since one far cell would otherwise fill the memory with empty ones.
"""

import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from ihsbench.errors import InputError
from ihsbench.kernels.memory import require_memory
from ihsbench.tables.base import Format, Table
from ihsbench.tables.options import ReadOptions
from ihsbench.tables.workbook import UNCALCULATED, Cells, Sheet, closed_up, table_of

OFFICE, TABLE, TEXT, STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style")
)
_UNITS = {"D": "days", "H": "hours", "M": "minutes", "S": "seconds"}
CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


class Run(NamedTuple):
    """Equal rows, counted from 1, and the values in their ranges of columns."""

    rows: range
    cells: list[tuple[range, object]]


def read(path: Path, options: ReadOptions) -> Table:
    with zipfile.ZipFile(path) as archive:
        if b"encryption-data" in archive.read("META-INF/manifest.xml"):
            raise InputError("it has a password. Save it without one.")
        require_memory(archive.getinfo("content.xml").file_size / 4, "it", "Save it as CSV.")
        with archive.open("content.xml") as content:
            return table_of(list(_sheets(content)), options)


def _sheets(content: IO[bytes]) -> Iterator[Sheet]:
    hidden, runs, row = set(), list[Run](), 1  # the names of the styles that hide a sheet
    for _, element in iterparse(content):
        if element.tag == f"{TABLE}table-row":
            count = int(element.get(f"{TABLE}number-rows-repeated", 1))
            if cells := list(_filled(element)):
                runs.append(Run(range(row, row + count), cells))
            row += count
            element.clear()
        elif element.tag == f"{TABLE}table":
            is_visible = element.get(f"{TABLE}style-name") not in hidden
            yield Sheet(element.get(f"{TABLE}name", ""), is_visible, partial(_cells, runs))
            runs, row = [], 1
        elif element.tag == f"{STYLE}style" and element.findall(f"*[@{TABLE}display='false']"):
            hidden.add(element.get(f"{STYLE}name"))


def _filled(row: Element) -> Iterator[tuple[range, object]]:
    column = 0
    for cell in row:
        count = int(cell.get(f"{TABLE}number-columns-repeated", 1))
        if (value := _value(cell)) != "":
            yield range(column, column + count), value
        column += count


def _value(cell: Element) -> object:
    if cell.get(CALC_TYPE) == "error":
        return "#VALUE!"
    if (number := cell.get(f"{OFFICE}value")) is not None:
        return float(number)
    if moment := cell.get(f"{OFFICE}date-value"):
        return moment.replace("T", " ").removesuffix(" 00:00:00")
    if length := cell.get(f"{OFFICE}time-value"):
        return _time(length)
    if truth := cell.get(f"{OFFICE}boolean-value"):
        return truth.lower() == "true"
    paragraphs = cell.findall(f"{TEXT}p")
    text = cell.get(f"{OFFICE}string-value", " ".join(map(_text, paragraphs)))
    has_result = paragraphs or cell.get(f"{OFFICE}value-type")
    return UNCALCULATED if cell.get(f"{TABLE}formula") and not has_result else text.strip()


def _time(written: str) -> timedelta:
    """From a duration such as PT36H30M00S."""
    parts = {_UNITS[unit]: float(count) for count, unit in re.findall(r"([\d.]+)([DHMS])", written)}
    return timedelta(**parts) * (-1 if written.startswith("-") else 1)


def _text(element: Element) -> str:
    is_space = element.tag in (f"{TEXT}s", f"{TEXT}tab", f"{TEXT}line-break")
    inside = "".join(_text(child) + (child.tail or "") for child in element)
    return " " if is_space else (element.text or "") + inside


def _cells(runs: list[Run]) -> Cells:
    spans = {columns for run in runs for columns, _ in run.cells}
    stored = sum(len(run.rows) for run in runs) * max(map(len, spans), default=0)
    require_memory(12.0 * stored, "this sheet", "Delete any stray cells, or save it as CSV.")
    used = sorted(set().union(*spans))
    places = closed_up([i for run in runs for i in run.rows], len(used))
    cells: Cells = [[""] * len(used)] * max(places.values(), default=0)
    for run in runs:
        values = {j: value for columns, value in run.cells for j in columns}
        row = [values.get(j, "") for j in used]
        for i in run.rows:
            cells[places[i] - 1] = row
    return cells


ODS = Format(lambda probe: "content.xml" in probe.members, read)
