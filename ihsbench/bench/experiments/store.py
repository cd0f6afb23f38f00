"""The rows of a results folder, which survive a crash at any moment.

A finished trial goes at once into a file of its own under .pending. When a run ends, those are
merged into the CSVs and removed. Readers always look at both, and a pending trial wins, so the
order of those steps cannot lose one.

A table that was saved again with semicolons and decimal commas is read too, and a column that a
user added is kept.
"""

import csv
import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, groupby
from operator import itemgetter
from pathlib import Path

from ihsbench import text
from ihsbench.bench.experiments.config import Config
from ihsbench.bench.experiments.entries import NONE
from ihsbench.bench.experiments.experiment import Experiment, Table, Trial
from ihsbench.bench.experiments.record import damaged
from ihsbench.bench.experiments.trial import Finished
from ihsbench.files import cell, csv_text, write_text
from ihsbench.sketches.stream import derive

TEXT_COLUMNS = ("dataset", "problem", "method", "sketch", "status", "machine", "note")
ENDINGS = ("", ".bz2", ".gz")  # A table may be compressed, as the published ones are.
LEDGER = Table("trials.csv", (*Trial._fields, "status", "machine", "note"))  # how each trial ended
PENDING = ".pending"
Cells = dict[str, str]  # one line of a CSV, by column


class Store:
    """Opening one reads the folder. Values stay as text, so that a merge changes no digit.

    `rows` holds the trials that are done. One that failed or was skipped is only in the `ledger`,
    and one that was cut short is not done, which its `config` shows.
    """

    def __init__(self, folder: Path, experiment: Experiment, config: Config | None) -> None:
        self.folder, self.table = folder, experiment.table
        self.rows: dict[Trial, list[Cells]] = {}
        series = config.series(experiment.solves) if config else {}
        with _parsing(folder / self.table.file):
            found: dict[Trial, list[Cells]] = {}
            axes = itemgetter(*set(Trial._fields).intersection(self.table.columns))
            for _, (first, *others) in groupby(_read(folder, self.table), axes):
                found.setdefault(Trial.from_row(first), []).extend([first, *others])
            for key, rows in found.items():
                rows.sort(key=lambda row: int(row.get("iteration", 0)))
                if key.series not in series or experiment.is_complete(
                    rows, series[key.series].stop
                ):
                    self.rows[key] = rows
        unlisted = {"problem": NONE, "method": NONE, "status": "done"}  # if the ledger has lost one
        self.ledger = {key: _cells(unlisted | rows[-1], LEDGER) for key, rows in self.rows.items()}
        with _parsing(folder / LEDGER.file):
            self.ledger |= {Trial.from_row(entry): entry for entry in _read(folder, LEDGER)}
        self._read_pending()

    def add(self, finished: Finished) -> None:
        """Put a trial on disk, as pending. It shows here after the next `merge`."""
        trial, outcome, machine, seed, n, d = finished
        common = trial._asdict() | {"dataset": cell(trial.dataset), "status": outcome.status}
        common |= {"n": n, "d": d, "seed": seed, "machine": machine.id, "note": cell(outcome.note)}
        rows = [_cells(common | vars(row), self.table) for row in outcome.rows]
        content = json.dumps({"entry": _cells(common, LEDGER), "rows": rows})
        write_text(self.folder / PENDING / f"{derive(trial):016x}.json", content)

    def merge(self, without: Iterable[Trial] = ()) -> None:
        """Fold the pending trials into the CSVs, and remove some trials from the folder."""
        self._read_pending()
        for trial in without:
            del self.ledger[trial]
            self.rows.pop(trial, None)
        for table, rows in self.tables().items():
            columns = list(dict.fromkeys(chain(table.columns, *rows)))
            lines = ([row.get(column, "") for column in columns] for row in rows)
            write_text(self.folder / table.file, csv_text(columns, lines))
        if (self.folder / PENDING).exists():
            shutil.rmtree(self.folder / PENDING)

    def tables(self) -> dict[Table, list[Cells]]:
        """The lines of the experiment's table and of the ledger, in the order of their trials."""
        rows = [row for trial in sorted(self.rows) for row in self.rows[trial]]
        return {self.table: rows, LEDGER: [self.ledger[trial] for trial in sorted(self.ledger)]}

    def _read_pending(self) -> None:
        for path in sorted(self.folder.glob(f"{PENDING}/*.json")):
            with _parsing(path):
                content = json.loads(path.read_text(encoding="utf-8"))
                trial = Trial.from_row(content["entry"])
                # The cells that a user added stay.
                self.ledger[trial] = self.ledger.get(trial, {}) | content["entry"]
                self.rows |= {trial: content["rows"]} if content["rows"] else {}


def _read(folder: Path, table: Table) -> list[Cells]:
    """A last line that breaks off is left out. Raises ValueError for any other damage."""
    path = next(filter(Path.exists, (folder / (table.file + end) for end in ENDINGS)), None)
    if not path or not (lines := list(text.lines(path))):
        return []
    delimiter, last = max(",;\t", key=lines[0].count), table.columns[-1]
    reader = csv.DictReader(lines, delimiter=delimiter)
    if set(table.columns) - set(reader.fieldnames or ()):
        raise ValueError("a column is missing")
    rows = [row for row in reader if any(row.values())]
    # A number at the end of the file shows no sign of having lost digits.
    if (
        rows
        and not lines[-1].endswith("\n")
        and (rows[-1][last] is None or last not in TEXT_COLUMNS)
    ):
        rows.pop()
    numeric = [column for column in table.columns if column not in TEXT_COLUMNS]
    needed = itemgetter(*(column for column in table.columns if column != "note"))
    for row in rows:
        if None in row or None in needed(row):
            raise ValueError("a line has too many cells or too few")
        if delimiter != ",":
            row |= {column: row[column].replace(",", ".") for column in numeric}
    return rows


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


@contextmanager
def _parsing(path: Path) -> Iterator[None]:
    """Report anything that cannot be parsed as damage to this file."""
    try:
        yield
    except (ValueError, KeyError, TypeError, csv.Error):
        raise damaged(path) from None
