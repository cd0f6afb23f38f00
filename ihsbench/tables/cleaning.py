"""Give the chosen columns their meaning, and leave out, with a note, the rows that are not data.

A remark is a row at the end whose only cell has several words. A total has a label such as
"Subtotal", and in at least half of its columns the sums or the means of the other rows.
"""

import re

import numpy as np

from ihsbench.errors import Change, InputError
from ihsbench.kernels.arrays import Array
from ihsbench.tables.base import Table, first_place, places
from ihsbench.tables.cells import GAPS_OR_LEVELS, is_number
from ihsbench.tables.column import Column, Meaning
from ihsbench.tables.options import ReadOptions
from ihsbench.tables.quantities import has_stray_words, interpreted
from ihsbench.tables.selection import Selection

LONGEST_FOOTER = 20  # rows
LABEL = re.compile(
    r"\b(sub-?)?tota+l|\bsum\b|summ?[ea]\b|somm[ae]\b|\bsoma\b|gesamt|razem|celkem|toplam|yhteensä"
    r"|итого|всего|[合総总小][計计]|합계|\bmean\b|average|moyenne|mittelwert|promedio|^all$",
    re.IGNORECASE,
)


def without_blanks(table: Table) -> Table:
    """Less the empty rows, and any remarks at the end."""
    is_empty = _filled_cells(table) == 0
    table = table.without(is_empty, f"left out as empty: {places(table.rows[is_empty])}")
    return _without_remarks(table, _remarks(table))


def without_footnotes(table: Table) -> Table:
    """For a model's new rows, which may have a lone cell of text: less remarks among numbers."""
    remarks = _remarks(table)
    texts = (column for column in table.columns.values() if column.is_word[remarks].any())
    are_notes = not any(column.is_word[~remarks].any() for column in texts)
    return _without_remarks(table, remarks & are_notes)


def _filled_cells(table: Table) -> Array:
    columns = table.columns.values()
    return sum((~column.is_gap for column in columns), np.zeros(len(table.rows), np.int32))


def _remarks(table: Table) -> Array:
    filled, remarks = _filled_cells(table), np.zeros(len(table.rows), bool)
    from_the_end = np.flatnonzero(filled)[:0:-1]  # The first row is never a remark.
    for i in () if table.has_only_data else from_the_end[:LONGEST_FOOTER]:
        words = (x.cells[i].as_py() for x in table.columns.values() if x.is_word[i])
        if filled[i] > 1 or len(str(next(words, "")).split()) < 2:
            break
        remarks[i] = True
    return remarks


def _without_remarks(table: Table, remarks: Array) -> Table:
    note = f"left out as a remark below the table: {places(table.rows[remarks])}"
    return table.without(remarks, note)


def cleaned(
    table: Table, selection: Selection, options: ReadOptions, earlier: Array | float = 0.0
) -> Table:
    """Only the chosen columns are interpreted, so that one which is dropped can do no harm.

    For a file that comes in batches, `earlier` has the `sums` of those before this one.
    """
    columns = [_read(table.use(name), table.decimal, selection, options) for name in selection.used]
    table = table.changed(columns, (f"column {x.name!r} {x.note}" for x in columns if x.note))
    if options.totals == "drop" and not table.has_only_data:
        table = _without_totals(table, selection, earlier)
    for column in filter(has_stray_words, map(table.use, selection.used)):
        word, where = column.words[0], first_place(table.rows, column.is_word)
        remedy = "Mend or empty that cell" + (", or set --decimal" if is_number(word) else "")
        raise InputError(
            f"column {column.name!r} holds numbers, but {where} has {word!r}. {remedy}."
        )
    return table


def _read(column: Column, decimal: str, selection: Selection, options: ReadOptions) -> Column:
    if column.name in selection.categorical:
        return column.as_text()
    is_target, has_words = (
        column.name == selection.target,
        column.is_text and not column.is_typed_text,
    )
    if is_target and has_words and column.count_values() > 2:
        gaps = {"na"} if selection.has_classes else GAPS_OR_LEVELS  # None may be a class.
        words = column.words.categories
        column = column.with_words_read({x: np.nan for x in words if x.lower() in gaps})
    try:
        return interpreted(
            column, decimal, Meaning(dates=options.dates, decimal=options.decimal or "")
        )
    except InputError as error:
        if options.text == "drop" and not is_target:
            return column
        raise InputError(f"{error} Or give it to --categorical or --drop.") from None


def labelled_as_totals(table: Table) -> list[int]:
    """The rows, in order."""
    return sorted({i for column in table.columns.values() for i in _labelled_as_totals(column)})


def totals_among(labelled: list[int], values: Array, earlier: Array | float = 0.0) -> Array:
    """A total sums all the rows above it, those since the last total, or, at the top, all below."""
    is_total = np.zeros(len(values), bool)
    above, group, done = earlier, earlier, 0  # sums up to the row `done`
    for i in labelled:
        since = sums(values[done:i])
        above, group, done = above + since, group + since, i
        if _adds_up(values[i], above) or _adds_up(values[i], group):
            is_total[i], group, done = True, 0.0, i + 1
    if 0 in labelled and not np.any(earlier):
        is_total[0] = _adds_up(values[0], sums(values[1:][~is_total[1:]]))
    return is_total


def _without_totals(table: Table, selection: Selection, earlier: Array | float) -> Table:
    if not (labelled := labelled_as_totals(table)):
        return table
    values = numbers_of(table, selection)
    is_total = totals_among(labelled, values, earlier)
    if suspects := sorted({i for i in (0, len(values) - 1) if i in labelled and not is_total[i]}):
        doubt = f"{places(table.rows[suspects])} is labelled like a total, but was kept"
        table = table.changed(notes=[Change(f"{doubt}: its sums differ")])
    note = f"left out as totals: {places(table.rows[is_total])}; --totals keep fits them"
    return table.without(is_total, Change(note))


def _labelled_as_totals(column: Column) -> list[int]:
    """The rows. A word that is in most of a column's rows is a level, and no label."""
    if not column.is_text:
        return []
    is_label = column.words.isin(list(filter(LABEL.search, column.words.categories)))
    rows = np.flatnonzero(column.is_word)[is_label]
    return rows.tolist() if 2 * len(rows) < len(column.numbers) else []


def numbers_of(table: Table, selection: Selection) -> Array:
    """The chosen columns side by side, with NaN for whatever is not a number."""
    return np.column_stack([table.columns[name].numbers for name in selection.used])


@np.errstate(all="ignore")
def sums(rows: Array) -> Array:
    """For each column: its sum, that of its absolute values, and how many cells it has filled."""
    return np.nansum([rows, np.abs(rows), ~np.isnan(rows)], axis=1)


@np.errstate(all="ignore")
def _adds_up(row: Array, sums: Array) -> bool:
    """Up to rounding. Columns of rates are not summed, so half of the columns will do."""
    total, size, count = sums
    last_place = np.zeros(len(row))  # the unit of each value's last decimal; 0 for a whole number
    for decimals in range(9, -1, -1):
        last_place[np.round(row, decimals) == row] = 10.0**-decimals if decimals else 0.0
    rounding = 1e-12 * size + last_place * np.sqrt(count) + np.minimum(1e-3 * np.abs(row), 2)
    is_sum = np.abs(row - total) <= rounding
    is_mean = np.abs(row - total / count) <= last_place + 1e-9 * np.abs(row)
    telling = np.isfinite(row) & (size > 0)
    return 2 * np.sum(telling & (is_sum | is_mean)) >= max(telling.sum(), 1)
