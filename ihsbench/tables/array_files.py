"""Files of arrays: NumPy's .npy and .npz, and SciPy's sparse .npz."""

import math
import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench import text
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.tables.matrix import (
    USUAL_NAMES,
    UnlabelledMatrix,
    Variable,
    from_matrix,
    from_variables,
)
from ihsbench.tables.options import ReadOptions

SPARSE_PARTS = {"indptr", "row", "coords", "offsets"}  # SciPy saves one of these with any format.
_PICKLED = (
    "it holds Python objects, and pickles are never loaded. Save it again with .astype(float)."
)


def read_npy(path: Path, options: ReadOptions) -> UnlabelledMatrix:
    """Mapped, not loaded. Unless a target is named, a file beside it may be its b."""
    A = mapped(path)
    sibling = None if options.target or options.target_file else _target_beside(path)
    if sibling is None:
        return from_matrix(A, None, options)
    b = mapped(sibling)
    if len(A) not in b.shape:
        fault = f"{sibling.name} looks like its target, but lacks a value for each row"
        raise InputError(f"{fault}. Give --target or --target-file.")
    return from_matrix(A, b, options, sibling.name)


def _target_beside(path: Path) -> Path | None:
    """NAME_b.npy for NAME.npy, y.npy for X.npy, y_train.npy for X_train.npy, and the like."""
    stem = path.stem.lower()
    names = [f"{stem}_b"]
    for matrix, target in (*USUAL_NAMES, ("features", "labels"), ("features", "target")):
        names.append(re.sub(rf"(?<![a-z]){matrix}(?![a-z])|^{matrix}(?=train|test)", target, stem))
    beside = {each.stem.lower(): each for each in path.parent.glob("*.npy")}
    return next((beside[name] for name in names if name != stem and name in beside), None)


def mapped(path: Path) -> Array:
    """Map a .npy file into memory."""
    try:
        return np.load(path, mmap_mode="r")
    except ValueError as error:
        if "Python objects" in str(error):
            raise InputError(_PICKLED) from None
        raise text.truncated(f"{path.name} is shorter than its header says ({error})") from None


def read_npz(path: Path, options: ReadOptions) -> UnlabelledMatrix:
    """Read named arrays, or a sparse matrix that may have b or y beside it."""
    with path.open("rb") as file, np.load(file) as archive:
        if {"format", "shape", "data"} <= set(archive) and SPARSE_PARTS & set(archive):
            _require_room(archive, ["data", "indices", "row", "col"])
            b = next((_member(archive, name) for name in "by" if name in archive), None)
            return from_matrix(sp.load_npz(path), b, options)
        variables = {name: _variable(archive, name) for name in archive}
        return from_variables(variables, options)


def _variable(archive: Any, name: str) -> Variable:
    """Only its header is read for now."""
    shape, dtype, npy = tuple[int, ...](), np.dtype(object), np.lib.format
    # NumPy refuses the long header of a table with very many fields.
    with suppress(ValueError), archive.zip.open(f"{name}.npy") as file:
        is_first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(
            file
        )
    is_numeric = dtype.kind in "fiubc" and math.prod(shape) > 1
    return Variable(partial(_member, archive, name), is_numeric or len(shape) == 2)


def _member(archive: Any, name: str) -> Array:
    _require_room(archive, [name])
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" in str(error):
            raise InputError(_PICKLED) from None
        raise


def _require_room(archive: Any, names: list[str]) -> None:
    size = sum(archive.zip.getinfo(f"{name}.npy").file_size for name in names if name in archive)
    require_memory(size / 8, "this archive", "Save A as .npy, which is streamed.")
