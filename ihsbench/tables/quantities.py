"""Read a column's words as money, percentages, measures or dates, if most of them are such."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ihsbench.errors import InputError
from ihsbench.tables.cells import GAPS_OR_LEVELS, is_number, read_amount, read_cell, unclear_mark
from ihsbench.tables.column import Column, Meaning
from ihsbench.tables.dates import AS_DAYS, read_dates, read_periods

MOST_CODES = 20  # A mix of numbers and words with no more values than this is a set of levels.
MANY_WORDS = 10  # So is one with so many different words, in one cell of so many.
_MEASURE = re.compile(r"(-?\d[\d.,]*) ((?:°|[^\W\d_])[^\s\d]{0,9})")  # such as 12.5 kg


class _Reading(NamedTuple):
    values: dict[str, float]  # of some words
    how: str  # for the user
    meaning: Meaning


def interpreted(column: Column, decimal: str, known: Meaning) -> Column:
    """The column as numbers, if over half of its cells can be. Any other words stay words.

    `decimal` is the file's mark. `known` is what the user or a model has said of this column: the
    order of its dates, its unit, and the mark in its money.
    """
    if column.is_typed_text or not column.is_text:
        return column
    counts = column.word_counts()
    gaps = [word for word in counts if word.lower() in GAPS_OR_LEVELS]
    words = [word for word in counts if word not in gaps]
    numbers = column.numbers[~np.isnan(column.numbers)]
    try:
        reading = (
            _amounts(words, decimal or ".", known.decimal, bool(numbers.any()))
            or _measures(words, decimal, known)
            or _dates([] if len(numbers) else words, known.dates)
        )
    except InputError as error:
        raise InputError(f"column {column.name!r}: {error}") from None
    unread = sum(counts[word] for word in words if word not in reading.values)
    if unread and 2 * unread >= len(numbers) + sum(map(counts.__getitem__, words)):
        return column
    column = column.with_words_read(reading.values | dict.fromkeys(gaps, np.nan))
    return replace(column, meaning=reading.meaning, note=reading.how)


def has_stray_words(column: Column) -> bool:
    """Whether it is numbers with a few bad cells, which is a mistake, and not a set of levels."""
    words, filled = column.is_word.sum(), np.sum(~column.is_gap)
    if not 0 < 2 * words < filled:
        return False
    different = len(column.words.categories)
    could_be_codes = words > 1 and column.count_values() <= MOST_CODES
    return not (could_be_codes or (different >= MANY_WORDS and MANY_WORDS * words >= filled))


def _amounts(words: list[str], decimal: str, known: str, has_numbers: bool) -> _Reading | None:
    """Money or percentages. 1.250 € has three decimals only if its own column, or `known`, says."""
    first = words[:40]
    if 2 * sum(bool(read_amount(x, ".") or read_amount(x, ",")) for x in first) < len(first):
        return None
    money = [word for word in words if re.search(r"[.,]", word) and _is_money(word)]
    own = _mark_shown_by(money) or known
    if not own and (unclear := [x for x in money if re.search(rf"\d[{decimal}]\d", x)]):
        raise unclear_mark(repr(unclear[0]))
    amounts = {word: found for word in words if (found := read_amount(word, own or decimal))}
    if not amounts:
        return None
    units = sorted({amount.unit for amount in amounts.values()} - {""})
    if len(units) > 1 or (units == ["%"] and has_numbers):
        mixed = " and ".join(units) if len(units) > 1 else "percentages and plain numbers"
        raise InputError(f"it mixes {mixed}. Put it in one unit.")
    values, example = {word: amount.value for word, amount in amounts.items()}, next(iter(amounts))
    how = f"was read as numbers, such as {values[example]:.15g} for {example!r}"
    return _Reading(values, how, Meaning(unit="".join(units), decimal=own))


def _is_money(word: str) -> bool:
    amount = read_amount(word, ".") or read_amount(word, ",")
    return amount is not None and amount.unit not in ("", "%")


def _mark_shown_by(words: list[str]) -> str:
    """The decimal mark that some of them need, if none needs the other."""
    readable = ([mark for mark in ".," if is_number(word, mark)] for word in words)
    needed = {marks[0] for marks in readable if len(marks) == 1}
    return needed.pop() if len(needed) == 1 else ""


def _measures(words: list[str], decimal: str, known: Meaning) -> _Reading | None:
    """Numbers that all have one unit. A few of them, such as doses, are levels."""
    if not all(map(_MEASURE.fullmatch, words)) or (len(words) <= MOST_CODES and not known.unit):
        return None
    digits, units = {x: x.split()[0] for x in words}, {x.split()[1] for x in words}
    if len(units) != 1:
        return None
    own, unit = _mark_shown_by(list(digits.values())) or known.decimal, units.pop()
    if not own and (unclear := [x for x in words if "," in x or ("." in x and decimal == ",")]):
        raise unclear_mark(repr(unclear[0]))
    values = {x: y for x in words if isinstance(y := read_cell(digits[x], own or "."), float)}
    how = f"was read as numbers, less the unit {unit!r}"
    return _Reading(values, how, Meaning(unit=unit, decimal=own))


def _dates(words: list[str], order: str | None) -> _Reading:
    days, order = read_dates(words, order)
    days = days or read_periods(words)
    are_times = all(re.match(r"\d\d?:", word) for word in days)  # which are mere fractions of a day
    meaning = Meaning() if are_times else Meaning("date", dates=order)
    return _Reading(days, AS_DAYS if days else "", meaning)
