"""How a table's columns become A and b. A fit's rows and new ones go through the same encoder."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.tables.cells import is_gap, read_amount, read_cell
from ihsbench.tables.column import Column, level
from ihsbench.tables.dates import read_dates

DENSEST_SPARSE = 0.25  # Encoded data that is fuller than this is stored dense.
EMPTY = "(empty)"  # the level that a model gives to a text column's empty cells, if it fills those


@dataclass(frozen=True)
class Feature:
    """A column of numbers, or of text. Text becomes a column of zeros and ones for each level."""

    name: str
    levels: tuple[str, ...] | None = None
    fill: float | None = None  # for an empty cell, if those are filled. Text gets 0 in each column.
    # Early models lack the rest.
    kind: str | None = None  # "number", "date" or "levels"
    unit: str = ""  # "%", a currency, or a word such as "kg"
    dates: str | None = None  # "dmy", "mdy" or `dates.PACKED`, if the fit's dates showed it
    decimal: str = ""  # the mark in its money, if that is known
    counts: tuple[int, ...] | None = None  # the rows that had each level, and 0 for `EMPTY`
    gaps: int | None = None  # the rows that had none

    def names(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}={x}" for x in self.levels]


@dataclass(frozen=True)
class Encoding:
    """What a model keeps of its table.

    `levels_match` says how a cell finds its level. A stored model keeps the rule of the release
    that fitted it:

    - "written": by its spelling; or else the only level that is the same but for its letter case,
      or that is the same number or date.
    - "loosely": the same, and spaces do not count either. An empty cell has the level `EMPTY`, or
      else NA or None if the fit had that, since pandas reads those as empty.
    - "parsed": see `matching`.
    """

    features: tuple[Feature, ...]
    target: Feature | None = None
    decimal: str = ""  # the mark in the fit's file, if that showed one
    columns: tuple[str, ...] = ()  # all of that file's, for a new one that has no header
    levels_match: str = "loosely"

    def names(self) -> list[str]:
        """Of the columns of A."""
        return [name for feature in self.features for name in feature.names()]

    def spans(self) -> dict[str, range]:
        """For each feature, its columns of A."""
        edges = np.cumsum([0, *(len(feature.names()) for feature in self.features)]).tolist()
        return {each.name: range(*edges[k : k + 2]) for k, each in enumerate(self.features)}

    def codes(self, column: Column, levels: Sequence[str], decimal: str) -> Array:
        """Each cell's place among the levels, or −1. `decimal` is the mark in the column's file."""
        words, is_loose = list(column.levels.categories), self.levels_match == "loosely"
        keys = [str, str.casefold, _band, *[folded] * is_loose]
        found = np.array([*matches(words, levels, keys), -1])
        if any(place < 0 and not is_gap(word) for place, word in zip(found, words, strict=False)):
            by_value = _by_value(_values(words, decimal), _values(list(levels), self.decimal))
            found = np.where(found < 0, [*by_value, -1], found)
        for_gaps = [EMPTY] if EMPTY in levels else list(filter(is_gap, levels))
        if is_loose and for_gaps:
            found[(found < 0) & [*map(is_gap, words), True]] = levels.index(for_gaps[0])
        return found[column.levels.codes]

    def matrix(self, columns: list[Array]) -> Array | sp.csr_array:
        """A, from each feature's numbers or `codes`. A gap that is not filled gives 0."""
        n, count, d = len(columns[0]), len(columns), len(self.names())
        texts = [j for j, each in enumerate(self.features) if each.levels is not None]
        is_sparse = count <= DENSEST_SPARSE * d or not d
        require_memory(3.0 * n * (count if is_sparse else d), "this table", "Drop columns.")
        pairs = zip(columns, self.features, strict=True)
        parts = [part for x, each in pairs for part in _parts(x, each, is_sparse)]
        values = np.stack(parts, axis=1, dtype=float)
        if not is_sparse:
            return values
        places = np.tile([span.start for span in self.spans().values()], (n, 1))
        places[:, texts] += np.maximum(values[:, texts], 0).astype(int)
        values[:, texts] = values[:, texts] >= 0
        stored = values != 0
        pointers = np.append(0, stored.sum(axis=1).cumsum())
        return sp.csr_array((values[stored], places[stored], pointers), shape=(n, d))


def _parts(values: Array, feature: Feature, is_sparse: bool) -> list[Array]:
    """Numbers with their gaps filled. In a dense A, codes become a column for each level."""
    if feature.levels is None:
        gaps = np.isnan(values)
        return [np.where(gaps, feature.fill or 0.0, values) if gaps.any() else values]
    return [values] if is_sparse else [values == k for k in range(len(feature.levels))]


def as_target(codes: Array, count: int) -> Array:
    """Of so many classes: −1 and +1 for two, or 0, 1, 2 and so on for more. A gap is NaN."""
    return np.array([*([-1.0, 1.0] if count == 2 else range(count)), np.nan])[codes]


def folded(word: str) -> str:
    """Without its letter case and spaces, in which spellings of one level may differ."""
    return word.casefold().replace(" ", "")


def matches(
    words: Sequence[str], known: Sequence[str], keys: Sequence[Callable[[str], Hashable]]
) -> list[int]:
    """Each word's place among the known ones, by the first key that only one shares; or −1."""
    found = [-1] * len(words)
    for key in (key for key in keys if -1 in found):
        own = list(map(key, known))
        counts = Counter(own)
        places = {each: j for j, each in enumerate(own) if counts[each] == 1}
        found = [j if j >= 0 else places.get(key(x), -1) for x, j in zip(words, found, strict=True)]
    return found


def _band(word: str) -> Hashable:
    """The ends of an interval such as (0, 5]. Models of format 1 and 2 spell it as a dict."""
    ends = re.fullmatch(r"(?:[(\[]|\{'left': )(.+), (?:'right': )?(.+)[)\]}]", word)
    return tuple(map(level, ends.groups())) if ends else word


def _values(words: list[str], decimal: str) -> list[float]:
    """Of those that are numbers, amounts or dates. NaN for the others."""
    days: dict[str, float] = {}
    with suppress(InputError):
        days = read_dates(words, None)[0]

    def value(word: str) -> float:
        for mark in (decimal or ".", "."):
            if isinstance(number := read_cell(word, mark), float):
                return number
        amount = read_amount(word, decimal or ".")
        return amount.value if amount else days.get(word, np.nan)

    return [value(word) for word in words]


def _by_value(values: list[float], known: list[float]) -> list[int]:
    """If two levels have one value, as 3.1 and 3.10 do, they are codes, and values mean nothing."""
    places = {value: j for j, value in enumerate(known) if not np.isnan(value)}
    are_codes = len(places) < np.count_nonzero(~np.isnan(known))
    return [-1 if are_codes else places.get(value, -1) for value in values]
