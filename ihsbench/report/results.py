"""Find and read the results below a folder."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ihsbench.datasets.catalogue import PAPER
from ihsbench.errors import InputError
from ihsbench.experiments import store
from ihsbench.experiments.trial import TABLES

TEXT = ("dataset", "problem", "method", "sketch", "status", "machine", "note")


@dataclass(frozen=True)
class Results:
    """One experiment's folder."""

    folder: Path
    name: str
    experiment: str
    rows: pd.DataFrame
    ledger: pd.DataFrame
    run: dict[str, Any]  # run.json, or nothing

    def datasets(self, with_unavailable: bool = False) -> list[str]:
        """In the config's order, else the paper's."""
        present = [*self.rows.dataset.unique(), *(self.run.get("unavailable", []) if with_unavailable else [])]
        order = [*(spec["name"] for spec in self.run.get("config", {}).get("datasets", [])), *PAPER, *present]
        return sorted(set(present), key=order.index)


def read(folder: Path, name: str = "") -> Results | None:
    run = store.read_run(folder) or {}
    found = (experiment for experiment, table in TABLES.items() if (folder / table.file).exists())
    if not (experiment := run.get("config", {}).get("experiment") or next(found, None)):
        return None
    stored = store.Store(folder, TABLES[experiment])
    frames = _frame(stored.table_text(), folder), _frame(stored.ledger_text(), folder)
    return Results(folder, name or folder.resolve().name, experiment, *frames, run)


def discover(root: Path) -> list[Results]:
    """Results that were set aside are passed over, and so are published ones if there are any of the user's own."""
    if not root.is_dir():
        raise InputError(f"there is no folder {root}. Make results with 'ihsbench run' or 'ihsbench demo'.")
    files = {"run.json", *(table.file for table in TABLES.values())}
    folders = sorted({path.parent.relative_to(root) for name in files for path in root.rglob(name)})
    folders = [f for f in folders if not any(part.startswith(("previous-", ".")) for part in f.parts)]
    folders = [f for f in folders if not store.is_published(root / f)] or folders
    found = [read(root / f, f.as_posix() if f.parts else "") for f in folders]
    if not (results := [each for each in found if each and len(each.rows)]):
        raise InputError(f"there are no results below {root}. Make some with 'ihsbench run' or 'ihsbench demo'.")
    return results


def _frame(text: str, folder: Path) -> pd.DataFrame:
    frame = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    for column in frame.columns.difference(TEXT):
        try:
            frame[column] = frame[column].replace("", "nan").astype(float)
        except ValueError as error:
            raise InputError(f"the results in {folder} are damaged in column {column!r}: {error}") from None
    return frame
