"""The formats, and how each is told from a file's content. Its extension does not matter.

To add one, write a function that reads it, as `stata.read` does, and give it a line in `FORMATS`.
"""

import re
import zipfile
from collections.abc import Callable
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ihsbench import text
from ihsbench.errors import InputError
from ihsbench.tables import (
    arff,
    array_files,
    arrow,
    conversion,
    delimited,
    json_lines,
    libsvm,
    matlab,
    matrix_market,
    parquet,
    stata,
    workbook,
)
from ihsbench.tables.base import Content
from ihsbench.tables.options import ABOUT_CELLS, ABOUT_COLUMNS, ReadOptions

UNPACK_FIRST = "it is a binary file inside a compressed one. Unpack it first."
SAVE_AS = "Save it as CSV, Parquet, .npy or .npz."


class Probe:
    """The start of a file, in several views. Each is read once, when it is first asked for."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.encoding = path, encoding

    @cached_property
    def raw_start(self) -> bytes:
        """The first bytes as they are on disk."""
        with self.path.open("rb") as file:
            return file.read(16)

    @cached_property
    def members(self) -> list[str]:
        """The data files in a zip archive. Any other file has none."""
        if not self.raw_start.startswith(text.ZIP_MARK):
            return []
        with zipfile.ZipFile(self.path) as archive:
            return text.members(archive)

    @cached_property
    def start(self) -> bytes:
        """The first bytes after decompression. Raises for a zip archive of several files."""
        with text.open_bytes(self.path) as (content, _):
            return content.read(512)

    @cached_property
    def lines(self) -> list[str]:
        """The first lines that are not blank, stripped."""
        first = islice(text.lines(self.path, self.encoding), 200)
        return [line.strip() for line in first if line.strip()]


class Format(NamedTuple):
    """A kind of file that is read."""

    name: str  # for messages
    recognises: Callable[[Probe], object]
    read: Callable[[Path, ReadOptions], Content]
    options: tuple[str, ...]  # those that apply to it; any other is refused
    must_be_unpacked: bool = False  # if its reader cannot look inside a compressed file


class Refusal(NamedTuple):
    """A kind of file that is recognised only to say what it is, and what to do instead."""

    reason: str
    recognises: Callable[[Probe], object]


def _starts(*marks: bytes) -> Callable[[Probe], bool]:
    return lambda probe: probe.start.startswith(marks)


def _first_line(pattern: str) -> Callable[[Probe], object]:
    return lambda probe: re.match(pattern, probe.lines[0], re.IGNORECASE)


def _has_member(pattern: str) -> Callable[[Probe], bool]:
    return lambda probe: any(re.fullmatch(pattern, name) for name in probe.members)


def _is_arff(probe: Probe) -> bool:
    """After its comments, which may fill all the first lines, it starts with @relation."""
    first = next((line for line in probe.lines if not line.startswith("%")), "@relation")
    return first.lower().startswith("@relation")


_NOT_READ = {
    "HDF5": (b"\x89HDF",),
    "NetCDF": (b"CDF\x01", b"CDF\x02"),
    "a pickle, which is never loaded": tuple(bytes([0x80, version]) for version in range(2, 6)),
    "an SPSS file": (b"$FL2@", b"$FL3@"),
    "a SAS file": (bytes(12) + b"\xc2\xea\x81\x60", b"HEADER RECORD*******LIB"),
    "R's own format": (b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"),
    "an SQLite database": (b"SQLite format 3\0",),
    "an Access database": (b"\0\x01\0\0Standard ",),
    "an Avro file": (b"Obj\x01",),
    "an ORC file": tuple(b"ORC" + bytes([byte]) for byte in range(32) if byte != 9),
    "a PDF document": (b"%PDF-",),
    "an image": (b"\x89PNG", b"\xff\xd8\xff", b"GIF89a"),
    "packed by zstd, 7-Zip or RAR": (b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a"),
}
_MATRIX = ("target", "target_file")
_SHEETS = (*ABOUT_CELLS, "sheet", "header", "decimal")

# The first to recognise a file reads it. Each group looks deeper into the file than the last.
FORMATS: list[Format | Refusal] = [
    # By the kind of path:
    Format(
        "Parquet files", lambda x: parquet.holds_parts(x.path), parquet.read_folder, ABOUT_COLUMNS
    ),
    Format(
        "converted data, whose columns were chosen when it was converted",
        lambda x: x.path.is_dir(),
        conversion.read,
        (),
    ),
    Refusal(
        "it is a pipe or a device, which cannot be read twice. Save it to a file first.",
        lambda x: not x.path.is_file(),
    ),
    # By the names in a zip archive:
    Format("a workbook", _has_member(r"xl/.*|content\.xml"), workbook.read, _SHEETS),
    Refusal(
        f"it is a document, but not an Excel workbook. {SAVE_AS}",
        _has_member(r"\[Content_Types\]\.xml|Index/Document\.iwa"),
    ),
    Format(
        "a .npz file",
        lambda x: x.members and all(name.endswith(".npy") for name in x.members),
        array_files.read_npz,
        _MATRIX,
    ),
    Format("a Matrix Market archive", _has_member(r".*\.mtx"), matrix_market.read_zip, _MATRIX),
    # By the first bytes, after decompression:
    Format(
        "a .npy file", _starts(b"\x93NUMPY"), array_files.read_npy, _MATRIX, must_be_unpacked=True
    ),
    Format(
        "a Parquet file", _starts(b"PAR1\x15"), parquet.read, ABOUT_COLUMNS, must_be_unpacked=True
    ),
    Format(
        "a Feather file",
        _starts(b"ARROW1\0"),
        arrow.read_feather,
        ABOUT_COLUMNS,
        must_be_unpacked=True,
    ),
    Format(
        "a Stata file",
        lambda x: re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0", x.start),
        stata.read,
        ABOUT_COLUMNS,
        must_be_unpacked=True,
    ),
    Format(
        "a MATLAB file",
        lambda x: matlab.version(x.start),
        matlab.read,
        _MATRIX,
        must_be_unpacked=True,
    ),
    Format(
        "a workbook", _starts(b"\xd0\xcf\x11\xe0"), workbook.read, _SHEETS, must_be_unpacked=True
    ),
    *(Refusal(f"it is {kind}. {SAVE_AS}", _starts(*marks)) for kind, marks in _NOT_READ.items()),
    Refusal(UNPACK_FIRST, _starts(*text.PACKED_MARKS)),
    Format(
        "a SuiteSparse archive",
        lambda x: x.start[257:262] == b"ustar",
        matrix_market.read_tar,
        _MATRIX,
    ),
    # MATLAB's version 4 has no mark, so here alone the extension counts.
    Format(
        "a MATLAB file",
        lambda x: x.path.suffix.lower() == ".mat" and b"\0" in x.start,
        matlab.read,
        _MATRIX,
    ),
    # By the first lines:
    Refusal("the file is empty", lambda x: not x.lines),
    Refusal(
        f"it is not text, or any format that is read. {SAVE_AS}", lambda x: "\0" in "".join(x.lines)
    ),
    Format("a Matrix Market file", _first_line("%%matrixmarket"), matrix_market.read, _MATRIX),
    Refusal(
        "it is a web page, not data. Download the raw file.", _first_line(r"<(!doctype|html|\?xml)")
    ),
    Format("JSON Lines", _first_line(r"\{.*\}$"), json_lines.read, (*ABOUT_CELLS, "encoding")),
    Refusal(
        "it is JSON, but not JSON Lines. Save it with an object on each line, or as CSV.",
        _first_line(r'\{\s*("|$)|\[\s*([\[{]|$)'),
    ),
    Format("an ARFF file", _is_arff, arff.read, (*ABOUT_COLUMNS, "encoding")),
    Format(
        "a LIBSVM file, whose labels are the target",
        lambda x: libsvm.is_libsvm(x.lines),
        libsvm.read,
        ("encoding", "index_base"),
    ),
    Format(
        "a CSV file",
        lambda _: True,
        delimited.read,
        (*ABOUT_CELLS, "header", "delimiter", "decimal", "encoding"),
    ),
]


def identify(path: Path, options: ReadOptions) -> Format:
    """The file's format. Raises if that is not read, or if an option does not apply to it."""
    probe = Probe(path, options.encoding)
    found = next(each for each in FORMATS if each.recognises(probe))
    if isinstance(found, Refusal):
        raise InputError(found.reason)
    if found.must_be_unpacked and probe.raw_start.startswith(text.PACKED_MARKS):
        raise InputError(UNPACK_FIRST)
    options.refuse(found.name, *found.options)
    return found
