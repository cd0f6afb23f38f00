"""MATLAB's .mat files. Only the variables that are used have to be matrices."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from ihsbench.errors import InputError, library
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.tables.matrix import UnlabelledMatrix, Variable, from_variables
from ihsbench.tables.options import ReadOptions

NUMERIC = {"double", "single", "logical"} | {f"{u}int{8 << k}" for u in ("", "u") for k in range(4)}
NO_DATA = {"char", "string", "cell", "struct", "function_handle"}  # classes, as of titles and notes


def version(start: bytes) -> int:
    """From a file's first bytes: 1 for the format of MATLAB 5, 2 for HDF5, and 0 for no mark.

    The text of a header is free, so the bytes that follow it come first.
    """
    marks = {b"\0\1IM": 1, b"\1\0MI": 1, b"\0\2IM": 2, b"\2\0MI": 2}
    return marks.get(start[124:128]) or {b"MATLAB 5.0 MAT": 1, b"MATLAB 7.3 MAT": 2}.get(
        start[:14], 0
    )


def read(path: Path, options: ReadOptions) -> UnlabelledMatrix:
    """Read the file's variables, or the struct `Problem` in which SuiteSparse keeps A and b."""
    with path.open("rb") as file:
        if version(file.read(128)) == 2:
            return _read_hdf5(path, options)
        content = dict(_loaded(file))
    problem = content.get("Problem")
    if problem is not None and "A" in (problem.dtype.names or ()):
        content = {name: problem[name][0, 0] for name in "Ab" if name in problem.dtype.names}
    return from_variables({name: _of_value(name, x) for name, x in content.items()}, options)


def _loaded(file: Any) -> Iterator[tuple[str, Any]]:
    """One at a time, since SciPy gives every object of a class the same name."""
    matlab = library("scipy.io.matlab")
    is_version_5 = matlab.matfile_version(file)[0] == 1
    for _, stream in matlab.varmats_from_mat(file) if is_version_5 else [("", file)]:
        for name, value in matlab.loadmat(stream).items():
            if isinstance(value, matlab.MatlabOpaque) and name == "None":
                yield value[0][0].decode("latin1"), value
            elif not name.startswith("__"):
                yield name, value


def _of_value(name: str, value: Any) -> Variable:
    if type(value).__name__ == "MatlabOpaque":
        kind = value[0][-2]
        return _refused(name, kind.decode("latin1") if isinstance(kind, bytes) else str(kind))
    if kind := {"U": "char", "S": "char", "O": "cell", "V": "struct"}.get(value.dtype.kind):
        return _refused(name, kind)
    return Variable(lambda: value, np.prod(value.shape) > 1)


def _refused(name: str, kind: str) -> Variable:
    def refuse() -> NoReturn:
        fault = f"the variable {name!r} is of MATLAB's class {kind}, which is not read"
        raise InputError(
            f"{fault}. Save it as numbers, by double or table2array, or use writetable."
        )

    return Variable(refuse, kind not in NO_DATA)


def _read_hdf5(path: Path, options: ReadOptions) -> UnlabelledMatrix:
    """As `read`. Links and data in other files are not followed."""
    h5py = library("h5py")
    with h5py.File(path, "r") as file:
        is_problem = isinstance(file.get("Problem"), h5py.Group) and "A" in file["Problem"]
        group = file["Problem"] if is_problem else file
        names = [x for x in group if (x in ("A", "b") if is_problem else not x.startswith("#"))]
        own = [name for name in names if isinstance(group.get(name, getlink=True), h5py.HardLink)]
        return from_variables({name: _of_item(name, group[name]) for name in own}, options)


def _of_item(name: str, item: Any) -> Variable:
    """An object of a class, such as a categorical array, is stored as the numbers of its handle."""
    is_sparse = "MATLAB_sparse" in item.attrs
    usual = "double" if is_sparse or hasattr(item, "dtype") else "struct"
    kind = np.bytes_(item.attrs.get("MATLAB_class", usual)).decode("latin1")
    if kind not in NUMERIC:
        return _refused(name, kind)
    if item.attrs.get("MATLAB_empty"):  # Its values are its dimensions.
        return Variable(lambda: np.zeros((0, 0)), False)
    return Variable(partial(_matrix, item), is_sparse or item.size > 1)


def _matrix(item: Any) -> Any:
    """MATLAB stores by columns, and leaves out arrays that are empty."""
    if "MATLAB_sparse" not in item.attrs:
        return _values(item).T
    pointers, rows, values = (_values(item.get(name)) for name in ("jc", "ir", "data"))
    shape = int(item.attrs["MATLAB_sparse"]), len(pointers) - 1
    return sp.csc_array((values, rows.astype(np.int64), pointers.astype(np.int64)), shape)


def _values(stored: Any) -> Array:
    if stored is None:
        return np.empty(0)
    if stored.external or stored.is_virtual:
        raise InputError("its values are kept in other files. Save them in one.")
    if stored.dtype.names:
        raise InputError("it holds complex numbers. Save their real part.")
    require_memory(2.0 * stored.size, "this matrix", "Cut it down.")
    return stored[()]
