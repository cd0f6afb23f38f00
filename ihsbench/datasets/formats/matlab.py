"""MATLAB's .mat: up to version 7 through SciPy, and 7.3, which is HDF5, through h5py."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ihsbench.datasets.formats.base import Format, Probe, starts_with
from ihsbench.datasets.formats.matrix import Bare, from_variables
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory


def is_version_4(probe: Probe) -> bool:
    """It has no mark, so here alone the extension counts."""
    return probe.path.suffix.lower() == ".mat" and b"\0" in probe.start


def read(path: Path, options: ReadOptions) -> Bare:
    """Read the file's variables, or the struct `Problem` in which SuiteSparse keeps A and b."""
    with path.open("rb") as file:
        content = scipy.io.loadmat(file)
    variables = {name: value for name, value in content.items() if not name.startswith("__")}
    problem = variables.get("Problem")
    if problem is not None and problem.dtype.names:
        present = [name for name in ("A", "b") if name in problem.dtype.names]
        variables = {name: problem[name][0, 0] for name in present}
    return from_variables(variables, options)


def read_v73(path: Path, options: ReadOptions) -> Bare:
    """As `read`. Links and data in other files are not followed."""
    import h5py

    with h5py.File(path, "r") as file:
        is_problem = "Problem" in file
        group = file["Problem"] if is_problem else file
        names = [name for name in group if not is_problem or name in ("A", "b")]
        own = [name for name in names if isinstance(group.get(name, getlink=True), h5py.HardLink)]
        found = {name: _matrix(group[name]) for name in own}
    return from_variables({name: x for name, x in found.items() if x is not None}, options)


def _matrix(item: Any) -> Any:
    """None for anything else. MATLAB stores by columns, and leaves out arrays that are empty."""
    if "MATLAB_sparse" in item.attrs:
        pointers, rows, values = (_values(item.get(name)) for name in ("jc", "ir", "data"))
        shape = int(item.attrs["MATLAB_sparse"]), len(pointers) - 1
        return sp.csc_array((values, rows.astype(np.int64), pointers.astype(np.int64)), shape)
    is_numeric = hasattr(item, "dtype") and item.dtype.kind in "fiubV"
    return _values(item).T if is_numeric and item.attrs.get("MATLAB_class") != b"char" else None


def _values(stored: Any) -> Array:
    if stored is None:
        return np.empty(0)
    if stored.external or stored.is_virtual:
        raise InputError("its values are kept in other files. Save them in one.")
    if stored.dtype.names:
        raise InputError("it holds complex numbers. Save their real part.")
    require_memory(2.0 * stored.size, "this matrix", "Cut it down.")
    return stored[()]


MAT = Format(starts_with(b"MATLAB 5.0 MAT"), read, must_be_unpacked=True)
MAT_V73 = Format(starts_with(b"MATLAB 7.3 MAT"), read_v73, must_be_unpacked=True)
MAT_V4 = Format(is_version_4, read)
