"""Find whether a file's numbers have a decimal point or a decimal comma."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ihsbench.kernels.arrays import Array
from ihsbench.tables.cells import GROUPED, UNIT, is_gap, unclear_mark
from ihsbench.tables.column import as_numpy

_AROUND = f"[-+−() \u00a0\u202f]*({UNIT})?[-+−() \u00a0\u202f]*"  # a number's sign and unit
_NUMBER = {  # with each decimal mark
    mark: rf"^{_AROUND}(\d*[{mark}]\d+|\d+[{mark}]|{grouped.pattern})([eE][-+]?\d+)?{_AROUND}$"
    for mark, grouped in GROUPED.items()
}


def find(columns: list[pa.ChunkedArray], rows: pd.Index, delimiter: str, usual: str) -> str:
    """The mark that most cells need, or "" if none has one.

    A value like 1.234 fits both. If no cell settles it, the file has the `usual` mark, which is
    that of a model's own data. Without one, 1.234 is taken as it stands, except between semicolons,
    and 1,234 is refused.
    """
    height = 10 + 4000 // len(columns)
    first_rows = [column[:height] for column in columns if not _is_text(column[:height])]
    mark, places, unclear = _vote(first_rows)
    if mark:
        return mark
    if unclear and delimiter != ";" and usual != "," and not any(_holds(x, b",") for x in columns):
        return "."
    marked = (x for x in columns if _holds(x, b".") or _holds(x, b","))
    mark, places, unclear = _vote([x for x in marked if not _is_text(x[:1000])])
    if mark or not unclear:
        return mark
    doubted = [k for k, cell in enumerate(unclear) if "," in cell or delimiter == ";"]
    if usual:  # A file is unlikely to keep to it if that is its delimiter, and is in no cell.
        doubted = [0] if usual == delimiter and not any(usual in x for x in unclear) else []
    if doubted:
        k = min(doubted, key=lambda k: places[k] % len(rows))
        raise unclear_mark(f"line {rows[places[k] % len(rows)]}: {unclear[k].strip()!r}")
    return usual or "."


def _is_text(column: pa.ChunkedArray) -> bool:
    """Whether over a fifth of its cells are words. A cell like "1,2" among those is no number."""
    cells = column.drop_null()
    words = cells.filter(pc.invert(pc.match_substring_regex(cells, r"\d"))).to_pylist()
    return 5 * sum(not is_gap(word) for word in words) > max(len(cells), 10)


def _vote(columns: list[pa.ChunkedArray]) -> tuple[str, Array, list[str]]:
    """The mark that more cells need. If none needs either, the places and text of unclear ones."""
    cells = pa.chunked_array([chunk for column in columns for chunk in column.chunks], pa.string())
    cells = cells.cast(pa.large_string()).combine_chunks()  # A pattern is compiled for each chunk.
    point, comma, marked = (
        as_numpy(pa.chunked_array([pc.match_substring_regex(cells, pattern)]))
        for pattern in (_NUMBER["."], _NUMBER[","], r"\d[.,]\d")
    )
    if (point != comma).any():
        return "." if point.sum() >= comma.sum() else ",", np.empty(0), []
    return "", np.flatnonzero(point & marked), cells.filter(pa.array(point & marked)).to_pylist()


def _holds(column: pa.ChunkedArray, mark: bytes) -> bool:
    """Whether any cell has it. A search of the raw bytes is far quicker than one of each cell."""
    return any(mark in bytes(chunk.buffers()[2] or b"") for chunk in column.chunks)
