"""Open text as people save it: compressed or not, in any common encoding, with any line ending."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import IO

from ihsbench.errors import InputError, library

LONGEST_LINE = 2**28  # characters
BLOCK = 2**21  # characters that are parsed at once
NARROW, WIDE = ["utf_8", "cp1252"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
COMPRESSORS: dict[bytes, ModuleType] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
ZIP_MARK = b"PK\x03\x04"
PACKED_MARKS = (*COMPRESSORS, ZIP_MARK)
Watch = Callable[[int], None]  # is told how many bytes of the file have been read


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
            if len(names := members(archive)) != 1:
                fault = f"the archive must hold one data file, but holds {names[:10]}"
                raise InputError(f"{fault}. Unpack the right one.")
            content = stack.enter_context(archive.open(names[0]))
        for mark, compressor in COMPRESSORS.items():
            if start.startswith(mark):
                content = stack.enter_context(compressor.open(file))
        yield content, file


def lines(path: Path, encoding: str | None = None) -> Iterator[str]:
    """The file's lines. Whatever ended each in the file, it is a line feed here."""
    for block in blocks(path, encoding, 2**16):
        yield from io.StringIO(block)


def blocks(
    path: Path,
    encoding: str | None,
    size: int,
    watch: Watch = lambda _: None,
    note: Callable[[str], None] = lambda _: None,
) -> Iterator[str]:
    """The text in blocks of whole lines, of about `size` characters each.

    Byte-order marks and DOS's end mark are taken off. `note` hears of a doubtful encoding.
    """
    with open_bytes(path) as (content, file):
        try:
            for block in _decoded(content, encoding, size, note):
                if len(block) - block.rfind("\n", 0, -1) > LONGEST_LINE:
                    raise InputError(f"a line is longer than {LONGEST_LINE:,} characters")
                watch(file.tell())
                yield block.lstrip("\ufeff").removesuffix("\x1a")
        except LookupError:
            fault = f"{encoding!r} is not the name of a text encoding"
            raise InputError(f"{fault}. Try utf-8, cp1252 or utf-16.") from None
        except UnicodeError as error:
            fault = f"it is truncated, or is not all in one encoding ({error})"
            raise InputError(f"{fault}. Set --encoding.") from None


def _decoded(
    content: IO[bytes], encoding: str | None, size: int, note: Callable[[str], None]
) -> Iterator[str]:
    """ASCII says nothing of the encoding, so the first block that holds more is what settles it."""
    errors = "strict"
    while not encoding and (block := content.read(size)):
        is_wide = content.tell() <= size and block[:100].count(0) > 1
        block += b"" if is_wide else content.readline(LONGEST_LINE)
        if block.isascii() and block.endswith(b"\n") and not is_wide:
            yield io.IncrementalNewlineDecoder(None, translate=True).decode(block.decode())
        else:
            encoding = _encoding_of(block, WIDE if is_wide else NARROW)
            content.seek(-len(block), io.SEEK_CUR)
            if encoding == "cp1252":
                errors = "replace"  # Another code page has its numbers in ASCII too.
                note(
                    "the file is not UTF-8, so it was read as Windows-1252; --encoding sets another"
                )
    with io.TextIOWrapper(content, encoding or "ascii", errors) as decoded:
        while text := decoded.read(size) + decoded.readline(LONGEST_LINE):
            yield text


def _encoding_of(sample: bytes, candidates: list[str]) -> str:
    """The library judges by how much the text looks like prose, which a table does not.

    So no candidate is ruled out for its share of symbols, and valid UTF-8 always wins.
    """
    found = library("charset_normalizer").from_bytes(
        sample, cp_isolation=candidates, threshold=100.0, preemptive_behaviour=False
    )
    if not found and b"\0" not in sample:
        return "cp1252"
    if not found:
        fault = "it is not text in UTF-8, UTF-16 or Windows-1252, nor any other format that is read"
        raise InputError(f"{fault}. Set --encoding, or save it as CSV.")
    return min(found, key=lambda match: match.encoding != "utf_8").encoding


def truncated(where: str) -> InputError:
    """The error for a file that ends too soon. `where` says how that shows."""
    return InputError(f"the file is truncated: {where}. Copy or download it again.")
