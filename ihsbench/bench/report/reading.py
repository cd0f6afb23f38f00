"""Find and read the results below a folder."""

import os
import re
from collections import ChainMap
from itertools import groupby
from pathlib import Path

import pandas as pd

from ihsbench import terminal
from ihsbench.bench.experiments import folders
from ihsbench.bench.experiments.entries import NONE
from ihsbench.bench.experiments.experiment import Table
from ihsbench.bench.experiments.record import FILE as RECORD_FILE
from ihsbench.bench.experiments.record import damaged, parameters_of, read_record
from ihsbench.bench.experiments.store import TEXT_COLUMNS, Cells, Store
from ihsbench.bench.studies import STUDIES
from ihsbench.bench.studies.results import Results
from ihsbench.errors import InputError
from ihsbench.files import uncell

COUNTS = ("n", "d", "m", "trial", "seed", "iteration")
NOT_OURS = "These are the results published with ihsbench. They were not measured on this machine."
SEPARATE_RUN = "separate-run-"  # and a number: such folders side by side are read as one


def read_results(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """The rows of every finished trial in a results folder, or in the folders below it.

    The columns are those of trace.csv, or of the experiment's other table. Then come `folder`,
    `run` (which counts separate runs from 0), the series' `label` as figures show it, whether it is
    `sketched`, and a column for each parameter of the problems and plug-ins, such as `lambda`.

    >>> trace = read_results("results/lasso")  # doctest: +SKIP
    >>> trace.groupby(["dataset", "label"]).error.min()  # doctest: +SKIP
    """
    frames = []
    for results in discover(Path(folder).expanduser()):
        columns = list(STUDIES[results.config.experiment].table.columns)
        rows = results.rows.assign(folder=results.name, label=results.rows.label.astype(str))
        rows, swept = rows[[*columns, "folder", "run", "label", "sketched"]], _parameters(results)
        frames.append(rows.join(swept.rename(columns={name: f"{name}_" for name in rows})))
    frame = pd.concat(frames, ignore_index=True)
    return frame.astype(dict.fromkeys(frame.filter(COUNTS).dropna(axis=1), int))


def _parameters(results: Results) -> pd.DataFrame:
    """A column for each parameter of the rows' problems, methods and sketches."""
    rows, specs = results.rows, results.record.problems
    entries = [
        entry for series in results.series.values() for entry in (series.method, series.sketch)
    ]
    known = {name: parameters_of(spec) for name, spec in specs.items()}
    known |= {entry.key: entry.parameters for entry in entries}
    known |= {
        x: {"s": int(x[5:] or 4)} for x in set(rows.sketch) if re.fullmatch(r"sjlt(:\d+)?", x)
    }
    names = rows[["problem", "method", "sketch"]].itertuples(index=False)
    return pd.DataFrame(
        [ChainMap(*(known.get(name, {}) for name in each)) for each in names], rows.index
    )


def discover(root: Path) -> list[Results]:
    """Every folder that has rows. Published ones count only if the user has none of their own."""
    below = sorted(path.parent.relative_to(root) for path in root.rglob(RECORD_FILE))
    hidden = (folders.SET_ASIDE, ".")
    candidates = [x for x in below if not any(part.startswith(hidden) for part in x.parts)]
    own = [path for path in candidates if not folders.is_published(root / path)]
    if candidates and not own:
        terminal.note(NOT_OURS)
    found, faults = [], []
    for path in own or candidates:
        try:
            results = read(root / path, path.as_posix() if path.parts else "")
        except InputError as error:
            faults.append(str(error))
            continue
        if results.caveats:
            terminal.note(f"Note on {results.name}: {' '.join(results.caveats)}")
        if not results.stored.empty:
            found.append(results)
    if not found:
        nothing = f"there are no results below {root}. Make some with 'ihsbench run'."
        raise InputError("\n".join(faults) or nothing)
    for fault in faults:
        terminal.note(f"Skipped a folder: {fault}")
    groups = groupby(sorted(found, key=_group), key=_group)
    return [each for _, own in groups for each in _pooled(list(own), root)]


def _group(results: Results) -> tuple[Path, bool]:
    """The same for finished separate runs that lie side by side, and otherwise unique."""
    is_named = bool(re.fullmatch(rf"{SEPARATE_RUN}\d+", results.folder.name))
    is_one_of_several = is_named and not results.unfinished
    return results.folder.parent if is_one_of_several else results.folder, is_one_of_several


def _pooled(runs: list[Results], root: Path) -> list[Results]:
    """Join separate runs, unless more than their seeds differ or their parent has results too."""
    if len(runs) == 1:
        return runs
    folder = runs[0].folder.parent
    name = folder.resolve().name if folder == root else folder.relative_to(root).as_posix()
    setups = [run.record.setup for run in runs]
    if setups.count(setups[0]) < len(runs):
        fault = "differ in config, data or machine"
        terminal.note(f"Note: the runs in {name} {fault}, so they stand apart.")
        return runs
    if (folder / RECORD_FILE).exists():
        remedy = "To join them, move them to a folder of their own."
        terminal.note(f"Note: {name} has results itself, so the runs in it stand apart. {remedy}")
        return runs
    software = [each for run in runs for each in run.record.software]
    if software.count(software[0]) < len(software):
        terminal.note(f"Note: the runs in {name} used different code, which their ranges include.")
    return [Results.pool(runs, name)]


def read(folder: Path, name: str = "") -> Results:
    """The results in a folder that has a run.json. By default they take the folder's name."""
    if not (record := read_record(folder)):
        raise damaged(folder / RECORD_FILE)
    if (experiment := record.config.experiment) not in STUDIES:
        fault = f"{folder} holds the experiment {experiment!r}, which this ihsbench does not know"
        raise InputError(f"{fault}. Upgrade ihsbench.")
    tables = Store(folder, STUDIES[experiment], record.config).tables()
    stored, ledger = (_frame(rows, table, folder) for table, rows in tables.items())
    return Results(folder, name or folder.resolve().name, stored, ledger, record)


def _frame(rows: list[Cells], table: Table, folder: Path) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=table.columns).fillna("").astype(str)
    for column in frame.columns.intersection(["dataset", "note"]):
        frame[column] = frame[column].map(uncell).astype(str)
    for column in frame.columns.difference(TEXT_COLUMNS):
        try:
            frame[column] = frame[column].replace("", "nan").astype(float)
        except ValueError as error:
            message = f"the results in {folder} are damaged in column {column!r}: {error}"
            raise InputError(message) from None
    return frame.assign(run=0, **dict.fromkeys({"problem", "method"} - set(frame), NONE))
