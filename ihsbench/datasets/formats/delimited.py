"""CSV, TSV and their relatives, read in batches so that a file of any size can be streamed."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from ihsbench.datasets.formats import text
from ihsbench.datasets.formats.base import Format, Table
from ihsbench.datasets.formats.layout import Layout, sniff
from ihsbench.datasets.formats.numbers import read_cell
from ihsbench.datasets.formats.rows import is_comment, records
from ihsbench.datasets.options import ABOUT_COLUMNS, ReadOptions
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory

HEAD = 2000  # lines to detect the layout from
HEAD_SIZE = 2**21  # characters, which allow fewer lines if they are long
BATCH = 2**19  # cells


@dataclass(frozen=True)
class Scan:
    """A file whose layout is known, and whose rows can be gone through once."""

    batches: Iterator[pd.DataFrame]  # indexed by line; a cell is a float, NaN for a gap, or text
    has_header: bool
    notes: list[str]


def read(path: Path, options: ReadOptions) -> Table:
    """Read the whole file into memory."""
    file = scan(path, options)
    batches = []
    size = 0
    for batch in file.batches:
        batches.append(batch)
        size += batch.size
        require_memory(3 * size, "this table", "Store it with 'ihsbench convert', and solve that.")
    return Table(pd.concat(batches), file.notes, file.has_header)


def scan(path: Path, options: ReadOptions, watch: text.Watch | None = None) -> Scan:
    """Detect the layout from the first lines. The rest is read as the batches are asked for."""
    options.refuse("a CSV file", *ABOUT_COLUMNS, "header", "delimiter", "decimal", "encoding")
    lines = text.lines(path, options.encoding, watch)
    head = list(islice(lines, 20))
    longest = max(map(len, head), default=1)
    head += islice(lines, min(HEAD, HEAD_SIZE // longest))
    layout = sniff(head, options)
    notes = text.encoding_notes(path, options.encoding) + layout.notes
    return Scan(_batches(chain(head, lines), layout), layout.has_header, notes)


def _batches(lines: Iterable[str], layout: Layout) -> Iterator[pd.DataFrame]:
    """The rows of data, as frames of about BATCH cells."""
    rows = _data_rows(lines, layout)
    size = max(1, BATCH // len(layout.names))
    batch = list(islice(rows, size))
    if not batch:
        raise InputError("it has a header, but no rows of data")
    while batch:
        yield _frame(batch, layout)
        batch = list(islice(rows, size))


class _TrackedLines:
    """Passes lines on, and remembers the latest, whose ending the csv module does not report."""

    def __init__(self, lines: Iterable[str]) -> None:
        self.lines = lines
        self.latest = "\n"

    def __iter__(self) -> Iterator[str]:
        for line in self.lines:
            self.latest = line
            yield line


def _data_rows(lines: Iterable[str], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row of data, with one cell for each column."""
    tracked = _TrackedLines(lines)
    width = len(layout.names)
    previous = 0
    for line, cells in records(tracked, layout.delimiter):
        began = previous + 1
        previous = line
        is_ragged = len(cells) != width
        if line < layout.first_line or is_comment(cells):
            continue
        if is_ragged and cells[0].startswith("#"):
            continue
        if line > began:
            _check_quotes(cells, began, layout)
        if is_ragged:
            cells = _fitted(cells, line, layout, line_ended=tracked.latest.endswith("\n"))
        yield line, cells


def _check_quotes(cells: list[str], began: int, layout: Layout) -> None:
    """A quoted cell may span lines. Raise if its later lines have the delimiters of a whole row."""
    for cell in cells:
        later_lines = cell.partition("\n")[2]
        if later_lines.count(layout.delimiter) >= len(layout.names) - 1:
            fault = f"a quote near line {began} is not closed, and swallows the rows below it"
            raise InputError(f"{fault}. Mend it.")


def _fitted(cells: list[str], line: int, layout: Layout, line_ended: bool) -> list[str]:
    """A row padded or trimmed to the table's width. Raises if it breaks off or is too long."""
    width = len(layout.names)
    count = len(cells)
    lacks_cells = count < layout.usual_width and any(layout.names[count:])
    if lacks_cells and not line_ended:
        raise text.truncated(f"its last line, {line}, has {count} of {width} cells")
    if any(map(str.strip, cells[width:])):
        raise InputError(f"line {line} has {count} cells, where the others have {width}. Mend it.")
    return cells[:width] + [""] * (width - count)


def _frame(batch: list[tuple[int, list[str]]], layout: Layout) -> pd.DataFrame:
    """Turn rows of cells into columns of values."""
    index = pd.Index([line for line, _ in batch], name="line")
    by_column = zip(*(cells for _, cells in batch), strict=True)
    series = {j: _series(cells, index, layout.decimal) for j, cells in enumerate(by_column)}
    frame = pd.DataFrame(series)
    frame.columns = layout.names
    return frame


def _series(cells: Sequence[str], index: pd.Index, decimal: str) -> pd.Series:
    """One column: of floats if it can be, and of objects if any cell is text."""
    numbers = _plain_numbers(cells, decimal)
    if numbers is not None:
        return pd.Series(numbers, index)
    read = {cell: read_cell(cell, decimal) for cell in set(cells)}
    has_text = any(isinstance(value, str) for value in read.values())
    return pd.Series([read[cell] for cell in cells], index, object if has_text else float)


def _plain_numbers(cells: Sequence[str], decimal: str) -> Array | None:
    """The quick way, by Python's float. None if any cell needs the care of `read_cell`."""
    joined = "\0".join(cells)
    if "_" in joined or (decimal == "," and "." in joined):  # float would misread these
        return None
    if decimal == ",":
        cells = joined.replace(",", ".").split("\0")
    try:
        return np.fromiter(map(float, cells), float)
    except ValueError:
        return None


CSV = Format(lambda probe: True, read)
