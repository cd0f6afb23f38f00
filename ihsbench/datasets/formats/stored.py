"""The stored form that `ihsbench convert` writes, and that is solved without being loaded.

It is a folder: about.json, b.npy, and either A.npy or the three arrays of a CSR matrix.
"""

import json
import shutil
import uuid
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.formats import delimited, libsvm, table, text
from ihsbench.datasets.formats.arrays import mapped
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError

FORMAT = 1


def read(folder: Path, options: ReadOptions) -> Dataset:
    if not (folder / "about.json").is_file():
        raise InputError("it is a folder, and not one made by 'ihsbench convert'. Give a file inside it.")
    options.refuse("converted data, whose columns were chosen when it was converted")
    about = json.loads((folder / "about.json").read_text(encoding="utf-8"))
    if about["format"] > FORMAT:
        raise InputError(f"it has format {about['format']}, from a newer ihsbench. Upgrade ihsbench.")
    if (folder / "A.npy").exists():
        A = mapped(folder / "A.npy")
    else:
        A = sp.csr_array((0, 0))  # SciPy's constructor would copy the arrays into memory.
        A.data, A.indices, A.indptr = (mapped(folder / f"{part}.npy") for part in ("data", "indices", "indptr"))
        A._shape = tuple(about["shape"])
    return Dataset(A, mapped(folder / "b.npy"), about["target"], about["columns"], about["first_column"])


def write(source: Path, folder: Path, sparse: bool, options: ReadOptions, dtype: str, watch: text.Watch) -> list[str]:
    """Convert in one pass, and return what was noticed. The folder appears only when it is complete."""
    if folder.exists():
        raise InputError(f"{folder} exists already. Remove it, or choose another name.")
    temporary = folder.with_name(f".{uuid.uuid4().hex[:12]}.part")
    temporary.mkdir(parents=True)
    notes: list[str] = []
    try:
        about = (_write_sparse if sparse else _write_dense)(source, temporary, options, dtype, watch, notes)
        (temporary / "about.json").write_text(json.dumps({"format": FORMAT, **about}), encoding="utf-8")
        temporary.rename(folder)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)
    return notes


def _write_dense(
    source: Path, folder: Path, options: ReadOptions, dtype: str, watch: text.Watch, notes: list[str]
) -> dict[str, Any]:
    if options.missing == "mean" or options.text == "encode":
        raise InputError("one pass can neither fill cells nor encode text. Use --missing drop or --text drop.")
    chosen, seen = None, 0
    with _Growing(folder / "A.npy", dtype) as A, _Growing(folder / "b.npy", "float64") as b:
        for frame in delimited.batches(source, options, notes, watch):
            if chosen is None:
                chosen = table.choose(frame, options, notes)
                texts = [j for j in list(chosen)[:-1] if options.text == "drop" and table.is_text(frame.iloc[:, j])]
                notes += [f"the text column {chosen.pop(j)!r} was left out" for j in texts]
                blank = [j for j in range(frame.shape[1]) if frame.iloc[:, j].isna().all()]
            for j in (j for j in blank if frame.iloc[:, j].notna().any()):
                if (j not in chosen or table.is_text(frame.iloc[:, j])) and j not in table.dropped(frame, options):
                    raise InputError(f"column {j + 1} starts empty, so one pass cannot place it. Use --drop {j + 1}.")
            part = table.assemble(frame, replace(options, text="error"), [], chosen)
            A.add(part.A)
            b.add(part.b)
            seen += len(frame)
    if not A.rows or not part.A.shape[1]:
        raise InputError("nothing is left once the empty cells and text are dropped")
    if seen > A.rows:
        notes.append(f"{seen - A.rows:,} row(s) with an empty cell were left out")
    return {"shape": (A.rows, part.A.shape[1]), "target": part.target, "columns": part.columns, "first_column": 1}


def _write_sparse(
    source: Path, folder: Path, options: ReadOptions, dtype: str, watch: text.Watch, notes: list[str]
) -> dict[str, Any]:
    kinds = {"data": dtype, "indices": "int32", "indptr": "int64", "b": "float64"}
    first, width = 1, 0
    with ExitStack() as stack:
        data, indices, indptr, b = (stack.enter_context(_Growing(folder / f"{k}.npy", v)) for k, v in kinds.items())
        indptr.add(np.zeros(1))
        for A, labels in libsvm.batches(source, options, watch):
            indptr.add(A.indptr[1:].astype(np.int64) + data.rows)
            data.add(A.data)
            indices.add(A.indices)
            b.add(labels)
            first, width = min(first, int(A.indices.min(initial=1))), max(width, A.shape[1])
    if first:
        stored = np.load(folder / "indices.npy", mmap_mode="r+")
        stored -= 1
        stored.flush()
    return {"shape": (b.rows, width - first), "target": libsvm.TARGET, "columns": None, "first_column": first}


class _Growing:
    """A .npy file that grows by rows. NumPy pads its header so that the count can be rewritten in place."""

    def __init__(self, path: Path, dtype: str) -> None:
        self.file, self.dtype, self.rows = path.open("wb"), np.dtype(dtype), 0
        self.rest: tuple[int, ...] = ()

    def add(self, block: Any) -> None:
        self.rest = block.shape[1:]
        if not self.file.tell():
            self._header()
        with np.errstate(over="ignore"):
            values = np.ascontiguousarray(block, self.dtype)
        if not np.isfinite(values).all():
            raise InputError("a value is too large for float32. Convert without --float32.")
        self.file.write(values.tobytes())
        self.rows += len(block)

    def _header(self) -> None:
        self.file.seek(0)
        header = {"descr": self.dtype.str, "fortran_order": False, "shape": (self.rows, *self.rest)}
        np.lib.format.write_array_header_1_0(self.file, header)

    def __enter__(self) -> "_Growing":
        return self

    def __exit__(self, *_: object) -> None:
        with self.file:
            self._header()
