"""The rows of a results folder, which survive a crash at any moment.

A finished trial goes at once into a file of its own under .pending. When a run ends, those are
merged into the CSVs and removed. Readers always look at both, and a pending trial wins, so the
order of those steps cannot lose one.
"""

import csv
import io
import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ihsbench.experiments.config import Stop
from ihsbench.experiments.experiment import Experiment, Table
from ihsbench.experiments.grid import AXES, Trial
from ihsbench.experiments.record import damaged
from ihsbench.experiments.trial import Finished
from ihsbench.files import cell, write_text
from ihsbench.sketches.stream import derive

LEDGER = Table("trials.csv", (*AXES, "status", "machine", "note"))  # how each trial ended
PENDING = ".pending"
Cells = dict[str, str]  # one line of a CSV, by column


class Store:
    """Opening one reads the folder. Values stay as text, so that a merge changes no digit."""

    def __init__(self, folder: Path, experiment: Experiment, stop: Stop | None = None) -> None:
        """Given the `stop` that they ran under, it leaves out the trials that are not whole."""
        table = experiment.table
        self.folder, self.table = folder, table
        self.rows: dict[Trial, list[Cells]] = {}
        for trial, row in _read_csv(folder, table):
            self.rows.setdefault(trial, []).append(row)
        self.ledger = dict(_read_csv(folder, LEDGER))
        self._read_pending()
        with _reading(folder / table.file):
            for trial, rows in list(self.rows.items()):
                if stop and rows and not experiment.is_complete(rows, stop):
                    del self.rows[trial]
                    self.ledger.pop(trial, None)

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
        path = self.folder / PENDING / f"{derive(finished.trial):016x}.json"
        write_text(path, json.dumps({"entry": entry, "rows": rows}))
        self._remember(entry, rows)

    def merge(self) -> None:
        """Fold the pending trials into the CSVs."""
        self._read_pending()  # Ctrl-C can fall between a trial's file and `_remember`.
        write_text(self.folder / self.table.file, self.table_text())
        write_text(self.folder / LEDGER.file, self.ledger_text())
        if (self.folder / PENDING).exists():
            shutil.rmtree(self.folder / PENDING)

    def table_text(self) -> str:
        rows = (row for trial in sorted(self.rows) for row in self.rows[trial])
        return _csv_text(rows, self.table)

    def ledger_text(self) -> str:
        return _csv_text((self.ledger[trial] for trial in sorted(self.ledger)), LEDGER)

    def _read_pending(self) -> None:
        for path in sorted(self.folder.glob(f"{PENDING}/*.json")):
            with _reading(path):
                content = json.loads(path.read_text(encoding="utf-8"))
                self._remember(content["entry"], content["rows"])

    def _remember(self, entry: Cells, rows: list[Cells]) -> None:
        trial = Trial.from_row(entry)
        self.ledger[trial] = entry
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


def _csv_text(rows: Iterable[Cells], table: Table) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, table.columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _read_csv(folder: Path, table: Table) -> list[tuple[Trial, Cells]]:
    path = folder / table.file
    if not path.exists():
        return []
    with _reading(path), path.open(encoding="utf-8-sig", newline="") as file:
        rows = [{column: row[column] for column in table.columns} for row in csv.DictReader(file)]
        if any(None in row.values() for row in rows):
            raise ValueError("a line is cut short")
        return [(Trial.from_row(row), row) for row in rows]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Report anything that cannot be parsed as damage to this file."""
    try:
        yield
    except (ValueError, KeyError, TypeError, csv.Error):
        raise damaged(path) from None
