"""The stored form that is solved with no copy, and writing a CSV or LIBSVM file in it.

It is a folder: about.json, b.npy, and either A.npy or the three arrays of a CSR matrix. Writing it
takes one pass, and little memory.
"""

import json
import shutil
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.files import temporary_beside
from ihsbench.kernels.arrays import Array
from ihsbench.tables import cleaning, columns, delimited, libsvm, table
from ihsbench.tables.array_files import mapped
from ihsbench.tables.base import Format
from ihsbench.tables.cleaning import Sums
from ihsbench.tables.columns import Selection
from ihsbench.tables.dataset import Dataset
from ihsbench.tables.options import ReadOptions
from ihsbench.text import Watch

FORMAT = 1  # the version of this layout


@dataclass(frozen=True)
class About:
    """The content of about.json: A's shape, and the fields of a Dataset that describe it."""

    shape: tuple[int, int]
    target: str
    columns: list[str] | None
    first_column: int


def read(folder: Path, options: ReadOptions) -> Dataset:
    """Map the folder's arrays into memory."""
    if not (folder / "about.json").is_file():
        fault = "it is a folder, and not one made by 'ihsbench convert'"
        raise InputError(f"{fault}. Give a file inside it.")
    options.refuse("converted data, whose columns were chosen when it was converted")
    about = _read_about(folder)
    is_dense = (folder / "A.npy").exists()
    A = mapped(folder / "A.npy") if is_dense else _mapped_csr(folder, about.shape)
    return Dataset(A, mapped(folder / "b.npy"), about.target, about.columns, about.first_column)


def write_about(folder: Path, about: About) -> None:
    """Write about.json, with the version of the layout."""
    content = {"format": FORMAT, **asdict(about)}
    (folder / "about.json").write_text(json.dumps(content), encoding="utf-8")


def _read_about(folder: Path) -> About:
    """Read about.json, unless its layout is newer than this code."""
    content = json.loads((folder / "about.json").read_text(encoding="utf-8"))
    version = content["format"]
    if version > FORMAT:
        raise InputError(f"it has format {version}, from a newer ihsbench. Upgrade ihsbench.")
    n, d = content["shape"]
    return About((n, d), content["target"], content["columns"], content["first_column"])


def _mapped_csr(folder: Path, shape: tuple[int, int]) -> sp.csr_array:
    """Put together by hand, because SciPy's constructor would copy the arrays into memory."""
    A = sp.csr_array((0, 0))
    A.data = mapped(folder / "data.npy")
    A.indices = mapped(folder / "indices.npy")
    A.indptr = mapped(folder / "indptr.npy")
    A._shape = shape
    return A


FOLDER = Format(lambda probe: probe.path.is_dir(), read)


def convert(
    source: Path, kind: Format, folder: Path, options: ReadOptions, dtype: str, watch: Watch
) -> list[str]:
    """Fill `folder`, which appears only when it is complete, and return what was noticed."""
    writers = {delimited.CSV: _write_dense, libsvm.LIBSVM: _write_sparse}
    if kind not in writers:
        raise InputError("only CSV and LIBSVM files are converted. Solve this one as it is.")
    if options.target_file:
        raise InputError("the target must be in the file that is converted")
    if folder.exists():
        raise InputError(f"{folder} exists already. Remove it, or choose another name.")
    temporary = temporary_beside(folder)
    temporary.mkdir(parents=True)
    try:
        notes = writers[kind](source, temporary, options, dtype, watch)
        temporary.rename(folder)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)
    return notes


def _write_dense(
    source: Path, folder: Path, options: ReadOptions, dtype: str, watch: Watch
) -> list[str]:
    """Store a CSV file, and return the notes. Its first batch decides which columns are used."""
    if options.missing == "mean" or options.text == "encode" or options.categorical:
        remedy = "Use --missing drop or --text drop."
        raise InputError(f"one pass can neither fill cells nor encode text. {remedy}")
    file = delimited.scan(source, options, watch)
    batches = _with_footer_joined(file.batches)
    first = next(batches)
    selection, unsettled = _chosen_columns(first, options, file.has_header)
    no_more_text = replace(options, text="error")  # Every batch must keep the same columns.
    rows_seen, sums, comments, said = 0, Sums(), list[int](), list[str]()
    with _Growing(folder / "A.npy", dtype) as A, _Growing(folder / "b.npy", "float64") as b:
        for batch in chain([first], batches):
            frame, blanks = cleaning.without_blanks(batch.frame)
            frame, changes, sums, _ = cleaning.cleaned(
                frame, selection, no_more_text, batch.decimal, sums
            )
            _check_unsettled(frame, unsettled, selection)
            part = table.assemble(frame, selection, no_more_text)
            A.add(part.A)
            b.add(part.b)
            rows_seen += len(frame)
            comments += batch.comments
            said += blanks + changes
    if not A.rows or not selection.features:
        raise InputError("nothing is left once the empty cells and text are dropped")
    shape = A.rows, len(selection.features)
    write_about(folder, About(shape, part.target, part.columns, first_column=1))
    notes = file.notes + delimited.comment_notes(comments) + selection.notes + _once_each(said)
    if rows_seen > A.rows:
        notes.append(f"{rows_seen - A.rows:,} row(s) with an empty cell were left out")
    return notes


def _with_footer_joined(batches: Iterator[delimited.Batch]) -> Iterator[delimited.Batch]:
    """Totals and remarks are known by the rows above them, so a few last rows join those."""
    held = [next(batches)]
    for batch in batches:
        if len(held) == 2:
            yield held.pop(0)
        held.append(batch)
        if len(batch.frame) > cleaning.LONGEST_FOOTER:
            yield held.pop(0)
    comments = [line for batch in held for line in batch.comments]
    yield held[-1]._replace(frame=pd.concat([batch.frame for batch in held]), comments=comments)


def _chosen_columns(
    first: delimited.Batch, options: ReadOptions, has_header: bool
) -> tuple[Selection, set[int]]:
    """With the positions of those that are empty so far, and so cannot be judged."""
    sample, _ = cleaning.without_blanks(first.frame)
    selection = columns.choose(sample, options, has_header)
    if options.text == "drop":
        read = cleaning.cleaned(sample, selection, options, first.decimal, Sums())
        selection = _without_text(selection, read.frame)
    return selection, _empty_columns(sample) - columns.dropped(sample, options)


def _once_each(notes: list[str]) -> list[str]:
    """Notes that differ only in their example count as one."""
    return list({note.partition(", such as")[0]: note for note in notes}.values())


def _without_text(selection: Selection, frame: pd.DataFrame) -> Selection:
    """The selection less the features that hold text in `frame`."""
    features = []
    notes = list(selection.notes)
    for column in selection.features:
        if table.is_text(frame.iloc[:, column.position]):
            notes.append(f"the text column {column.name!r} was left out")
        else:
            features.append(column)
    return Selection(features, selection.target, notes)


def _empty_columns(frame: pd.DataFrame) -> set[int]:
    """The positions of the columns that have no value in `frame`."""
    return {j for j in range(frame.shape[1]) if frame.iloc[:, j].isna().all()}


def _check_unsettled(frame: pd.DataFrame, unsettled: set[int], selection: Selection) -> None:
    """Raise if a column that began empty turns out to hold text, or values that would be lost."""
    used = {column.position for column in (*selection.features, selection.target)}
    for j in sorted(unsettled):
        column = frame.iloc[:, j]
        if column.notna().any() and (j not in used or table.is_text(column)):
            fault = f"column {j + 1} starts empty, so one pass cannot place it"
            raise InputError(f"{fault}. Use --drop {j + 1}.")


def _write_sparse(
    source: Path, folder: Path, options: ReadOptions, dtype: str, watch: Watch
) -> list[str]:
    """Store a LIBSVM file as the arrays of a CSR matrix."""
    lowest = 1
    width = 0
    with (
        _Growing(folder / "data.npy", dtype) as data,
        _Growing(folder / "indices.npy", "int32") as indices,
        _Growing(folder / "indptr.npy", "int64") as indptr,
        _Growing(folder / "b.npy", "float64") as b,
    ):
        indptr.add(np.zeros(1))
        for A, labels in libsvm.batches(source, options, watch):
            indptr.add(A.indptr[1:].astype(np.int64) + data.rows)
            data.add(A.data)
            indices.add(A.indices)
            b.add(labels)
            lowest = min(lowest, libsvm.lowest_index(A))
            width = max(width, A.shape[1])
    first_index, notes = libsvm.index_base(source, options, lowest)
    if first_index:  # Only now is it known that the file counts from 1.
        written = np.load(folder / "indices.npy", mmap_mode="r+")
        written -= 1
        written.flush()
    shape = b.rows, width - first_index
    write_about(folder, About(shape, libsvm.TARGET, None, first_index))
    return notes


class _Growing:
    """A .npy file that grows by rows.

    NumPy pads its header so that the count of rows can be rewritten in place, which is done last.
    """

    def __init__(self, path: Path, dtype: str) -> None:
        self.file = path.open("wb")
        self.dtype = np.dtype(dtype)
        self.rows = 0
        self.row_shape: tuple[int, ...] = ()

    def add(self, block: Array) -> None:
        """Append rows."""
        self.row_shape = block.shape[1:]
        if not self.file.tell():
            self._write_header()
        with np.errstate(over="ignore"):
            values = np.ascontiguousarray(block, self.dtype)
        if not np.isfinite(values).all():
            raise InputError("a value is too large for float32. Convert without --float32.")
        self.file.write(values.tobytes())
        self.rows += len(block)

    def _write_header(self) -> None:
        shape = (self.rows, *self.row_shape)
        header = {"descr": self.dtype.str, "fortran_order": False, "shape": shape}
        self.file.seek(0)
        np.lib.format.write_array_header_1_0(self.file, header)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self.file:
            self._write_header()
