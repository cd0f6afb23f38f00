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
from ihsbench.tables.base import Table
from ihsbench.tables.cells import TRUTH
from ihsbench.tables.column import Column, Meaning, level, parsed
from ihsbench.tables.dates import AS_DAYS, PACKED, unpacked
from ihsbench.tables.encoding import EMPTY, folded
from ihsbench.tables.options import ReadOptions, loosely
from ihsbench.tables.quantities import has_stray_words, interpreted
from ihsbench.tables.selection import Selection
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


def with_text_read(table: Table) -> Table:
    """Typed text that is dates, amounts, or numbers with a word for a gap, is read as in a CSV."""
    texts = (x for x in table.columns.values() if x.is_typed_text and x.order is None)
    return table.changed(map(_as_in_a_csv, texts))


def _as_in_a_csv(column: Column) -> Column:
    """Text that is all plain numbers stays text, since that is how a frame marks them as codes.

    But codes have no thousands separators, and are not fractions that nearly all differ.
    """
    read = parsed(column.name, column.cells, ".")
    words, numbers = column.written.categories, read.numbers[column.is_word]
    are_measured = len(words) > max(NEARLY_ALL * len(numbers), MANY_IDS) and _has_fractions(numbers)
    are_codes = not (np.isnan(numbers).any() or are_measured or any("," in x for x in words))
    try:
        meant = interpreted(read, ".", Meaning())
    except InputError:  # They are unclear, which is said if the column is used.
        return read
    return read.as_text() if are_codes or (meant.is_text and not has_stray_words(meant)) else read


def _has_fractions(numbers: np.ndarray) -> bool:
    return bool((np.floor(numbers) < numbers).any())


def _are_whole(column: Column) -> bool:
    """Whether its cells are plain whole numbers, and so no dates or amounts."""
    return column.meaning == Meaning() and not column.is_text and not _has_fractions(column.numbers)


def with_dates_found(table: Table, selection: Selection) -> Table:
    """Numbers like 20240302 are dates. As numbers, they would leap at the end of each month."""
    dated = []
    for column in map(table.use, selection.features):
        may_be_dates = (column.numbers > 1e7).any() and _are_whole(column)
        if may_be_dates and column.name not in selection.required and not ID.search(column.name):
            days = unpacked(column.numbers)
            if np.array_equal(np.isnan(days), column.is_gap):
                dated.append(replace(column, numbers=days, meaning=Meaning("date", dates=PACKED)))
    return table.changed(dated, (f"column {column.name!r} {AS_DAYS}" for column in dated))


def without_identifiers(
    table: Table, selection: Selection, options: ReadOptions
) -> tuple[Table, Selection]:
    """And without the columns that are empty. Codes become levels. A column that is named stays."""
    asked = {*map(table.find, (*options.include, *options.keep, *options.categorical))}
    encodes, columns = options.text == "encode", list(map(table.use, selection.features))
    others = [x for x in columns if x.name not in asked and x.name not in selection.required]
    empty = [x.name for x in others if x.is_gap.all()]
    ids = [x.name for x in others if x.name not in empty and _identifies(x, encodes)]
    kept = [x for x in columns if x.name not in empty and x.name not in ids]
    may_be_codes = (x for x in kept if encodes and x.name not in selection.required)
    codes = [x for x in may_be_codes if _is_code(x, goes_by_name=x.name not in asked)]
    said = {
        "left out {} for identifying the rows; --include keeps a column": ids,
        "left out {} for being empty": empty,
        "the numbers in {} are codes, so each is a level": [column.name for column in codes],
    }
    notes = [Change(text.format(a_few(names))) for text, names in said.items() if names]
    if not kept:
        raise InputError(f"no column is left to fit: {notes[0]}")
    table = table.changed(map(Column.as_text, codes), notes)
    return table, replace(selection, features=[column.name for column in kept])


def _identifies(column: Column, may_be_text: bool) -> bool:
    """Whether the column only tells the rows apart, by its values and its name."""
    if not (may_be_text if column.is_text else _are_whole(column)):
        return False
    values = (column.written.codes if column.is_text else column.numbers)[~column.is_gap]
    count, name = len(pd.unique(values)), loosely(column.name)
    is_unique = count > NEARLY_ALL * len(values) and len(values) >= FEWEST_ROWS
    if ID.search(column.name):
        return is_unique or count > max(MANY_IDS, len(values) / ROWS_FOR_A_LEVEL)
    if not is_unique or column.is_text or column.has_leading_zeros:
        return is_unique
    is_a_run = values.min() > BEYOND_YEARS and MANY_IDS < len(values) == count == np.ptp(values) + 1
    return not TIME.search(name) and bool(PERHAPS_ID.fullmatch(name) or is_a_run)


def _is_code(column: Column, goes_by_name: bool) -> bool:
    """Such as a postcode with a leading zero, or a store's id."""
    is_named_so = goes_by_name and bool(ID.search(column.name))
    return _are_whole(column) and (is_named_so or column.has_leading_zeros)


def with_classes_found(table: Table, target: Column) -> Table:
    """A target that was read as numbers is classes if it is True and False, or codes like 01."""
    if not _are_whole(target):
        return table
    is_binary = set(pd.unique(target.numbers[~target.is_gap])) == {0, 1}
    is_truth = is_binary and {word.lower() for word in target.written.categories} >= TRUTH.keys()
    return table.changed([target.as_text()] if is_truth or target.has_leading_zeros else [])


def orders_of_levels(
    table: Table, selection: Selection, options: ReadOptions, baselines: Mapping[str, str]
) -> tuple[dict[str, list[str]], list[str]]:
    """The levels of each text column, and notes on merged spellings. A baseline comes first."""
    firsts = {table.find(name): first for name, first in baselines.items()}
    orders, notes = {}, list[str]()
    for column in (x for x in map(table.use, selection.used) if x.is_text):
        is_feature, is_as_written = (
            column.name != selection.target,
            column.name in selection.categorical,
        )
        if is_feature and options.text != "encode" and not is_as_written:
            continue
        levels, said = _spellings(column, merges=not is_as_written)
        levels = _in_order(levels, column.order or ())
        if is_feature and column.name in firsts:
            levels.insert(0, levels.pop(place_of(firsts.pop(column.name), levels, "level")))
        fills = is_feature and options.missing == "mean" and EMPTY not in levels
        orders[column.name] = [*levels, EMPTY] if fills else levels
        notes += said
    if firsts:
        raise InputError(f"--baseline needs a column of levels, which {min(firsts)!r} is not")
    return orders, notes


def place_of(wanted: str, labels: Sequence[str], what: str) -> int:
    """By its exact spelling, or else without regard to case and spaces."""
    for key in (str, folded):
        if key(wanted) in (own := list(map(key, labels))):
            return own.index(key(wanted))
    raise unknown(what, wanted, labels)


def _spellings(column: Column, merges: bool) -> tuple[list[str], list[str]]:
    """Its levels, and any note. Of spellings that differ in case or spaces, the commonest wins."""
    counts = pd.Series(column.levels[~column.is_gap]).value_counts().loc[lambda x: x > 0].to_dict()
    usual: dict[str, str] = {}
    by_count = sorted(counts, key=lambda word: (-counts[word], word)) if merges else []
    others = {x: usual[folded(x)] for x in by_count if usual.setdefault(folded(x), x) != x}
    if not others:
        return sorted(counts), []
    merged = f"{a_few(others)} taken for {a_few(dict.fromkeys(others.values()))}"
    note = f"in {column.name!r}, {merged}; --categorical keeps spellings apart"
    return sorted(usual.values()), [Change(note)]


def _in_order(levels: list[str], declared: Sequence[str]) -> list[str]:
    places = {level(word): k for k, word in enumerate(declared)}

    def key(word: str) -> tuple[int, list[object]]:
        parts = [float(x) if k % 2 else x.casefold() for k, x in enumerate(NUMBER.split(word))]
        return places.get(word, len(places)), parts

    return sorted(levels, key=key)
