"""Decide from a whole column what its words mean: gaps, amounts, dates, or just text."""

import numpy as np
import pandas as pd

from ihsbench.datasets.formats.dates import AS_DAYS, read_dates
from ihsbench.datasets.formats.numbers import GAPS_OR_LEVELS, read_amount
from ihsbench.errors import InputError

Reading = tuple[dict[str, float], str]  # the value of some words, and what to tell the user


def interpreted(column: pd.Series, decimal: str, order: str | None) -> tuple[pd.Series, list[str]]:
    """As numbers if most of its cells can be, with notes. Any other words are left in place."""
    if column.dtype != object:
        return column, []
    counts = column.value_counts()
    words = [value for value in counts.index if isinstance(value, str)]
    gaps = [word for word in words if word.lower() in GAPS_OR_LEVELS]
    words = [word for word in words if word not in gaps]
    numbers = [value for value in counts.index if not isinstance(value, str)]
    try:
        values, how = _amounts(words, decimal, numbers) or _dates(words, order, numbers)
    except InputError as error:
        raise InputError(f"column {column.name!r}: {error}") from None
    left = counts[[word for word in words if word not in values]].sum()
    if left and 2 * left >= counts.sum() - counts[gaps].sum():
        return column, [f"in {column.name!r}, {word!r} is a level, not a gap" for word in gaps]
    values |= dict.fromkeys(gaps, np.nan)
    cells = pd.Series([values.get(cell, cell) for cell in column], column.index, object)
    notes = [f"column {column.name!r} {how}"] if how else []
    return narrowed(cells.rename(column.name)), notes


def narrowed(column: pd.Series) -> pd.Series:
    """As floats, if no word is left in it."""
    if column.dtype != object or any(isinstance(cell, str) for cell in column):
        return column
    return column.astype(float)


def _amounts(words: list[str], decimal: str, numbers: list[float]) -> Reading | None:
    if 2 * sum(read_amount(word, decimal) is not None for word in words[:40]) < len(words[:40]):
        return None
    amounts = {word: found for word in words if (found := read_amount(word, decimal))}
    if not amounts:
        return None
    units = sorted({amount.unit for amount in amounts.values()} - {""})
    if len(units) > 1 or (units == ["%"] and any(numbers)):
        mixed = " and ".join(units) if len(units) > 1 else "percentages and plain numbers"
        raise InputError(f"it mixes {mixed}. Put it in one unit, or use --categorical or --drop.")
    word = next(iter(amounts))
    how = f"was read as numbers, such as {amounts[word].value:.15g} for {word!r}"
    return {word: amount.value for word, amount in amounts.items()}, how


def _dates(words: list[str], order: str | None, numbers: list[float]) -> Reading:
    days = {} if numbers else read_dates(words, order)
    return days, AS_DAYS if days else ""
