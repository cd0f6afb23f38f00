"""The rows of a results folder, which survive a crash at any moment.

A finished trial goes at once into a file of its own under .pending. When a run ends, those are
merged into the CSVs and removed. Readers always look at both, and a pending trial wins, so the
order of those steps cannot lose one.
"""

import csv
import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ihsbench.experiments import sheets
from ihsbench.experiments.config import Stop
from ihsbench.experiments.experiment import Experiment, Table
from ihsbench.experiments.fields import NONE
from ihsbench.experiments.grid import AXES, Trial
from ihsbench.experiments.record import damaged
from ihsbench.experiments.sheets import Cells
from ihsbench.experiments.trial import Finished
from ihsbench.files import cell, write_text
from ihsbench.sketches.stream import derive

LEDGER = Table("trials.csv", (*AXES, "status", "machine", "note"))  # how each trial ended
PENDING = ".pending"
LENGTHS = ".lengths.json"  # how many rows each trial had when the table was written


class Store:
    """Opening one reads the folder. Values stay as text, so that a merge changes no digit."""

    def __init__(self, folder: Path, experiment: Experiment, stop: Stop | None = None) -> None:
        """It leaves out the trials that are not whole, for which it needs their `stop`."""
        self.folder, self.table = folder, experiment.table
        with _reading(folder / self.table.file):
            self._columns, rows = sheets.read(folder, self.table)
            self.rows = _whole_trials(rows, experiment, stop, _lengths(folder))
        with _reading(folder / LEDGER.file):
            self._ledger_columns, entries = sheets.read(folder, LEDGER)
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
        common = vars(finished.trial) | {"status": outcome.status}
        common["dataset"] = cell(finished.trial.dataset)
        entry = _cells(
            common | {"machine": finished.machine.id, "note": cell(outcome.note)}, LEDGER
        )
        common |= {"n": finished.n, "d": finished.d, "seed": finished.seed}
        rows = [_cells(common | vars(row), self.table) for row in outcome.rows]
        path = self.folder / PENDING / f"{_name(finished.trial)}.json"
        write_text(path, json.dumps({"entry": entry, "rows": rows}))
        self._remember(entry, rows)

    def merge(self) -> None:
        """Fold the pending trials into the CSVs."""
        self._read_pending()  # Ctrl-C can fall between a trial's file and `_remember`.
        table = sheets.as_text(self.sorted_rows(), self._columns)
        ledger = sheets.as_text(self.sorted_ledger(), self._ledger_columns)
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
    return f"{derive(replace(trial, gamma=float(trial.gamma))):016x}"


def _lengths(folder: Path) -> dict[str, int]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return dict(json.loads((folder / LENGTHS).read_bytes())["lengths"])
    return {}


def _whole_trials(
    rows: list[Cells], experiment: Experiment, stop: Stop | None, lengths: dict[str, int]
) -> dict[Trial, list[Cells]]:
    by_trial: dict[Trial, list[Cells]] = {}
    for row in sorted(rows, key=lambda row: int(row.get("iteration", 0))):
        by_trial.setdefault(Trial.from_row(row), []).append(row)
    return {
        trial: own
        for trial, own in by_trial.items()
        if len(own) == lengths.get(_name(trial), len(own))
        and (stop is None or experiment.is_complete(own, stop))
    }


def _implied_entry(row: Cells) -> Cells:
    """For a trial that has rows, in case the ledger has lost it."""
    axes = {axis: row.get(axis, NONE) for axis in AXES}
    return axes | {"status": row.get("status", "done"), "machine": "", "note": ""}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Report anything that cannot be parsed as damage to this file."""
    try:
        yield
    except (ValueError, KeyError, TypeError, csv.Error):
        raise damaged(path) from None
