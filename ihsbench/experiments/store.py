"""A folder of results, which survives a crash at any moment.

A finished trial goes at once into a file of its own under .pending. When a run ends, those are merged into the CSVs
and removed. Readers always look at both, and a pending trial wins, so the order of those steps cannot lose one.
"""

import csv
import io
import json
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ihsbench.errors import Failure, InputError
from ihsbench.experiments.grid import AXES, Trial
from ihsbench.experiments.provenance import machine_id
from ihsbench.experiments.trial import TABLES, Finished, Table
from ihsbench.files import cell, write_text
from ihsbench.sketches.stream import derive

FORMAT = 1
LEDGER = (*AXES, "status", "machine", "note")  # the columns of trials.csv
PUBLISHED = "PUBLISHED"  # A folder that holds this file, and all below it, was measured on someone else's machine.
Text = dict[str, str]


def is_published(folder: Path) -> bool:
    return any((parent / PUBLISHED).is_file() for parent in (folder.resolve(), *folder.resolve().parents))


def read_run(folder: Path) -> dict[str, Any] | None:
    """run.json, if there is one."""
    if not (path := folder / "run.json").exists():
        return None
    try:
        run = json.loads(path.read_text(encoding="utf-8"))
        if run["format"] <= FORMAT:
            return {key: run[key] for key in ("format", "config", "datasets", "machines", "software", "unavailable")}
    except (ValueError, KeyError, TypeError):
        raise _damaged(path) from None
    raise InputError(f"{path} has format {run['format']}, from a newer ihsbench. Upgrade ihsbench.")


def write_run(folder: Path, run: dict[str, Any]) -> None:
    write_text(folder / "run.json", json.dumps({**run, "format": FORMAT}, indent=1, ensure_ascii=False) + "\n")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system lets go of the lock when the process ends, however it ends."""
    if is_published(folder):
        raise InputError(f"{folder} holds published results, which are never added to. Choose another with --out.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock", timeout=0).acquire()
    except Timeout:
        raise Failure(
            f"another run is writing to {folder}. Wait for it, or choose another folder with --out."
        ) from None
    with lock:
        for leftover in (*folder.glob(".*.part"), *folder.glob(".pending/.*.part")):
            leftover.unlink()
        yield


def contents(folder: Path) -> list[Path]:
    """The files of an earlier run, with run.json last."""
    names = [*sorted({table.file for table in TABLES.values()}), "trials.csv", ".pending", "run.json"]
    return [folder / name for name in names if (folder / name).exists()]


def set_aside(folder: Path) -> Path | None:
    """Move an earlier run and its figures into previous-N."""
    if not (paths := contents(folder)):
        return None
    kept = next(path for k in count(1) if not (path := folder / f"previous-{k}").exists())
    kept.mkdir()
    for path in (*folder.glob("figure*.p[nd][gf]"), *paths):
        path.rename(kept / path.name)
    return kept


class Store:
    """Values stay as the text that was written, so a merge changes no digit."""

    def __init__(self, folder: Path, table: Table) -> None:
        self.folder, self.table = folder, table
        self.rows: dict[Trial, list[Text]] = defaultdict(list)
        self.ledger: dict[Trial, Text] = {}
        path = folder / table.file
        try:
            for row in _read(path, table.columns):
                self.rows[Trial.of(row)].append(row)
            path = folder / "trials.csv"
            self.ledger = {Trial.of(row): row for row in _read(path, LEDGER)}
            for path in sorted(folder.glob(".pending/*.json")):
                self._accept(**json.loads(path.read_text(encoding="utf-8")))
        except (ValueError, KeyError, TypeError, csv.Error):
            raise _damaged(path) from None

    def done(self, trial: Trial) -> bool:
        """A trial that failed or was skipped has no rows, and is tried again."""
        return bool(self.rows.get(trial))

    def add(self, finished: Finished) -> None:
        about = {"status": finished.status, "machine": machine_id(finished.machine), "note": cell(finished.note)}
        entry = _as_text({**vars(finished.trial), **about}, LEDGER)
        rows = [_as_text(row, self.table.columns) for row in finished.rows]
        path = self.folder / ".pending" / f"{derive(finished.trial):016x}.json"
        write_text(path, json.dumps({"entry": entry, "rows": rows}))
        self._accept(entry, rows)

    def _accept(self, entry: Text, rows: list[Text]) -> None:
        self.ledger[Trial.of(entry)], self.rows[Trial.of(entry)] = entry, rows

    def table_text(self) -> str:
        return _csv([row for trial in sorted(self.rows) for row in self.rows[trial]], self.table.columns)

    def ledger_text(self) -> str:
        return _csv([self.ledger[trial] for trial in sorted(self.ledger)], LEDGER)

    def merge(self) -> None:
        """Fold the pending trials into the CSVs. They are read again first: Ctrl-C can fall between disk and memory."""
        whole = Store(self.folder, self.table)
        write_text(self.folder / self.table.file, whole.table_text())
        write_text(self.folder / "trials.csv", whole.ledger_text())
        if (pending := self.folder / ".pending").exists():
            shutil.rmtree(pending)


def _as_text(row: dict[str, Any], columns: tuple[str, ...]) -> Text:
    def text(column: str, value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        digits = 6 if column == "seconds" or column.startswith("t_") else 16 if column == "objective" else 10
        return repr(value).removesuffix(".0") if column == "gamma" else f"{value:.{digits}g}"

    return {column: text(column, row.get(column, "")) for column in columns}


def _read(path: Path, columns: tuple[str, ...]) -> list[Text]:
    if not path.exists():
        return []
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = [{column: row[column] for column in columns} for row in csv.DictReader(file)]
    if any(None in row.values() for row in rows):
        raise ValueError
    return rows


def _csv(rows: list[Text], columns: tuple[str, ...]) -> str:
    writer = csv.DictWriter(out := io.StringIO(), columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return out.getvalue()


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged, or was not written by ihsbench. Restore it, or run again with --force.")
