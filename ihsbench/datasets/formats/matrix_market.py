"""Matrix Market files, and the SuiteSparse archives that hold NAME/NAME.mtx and perhaps NAME/NAME_b.mtx."""

import io
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import scipy.io

from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.formats import text
from ihsbench.datasets.formats.arrays import from_matrix
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError
from ihsbench.kernels.memory import require_memory


def read(path: Path, options: ReadOptions) -> Dataset:
    """NAME_b.mtx beside NAME.mtx is its b."""
    stem, dot, suffixes = path.name.rpartition(".mtx")
    sibling = path.with_name(f"{stem}_b{dot}{suffixes}")
    A = _parse("".join(text.lines(path)).encode())
    if A.shape[1] == 1 and stem.endswith("_b"):
        raise InputError(f"it is only a right-hand side. Give {stem[:-2]}{dot}{suffixes}, which takes it as its b.")
    b = _parse("".join(text.lines(sibling)).encode()) if sibling.is_file() else None
    return from_matrix(A, b, options, sibling.name)


def read_tar(path: Path, options: ReadOptions) -> Dataset:
    """Members are read into memory, and never written out."""
    with tarfile.open(path) as archive:
        sizes = {member.name: member.size for member in archive if member.isfile()}
        return _from_members(sizes, lambda name: archive.extractfile(name).read(), options)  # type: ignore[union-attr]


def read_zip(path: Path, options: ReadOptions) -> Dataset:
    with zipfile.ZipFile(path) as archive:
        sizes = {name: archive.getinfo(name).file_size for name in text.members(archive)}
        return _from_members(sizes, archive.read, options)


def _from_members(sizes: dict[str, int], content: Callable[[str], bytes], options: ReadOptions) -> Dataset:
    names = [name for name in sizes if name.endswith(".mtx") and not PurePosixPath(name).name.startswith(".")]
    main = min(names, key=len, default="")
    if not main or not all(name.startswith(f"{main[:-4]}_") for name in names if name != main):
        raise InputError(f"the archive must hold one NAME.mtx, but holds {list(sizes)[:10]}. Unpack the right file.")
    target = f"{main[:-4]}_b.mtx"
    require_memory((sizes[main] + sizes.get(target, 0)) / 4, "this archive", "Cut the matrix down.")
    b = _parse(content(target)) if target in sizes else None
    return from_matrix(_parse(content(main)), b, options, PurePosixPath(target).name)


def _parse(content: bytes) -> Any:
    content = content.strip() + b"\n"  # SciPy's reader can crash on a last line that has no end
    try:
        rows, columns, entries, *_ = scipy.io.mminfo(io.BytesIO(content))
        require_memory(2.0 * entries, f"a matrix of {rows:,} × {columns:,}", "Cut it down.")
        return scipy.io.mmread(io.BytesIO(content))
    except (ValueError, OverflowError) as error:
        last = f"Line {content.count(10)}:"
        if "Truncated" in str(error) or "Premature" in str(error) or str(error).startswith(last):
            raise text.truncated(str(error).rstrip(".")) from None
        raise
