"""Files that hold bare matrices: NumPy's .npy and .npz, and MATLAB's .mat."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ihsbench.datasets.dataset import Dataset, tidy
from ihsbench.datasets.formats import text
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError
from ihsbench.kernels.memory import require_memory
from ihsbench.matrices.inputs import check_indices, check_shape, real_array, vector


def from_matrix(A: Any, b: Any, options: ReadOptions, b_name: str = "the file's b") -> Dataset:
    """The target is the column that `options` names, else b, else the last column."""
    options.refuse("a matrix file", "target")
    check_shape(np.shape(A))
    require_memory(8.0 * max(A.shape) * sp.issparse(A), f"a matrix of {A.shape[0]:,} × {A.shape[1]:,}", "Cut it down.")
    if sp.issparse(A):
        check_indices(A)
        real_array("A", A.data)
    A = tidy(A) if sp.issparse(A) else real_array("A", A)
    (n, d), notes = A.shape, []
    if b is not None and options.target is None:
        b = np.asarray(b.toarray() if sp.issparse(b) else b)
        if b.ndim == 2 and b.shape[0] == n and b.shape[1] > 1:
            b, notes = b[:, 0], [f"b has {b.shape[1]} columns, of which the first was taken"]
        return Dataset(A, vector("b", b.T if b.shape == (1, n) else b, n, "row of A").copy(), b_name, notes=notes)
    position = (options.target or str(d)).lower().removeprefix("x")
    if d < 2:
        raise InputError("it has one column and no b, so nothing is left to predict from")
    if not position.removeprefix("-").isdecimal() or not 1 <= abs(int(position)) <= d:
        raise InputError(f"the columns have no names, so the target must be a number from 1 to {d}, not {position!r}")
    j = int(position) - 1 if int(position) > 0 else d + int(position)
    target = vector("the target", A[:, [j]] if sp.issparse(A) else A[:, j], n, "row").copy()
    if j in (0, d - 1):  # A slice keeps a mapped file on disk.
        described = "the last column" if j else "column 1"
        return Dataset(A[:, :-1] if j else A[:, 1:], target, described, first_column=1 if j else 2)
    require_memory(A.size, "a copy without the target", "Put the target first or last.")
    others = np.delete(np.arange(d), j)
    rest = A[:, others] if sp.issparse(A) else np.asarray(A).take(others, axis=1)
    return Dataset(rest, target, f"column {j + 1}", [f"x{k + 1}" for k in others])


def read_npy(path: Path, options: ReadOptions) -> Dataset:
    """Mapped, not loaded. NAME_b.npy beside NAME.npy is its b."""
    sibling = path.with_name(f"{path.stem}_b.npy")
    return from_matrix(mapped(path), mapped(sibling) if sibling.is_file() else None, options, sibling.name)


def mapped(path: Path) -> Any:
    with path.open("rb") as file:
        formats = np.lib.format
        header = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
        shape, _, dtype = header(file)
        if dtype.hasobject:
            raise _pickled()
        if (short := file.tell() + math.prod(shape) * dtype.itemsize - path.stat().st_size) > 0:
            raise text.truncated(f"{path.name} lacks its last {short:,} bytes")
    return np.load(path, mmap_mode="r")


def read_npz(path: Path, options: ReadOptions) -> Dataset:
    with path.open("rb") as file, np.load(file) as archive:
        size = sum(info.file_size for info in archive.zip.infolist())
        require_memory(size / 8, "this archive", "Save A as .npy, which is streamed.")
        try:
            if {"format", "shape", "data"} <= set(archive):
                return from_matrix(sp.load_npz(path), archive.get("b", archive.get("y")), options)
            return _from_variables(dict(archive), options)
        except ValueError as error:
            raise (_pickled() if "allow_pickle" in str(error) else error) from None


def read_mat(path: Path, options: ReadOptions) -> Dataset:
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise InputError("it is a MATLAB v7.3 file, which is HDF5. Save it again with save(name, 'A', 'b', '-v7').")
        file.seek(0)
        variables = {name: value for name, value in scipy.io.loadmat(file).items() if not name.startswith("__")}
    if (problem := variables.get("Problem")) is not None and problem.dtype.names:
        variables = {name: problem[name][0, 0] for name in ("A", "b") if name in problem.dtype.names}
    return _from_variables(variables, options)


def _from_variables(variables: Mapping[str, Any], options: ReadOptions) -> Dataset:
    names = {name.lower(): name for name in sorted(variables, reverse=True)}
    for matrix, target in (("a", "b"), ("x", "y"), ("a", "y"), ("x", "b"), ("data", "target"), ("arr_0", "arr_1")):
        if matrix in names and target in names and np.ndim(variables[names[matrix]]) == 2:
            A, b = variables[names[matrix]], variables[names[target]]
            return from_matrix(A, b, options, f"the file's {names[target]}")
    if len(variables) != 1:
        raise InputError(f"it must hold A and b, X and y, or one matrix, but it holds {sorted(variables)[:10]}")
    return from_matrix(next(iter(variables.values())), None, options)


def _pickled() -> InputError:
    return InputError("it holds Python objects, and pickles are never loaded. Save it again with .astype(float).")
