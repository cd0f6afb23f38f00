"""The CSVs of a results folder, which people open, extend and save again in spreadsheets."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ihsbench.datasets.formats import text
from ihsbench.experiments.experiment import Table
from ihsbench.files import csv_text

TEXT_COLUMNS = ("dataset", "problem", "method", "sketch", "status", "machine", "note")
Cells = dict[str, str]  # one line of a CSV, by column


class Sheet(NamedTuple):
    columns: tuple[str, ...]  # the table's, and then any that a user added
    rows: list[Cells]


def read(folder: Path, table: Table) -> Sheet:
    """A last line that breaks off is left out. Raises ValueError for any other damage."""
    path = folder / table.file
    lines = list(text.lines(path)) if path.exists() else []
    if not lines:
        return Sheet(table.columns, [])
    reader = csv.DictReader(lines, delimiter=max(",;\t", key=lines[0].count))
    header = [name for name in reader.fieldnames or () if name not in table.columns]
    if set(table.columns) - set(reader.fieldnames or ()):
        raise ValueError("a column is missing")
    rows = [row for row in reader if any(row.values())]
    if rows and not lines[-1].endswith("\n") and _may_be_cut(rows[-1], table):
        rows.pop()
    return Sheet((*table.columns, *header), [_as_we_write_it(row, table) for row in rows])


def _may_be_cut(row: Cells, table: Table) -> bool:
    """A number shows no sign of having lost digits."""
    last = table.columns[-1]
    return row[last] is None or last not in TEXT_COLUMNS


def _as_we_write_it(row: Cells, table: Table) -> Cells:
    if None in row or any(row[column] is None for column in table.columns if column != "note"):
        raise ValueError("a line has too many cells or too few")
    numeric = (column for column in table.columns if column not in TEXT_COLUMNS)
    cells = {column: cell or "" for column, cell in row.items()}
    return cells | {column: cells[column].replace(",", ".") for column in numeric}


def as_text(rows: Iterable[Cells], columns: tuple[str, ...]) -> str:
    return csv_text(columns, ([row.get(column, "") for column in columns] for row in rows))
