"""CSV, TSV and their relatives, read in batches so that a file of any size can be streamed."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.formats import table, text
from ihsbench.datasets.formats.layout import Layout, Row, is_comment, records, sniff
from ihsbench.datasets.formats.numbers import read_cell
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError
from ihsbench.kernels.memory import require_memory

HEAD = 2000  # lines to detect the layout from
BATCH = 2**19  # cells


def read(path: Path, options: ReadOptions) -> Dataset:
    notes: list[str] = []
    frames, size = [], 0
    for frame in batches(path, options, notes):
        frames.append(frame)
        size += frame.size
        require_memory(3 * size, "this table", "Store it with 'ihsbench convert', and solve that.")
    return table.assemble(pd.concat(frames), options, notes)


def batches(
    path: Path, options: ReadOptions, notes: list[str], watch: text.Watch | None = None
) -> Iterator[pd.DataFrame]:
    """Frames indexed by line number. A cell is a float, NaN for a gap, or else its text."""
    source, last = text.lines(path, options.encoding, notes, watch), "\n"
    head = list(islice(source, 20))
    head += islice(source, min(HEAD, 2**21 // max(map(len, head), default=1)))
    layout = sniff(head, options, notes)

    def tracked() -> Iterator[str]:
        nonlocal last
        for line in chain(head, source):
            yield (last := line)

    names = layout.names or [f"x{j + 1}" for j in range(layout.width)]
    width = max(len(names), layout.width)

    def checked() -> Iterator[Row]:
        previous = 0
        for line, cells in records(tracked(), layout.delimiter):
            previous, began = line, previous + 1
            if line < layout.first_line or is_comment(cells) or (len(cells) != width and cells[0].startswith("#")):
                continue
            if line > began and any(cell.partition("\n")[2].count(layout.delimiter) >= width - 1 for cell in cells):
                raise InputError(f"a quote near line {began} is not closed, and swallows the rows below it. Mend it.")
            if len(cells) < min(width, layout.width) and not last.endswith("\n") and any(names[len(cells) :]):
                raise text.truncated(f"its last line, {line}, has {len(cells)} of {width} cells")
            if len(cells) != width:
                if any(map(str.strip, cells[width:])):
                    raise InputError(f"line {line} has {len(cells)} cells, where the others have {width}. Mend it.")
                cells = (cells + [""] * width)[:width]
            yield line, cells

    rows, seen = checked(), False
    while batch := list(islice(rows, max(1, BATCH // width))):
        seen = True
        frame = _frame(batch, layout)
        frame.columns = (names + [""] * width)[:width]
        frame.attrs["named"] = layout.names is not None
        yield frame
    if not seen:
        raise InputError("it has a header, but no rows of data")


def _frame(batch: list[Row], layout: Layout) -> pd.DataFrame:
    index = pd.Index([line for line, _ in batch], name="line")
    columns = {}
    for j, cells in enumerate(zip(*(cells for _, cells in batch), strict=True)):
        joined = "\0".join(cells)
        try:
            if "_" in joined or (layout.decimal == "," and "." in joined):
                raise ValueError  # Python's float would misread these
            plain = joined.replace(",", ".").split("\0") if layout.decimal == "," else cells
            columns[j] = pd.Series(np.fromiter(map(float, plain), float), index)
        except ValueError:
            values = [read_cell(cell, layout.decimal) for cell in cells]
            columns[j] = pd.Series(values, index, object if any(isinstance(v, str) for v in values) else float)
    return pd.DataFrame(columns)
