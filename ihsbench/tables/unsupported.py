"""Kinds of file that are recognised only to be refused, each with its remedy."""

import re

from ihsbench import text
from ihsbench.tables.base import UNPACK_FIRST, Probe, Refusal, starts_with

_SAVE_AS = "Save it as CSV, Parquet, .npy or .npz."
_MARKS = {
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


def _kind(probe: Probe) -> str:
    return next((kind for kind, marks in _MARKS.items() if probe.start.startswith(marks)), "")


def _is_document(probe: Probe) -> bool:
    return bool({"[Content_Types].xml", "Index/Document.iwa"} & set(probe.members))


PIPE = Refusal(
    lambda probe: not probe.path.is_file(),
    "it is a pipe or a device, which cannot be read twice. Save it to a file first.",
)
DOCUMENT = Refusal(_is_document, f"it is a document, but not an Excel workbook. {_SAVE_AS}")
KNOWN = Refusal(lambda probe: bool(_kind(probe)), lambda probe: f"it is {_kind(probe)}. {_SAVE_AS}")
JSON = Refusal(
    lambda probe: bool(re.match(r'\{\s*("|$)|\[\s*([\[{]|$)', probe.lines[0])),
    "it is JSON, but not JSON Lines. Save it with an object on each line, or as CSV.",
)
PACKED_TWICE = Refusal(starts_with(*text.PACKED_MARKS), UNPACK_FIRST)
EMPTY = Refusal(lambda probe: not probe.lines, "the file is empty")
NOT_TEXT = Refusal(
    lambda probe: any("\0" in line for line in probe.lines),
    f"it is not text, or any format that is read. {_SAVE_AS}",
)
WEB_PAGE = Refusal(
    lambda probe: probe.lines[0].lower().startswith(("<!doctype", "<html", "<?xml")),
    "it is a web page, not data. Download the raw file.",
)
