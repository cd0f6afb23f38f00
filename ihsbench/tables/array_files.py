"""Files of arrays: NumPy's .npy and .npz, SciPy's sparse .npz, and MATLAB's .mat."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench import text
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.tables.base import Format, Probe, starts_with
from ihsbench.tables.matrix import USUAL_NAMES, UnlabelledMatrix, from_matrix, from_variables
from ihsbench.tables.options import ReadOptions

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
    """Map a .npy file into memory, once its header shows that it is whole and holds no objects."""
    with path.open("rb") as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
        header_size = file.tell()
    if dtype.hasobject:
        raise InputError(_PICKLED)
    lacking = header_size + math.prod(shape) * dtype.itemsize - path.stat().st_size
    if lacking > 0:
        raise text.truncated(f"{path.name} lacks its last {lacking:,} bytes")
    return np.load(path, mmap_mode="r")


def is_npz(probe: Probe) -> bool:
    """It is a zip archive of nothing but .npy files."""
    return bool(probe.members) and all(name.endswith(".npy") for name in probe.members)


def read_npz(path: Path, options: ReadOptions) -> UnlabelledMatrix:
    """Read named arrays, or a sparse matrix that may have b or y beside it."""
    with path.open("rb") as file, np.load(file) as archive:
        size = sum(info.file_size for info in archive.zip.infolist())
        require_memory(size / 8, "this archive", "Save A as .npy, which is streamed.")
        is_sparse = {"format", "shape", "data"} <= set(archive)
        try:
            if is_sparse:
                return from_matrix(sp.load_npz(path), archive.get("b", archive.get("y")), options)
            return from_variables(dict(archive), options)
        except ValueError as error:
            if "allow_pickle" in str(error):
                raise InputError(_PICKLED) from None
            raise


NPY = Format(starts_with(b"\x93NUMPY"), read_npy, must_be_unpacked=True)
NPZ = Format(is_npz, read_npz)


def is_version_4(probe: Probe) -> bool:
    """It has no mark, so here alone the extension counts."""
    return probe.path.suffix.lower() == ".mat" and b"\0" in probe.start


def read(path: Path, options: ReadOptions) -> UnlabelledMatrix:
    """Read the file's variables, or the struct `Problem` in which SuiteSparse keeps A and b."""
    import scipy.io

    with path.open("rb") as file:
        content = scipy.io.loadmat(file)
    variables = {name: value for name, value in content.items() if not name.startswith("__")}
    problem = variables.get("Problem")
    if problem is not None and problem.dtype.names:
        present = [name for name in ("A", "b") if name in problem.dtype.names]
        variables = {name: problem[name][0, 0] for name in present}
    return from_variables(variables, options)


def read_v73(path: Path, options: ReadOptions) -> UnlabelledMatrix:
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
