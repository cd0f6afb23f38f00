"""Find and read the results below a folder."""

import re
from itertools import groupby
from pathlib import Path

import pandas as pd

from ihsbench import terminal
from ihsbench.bench.experiments import folders
from ihsbench.bench.experiments.experiment import Table
from ihsbench.bench.experiments.record import FILE as RECORD_FILE
from ihsbench.bench.experiments.record import RunRecord, read_record
from ihsbench.bench.experiments.store import LEDGER, TEXT_COLUMNS, Cells, Store
from ihsbench.bench.studies import STUDIES
from ihsbench.bench.studies.results import Results
from ihsbench.errors import InputError
from ihsbench.files import uncell

SEPARATE_RUN = "separate-run-"  # and a number: such folders side by side are read as one


def discover(root: Path) -> list[Results]:
    """Every folder that has rows. Published ones count only if the user has none of their own."""
    commands = "'ihsbench run' or 'ihsbench demo'"
    if not root.is_dir():
        raise InputError(f"there is no folder {root}. Make results with {commands}.")
    candidates = _result_folders(root)
    own = [path for path in candidates if not folders.is_published(root / path)]
    found, faults = [], []
    for path in own or candidates:
        try:
            results = read(root / path, path.as_posix() if path.parts else "")
        except InputError as error:
            faults.append(str(error))
            continue
        if results and results.unfinished:
            terminal.note(f"Note on {results.name}: {results.unfinished}")
        if results and not results.rows.empty:
            found.append(results)
    if not found:
        nothing = f"there are no results below {root}. Make some with {commands}."
        raise InputError("\n".join(faults) or nothing)
    for fault in faults:
        terminal.note(f"Skipped a folder: {fault}")
    wholes = groupby(sorted(found, key=_whole), key=_whole)
    return [each for _, own in wholes for each in _pooled(list(own), root)]


def _whole(results: Results) -> tuple[Path, bool]:
    """The folder of all the runs that it is one of. An unfinished run stands alone."""
    is_named = bool(re.fullmatch(rf"{SEPARATE_RUN}\d+", results.folder.name))
    is_one_of_several = is_named and not results.unfinished
    return results.folder.parent if is_one_of_several else results.folder, is_one_of_several


def _pooled(runs: list[Results], root: Path) -> list[Results]:
    """As one, unless they differ in more than their seeds, or their folder is another run's."""
    if len(runs) == 1:
        return runs
    folder = runs[0].folder.parent
    name = folder.resolve().name if folder == root else folder.relative_to(root).as_posix()
    setups = [run.record and run.record.setup for run in runs]
    if not setups[0] or setups.count(setups[0]) < len(runs):
        fault = "differ in config, data or machine"
        terminal.note(f"Note: the runs in {name} {fault}, so they stand apart.")
        return runs
    if (folder / RECORD_FILE).exists():
        remedy = "To join them, move them to a folder of their own."
        terminal.note(f"Note: {name} has results itself, so the runs in it stand apart. {remedy}")
        return runs
    software = [each for run in runs if run.record for each in run.record.software]
    if software.count(software[0]) < len(software):
        terminal.note(f"Note: the runs in {name} used different code, which their ranges include.")
    return [Results.pool(runs, name)]


def read(folder: Path, name: str = "") -> Results | None:
    """None if the folder holds no results."""
    record = read_record(folder)
    experiment = _experiment(folder, record)
    if experiment is None:
        return None
    if experiment not in list(STUDIES):
        fault = f"{folder} holds the experiment {experiment!r}, which this ihsbench does not know"
        raise InputError(f"{fault}. Upgrade ihsbench.")
    store = Store(folder, STUDIES[experiment], record.stop if record else None)
    return from_store(store, experiment, record, name)


def from_store(store: Store, experiment: str, record: RunRecord | None, name: str = "") -> Results:
    """The results in a store that is open already. By default they take its folder's name."""
    folder = store.folder
    rows = _frame(store.sorted_rows(), store.table, folder)
    ledger = _frame(store.sorted_ledger(), LEDGER, folder)
    name = name or folder.resolve().name
    return Results(folder, name, experiment, store.table.file, rows, ledger, record)


def _result_folders(root: Path) -> list[Path]:
    """Relative to `root`, and without those that are hidden or were set aside."""
    file_names = {RECORD_FILE, *(study.table.file for study in STUDIES.values())}
    found = {path.parent.relative_to(root) for name in file_names for path in root.rglob(name)}
    passed_over = (folders.SET_ASIDE, ".")
    return sorted(
        path for path in found if not any(part.startswith(passed_over) for part in path.parts)
    )


def _experiment(folder: Path, record: RunRecord | None) -> str | None:
    """The one on record, else the first study whose table is in the folder."""
    if record and record.config.get("experiment"):
        return record.config["experiment"]
    for name, study in STUDIES.items():
        if (folder / study.table.file).exists():
            return name
    return None


def _frame(rows: list[Cells], table: Table, folder: Path) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=table.columns, dtype=str)
    for column in frame.columns.intersection(["dataset", "note"]):
        frame[column] = frame[column].map(uncell).astype(str)
    for column in frame.columns.difference(TEXT_COLUMNS):
        try:
            frame[column] = frame[column].replace("", "nan").astype(float)
        except ValueError as error:
            message = f"the results in {folder} are damaged in column {column!r}: {error}"
            raise InputError(message) from None
    return frame
