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
from typing import IO, Any

from ihsbench.errors import InputError

LONGEST_LINE = 2**28  # characters
COMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
Watch = Callable[[int], None]  # is told how many bytes of the file have been read


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ihsbench-cp1252", _as_windows_1252)


def members(archive: zipfile.ZipFile) -> list[str]:
    """The files of a zip archive, less read-me files and the extras that macOS adds."""
    skipped = ("__macosx", ".", "readme", "license", "licence")
    return [
        info.filename
        for info in archive.infolist()
        if not info.is_dir()
        and not any(p != ".." and p.lower().startswith(skipped) for p in PurePosixPath(info.filename).parts)
    ]


@contextmanager
def open_bytes(path: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The content, unwrapped according to its first bytes, and the file itself. Nothing is unpacked to disk."""
    with ExitStack() as stack:
        file = stream = stack.enter_context(path.open("rb"))
        head = file.peek(8)
        if head.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(file))
            if len(names := members(archive)) != 1:
                raise InputError(f"the archive must hold one data file, but holds {names[:10]}. Unpack the right one.")
            stream = stack.enter_context(archive.open(names[0]))  # type: ignore[arg-type]
        for magic, module in COMPRESSORS.items():
            if head.startswith(magic):
                stream = stack.enter_context(module.open(file))
        yield stream, file


def detect_encoding(head: bytes) -> str:
    """From a byte-order mark, or from the zero bytes of UTF-16. Anything else is taken for UTF-8."""
    for mark, name in MARKS.items():
        if head.startswith(mark):
            return name
    for name, half in (("utf-16-le", head[1:200:2]), ("utf-16-be", head[:200:2])):
        if half.count(0) > 0.6 * len(half):
            return name
    return "utf-8"


def lines(
    path: Path, encoding: str | None = None, notes: list[str] | None = None, watch: Watch | None = None
) -> Iterator[str]:
    """The file's lines. Bytes that are not UTF-8 are read as Windows-1252, unless an encoding is given."""
    with open_bytes(path) as (stream, file):
        head = stream.read(2**16)
        stream.seek(0)
        name = encoding or detect_encoding(head)
        lenient = encoding is None and name == "utf-8"
        if lenient and notes is not None and "\ufffd" in head.decode("utf-8", "replace")[:-1]:
            notes.append("the file is not UTF-8, so its names were read as Windows-1252; --encoding sets another")
        try:
            text = io.TextIOWrapper(stream, name, "ihsbench-cp1252" if lenient else "strict")
            for count, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), "")):
                if len(line) == LONGEST_LINE:
                    raise InputError(f"line {count + 1} is longer than {LONGEST_LINE:,} characters")
                if watch and count % 1024 == 0:
                    watch(file.tell())
                yield line.lstrip("\ufeff") if count == 0 else line if line != "\x1a" else ""  # DOS's end mark
        except LookupError:
            raise InputError(f"{name!r} is not the name of a text encoding. Try utf-8, cp1252 or utf-16.") from None
        except UnicodeError as error:
            raise InputError(f"it is truncated, or is not {name} text ({error}). Set --encoding.") from None


def truncated(where: str) -> InputError:
    return InputError(f"the file is truncated: {where}. Copy or download it again.")
