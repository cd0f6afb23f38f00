"""How a careful analyst would read a table's columns, before a model is fitted to them.

Identifiers are left out, and codes are levels. Spellings that differ only in case or spaces are
one level. Levels come in their declared order, or else as people count: "(5, 10]" before
"(10, 20]". A frame's text is read as it would be from its CSV.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ihsbench.errors import Change, InputError, unknown
from ihsbench.kernels.arrays import Array
from ihsbench.tables import table
from ihsbench.tables.base import Table
from ihsbench.tables.cells import (
    AS_DAYS,
    PACKED,
    TRUTH,
    Meaning,
    interpreted,
    narrowed,
    read_cell,
    unpacked,
)
from ihsbench.tables.columns import Column
from ihsbench.tables.encoding import EMPTY, folded, spelt
from ihsbench.tables.options import locate, loosely
from ihsbench.tables.table import Chosen
from ihsbench.units import a_few

NEARLY_ALL = 0.9  # A column with so many different values for each row tells the rows apart.
FEWEST_ROWS = 5  # in which that can be seen
MANY_IDS, ROWS_FOR_A_LEVEL = 20, 10  # So many ids, with under so many rows each, are no levels.
ID = re.compile(r"(^|[^A-Za-z])(ID(?![A-Z])|[Ii]d(?![a-z]))|[a-z](Id|ID)(?![a-z])|(?i:[gu]uid)")
# With these names, a column is an identifier only if nearly every row has its own whole number.
_HOLDERS = (
    "account|case|client|customer|employee|invoice|item|member|order|participant|patient|policy"
    "|respondent|student|subject|user"
)
_OTHERS = "[ceprsu]|emp|household|loan|passenger|person|product|record|sample|transaction"
PERHAPS_ID = re.compile(
    rf"({_HOLDERS})(id)?|({_OTHERS})id|phone|ssn|.*(number|num|no|nr|#|code|key|ref|serial)",
    re.IGNORECASE,
)
TIME = re.compile(r"year|month|week|day|date|hour|time|period|quarter|trend|step|trial|^ts?$")
BEYOND_YEARS = 3000
NUMBER = re.compile(r"((?:(?<![\w.])-)?(?:\d+\.?\d*|\binf\b))")


def with_text_read(content: Table) -> Table:
    """Typed text that is dates, amounts, or numbers with a word for a gap, is read as in a CSV.

    Text that is all plain numbers stays text, since that is how a frame marks them as codes. But
    codes have no thousands separators, and are not fractions that nearly all differ.
    """
    frame = content.frame.copy(deep=False)
    for j, (_, column) in enumerate(content.frame.items()):
        if not isinstance(column.dtype, pd.CategoricalDtype) or j in content.orders:
            continue
        values = np.array(
            [*(read_cell(str(x), ".") for x in column.cat.categories), np.nan], object
        )
        cells = pd.Series(values[column.cat.codes], column.index, object, column.name)
        if not _are_codes(column, values[:-1]) and _are_numbers(cells):
            frame.isetitem(j, narrowed(cells))
        else:
            frame.isetitem(j, column.where(cells.notna()))
    return replace(content, frame=frame)


def _are_codes(column: pd.Series, values: Array) -> bool:
    if not all(isinstance(x, float) and not np.isnan(x) for x in values):
        return False
    is_unique = len(values) > max(NEARLY_ALL * column.count(), MANY_IDS)
    are_grouped = any("," in str(word) for word in column.cat.categories)
    return not (are_grouped or (is_unique and any(x % 1 > 0 for x in values)))


def _are_numbers(cells: pd.Series) -> bool:
    try:
        return not table.is_text(interpreted(cells, ".", Meaning()).cells)
    except InputError:  # They are unclear or have stray words, which is said if the column is used.
        return True


def with_dates_found(chosen: Chosen) -> Chosen:
    """Numbers like 20240302 are dates. As numbers, they would leap at the end of each month."""
    frame, meanings, selection = chosen.frame.copy(deep=False), {}, chosen.selection
    are_large = (frame.max(numeric_only=True) > 1e7).any()
    for column in selection.features if are_large else []:
        is_taken = column in selection.categorical or column.name in selection.required
        if is_taken or ID.search(column.name) or not _are_whole(column, chosen):
            continue
        cells = column.values(frame)
        if 0 < (days := unpacked(cells)).count() == cells.count():
            frame.isetitem(column.position, days)
            meanings[column.name] = Meaning("date", dates=PACKED)
    notes = selection.notes + [f"column {name!r} {AS_DAYS}" for name in meanings]
    selection = replace(selection, notes=notes)
    return chosen._replace(frame=frame, selection=selection, meanings=chosen.meanings | meanings)


def without_identifiers(chosen: Chosen) -> Chosen:
    """And without the columns that are empty. Codes become levels. A column that is named stays."""
    options, selection, frame = chosen.options, chosen.selection, chosen.frame
    names = list(map(str, frame.columns))
    asked = {locate(x, names) for x in (*options.include, *options.keep, *options.categorical)}
    encodes, others = (
        options.text == "encode",
        [c for c in selection.features if c.position not in asked],
    )
    empty = [c for c in others if not c.values(frame).count()]
    ids = [c for c in others if c not in empty and _identifies(c, chosen)]
    kept = [c for c in selection.features if c not in (*empty, *ids)]
    codes = [c for c in kept if encodes and _is_code(c, chosen, c.position not in asked)]
    said = {
        "left out {} for identifying the rows; --include keeps a column": ids,
        "left out {} for being empty": empty,
        "the numbers in {} are codes, so each is a level": codes,
    }
    notes = [Change(text.format(a_few(c.name for c in own))) for text, own in said.items() if own]
    if not kept:
        raise InputError(f"no column is left to fit: {notes[0]}")
    frame = table.with_levels_as_written(chosen.content, frame, [], tuple(codes))
    for column in codes:
        frame.isetitem(column.position, table.as_levels(column.values(frame)))
    selection = replace(selection, features=kept, notes=selection.notes + notes)
    return chosen._replace(frame=frame, selection=selection)


def _are_whole(column: Column, chosen: Chosen) -> bool:
    """Whether its cells are plain whole numbers, and so no dates or amounts."""
    cells = column.values(chosen.frame)
    is_plain = chosen.meanings.get(column.name, Meaning()) == Meaning() and cells.dtype == float
    return bool(is_plain and not (cells.dropna() % 1).any())


def _identifies(column: Column, chosen: Chosen) -> bool:
    cells, name = column.values(chosen.frame).dropna(), loosely(column.name)
    is_text = cells.dtype != float and chosen.options.text == "encode" and table.is_text(cells)
    if not (is_text or _are_whole(column, chosen)):
        return False
    count = cells.nunique()
    is_unique = count > NEARLY_ALL * len(cells) and len(cells) >= FEWEST_ROWS
    if ID.search(column.name):
        return is_unique or count > max(MANY_IDS, len(cells) / ROWS_FOR_A_LEVEL)
    if is_text or column.position in chosen.content.padded:
        return is_unique
    is_a_run = cells.min() > BEYOND_YEARS and MANY_IDS < len(cells) == count == np.ptp(cells) + 1
    return is_unique and not TIME.search(name) and bool(PERHAPS_ID.fullmatch(name) or is_a_run)


def _is_code(column: Column, chosen: Chosen, goes_by_name: bool) -> bool:
    """Such as a postcode with a leading zero, or a store's id."""
    is_taken = column in chosen.selection.categorical or column.name in chosen.selection.required
    is_padded = column.position in chosen.content.padded
    looks_so = is_padded or (goes_by_name and ID.search(column.name))
    return bool(looks_so and not is_taken and _are_whole(column, chosen))


def with_levels_in_order(chosen: Chosen, baselines: Mapping[str, str]) -> Chosen:
    """Each of the `baselines`, by its column's name, comes first."""
    frame, selection, options = chosen.frame.copy(deep=False), chosen.selection, chosen.options
    names, notes = list(map(str, frame.columns)), list(selection.notes)
    firsts = {locate(name, names): level for name, level in baselines.items()}
    for column in (*selection.features, selection.target):
        cells, is_as_written = column.values(frame), column in selection.categorical
        is_feature = column != selection.target
        may_be_text = options.text == "encode" or not is_feature
        if not (is_as_written or (may_be_text and table.is_text(cells))):
            continue
        cells = table.as_levels(cells)
        if not is_as_written:
            cells, said = _one_spelling(cells)
            notes += said
        levels = _in_order(cells, chosen.content.orders.get(column.position, ()))
        if is_feature and column.position in firsts:
            levels.insert(0, levels.pop(place_of(firsts.pop(column.position), levels, "level")))
        fills = is_feature and options.missing == "mean"
        cells = cells.cat.set_categories(list(dict.fromkeys([*levels, EMPTY])), ordered=True)
        frame.isetitem(column.position, cells.fillna(EMPTY) if fills else cells)
    for j in firsts:
        raise InputError(f"--baseline needs a column of levels, which {names[j]!r} is not")
    return chosen._replace(frame=frame, selection=replace(selection, notes=notes))


def place_of(wanted: str, labels: Sequence[str], what: str) -> int:
    """By its exact spelling, or else without regard to case and spaces."""
    for key in (str, folded):
        if key(wanted) in (own := list(map(key, labels))):
            return own.index(key(wanted))
    raise unknown(what, wanted, labels)


def _one_spelling(cells: pd.Series) -> tuple[pd.Series, list[str]]:
    """The commonest of those that differ only in case or spaces."""
    usual: dict[str, str] = {}
    counts = cells.value_counts(sort=False).sort_values(ascending=False, kind="stable")
    spellings = {word: usual.setdefault(folded(word), word) for word in counts.index}
    others = [word for word in spellings if spellings[word] != word]
    if not others:
        return cells, []
    merged = f"{a_few(others)} taken for {a_few(dict.fromkeys(spellings[each] for each in others))}"
    note = f"in {cells.name!r}, {merged}; --categorical keeps spellings apart"
    return spelt(cells.astype(object).map(spellings)), [Change(note)]


def _in_order(cells: pd.Series, declared: Sequence[str]) -> list[str]:
    def as_people_count(word: str) -> list[object]:
        parts = enumerate(NUMBER.split(word))
        return [float(part) if k % 2 else part.casefold() for k, part in parts]

    levels = sorted(cells.cat.categories, key=as_people_count)
    places = {word: k for k, word in enumerate(spelt(pd.Series(declared, dtype=object)))}
    return sorted(levels, key=lambda word: places.get(word, len(places)))


def with_classes_found(chosen: Chosen) -> Chosen:
    """A target that was read as numbers is classes if it is True and False, or codes like 01."""
    target, frame, content = chosen.selection.target, chosen.frame, chosen.content
    cells = target.values(frame)
    if not _are_whole(target, chosen):
        return chosen
    is_binary = set(cells.dropna()) == {0, 1}
    is_truth = is_binary and set(content.text([target.position])[0].dropna().str.lower()) >= {
        *TRUTH
    }
    if not (is_truth or target.position in content.padded):
        return chosen
    frame = table.with_levels_as_written(content, frame, [], (target,))
    return chosen._replace(frame=frame)
