"""Workbooks: .xlsx, .xls and .ods, through calamine.

A sheet's cells go to the CSV reader, which finds the table among titles and margins. A sheet takes
about 32 bytes for each cell of the rectangle round all that it holds.
"""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from ihsbench.errors import Change, InputError, library
from ihsbench.tables import delimited
from ihsbench.tables.base import Table
from ihsbench.tables.cells import is_number
from ihsbench.tables.cleaning import LABEL
from ihsbench.tables.options import ReadOptions, locate, loosely
from ihsbench.tables.unread_cells import UNCALCULATED, unread_cells

Rows = dict[int, list[Any]]  # those that hold anything, by their places from 0; "" is an empty cell
NO_VALUES = (
    "has formulas that were never calculated. Open it in a spreadsheet program, and save it."
)
_DURATION = re.compile(r"(-?)PT(\d+)H(\d+)M([\d.]+)S$")
EPOCHS = {1900: datetime(1899, 12, 31), 1904: datetime(1904, 1, 1)}  # Excel's, by their first year


def read(path: Path, options: ReadOptions) -> Table:
    calamine = library("python_calamine")
    try:
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        sheets = [x for x in book.sheets_metadata if x.typ == calamine.SheetTypeEnum.WorkSheet]
        shown = [x.name for x in sheets if x.visible == calamine.SheetVisibleEnum.Visible]
        return _chosen(cache(partial(_rows, path, book)), [x.name for x in sheets], shown, options)
    except calamine.CalamineError as error:
        raise InputError(
            f"it cannot be opened as a workbook ({error}). It may have a password, or stray cells "
            "far from its table, or be truncated or damaged. Mend that, or save it as CSV."
        ) from None


def _chosen(
    rows_of: Callable[[str], Rows], names: list[str], shown: list[str], options: ReadOptions
) -> Table:
    """The first visible sheet with rows of numbers, unless only another has the target."""
    if options.sheet:
        return _as_table(rows_of(names[locate(options.sheet, names, "sheet")]), options, [])
    full = (name for name in shown if _worth(rows_of(name)) == 3)
    first = next(full, None) or max(shown, key=lambda name: _worth(rows_of(name)), default="")
    if not (first and rows_of(first)):
        raise InputError(f"no visible sheet holds anything. Give --sheet, with one of {names}.")
    if len(names) == 1:
        return _as_table(rows_of(first), options, [])
    choice = f"--sheet chooses among {names}"
    if not options.target or re.fullmatch(r"x?-?\d+", options.target):  # a position
        return _of_sheet(first, rows_of(first), options, choice)
    target = loosely(options.target)
    for name in dict.fromkeys([first, *shown]):
        cells = (cell for row in islice(rows_of(name).values(), 100) for cell in row)
        if any(target in loosely(str(cell)) for cell in cells):
            table = _of_sheet(name, rows_of(name), options, choice)
            if target in map(loosely, table.header):
                return table
    header = _of_sheet(first, rows_of(first), options, choice).header[:30]
    fault = f"no visible sheet has the target column {options.target!r}"
    raise InputError(f"{fault}. The sheet {first!r} has {header}; {choice}")


def _worth(rows: Rows) -> int:
    """3 for several rows with numbers, 2 for one, 1 for only words, and 0 for an empty sheet."""
    top = islice(rows.values(), 100)
    numeric = sum(any(x == UNCALCULATED or is_number(str(x)) for x in row) for row in top)
    return bool(rows) + min(numeric, 2)


def _of_sheet(name: str, rows: Rows, options: ReadOptions, choice: str) -> Table:
    """One sheet of several, which every note and error names."""
    try:
        return _as_table(rows, options, [f"the sheet {name!r} was read; {choice}"])
    except InputError as error:
        raise InputError(f"in the sheet {name!r}, {error} {choice}") from None


def _rows(path: Path, book: Any, name: str) -> Rows:
    sheet = book.get_sheet_by_name(name)
    margin = [""] * (sheet.start or (0, 0))[1]
    every = enumerate(sheet.iter_rows() if sheet.start else [])
    rows = {i: margin + row for i, row in every if row.count("") < len(row)}
    for (i, j), value in unread_cells(path, name, rows).items():
        row = rows.setdefault(i, [])
        row += [""] * (j + 1 - len(row))
        row[j] = value
    width = max(map(len, rows.values()), default=0)
    return {i: rows[i] + [""] * (width - len(rows[i])) for i in sorted(rows)}


def _as_table(rows: Rows, options: ReadOptions, notes: list[str]) -> Table:
    """Its lines are numbered as the sheet's rows are."""
    if options.totals == "drop" and (totals := _uncalculated_totals(rows)):
        rows = {i: row for i, row in rows.items() if i not in totals}
        lines = ", ".join(str(i + 1) for i in totals)
        notes = [*notes, Change(f"left out as totals that were never calculated: line {lines}")]
    columns = [_with_plain_times(column) for column in zip(*rows.values(), strict=True)]
    has_fractions = any(isinstance(x, float) and x % 1 for column in columns for x in column)
    decimal = options.decimal or ("." if has_fractions else None)
    texts = list(filter(any, ([_written(x, decimal or ".") for x in each] for each in columns)))
    filled = {i: row for i, *row in zip(rows, *texts, strict=True) if any(row)}
    out, blank = io.StringIO(), [""] * len(texts)
    lined_up = (filled.get(i, blank) for i in range(1 + max(filled, default=0)))
    csv.writer(out, delimiter="\t", lineterminator="\n").writerows(lined_up)
    options = replace(options, delimiter="\t", decimal=decimal)
    try:
        table = delimited.read_text(lambda _: iter([out.getvalue()]), options, notes)
    except InputError:
        if any(UNCALCULATED in row for row in islice(rows.values(), 100)):
            raise InputError(f"it {NO_VALUES}") from None
        raise
    has_any = any(UNCALCULATED in column for column in texts)
    unusable = (
        x for x in table.columns.values() if has_any and UNCALCULATED in x.written.categories
    )
    return table.changed(replace(column, fault=NO_VALUES) for column in unusable)


def _uncalculated_totals(rows: Rows) -> list[int]:
    """Rows with such formulas and no number, if they are labelled as totals or end the table."""
    with_formulas = [i for i, row in rows.items() if UNCALCULATED in row]
    numeric = {i for i, row in rows.items() if with_formulas and any(type(x) is float for x in row)}
    last = max(numeric, default=max(rows, default=0))
    labelled = {i for i in with_formulas if LABEL.search(" ".join(map(str, rows[i])))}
    return [i for i in with_formulas if i not in numeric and (i > last or i in labelled)]


def _with_plain_times(column: Sequence[Any]) -> Sequence[Any]:
    """Times of day if they all can be, and else durations."""
    texts = (cell for cell in column if type(cell) is str)
    is_timed = {time, timedelta} & set(map(type, column)) or any(map(_DURATION.match, texts))
    lengths = list(map(_as_length, column)) if is_timed else []
    if not is_timed or any(isinstance(cell, date) for cell in lengths):
        return column
    if not any(isinstance(cell, timedelta) and cell.days for cell in lengths):
        return [(datetime.min + x).time() if isinstance(x, timedelta) else x for x in lengths]
    return lengths


def _as_length(cell: object) -> object:
    """A time of 24:00 or more comes from .xls as a date in its first year, from .ods as text."""
    if isinstance(cell, time):
        return datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, date) and cell.year in EPOCHS:
        return pd.Timestamp(cell).to_pydatetime() - EPOCHS[cell.year]
    if isinstance(cell, str) and (found := _DURATION.match(cell)):
        length = timedelta(hours=int(found[2]), minutes=int(found[3]), seconds=float(found[4]))
        return -length if found[1] else length
    return cell


def _written(cell: object, decimal: str) -> str:
    """With all its digits, and on one line."""
    if isinstance(cell, timedelta):
        cell = cell / timedelta(days=1)
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return " ".join(str(cell).split())
