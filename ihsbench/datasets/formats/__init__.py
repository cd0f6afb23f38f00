"""One reader a format. The format is told from the content, so a file's extension does not matter."""

import errno
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.formats import arff, arrays, delimited, libsvm, matrix_market, parquet, stored, text
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError

Reader = Callable[[Path, ReadOptions], Dataset]

BINARY: dict[bytes, Reader] = {b"\x93NUMPY": arrays.read_npy, b"PAR1\x15": parquet.read}
BINARY |= dict.fromkeys((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"), arrays.read_mat)
SPREADSHEET = "it is a spreadsheet. Save the sheet as CSV."
REFUSED = {
    b"\x89HDF": "it is HDF5, as MATLAB v7.3 files are. Save it as .npy, or from MATLAB with '-v7'.",
    b"\xd0\xcf\x11\xe0": SPREADSHEET,
    **{
        bytes([0x80, k]): "it is a pickle, which is never loaded. Save it as CSV, Parquet or .npz." for k in range(2, 6)
    },
}


def read_file(path: Path, options: ReadOptions | None = None) -> Dataset:
    options = options or ReadOptions()
    with _explained(path):
        dataset = _reader(path, options)(path, options)
        if 0 in dataset.A.shape:
            raise InputError("no rows or no columns are left to fit. Check the file, and what was dropped.")
        return dataset


def convert(source: Path, folder: Path, options: ReadOptions, dtype: str, watch: text.Watch) -> list[str]:
    """Stream a CSV or LIBSVM file into the stored form, and return what was noticed."""
    with _explained(source):
        if (reader := _reader(source, options)) not in (delimited.read, libsvm.read):
            raise InputError("only CSV and LIBSVM files are converted. Solve this one as it is.")
        return stored.write(source, folder, reader is libsvm.read, options, dtype, watch)


def _reader(path: Path, options: ReadOptions) -> Reader:
    if path.is_dir():
        return stored.read
    if not path.is_file():
        raise InputError("it is a pipe or a device, which cannot be read twice. Save it to a file first.")
    with path.open("rb") as file:
        start = file.read(16)
    for magic, reader in BINARY.items():
        if start.startswith(magic):
            return reader
    if start.startswith(b"PK\x03\x04") and (found := _zip_reader(path)):
        return found
    with text.open_bytes(path) as (stream, _):
        start = stream.read(512)
    for magic, reason in REFUSED.items():
        if start.startswith(magic):
            raise InputError(reason)
    if start.startswith((*BINARY, *text.COMPRESSORS, b"PK\x03\x04")):
        raise InputError("it is a binary file inside a compressed one. Unpack it first.")
    if start[257:262] == b"ustar":
        return matrix_market.read_tar
    if path.suffix.lower() == ".mat" and b"\0" in start:  # MATLAB's version 4 has no mark
        return arrays.read_mat
    return _text_reader([line.strip() for line in islice(text.lines(path, options.encoding), 200)])


def _zip_reader(path: Path) -> Reader | None:
    with zipfile.ZipFile(path) as archive:
        names = text.members(archive)
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise InputError(SPREADSHEET)
    if names and all(name.endswith(".npy") for name in names):
        return arrays.read_npz
    return matrix_market.read_zip if any(name.endswith(".mtx") for name in names) else None


def _text_reader(head: list[str]) -> Reader:
    filled = [line.lower() for line in head if line]
    if not filled:
        raise InputError("the file is empty")
    if any("\0" in line for line in filled):
        raise InputError("it is not text, or any format that is read. Save it as CSV, Parquet, .npy or .npz.")
    if filled[0].startswith("%%matrixmarket"):
        return matrix_market.read
    if filled[0].startswith(("<!doctype", "<html", "<?xml")):
        raise InputError("it is a web page, not data. Download the raw file.")
    if next((line for line in filled if not line.startswith("%")), "@relation").startswith("@relation"):
        return arff.read
    return libsvm.read if libsvm.looks_like(head) else delimited.read


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Name the file in every error. The libraries' readers fail on damaged input in too many ways to list."""
    name = "" if path.suffix == ".part" else f"{path.name}: "  # a download's temporary name would only confuse
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}{error}") from None
    except MemoryError:
        raise InputError(f"{name}it does not fit in memory. Cut it down, or use 'ihsbench convert'.") from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EFBIG, errno.EACCES, errno.EROFS):
            raise
        raise InputError(f"{name}the file is truncated or damaged ({error}). Copy or download it again.") from None
