"""What a format is, and what it may look at to recognise a file."""

import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path

import pandas as pd

from ihsbench import text
from ihsbench.errors import InputError
from ihsbench.tables.dataset import Dataset
from ihsbench.tables.encoding import spelt
from ihsbench.tables.matrix import UnlabelledMatrix
from ihsbench.tables.options import ReadOptions

UNPACK_FIRST = "it is a binary file inside a compressed one. Unpack it first."


@dataclass(frozen=True)
class Probe:
    """The start of a file, in several views. Each is read once, when it is first asked for."""

    path: Path
    encoding: str | None

    @cached_property
    def raw_start(self) -> bytes:
        """The first bytes as they are on disk."""
        with self.path.open("rb") as file:
            return file.read(16)

    @property
    def is_packed(self) -> bool:
        """Whether the file is compressed, or is a zip archive."""
        return self.raw_start.startswith(text.PACKED_MARKS)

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


@dataclass(frozen=True)
class Table:
    """Named columns, before any is chosen. See table.py for what the frame holds."""

    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    has_header: bool = True
    decimal: str = ""  # the mark that its text has, if that shows one
    targets: list[str] = field(default_factory=list)  # the columns that the file declares as such
    dates: frozenset[int] = frozenset()  # the positions of those that it declares to be dates
    added: int = 0  # how many of the last columns come from elsewhere, such as a folder's name
    padded: frozenset[int] = frozenset()  # those that have a number written like 007
    orders: Mapping[int, Sequence[str]] = field(default_factory=dict)  # the levels it declares
    has_only_data: bool = False  # so that no row is a total or a remark, as in a frame
    faults: Mapping[int, str] = field(default_factory=dict)  # why a column may not be used
    # The text of the cells at some positions, from a file whose 3.10 is no longer told from 3.1.
    written: Callable[[list[int]], list[pd.Series]] | None = None

    def require(self, positions: Iterable[int]) -> None:
        """Raise if any of these columns could not be read."""
        for j in sorted(self.faults.keys() & set(positions)):
            raise InputError(f"column {self.frame.columns[j] or j + 1!r} {self.faults[j]}")

    def text(self, positions: list[int]) -> list[pd.Series]:
        """Each cell of these columns as the file has it, or NaN where that is nothing."""
        if self.written and positions:
            return self.written(positions)
        return [spelt(self.frame.iloc[:, j]).astype(object) for j in positions]


Content = (
    Table | UnlabelledMatrix | Dataset
)  # what a file holds. A `Dataset` has its target settled.


@dataclass(frozen=True)
class Format:
    """A kind of file that is read."""

    recognises: Callable[[Probe], bool]
    read: Callable[[Path, ReadOptions], Content]
    must_be_unpacked: bool = False  # if its reader cannot look inside a compressed file


@dataclass(frozen=True)
class Refusal:
    """A kind of file that is not read. `reason` says what it is, and what to do instead."""

    recognises: Callable[[Probe], bool]
    reason: str | Callable[[Probe], str]


def starts_with(*marks: bytes) -> Callable[[Probe], bool]:
    """A test for files that begin with one of these marks."""
    return lambda probe: probe.start.startswith(marks)
