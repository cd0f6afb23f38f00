"""The stored form that is solved with no copy, and writing a CSV or LIBSVM file in it.

It is a folder: about.json, b.npy, and either A.npy or the three arrays of a CSR matrix. Writing it
takes one pass, and little memory.
"""

import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ihsbench import text
from ihsbench.errors import InputError
from ihsbench.files import temporary_beside
from ihsbench.kernels.arrays import Array
from ihsbench.tables import cleaning, delimited, design, libsvm
from ihsbench.tables.array_files import mapped
from ihsbench.tables.base import Table
from ihsbench.tables.cells import unclear_mark
from ihsbench.tables.csv_layout import Layout
from ihsbench.tables.dataset import Dataset
from ihsbench.tables.options import ReadOptions
from ihsbench.tables.selection import Selection

FORMAT = 1  # the version of this layout


def read(folder: Path, options: ReadOptions) -> Dataset:
    """Map the folder's arrays into memory."""
    if not (folder / "about.json").is_file():
        fault = "it is a folder, and not one made by 'ihsbench convert'"
        raise InputError(f"{fault}. Give a file inside it.")
    about = json.loads((folder / "about.json").read_text(encoding="utf-8"))
    if about["format"] > FORMAT:
        fault = f"it has format {about['format']}, from a newer ihsbench"
        raise InputError(f"{fault}. Upgrade ihsbench.")
    if (folder / "A.npy").exists():
        A = mapped(folder / "A.npy")
    else:  # SciPy's constructor would copy the arrays into memory.
        A = sp.csr_array((0, 0))
        A.data, A.indices, A.indptr = (
            mapped(folder / f"{x}.npy") for x in ("data", "indices", "indptr")
        )
        A._shape = tuple(about["shape"])
    b = mapped(folder / "b.npy")
    return Dataset(A, b, about["target"], about["columns"], about["first_column"])


def _write_about(folder: Path, shape: tuple[int, int], **about: object) -> None:
    content = {"format": FORMAT, "shape": shape, **about}
    (folder / "about.json").write_text(json.dumps(content), encoding="utf-8")


def convert(
    source: Path, reader: object, folder: Path, options: ReadOptions, dtype: str, watch: text.Watch
) -> list[str]:
    """Fill `folder`, which appears only when it is complete, and return what was noticed."""
    writers: dict[object, Callable[..., list[str]]] = {
        delimited.read: _write_dense,
        libsvm.read: _write_sparse,
    }
    if reader not in writers:
        raise InputError("only CSV and LIBSVM files are converted. Solve this one as it is.")
    if options.target_file:
        raise InputError("the target must be in the file that is converted")
    if folder.exists():
        raise InputError(f"{folder} exists already. Remove it, or choose another name.")
    temporary = temporary_beside(folder)
    temporary.mkdir(parents=True)
    try:
        notes = writers[reader](source, temporary, options, dtype, watch)
        temporary.rename(folder)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)
    return notes


def _write_dense(
    source: Path, folder: Path, options: ReadOptions, dtype: str, watch: text.Watch
) -> list[str]:
    """Store a CSV file, and return the notes. Its first batch decides which columns are used."""
    if options.missing == "mean" or options.text == "encode" or options.categorical:
        remedy = "Use --missing drop or --text drop."
        raise InputError(f"one pass can neither fill cells nor encode text. {remedy}")
    notes: list[str] = []
    blocks = partial(text.blocks, source, options.encoding, watch=watch, note=notes.append)
    layout, batches = delimited.scan(blocks, options)
    rows, gaps, strict = 0, 0, replace(options, text="error")
    with _growing(folder / "A.npy", dtype) as add_A, _growing(folder / "b.npy", "float64") as add_b:
        for table, selection in _prepared(batches, layout, options):
            part = design.encoded(table, selection, strict)
            add_A(part.A)
            add_b(part.b)
            rows, gaps = rows + len(part.b), gaps + len(table.rows) - len(part.b)
            notes += table.notes
    if not rows or not part.columns:
        raise InputError("nothing is left once the empty cells and text are dropped")
    shape = rows, len(part.columns)
    _write_about(folder, shape, target=part.target, columns=part.columns, first_column=1)
    notes += [f"{gaps:,} row(s) with an empty cell were left out"] if gaps else []
    return list({note.partition(", such as")[0]: note for note in notes}.values())  # once each


def _prepared(
    batches: Iterator[delimited.Batch], layout: Layout, options: ReadOptions
) -> Iterator[tuple[Table, Selection]]:
    """Each batch as `design.prepared` gives it, but with the columns that the first one chose."""
    table = delimited.as_table([next(batches)], layout, options, layout.notes, "")
    dropped, decimal, sums = set(map(table.find, options.drop)), table.decimal, np.zeros(())
    unsettled = [
        name for name, x in table.columns.items() if x.is_gap.all() and name not in dropped
    ]
    table, selection = design.without_text(*design.prepared(table, options), options)
    yield table, selection
    for batch in (batch for batch in batches if len(batch.lines)):
        sums = sums + cleaning.sums(cleaning.numbers_of(table, selection))
        table = cleaning.without_blanks(delimited.as_table([batch], layout, options, [], decimal))
        decimal = decimal or table.decimal
        if table.decimal not in ("", decimal):
            raise unclear_mark("a value like 1.234")
        table = cleaning.cleaned(table, selection, replace(options, text="error"), sums)
        _check_unsettled(table, unsettled, selection)
        yield table, selection


def _check_unsettled(table: Table, unsettled: list[str], selection: Selection) -> None:
    """Raise if a column that began empty turns out to hold text, or values that would be lost."""
    for column in map(table.columns.__getitem__, unsettled):
        if not column.is_gap.all() and (column.name not in selection.used or column.is_text):
            j = list(table.columns).index(column.name) + 1
            raise InputError(
                f"column {j} starts empty, so one pass cannot place it. Use --drop {j}."
            )


def _write_sparse(
    source: Path, folder: Path, options: ReadOptions, dtype: str, watch: text.Watch
) -> list[str]:
    """Store a LIBSVM file as the arrays of a CSR matrix."""
    lowest, rows, width, stored = 1, 0, 0, 0
    with (
        _growing(folder / "data.npy", dtype) as add_data,
        _growing(folder / "indices.npy", "int32") as add_indices,
        _growing(folder / "indptr.npy", "int64") as add_pointers,
        _growing(folder / "b.npy", "float64") as add_b,
    ):
        add_pointers(np.zeros(1))
        for A, labels in libsvm.batches(source, options, watch):
            add_pointers(A.indptr[1:].astype(np.int64) + stored)
            add_data(A.data)
            add_indices(A.indices)
            add_b(labels)
            lowest, width = int(A.indices.min(initial=lowest)), max(width, A.shape[1])
            rows, stored = rows + len(labels), stored + A.nnz
    first, notes = libsvm.index_base(source, options, lowest)
    if first:  # Only now is it known that the file counts from 1.
        written = np.load(folder / "indices.npy", mmap_mode="r+")
        written -= 1
        written.flush()
    shape = rows, width - first
    _write_about(folder, shape, target=libsvm.TARGET, columns=None, first_column=first)
    return notes


@contextmanager
def _growing(path: Path, dtype: str) -> Iterator[Callable[[Array], None]]:
    """A function that appends rows to a .npy file.

    NumPy pads its header so that the count of rows can be rewritten in place.
    """
    rows = 0

    def add(block: Array) -> None:
        nonlocal rows
        with np.errstate(over="ignore"):
            values = np.ascontiguousarray(block, dtype)
        if not np.isfinite(values).all():
            raise InputError("a value is too large for float32. Convert without --float32.")
        rows += len(values)
        header = {
            "descr": values.dtype.str,
            "fortran_order": False,
            "shape": (rows, *values.shape[1:]),
        }
        file.seek(0)
        np.lib.format.write_array_header_1_0(file, header)
        file.seek(0, os.SEEK_END)
        file.write(values.tobytes())

    with path.open("wb") as file:
        yield add
