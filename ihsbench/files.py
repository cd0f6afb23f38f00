"""Write files so that a crash never leaves half of one, and keep users' text as text."""

import csv
import io
import os
import re
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

TEMPORARY_SUFFIX = ".part"


def temporary_beside(path: Path) -> Path:
    """An unused hidden name in the same folder, so that a rename to `path` is atomic."""
    return path.with_name(f".{uuid.uuid4().hex[:12]}{TEMPORARY_SUFFIX}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which is flushed and replaces `path` if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = temporary_beside(path)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write all of `text` or none of it, as UTF-8 with its line endings as they are."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def csv_text(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([header, *rows])
    return out.getvalue()


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)


def cell(text: str) -> str:
    """For a CSV: a leading apostrophe stops a spreadsheet from running the text as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def uncell(text: str) -> str:
    """The text that `cell` was given."""
    return text[1:] if text == cell(text[1:]) != text[1:] else text


def slug(text: str) -> str:
    """For a file name: short, and with only characters that every system allows."""
    return re.sub(r"[^\w=.]+", "-", text).strip("-.")[:80] or "data"


def markdown_table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """No cell is read as markup."""
    markup = re.compile(r"[\\`*|<>&$~]|\](?=\()|(?<![^\W_])_|_(?![^\W_])")
    lines = [[markup.sub(r"\\\g<0>", printable(text)) for text in line] for line in (header, *rows)]
    head, *body = (f"| {' | '.join(line)} |" for line in lines)
    return "\n".join([head, "|---" * len(lines[0]) + "|", *body])
