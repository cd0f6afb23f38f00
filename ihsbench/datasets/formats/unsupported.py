"""Kinds of file that are recognised only to be refused, each with its remedy."""

from ihsbench.datasets.formats import text
from ihsbench.datasets.formats.base import UNPACK_FIRST, Probe, Refusal, starts_with

_SAVE_THE_SHEET = "it is a spreadsheet. Save the sheet as CSV."
_PICKLE_MARKS = [bytes([0x80, protocol]) for protocol in range(2, 6)]


def _is_zipped_spreadsheet(probe: Probe) -> bool:
    """Excel's and OpenDocument's files are zip archives, each with one telling member."""
    return "[Content_Types].xml" in probe.members or "content.xml" in probe.members


PIPE = Refusal(
    lambda probe: not probe.path.is_file(),
    "it is a pipe or a device, which cannot be read twice. Save it to a file first.",
)
ZIPPED_SPREADSHEET = Refusal(_is_zipped_spreadsheet, _SAVE_THE_SHEET)
OLD_SPREADSHEET = Refusal(starts_with(b"\xd0\xcf\x11\xe0"), _SAVE_THE_SHEET)
HDF5 = Refusal(
    starts_with(b"\x89HDF"),
    "it is HDF5, as MATLAB v7.3 files are. Save it as .npy, or from MATLAB with '-v7'.",
)
PICKLE = Refusal(
    starts_with(*_PICKLE_MARKS),
    "it is a pickle, which is never loaded. Save it as CSV, Parquet or .npz.",
)
PACKED_TWICE = Refusal(starts_with(*text.PACKED_MARKS), UNPACK_FIRST)
EMPTY = Refusal(lambda probe: not probe.lines, "the file is empty")
NOT_TEXT = Refusal(
    lambda probe: any("\0" in line for line in probe.lines),
    "it is not text, or any format that is read. Save it as CSV, Parquet, .npy or .npz.",
)
WEB_PAGE = Refusal(
    lambda probe: probe.lines[0].lower().startswith(("<!doctype", "<html", "<?xml")),
    "it is a web page, not data. Download the raw file.",
)
