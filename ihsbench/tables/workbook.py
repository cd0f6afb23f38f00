"""What workbooks share: the choice of a sheet, and the way from its cells to a table.

The cells go to the CSV reader, which finds the table among titles and margins.

A sheet takes about 100 bytes for each crossing of a row and a column in use. An .xls file is
loaded whole, and a formula in it that was never calculated cannot be told from its stored value.
"""

import csv
import io
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import accumulate, islice, pairwise
from typing import NamedTuple

from ihsbench.errors import InputError
from ihsbench.kernels.memory import require_memory
from ihsbench.tables import delimited
from ihsbench.tables.base import Table
from ihsbench.tables.cells import is_number
from ihsbench.tables.options import ABOUT_CELLS, ReadOptions, locate

Cells = list[list[object]]  # by rows of one length, with "" for an empty one
UNCALCULATED = "#UNCALCULATED!"  # stands for a formula whose value is not stored
NO_VALUES = (
    "has formulas that were never calculated. Open it in a spreadsheet program, and save it."
)
LONGEST_GAP = 100  # empty rows that are kept, so that messages can give the sheet's own numbers
EPOCHS = {1900: datetime(1899, 12, 31), 1904: datetime(1904, 1, 1)}  # Excel's, by their first year


class Sheet(NamedTuple):
    name: str
    is_visible: bool
    read: Callable[[], Cells]


def table_of(sheets: list[Sheet], options: ReadOptions) -> Table:
    options.refuse("a workbook", *ABOUT_CELLS, "sheet", "header", "decimal")
    name, cells = _chosen(sheets, options.sheet)
    names = [sheet.name for sheet in sheets]
    notes = [f"the sheet {name!r} was read; --sheet chooses among {names}"]
    try:
        table = _as_table(cells, options, notes if len(names) > 1 and not options.sheet else [])
    except InputError:
        if any(UNCALCULATED in row for row in cells[:100]):
            raise InputError(f"the sheet {name!r} {NO_VALUES}") from None
        raise
    if not any(UNCALCULATED in row for row in cells):
        return table
    texts = enumerate(table.text(list(range(table.frame.shape[1]))))
    return replace(
        table, faults={j: NO_VALUES for j, text in texts if (text == UNCALCULATED).any()}
    )


def _chosen(sheets: list[Sheet], wanted: str | None) -> tuple[str, Cells]:
    """The first visible one with rows of numbers; or else with one, or else with anything."""
    names = [sheet.name for sheet in sheets]
    if wanted:
        sheet = sheets[locate(wanted, names, "sheet")]
        return sheet.name, sheet.read()
    best, found = 0, None
    for sheet in (each for each in sheets if each.is_visible and best < 3):
        cells = sheet.read()
        filled = list(islice((row for row in cells if set(row) - {""}), 100))
        numeric = sum(any(x == UNCALCULATED or is_number(str(x)) for x in row) for row in filled)
        if (worth := bool(filled) + min(numeric, 2)) > best:
            best, found = worth, (sheet.name, cells)
    if not found:
        raise InputError(f"no visible sheet holds anything. Give --sheet, with one of {names}.")
    return found


def _as_table(cells: Cells, options: ReadOptions, notes: list[str]) -> Table:
    columns = [_with_plain_times(column) for column in zip(*cells, strict=True)]
    has_fractions = any(isinstance(x, float) and x % 1 for column in columns for x in column)
    decimal = options.decimal or ("." if has_fractions else None)
    texts = ([_written(cell, decimal or ".") for cell in column] for column in columns)
    rows = list(zip(*filter(any, texts), strict=True))
    while rows and not any(rows[-1]):
        rows.pop()
    lines = io.StringIO()
    csv.writer(lines, delimiter="\t", lineterminator="\n").writerows(rows)
    source = partial(io.StringIO, lines.getvalue())
    file = delimited.scan_lines(source, replace(options, delimiter="\t", decimal=decimal))
    return delimited.gathered(replace(file, notes=notes + file.notes))


def _with_plain_times(column: Sequence[object]) -> Sequence[object]:
    """Times of day if they all can be, and else durations.

    Among times, .xls gives one of 24:00 or more as a date in the first year of its calendar.
    """
    kinds = set(map(type, column))
    if not kinds & {time, timedelta}:
        return column
    lengths = list(map(_as_length, column)) if time in kinds else column
    if any(isinstance(cell, date) for cell in lengths):
        return column
    if any(isinstance(cell, timedelta) and cell.days for cell in lengths):
        return lengths
    return [(datetime.min + x).time() if isinstance(x, timedelta) else x for x in lengths]


def _as_length(cell: object) -> object:
    if isinstance(cell, time):
        return datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, date) and cell.year in EPOCHS:
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        return moment - EPOCHS[cell.year]
    return cell


def _written(cell: object, decimal: str) -> str:
    """With all its digits, and on one line."""
    if isinstance(cell, timedelta):
        cell = cell / timedelta(days=1)
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return " ".join(str(cell).split())


def closed_up(rows: Collection[int], width: int) -> dict[int, int]:
    """New numbers, from 1, for the rows in use. Raises if they would still not fit in memory."""
    ordered = sorted(rows)
    gaps = (min(after - before, LONGEST_GAP) for before, after in pairwise([0, *ordered]))
    places = dict(zip(ordered, accumulate(gaps), strict=True))
    height = max(places.values(), default=0)
    what = f"a sheet whose cells lie in {height:,} rows and {width:,} columns"
    require_memory(12.0 * height * width, what, "Delete any stray cells, or save it as CSV.")
    return places
