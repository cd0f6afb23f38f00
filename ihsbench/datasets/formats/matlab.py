"""MATLAB's .mat up to version 7, through SciPy."""

from pathlib import Path

import scipy.io

from ihsbench.datasets.formats.base import Format, Probe, starts_with
from ihsbench.datasets.formats.matrix import Bare, from_variables
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError


def is_version_4(probe: Probe) -> bool:
    """It has no mark, so here alone the extension counts."""
    return probe.path.suffix.lower() == ".mat" and b"\0" in probe.start


def read(path: Path, options: ReadOptions) -> Bare:
    """Read the file's variables, or the struct `Problem` in which SuiteSparse keeps A and b."""
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            remedy = "Save it again with save(name, 'A', 'b', '-v7')."
            raise InputError(f"it is a MATLAB v7.3 file, which is HDF5. {remedy}")
        file.seek(0)
        content = scipy.io.loadmat(file)
    variables = {name: value for name, value in content.items() if not name.startswith("__")}
    problem = variables.get("Problem")
    if problem is not None and problem.dtype.names:
        present = [name for name in ("A", "b") if name in problem.dtype.names]
        variables = {name: problem[name][0, 0] for name in present}
    return from_variables(variables, options)


MAT = Format(starts_with(b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"), read, must_be_unpacked=True)
MAT_V4 = Format(is_version_4, read)
