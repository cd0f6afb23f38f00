"""Give a table's cells their meaning, and leave out, with a note, the rows that are not data.

A row of totals has a label such as "Subtotal", and in at least half of its columns the sums or the
means of the other rows.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ihsbench.errors import Change, InputError
from ihsbench.kernels.arrays import Array
from ihsbench.tables.cells import GAPS_OR_LEVELS, Meaning, interpreted, narrowed
from ihsbench.tables.columns import Selection
from ihsbench.tables.options import ReadOptions

LABEL = re.compile(
    r"\b(sub-?)?tota+l|\bsum\b|summ?[ea]\b|somm[ae]\b|\bsoma\b|gesamt|razem|celkem|toplam|yhteensä"
    r"|итого|всего|[合総总小][計计]|합계|\bmean\b|average|moyenne|mittelwert|promedio",
    re.IGNORECASE,
)


class Sums(NamedTuple):
    """Of some rows of data, by column."""

    total: Array | float = 0.0
    size: Array | float = 0.0  # the sum of the absolute values
    cells: Array | float = 0.0  # that are not empty
    nonzeros: Array | float = 0.0

    def plus(self, rows: Array) -> "Sums":
        return Sums(
            self.total + np.nansum(rows, axis=0),
            self.size + np.nansum(np.abs(rows), axis=0),
            self.cells + np.sum(~np.isnan(rows), axis=0),
            self.nonzeros + np.sum(np.abs(rows) > 0, axis=0),
        )


@np.errstate(all="ignore")
def find(values: Array, labelled: set[int], earlier: Sums) -> tuple[list[int], Sums]:
    """The `labelled` rows that are totals, and the sums of all others and of `earlier` ones."""
    found, above, group, done = [], earlier, earlier, 0
    for i in sorted(labelled):
        above, group, done = above.plus(values[done:i]), group.plus(values[done:i]), i
        if any(_adds_up(values[i], sums) for sums in (above, group)):
            found.append(i)
            group, done = Sums(), i + 1
    if 0 in labelled and not np.any(earlier.cells):
        below = Sums().plus(np.delete(values, [0, *found], axis=0))
        if _adds_up(values[0], below):
            return [0, *found], below
    return found, above.plus(values[done:])


def _adds_up(row: Array, sums: Sums) -> bool:
    """Columns of rates are not summed, so half of the columns will do."""
    telling, unit = np.isfinite(row) & (sums.nonzeros > 0), _last_place(row)
    rounding = 1e-12 * sums.size + unit * np.sqrt(sums.cells)
    is_sum = np.abs(row - sums.total) <= rounding + np.minimum(1e-3 * np.abs(row), 2)
    is_mean = np.abs(row - sums.total / sums.cells) <= unit + 1e-9 * np.abs(row)
    return 2 * np.sum(telling & (is_sum | is_mean)) >= max(telling.sum(), 1)


def _last_place(row: Array) -> Array:
    """The unit of each value's last decimal. Whole numbers count as exact."""
    unit = np.zeros(len(row))
    for places in range(9, 0, -1):
        unit[np.round(row, places) == row] = 10.0**-places
    return np.where(np.round(row) == row, 0.0, unit)


LONGEST_FOOTER = 20  # rows


class Cleaned(NamedTuple):
    frame: pd.DataFrame
    notes: list[str]
    sums: Sums  # of the rows so far, for a file that comes in batches
    meanings: dict[str, Meaning]  # of the columns whose words became numbers


def listed(places: pd.Index) -> str:
    """Such as "line 7, 9, 12 and 5 more"."""
    more = f" and {len(places) - 3:,} more" if len(places) > 3 else ""
    return f"{places.name} {', '.join(map(str, places[:3]))}{more}"


def without_blanks(frame: pd.DataFrame, remarks: bool = True) -> tuple[pd.DataFrame, list[str]]:
    """Less the empty rows, and any `remarks` at the end."""
    filled = frame.notna().to_numpy().sum(axis=1)
    notes = [] if filled.all() else [f"left out as empty: {listed(frame.index[filled == 0])}"]
    frame = frame[filled > 0] if notes else frame
    footer = 0
    while remarks and footer < min(LONGEST_FOOTER, len(frame) - 1):
        cells = frame.iloc[-1 - footer].dropna()
        if len(cells) > 1 or not _is_remark(cells.iloc[0]):
            break
        footer += 1
    if footer:
        notes.append(f"left out as a remark below the table: {listed(frame.index[-footer:])}")
        frame = _with_narrow_types(frame.iloc[:-footer])
    return frame, notes


def _is_remark(cell: object) -> bool:
    """Several words. A single one may be a row whose other cells are empty."""
    return isinstance(cell, str) and len(cell.split()) > 1


def _with_narrow_types(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for j in np.flatnonzero(frame.dtypes == np.dtype(object)):
        frame.isetitem(j, narrowed(frame.iloc[:, j]))
    return frame


def cleaned(
    frame: pd.DataFrame, selection: Selection, options: ReadOptions, decimal: str, earlier: Sums
) -> Cleaned:
    """Only the chosen columns are interpreted, so that one which is dropped can do no harm."""
    frame, notes, meanings = frame.copy(deep=False), [], {}
    used = [c for c in (*selection.features, selection.target) if c not in selection.categorical]
    known = Meaning(dates=options.dates, decimal=options.decimal or "")
    has_words = (frame.dtypes == np.dtype(object)).to_numpy()
    for column in (each for each in used if has_words[each.position]):
        cells = column.values(frame)
        if column == selection.target and cells.nunique() > 2:
            gaps = GAPS_OR_LEVELS - {"none"} if selection.has_classes else GAPS_OR_LEVELS
            cells = cells.mask(cells.astype(str).str.lower().isin(gaps))
        try:
            cells, said, meanings[column.name] = interpreted(cells, decimal, known)
        except InputError as error:
            if options.text != "drop" or column == selection.target:
                raise InputError(f"{error} Or give it to --categorical or --drop.") from None
            continue
        frame.isetitem(column.position, cells)
        notes += said
    if options.totals == "keep":
        return Cleaned(frame, notes, earlier, meanings)
    labelled = _labelled_as_totals(frame)
    found, sums = find(_numbers(frame, [c.position for c in used]), labelled, earlier)
    if suspects := sorted(labelled & {0, len(frame) - 1} - set(found)):
        where = listed(frame.index[suspects])
        notes.append(Change(f"{where} is labelled like a total, but was kept: its sums differ"))
    if found:
        where = listed(frame.index[found])
        notes.append(Change(f"left out as totals: {where}; --totals keep fits them"))
        frame = _with_narrow_types(frame.iloc[np.delete(np.arange(len(frame)), found)])
    return Cleaned(frame, notes, sums, meanings)


def _labelled_as_totals(frame: pd.DataFrame) -> set[int]:
    """A word that is in most of a column's rows is a level, and no label."""
    rows: set[int] = set()
    for j in np.flatnonzero(frame.dtypes != np.dtype(float)):
        cells = frame.iloc[:, j]
        labels = [x for x in cells.unique() if isinstance(x, str) and LABEL.search(x)]
        marked = np.flatnonzero(cells.isin(labels)).tolist()
        rows.update(marked if 2 * len(marked) < len(cells) else [])
    return rows


def _numbers(frame: pd.DataFrame, positions: list[int]) -> Array:
    """These columns, with NaN for whatever is not a number."""
    part = frame.iloc[:, positions].copy(deep=False)
    for j in np.flatnonzero(part.dtypes != np.dtype(float)):
        part.isetitem(j, [x if isinstance(x, float) else np.nan for x in part.iloc[:, j].tolist()])
    return part.to_numpy(float)
