"""CSV, TSV and their relatives, read in blocks so that a file of any size can be streamed.

Arrow splits the rows. It takes only rows of one width, and cannot say on which line each was. So a
block with comments, blank lines, ragged rows or cells of several lines goes to the csv module.
"""

import csv
import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ihsbench import text
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.tables import decimal_mark
from ihsbench.tables.base import Table, places
from ihsbench.tables.column import parsed
from ihsbench.tables.csv_layout import Layout, Row, records, sniff
from ihsbench.tables.options import ForModel, ReadOptions

Source = Callable[[int], Iterator[str]]  # gives the text afresh, in blocks of about this size


class Batch(NamedTuple):
    """The rows of one block."""

    cells: pa.Table  # of strings
    lines: Array
    comments: list[int]  # their lines


def read(path: Path, options: ReadOptions) -> Table:
    notes: list[str] = []
    source = partial(text.blocks, path, options.encoding, note=notes.append)
    return read_text(source, options, notes)


def read_text(source: Source, options: ReadOptions, notes: list[str]) -> Table:
    """The whole table, in memory. `notes` are those on its source."""
    layout, batches = scan(source, options)
    gathered, size = [], 0
    for batch in batches:
        gathered.append(batch)
        size += batch.cells.get_total_buffer_size() // 8 + 3 * len(batch.lines) * len(layout.names)
        require_memory(size, "this table", "Store it with 'ihsbench convert', and solve that.")
    usual = options.fitted_decimal if isinstance(options, ForModel) else ""
    return as_table(gathered, layout, options, [*dict.fromkeys(notes), *layout.notes], usual)


def scan(source: Source, options: ReadOptions) -> tuple[Layout, Iterator[Batch]]:
    """Detect the layout from the first lines. The rest is read as the batches are asked for."""
    head = [line for block in islice(source(2**15), 32) for line in io.StringIO(block)]
    known = options.names if isinstance(options, ForModel) else None
    layout = sniff(head, options, known)
    size = text.BLOCK * (1 + len(layout.names) // 500)  # Each column of each block has a cost.
    return layout, _batches(source(size), layout, is_for_model=known is not None)


def as_table(
    batches: list[Batch], layout: Layout, options: ReadOptions, notes: list[str], usual: str
) -> Table:
    """These batches as one table. Its decimal mark is the one it shows, or else the `usual` one."""
    rows = pd.Index(np.concatenate([batch.lines for batch in batches]), name="line")
    if rows.empty:
        raise InputError("it has a header, but no rows of data")
    cells = pa.concat_tables(batch.cells for batch in batches).columns
    decimal = options.decimal or decimal_mark.find(cells, rows, layout.delimiter, usual)
    if comments := [line for batch in batches for line in batch.comments]:
        notes = [*notes, f"left out as comments: {places(pd.Index(comments, name='line'))}"]
    columns = [parsed(*named, decimal or ".") for named in zip(layout.names, cells, strict=True)]
    return Table.of(columns, rows, notes=notes, has_header=layout.has_header, decimal=decimal)


def _batches(blocks: Iterator[str], layout: Layout, is_for_model: bool) -> Iterator[Batch]:
    done = 0  # lines
    for block in _joined(blocks):
        *above, block = block.split("\n", max(layout.skipped - done, 0))
        done += len(above)
        if block and done >= layout.skipped:
            data = block.encode()
            count = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
            lines = done + 1 + np.arange(count + (not block.endswith("\n")))
            yield _regular(data, lines, layout) or _irregular(block, done, layout, is_for_model)
            done += int(count)
    if done <= layout.skipped:
        yield _irregular("", done, layout, is_for_model)


def _joined(blocks: Iterator[str]) -> Iterator[str]:
    """The blocks, joined where one ends inside a quoted cell.

    The last is joined to the one before, since a total or a remark is known by the rows above it.
    """
    held = next(blocks, "")
    for block, following in pairwise(chain(blocks, [""])):
        is_open = '"' in held and len(held) < 16 * len(block) and held.count('"') % 2
        if following and not is_open:
            yield held
            held = ""
        held += block
    yield held.rstrip("\n ") + "\n" if held.endswith("\n\n") else held


def _regular(data: bytes, lines: Array, layout: Layout) -> Batch | None:
    """None unless each line is a full row. Arrow would miss a quote that follows a space."""
    names, delimiter = list(map(str, range(len(layout.names)))), layout.delimiter
    if not delimiter.isascii() or (b'"' in data and delimiter != " " and b' "' in data):
        return None
    if delimiter == " " and (b"  " in data or b"\t" in data or b"\n " in data or b" \n" in data):
        return None
    with suppress(pa.ArrowInvalid):
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, block_size=len(data), use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
        may_be_comment = b"#" in data and pc.any(pc.match_substring_regex(cells[0], "^ *#")).as_py()
        return Batch(cells, lines, []) if len(cells) == len(lines) and not may_be_comment else None
    return None


def _irregular(block: str, done: int, layout: Layout, is_for_model: bool) -> Batch:
    """The rows of a block that has `done` lines before it.

    A model's new rows must line up with their predictions. So among them "#1,5" is no comment, and
    in a single column a blank line is a row.
    """
    source, width = io.StringIO(block).readlines(), len(layout.names)
    rows, lines, comments = [], [], []
    for row in records(source, layout.delimiter):
        cells, line = row.cells or [""], done + row.first
        if len(cells) == 1 and not cells[0].strip() and not (is_for_model and width == 1):
            continue
        is_new_row = is_for_model and len(cells) == width and not cells[0].startswith("# ")
        if layout.body.is_comment(cells) and not is_new_row:
            comments.append(line)
            continue
        if row.last > row.first or len(cells) != width:
            _check(row, source[row.first - 1 : row.last], line, layout)
        rows.append(cells[:width] + [""] * (width - len(cells)))
        lines.append(line)
    columns = {str(j): pa.array([x[j] or None for x in rows], pa.string()) for j in range(width)}
    return Batch(pa.table(columns), np.array(lines, int), comments)


def _check(row: Row, written: list[str], line: int, layout: Layout) -> None:
    """Raise if a row that is ragged, or was `written` on several lines, cannot be as it seems."""
    width, count = len(layout.names), len(row.cells)
    if len(written) > 1 and _has_stray_quote(written, layout):
        fault = f"a quote near line {line} is not closed, and swallows the rows below it"
        raise InputError(f"{fault}. Mend it.")
    lacks_cells = count < layout.body.width and any(layout.names[count:])
    is_remark = count == 1 and len(row.cells[0].split()) > 2
    if lacks_cells and not written[-1].endswith("\n") and not is_remark:
        raise text.truncated(f"its last line, {line}, has {count} of {width} cells")
    if any(map(str.strip, row.cells[width:])):
        raise InputError(f"line {line} has {count} cells, where the others have {width}. Mend it.")


def _has_stray_quote(lines: list[str], layout: Layout) -> bool:
    """Whether a quoted cell does not end properly, or each of its lines is a whole row of data."""
    try:
        list(csv.reader(lines, delimiter=layout.delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    rows = (line.replace('"', "").split(layout.delimiter) for line in lines)
    return all(len(cells) == len(layout.names) and layout.body.is_data(cells) for cells in rows)
