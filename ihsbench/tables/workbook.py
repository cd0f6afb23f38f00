"""Excel's and OpenDocument's workbooks, through calamine.

A sheet's cells go to the CSV reader, which finds the table among titles and margins.
"""

import csv
import io
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

from ihsbench.tables import delimited
from ihsbench.tables.base import Format, Probe, Table, starts_with
from ihsbench.tables.cells import is_number
from ihsbench.tables.options import ABOUT_CELLS, ReadOptions, locate

Cells = list[list[object]]


def read(path: Path, options: ReadOptions) -> Table:
    options.refuse("a workbook", *ABOUT_CELLS, "sheet", "header", "decimal")
    cells, notes = _chosen_sheet(path, options.sheet)
    used = [j for j, column in enumerate(zip(*cells, strict=True)) if set(column) != {""}]
    has_fractions = any(isinstance(x, float) and x % 1 for row in cells for x in row)
    decimal = options.decimal or ("." if has_fractions else None)
    lines = io.StringIO()
    writer = csv.writer(lines, delimiter="\t", lineterminator="\n")
    writer.writerows([_written(row[j], decimal or ".") for j in used] for row in cells)
    source = partial(io.StringIO, lines.getvalue())
    file = delimited.scan_lines(source, replace(options, delimiter="\t", decimal=decimal))
    return delimited.gathered(replace(file, notes=notes + file.notes))


def _chosen_sheet(path: Path, wanted: str | None) -> tuple[Cells, list[str]]:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = book.sheet_names
    for name in [names[locate(wanted, names, "sheet")]] if wanted else names:
        cells: Cells = list(map(list, book.get_sheet_by_name(name).to_python(False)))
        if sum(any(is_number(str(cell)) for cell in row) for row in cells[:100]) > 1:
            break
    note = f"the sheet {name!r} was read; --sheet chooses among {names}"
    return cells, [note] if len(names) > 1 and not wanted else []


def _written(cell: object, decimal: str) -> str:
    """With all its digits, and on one line."""
    if isinstance(cell, timedelta):
        cell = cell / timedelta(days=1)
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return " ".join(str(cell).split())


def _is_zipped(probe: Probe) -> bool:
    return any(name.startswith("xl/") or name == "content.xml" for name in probe.members)


ZIPPED = Format(_is_zipped, read)
OLD = Format(starts_with(b"\xd0\xcf\x11\xe0"), read, must_be_unpacked=True)
