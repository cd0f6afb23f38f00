"""CSV, TSV and their relatives, read in batches so that a file of any size can be streamed."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ihsbench import text
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.tables.base import Format, Table
from ihsbench.tables.cells import Mark, find_decimal, has_padded, is_number, read_cell, unclear_mark
from ihsbench.tables.cleaning import listed
from ihsbench.tables.csv_layout import Layout, Row, records, sniff
from ihsbench.tables.options import ABOUT_CELLS, ReadOptions

HEAD = 2000  # lines to detect the layout from
HEAD_SIZE = 2**21  # characters, which allow fewer lines if they are long
BATCH = 2**19  # cells
_MARK = re.compile(r"[.,]\d")


class Batch(NamedTuple):
    frame: pd.DataFrame  # indexed by line; a cell is a float, NaN for a gap, or text
    decimal: str  # empty if no cell has shown one
    comments: list[int]  # lines
    padded: set[int]  # as in `Table`


@dataclass(frozen=True)
class Scan:
    """A file whose layout is known, and whose rows can be gone through once."""

    batches: Iterator[Batch]
    has_header: bool
    notes: list[str]
    written: Callable[[list[int]], list[pd.Series]]  # It reads the file again. See `Table`.


def read(path: Path, options: ReadOptions) -> Table:
    return gathered(scan(path, options))


def gathered(file: Scan) -> Table:
    """The whole file, in memory."""
    frames, comments, padded, size = [], [], set[int](), 0
    for batch in file.batches:
        frames.append(batch.frame)
        comments += batch.comments
        padded |= batch.padded
        size += batch.frame.size
        require_memory(3 * size, "this table", "Store it with 'ihsbench convert', and solve that.")
    notes = file.notes + comment_notes(comments)
    table = Table(pd.concat(frames), notes, file.has_header, batch.decimal, written=file.written)
    return replace(table, padded=frozenset(padded))


def comment_notes(lines: list[int]) -> list[str]:
    return [f"left out as comments: {listed(pd.Index(lines, name='line'))}"] if lines else []


def scan(path: Path, options: ReadOptions, watch: text.Watch | None = None) -> Scan:
    options.refuse("a CSV file", *ABOUT_CELLS, "header", "delimiter", "decimal", "encoding")
    file = scan_lines(partial(text.lines, path, options.encoding, watch), options)
    return replace(file, notes=text.encoding_notes(path, options.encoding) + file.notes)


def scan_lines(source: Callable[[], Iterator[str]], options: ReadOptions) -> Scan:
    """Detect the layout from the first lines. The rest is read as the batches are asked for."""
    lines = source()
    head = list(islice(lines, 20))
    longest = max(map(len, head), default=1)
    head += islice(lines, min(HEAD, HEAD_SIZE // longest))
    layout = sniff(head, options)
    batches = _batches(chain(head, lines), layout)
    return Scan(batches, layout.has_header, layout.notes, partial(_written, source, layout))


def _written(
    source: Callable[[], Iterator[str]], layout: Layout, positions: list[int]
) -> list[pd.Series]:
    lines, rows = [], []
    for line, cells in _data_rows(source(), layout):
        if cells:
            lines.append(line)
            rows.append([cells[j].strip() or np.nan for j in positions])
    index = pd.Index(lines, name="line")
    return [pd.Series(cells, index, object) for cells in zip(*rows, strict=True)]


def _batches(lines: Iterable[str], layout: Layout) -> Iterator[Batch]:
    """The rows of data, about BATCH cells at a time."""
    rows, mark = _data_rows(lines, layout), layout.mark
    size = max(1, BATCH // len(layout.names))
    batch = list(islice(rows, size))
    if not batch:
        raise InputError("it has a header, but no rows of data")
    while batch:
        data = [row for row in batch if row[1]]
        mark = mark if mark.is_sure else _revised(mark, data, layout)
        comments = [line for line, cells in batch if not cells]
        yield Batch(
            _frame(data, layout.names, mark.sign or "."), mark.sign, comments, _padded(data)
        )
        batch = list(islice(rows, size))


def _padded(rows: list[tuple[int, list[str]]]) -> set[int]:
    columns = zip(*(cells for _, cells in rows), strict=True)
    return {j for j, cells in enumerate(columns) if has_padded(cells)}


def _revised(mark: Mark, rows: list[tuple[int, list[str]]], layout: Layout) -> Mark:
    """Until a cell has settled the decimal mark, every row is searched for one that does."""
    marked = ((line, cells) for line, cells in rows if _MARK.search("".join(cells)))
    each = ((line, cell) for line, cells in marked for cell in cells)
    later = find_decimal(each, layout.delimiter, layout.usual_decimal)
    if {mark.sign, later.sign} == {".", ","}:
        raise unclear_mark("a value like 1.234")
    return later if later.sign else mark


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
    """The line number and cells of each row of data, one for each column. A comment has none."""
    width, previous = len(layout.names), 0
    blanks_count = layout.is_for_model and width == 1
    tracked = _TrackedLines(_less_last_blanks(lines) if blanks_count else lines)
    for line, cells in records(tracked, layout.delimiter, fewest=0 if blanks_count else 2):
        began = previous + 1
        previous = line
        is_ragged = len(cells) != width
        if line < layout.first_line:
            continue
        if cells and cells[0].startswith("#") and layout.is_comment(Row(line, cells)):
            yield line, []
            continue
        if line > began:
            _check_quotes(cells, began, layout)
        if is_ragged:
            cells = _fitted(cells, line, layout, line_ended=tracked.latest.endswith("\n"))
        yield line, cells


def _less_last_blanks(lines: Iterable[str]) -> Iterator[str]:
    blanks: list[str] = []
    for line in lines:
        blanks.append(line)
        if line.strip():
            yield from blanks
            blanks = []


def _check_quotes(cells: list[str], began: int, layout: Layout) -> None:
    """A quoted cell may span lines. Raise if one of its later lines is like a whole row."""
    for line in (line for cell in cells for line in cell.splitlines()[1:]):
        parts = line.split(layout.delimiter)
        if len(parts) >= len(layout.names) and any(map(is_number, parts)):
            fault = f"a quote near line {began} is not closed, and swallows the rows below it"
            raise InputError(f"{fault}. Mend it.")


def _fitted(cells: list[str], line: int, layout: Layout, line_ended: bool) -> list[str]:
    """A row padded or trimmed to the table's width. Raises if it breaks off or is too long."""
    width = len(layout.names)
    count = len(cells)
    lacks_cells = count < layout.body.width and any(layout.names[count:])
    is_remark = count == 1 and len(cells[0].split()) > 2
    if lacks_cells and not line_ended and not is_remark:
        raise text.truncated(f"its last line, {line}, has {count} of {width} cells")
    if any(map(str.strip, cells[width:])):
        raise InputError(f"line {line} has {count} cells, where the others have {width}. Mend it.")
    return cells[:width] + [""] * (width - count)


def _frame(rows: list[tuple[int, list[str]]], names: list[str], decimal: str) -> pd.DataFrame:
    """Turn rows of cells into columns of values."""
    index = pd.Index([line for line, _ in rows], dtype=int, name="line")
    by_row = [cells for _, cells in rows]
    may_be_plain = not rows or _plain_numbers(by_row[0], decimal) is not None
    numbers = _plain_numbers(list(chain(*by_row)), decimal) if may_be_plain else None
    if numbers is not None:
        return pd.DataFrame(numbers.reshape(-1, len(names)), index, names)
    columns = (_column(cells, index, decimal) for cells in zip(*by_row, strict=True))
    return pd.DataFrame(dict(enumerate(columns)), index).set_axis(names, axis=1)


def _column(cells: Sequence[str], index: pd.Index, decimal: str) -> Array | pd.Series:
    """Of floats if it can be, and of objects if any cell is text."""
    numbers = _plain_numbers(cells, decimal)
    if numbers is not None:
        return numbers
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
