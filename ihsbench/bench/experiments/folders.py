"""A results folder as a whole: who may write to it, and putting an earlier run aside."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from ihsbench.bench.experiments import record, store
from ihsbench.bench.experiments.experiment import Table
from ihsbench.errors import Failure, InputError

# A folder that holds this file, and all below it, was measured on someone else's machine.
PUBLISHED = "PUBLISHED"
SET_ASIDE = "previous-"  # and a number
REPORT = "report.html"
DRAWN = ("figure*.png", "figure*.pdf", "figure*.txt", REPORT, "verdicts.csv")


def is_published(folder: Path) -> bool:
    folder = folder.resolve()
    return any((each / PUBLISHED).is_file() for each in (folder, *folder.parents))


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out. The lock ends with the process, however it ends.

    It refuses a published folder, and removes the half-written files that a crash left.
    """
    if is_published(folder):
        remedy = "Choose another with --out."
        raise InputError(f"{folder} holds published results, which are never added to. {remedy}")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock", timeout=0).acquire()
    except Timeout:
        remedy = "Wait for it, or choose another folder with --out."
        raise Failure(f"another run is writing to {folder}. {remedy}") from None
    with lock:
        for half_written in (*folder.glob(".*.part"), *folder.glob(f"{store.PENDING}/.*.part")):
            half_written.unlink()
        yield


def contents(folder: Path, tables: Iterable[Table]) -> list[Path]:
    """The files of an earlier run that filled any of `tables`, with run.json last."""
    table_files = sorted({table.file for table in tables})
    sheets = [name + end for name in (*table_files, store.LEDGER.file) for end in store.ENDINGS]
    names = [*sheets, store.PENDING, record.FILE]
    return [folder / name for name in names if (folder / name).exists()]


def set_aside(folder: Path, files: list[Path], move: bool) -> Path:
    """Move or copy an earlier run's files into previous-N, and return that.

    What was drawn from them is moved in any case, as it is out of date.
    """
    candidates = (folder / f"{SET_ASIDE}{k}" for k in count(1))
    kept = next(path for path in candidates if not path.exists())
    kept.mkdir()
    drawn = [path for pattern in DRAWN for path in folder.glob(pattern)]
    for path in (*drawn, *files):
        (shutil.move if move or path in drawn else shutil.copy2)(path, kept / path.name)
    return kept
