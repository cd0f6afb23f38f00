"""Matrix Market files, and SuiteSparse's archives of NAME/NAME.mtx and perhaps NAME/NAME_b.mtx."""

import io
import re
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath

import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse as sp

from ihsbench import text
from ihsbench.errors import InputError, library
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.tables.matrix import UnlabelledMatrix, from_matrix
from ihsbench.tables.options import ReadOptions


def read(path: Path, options: ReadOptions) -> UnlabelledMatrix:
    """NAME_b.mtx beside NAME.mtx is its b."""
    stem, mtx, compression = path.name.rpartition(".mtx")
    extension = mtx + compression
    A = _parse_file(path)
    if A.shape[1] == 1 and stem.endswith("_b"):
        main = stem.removesuffix("_b") + extension
        raise InputError(f"it is only a right-hand side. Give {main}, which takes it as its b.")
    sibling = path.with_name(f"{stem}_b{extension}")
    b = _parse_file(sibling) if sibling.is_file() else None
    return from_matrix(A, b, options, sibling.name)


def read_tar(path: Path, options: ReadOptions) -> UnlabelledMatrix:
    """Members are read into memory, and never written out."""
    with tarfile.open(path) as archive:

        def content(name: str) -> bytes:
            member = archive.extractfile(name)
            return member.read() if member else b""

        sizes = {member.name: member.size for member in archive if member.isfile()}
        return _from_members(sizes, content, options)


def read_zip(path: Path, options: ReadOptions) -> UnlabelledMatrix:
    """As `read_tar`, for a zip archive."""
    with zipfile.ZipFile(path) as archive:
        sizes = {name: archive.getinfo(name).file_size for name in text.members(archive)}
        return _from_members(sizes, archive.read, options)


def _from_members(
    sizes: dict[str, int], content: Callable[[str], bytes], options: ReadOptions
) -> UnlabelledMatrix:
    """Read an archive's one matrix and its b, given the members' sizes and a way to read them."""
    visible = [name for name in sizes if not PurePosixPath(name).name.startswith(".")]
    matrices = [name for name in visible if name.endswith(".mtx")]
    main = min(matrices, key=len, default="")
    stem = main.removesuffix(".mtx")
    unrelated = [name for name in matrices if name != main and not name.startswith(f"{stem}_")]
    if not main or unrelated:
        fault = f"the archive must hold one NAME.mtx, but holds {list(sizes)[:10]}"
        raise InputError(f"{fault}. Unpack the right file.")
    target = f"{stem}_b.mtx"
    require_memory((sizes[main] + sizes.get(target, 0)) / 4, "this archive", "Cut the matrix down.")
    b = _parse(content(target)) if target in sizes else None
    return from_matrix(_parse(content(main)), b, options, PurePosixPath(target).name)


def _parse_file(path: Path) -> Array | sp.coo_matrix:
    """The matrix in a file of any encoding and compression."""
    return _parse("".join(text.blocks(path, None, text.BLOCK)).encode())


def _parse(content: bytes) -> Array | sp.coo_matrix:
    """SciPy's reader, guarded against a matrix that is too large, or is cut short.

    It stops without a word at the first character of a value that it does not know. So whole
    numbers are read as reals, Fortran's 1.5D+02 is respelt, and every entry is checked first.
    """
    scipy_io = library("scipy.io")
    content = content.strip() + b"\n"  # SciPy's reader can crash on a last line that has no end
    head = re.match(rb"(?:\s*%.*\n)*\s*.*\n?", content)
    assert head
    banner = re.sub(rb"(?i)\A(.*\s)(unsigned-)?integer\b", rb"\1real", head[0])
    entries = content[head.end() :].translate(bytes.maketrans(b"dD", b"ee"))
    try:
        rows, columns, count, layout, field, _ = scipy_io.mminfo(io.BytesIO(banner))
        require_memory(2.0 * count, f"a matrix of {rows:,} × {columns:,}", "Cut it down.")
        if field in ("real", "double"):
            _check_entries(entries, 2 if layout == "coordinate" else 0, banner.count(b"\n") + 1)
        return scipy_io.mmread(io.BytesIO(banner + entries))
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        last_line = content.count(b"\n")
        if re.search(rf"^Line {last_line}:|Truncated|Premature", str(error)):
            raise text.truncated(str(error).rstrip(".")) from None
        raise


def _check_entries(entries: bytes, indices: int, first_line: int) -> None:
    """Raise unless each line is blank, or has so many indices and one number."""
    number = r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?|nan)"
    lines = pc.split_pattern(pa.array([entries], pa.large_binary()), b"\n").values
    pattern = rf"(?i)^\s*((\d+\s+){{{indices}}}{number})?\s*(%.*)?$"
    k = pc.index(pc.match_substring_regex(lines, pattern), False).as_py()
    if k < 0:
        return
    line = lines[k].as_py().decode(errors="replace").strip()
    if k == len(lines) - 2 and (len(line.split()) <= indices or line[-1] in "eE+-"):
        raise text.truncated(f"its last line, {first_line + k}, breaks off")
    fault = f"line {first_line + k} is not an entry with one number, written like 1.5e2"
    raise InputError(f"{fault}: {line[:60]!r}. Mend it.")
