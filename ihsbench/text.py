"""Open text as people save it: compressed or not, in any common encoding, with any line ending."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import IO, Any

from ihsbench.errors import InputError

LONGEST_LINE = 2**28  # characters
SAMPLE = 2**16  # bytes to judge the encoding by
COMPRESSORS: dict[bytes, ModuleType] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
ZIP_MARK = b"PK\x03\x04"
PACKED_MARKS = (*COMPRESSORS, ZIP_MARK)
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
DOS_END_MARK = "\x1a"
Watch = Callable[[int], None]  # is told how many bytes of the file have been read


def _as_windows_1252(error: Any) -> tuple[str, int]:
    """A codec's error handler, which reads the offending bytes as Windows-1252."""
    offending = error.object[error.start : error.end]
    return offending.decode("cp1252", "replace"), error.end


codecs.register_error("ihsbench-cp1252", _as_windows_1252)


def members(archive: zipfile.ZipFile) -> list[str]:
    """The files of a zip archive, less read-me files and the extras that macOS adds."""
    files = [info.filename for info in archive.infolist() if not info.is_dir()]
    return [name for name in files if not _is_extra(name)]


def _is_extra(member: str) -> bool:
    """Whether a file, or a folder that it is in, has a name that data would not have."""
    extras = ("__macosx", ".", "readme", "license", "licence")
    parts = PurePosixPath(member.lower()).parts
    return any(part != ".." and part.startswith(extras) for part in parts)


@contextmanager
def open_bytes(path: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The content, decompressed if need be, and the file itself. Nothing is unpacked to disk."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        start = file.peek(8)
        content: IO[bytes] = file
        if start.startswith(ZIP_MARK):
            archive = stack.enter_context(zipfile.ZipFile(file))
            content = stack.enter_context(archive.open(_only_member(archive)))
        for mark, compressor in COMPRESSORS.items():
            if start.startswith(mark):
                content = stack.enter_context(compressor.open(file))
        yield content, file


def _only_member(archive: zipfile.ZipFile) -> str:
    """The name of the archive's one data file."""
    names = members(archive)
    if len(names) != 1:
        fault = f"the archive must hold one data file, but holds {names[:10]}"
        raise InputError(f"{fault}. Unpack the right one.")
    return names[0]


def detect_encoding(sample: bytes) -> str:
    """From a byte-order mark, or the zero bytes of UTF-16. Anything else is taken for UTF-8."""
    for mark, name in BYTE_ORDER_MARKS.items():
        if sample.startswith(mark):
            return name
    even, odd = sample[:200:2], sample[1:200:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return name
    return "utf-8"


def encoding_notes(path: Path, encoding: str | None) -> list[str]:
    """A note if `lines` has to fall back on Windows-1252 near the start of this file."""
    if encoding is not None:
        return []
    with open_bytes(path) as (content, _):
        sample = content.read(SAMPLE)
    decoded = sample.decode("utf-8", "replace")[:-1]  # The sample may end within a character.
    if detect_encoding(sample) != "utf-8" or "\ufffd" not in decoded:
        return []
    note = "the file is not UTF-8, so its names were read as Windows-1252; --encoding sets another"
    return [note]


def lines(path: Path, encoding: str | None = None, watch: Watch | None = None) -> Iterator[str]:
    """The file's lines. With no encoding given, bytes that are not UTF-8 are Windows-1252."""
    with open_bytes(path) as (content, file):
        sample = content.read(SAMPLE)
        content.seek(0)
        name = encoding or detect_encoding(sample)
        errors = "ihsbench-cp1252" if encoding is None and name == "utf-8" else "strict"
        try:
            decoded = io.TextIOWrapper(content, name, errors)
            yield from _clean_lines(decoded, file, watch)
        except LookupError:
            fault = f"{name!r} is not the name of a text encoding"
            raise InputError(f"{fault}. Try utf-8, cp1252 or utf-16.") from None
        except UnicodeError as error:
            fault = f"it is truncated, or is not {name} text ({error})"
            raise InputError(f"{fault}. Set --encoding.") from None


def _clean_lines(decoded: IO[str], file: IO[bytes], watch: Watch | None) -> Iterator[str]:
    """The lines without the marks of a file's start and end. `watch` hears how far `file` is."""
    for count, line in enumerate(iter(lambda: decoded.readline(LONGEST_LINE), "")):
        if len(line) == LONGEST_LINE:
            raise InputError(f"line {count + 1} is longer than {LONGEST_LINE:,} characters")
        if watch and count % 1024 == 0:
            watch(file.tell())
        if count == 0:
            yield line.lstrip("\ufeff")
        else:
            yield "" if line == DOS_END_MARK else line


def truncated(where: str) -> InputError:
    """The error for a file that ends too soon. `where` says how that shows."""
    return InputError(f"the file is truncated: {where}. Copy or download it again.")
