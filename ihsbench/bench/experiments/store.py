"""The rows of a results folder, which survive a crash at any moment.

A finished trial goes at once into a file of its own under .pending. When a run ends, those are
merged into the CSVs and removed. Readers always look at both, and a pending trial wins, so the
order of those steps cannot lose one.

`.lengths.json`, which may be absent, has the number of rows of each trial. A table that was saved
again with semicolons and decimal commas is read too, and a column that a user added is kept.
"""

import csv
import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ihsbench import text
from ihsbench.bench.experiments.config import Config
from ihsbench.bench.experiments.experiment import Experiment, Table
from ihsbench.bench.experiments.fields import NONE
from ihsbench.bench.experiments.grid import Trial
from ihsbench.bench.experiments.record import damaged
from ihsbench.bench.experiments.trial import Finished
from ihsbench.files import cell, csv_text, write_text
from ihsbench.sketches.stream import derive

TEXT_COLUMNS = ("dataset", "problem", "method", "sketch", "status", "machine", "note")
ENDINGS = ("", ".bz2", ".gz")  # A table may be compressed, as the published ones are.
Cells = dict[str, str]  # one line of a CSV, by column


class Sheet(NamedTuple):
    columns: tuple[str, ...]  # the table's, and then any that a user added
    rows: list[Cells]


def read(folder: Path, table: Table) -> Sheet:
    """A last line that breaks off is left out. Raises ValueError for any other damage."""
    path = next(filter(Path.exists, (folder / (table.file + end) for end in ENDINGS)), None)
    lines = list(text.lines(path)) if path else []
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


LEDGER = Table("trials.csv", (*Trial._fields, "status", "machine", "note"))  # how each trial ended
PENDING = ".pending"
LENGTHS = ".lengths.json"  # how many rows each trial had when the table was written


class Store:
    """Opening one reads the folder. Values stay as text, so that a merge changes no digit."""

    def __init__(self, folder: Path, experiment: Experiment, config: Config | None) -> None:
        """It leaves out the trials that are not whole, for which it needs their config."""
        self.folder, self.table = folder, experiment.table
        with _reading(folder / self.table.file):
            self._columns, rows = read(folder, self.table)
            self.rows = _whole_trials(rows, experiment, config, _lengths(folder))
        with _reading(folder / LEDGER.file):
            self._ledger_columns, entries = read(folder, LEDGER)
            listed = {Trial.from_row(entry): entry for entry in entries}
        implied = {trial: _implied_entry(rows[-1]) for trial, rows in self.rows.items()}
        self.ledger = implied | listed
        self._read_pending()

    def done(self, trial: Trial) -> bool:
        """A trial that failed or was skipped has no rows, and is tried again."""
        return bool(self.rows.get(trial))

    def add(self, finished: Finished) -> None:
        """Put a trial on disk, as pending."""
        outcome = finished.outcome
        common = finished.trial._asdict() | {"status": outcome.status}
        common["dataset"] = cell(finished.trial.dataset)
        entry = _cells(
            common | {"machine": finished.machine.id, "note": cell(outcome.note)}, LEDGER
        )
        common |= {"n": finished.n, "d": finished.d, "seed": finished.seed}
        rows = [_cells(common | vars(row), self.table) for row in outcome.rows]
        path = self.folder / PENDING / f"{_name(finished.trial)}.json"
        write_text(path, json.dumps({"entry": entry, "rows": rows}))
        self._remember(entry, rows)

    def drop(self, trials: Iterable[Trial]) -> None:
        """Remove these trials from the folder."""
        self.merge()
        for trial in trials:
            del self.ledger[trial]
            self.rows.pop(trial, None)
        self.merge()

    def merge(self) -> None:
        """Fold the pending trials into the CSVs."""
        self._read_pending()  # Ctrl-C can fall between a trial's file and `_remember`.
        table = as_text(self.sorted_rows(), self._columns)
        ledger = as_text(self.sorted_ledger(), self._ledger_columns)
        lengths = {_name(trial): len(rows) for trial, rows in self.rows.items()}
        write_text(self.folder / self.table.file, table)
        write_text(self.folder / LEDGER.file, ledger)
        write_text(self.folder / LENGTHS, json.dumps({"format": 1, "lengths": lengths}))
        if (self.folder / PENDING).exists():
            shutil.rmtree(self.folder / PENDING)

    def sorted_rows(self) -> list[Cells]:
        return [row for trial in sorted(self.rows) for row in self.rows[trial]]

    def sorted_ledger(self) -> list[Cells]:
        return [self.ledger[trial] for trial in sorted(self.ledger)]

    def _read_pending(self) -> None:
        for path in sorted(self.folder.glob(f"{PENDING}/*.json")):
            with _reading(path):
                content = json.loads(path.read_text(encoding="utf-8"))
                self._remember(content["entry"], content["rows"])

    def _remember(self, entry: Cells, rows: list[Cells]) -> None:
        trial = Trial.from_row(entry)
        self.ledger[trial] = self.ledger.get(trial, {}) | entry  # A user's own cells stay.
        self.rows[trial] = rows


def _cells(values: Mapping[str, object], table: Table) -> Cells:
    return {column: _text(column, values.get(column)) for column in table.columns}


def _text(column: str, value: object) -> str:
    if value is None:
        return ""
    if not isinstance(value, float):
        return str(value)
    if column == "gamma":  # It names the trial, so it must read back exactly.
        return repr(value).removesuffix(".0")
    if column == "seconds" or column.startswith("t_"):
        return f"{value:.6g}"
    return f"{value:.16g}" if column == "objective" else f"{value:.10g}"


def _name(trial: Trial) -> str:
    return f"{derive(trial._replace(gamma=float(trial.gamma))):016x}"


def _lengths(folder: Path) -> dict[str, int]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return dict(json.loads((folder / LENGTHS).read_bytes())["lengths"])
    return {}


def _whole_trials(
    rows: list[Cells], experiment: Experiment, config: Config | None, lengths: dict[str, int]
) -> dict[Trial, list[Cells]]:
    by_trial: dict[Trial, list[Cells]] = {}
    for row in sorted(rows, key=lambda row: int(row.get("iteration", 0))):
        by_trial.setdefault(Trial.from_row(row), []).append(row)
    series = config.series(experiment.solves) if config else {}
    return {
        trial: own
        for trial, own in by_trial.items()
        if len(own) == lengths.get(_name(trial), len(own))
        and (trial.series not in series or experiment.is_complete(own, series[trial.series].stop))
    }


def _implied_entry(row: Cells) -> Cells:
    """For a trial that has rows, in case the ledger has lost it."""
    axes = {axis: row.get(axis, NONE) for axis in Trial._fields}
    return axes | {"status": row.get("status", "done"), "machine": "", "note": ""}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Report anything that cannot be parsed as damage to this file."""
    try:
        yield
    except (ValueError, KeyError, TypeError, csv.Error):
        raise damaged(path) from None
