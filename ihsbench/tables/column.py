"""A column of a table: its cells as the file has them, beside the numbers that they stand for."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ihsbench.kernels.arrays import Array
from ihsbench.tables.cells import read_cell

_USUAL_GAPS = pa.array(["NA", "N/A", "?", "-", "null", "NULL", "None"])


class Meaning(NamedTuple):
    """What a column's numbers stand for."""

    kind: str = "number"  # or "date"
    unit: str = ""  # "%", a currency, or a word such as "kg"
    dates: str | None = None  # the order of day and month, if that is known
    decimal: str = ""  # the mark in its money, if that is known


@dataclass(frozen=True, eq=False)
class Column:
    """Each cell is a number, a word or a gap. The spelling is kept, since 3.10 may be a code."""

    name: str
    cells: pa.ChunkedArray
    numbers: Array  # NaN for a word or a gap
    is_word: Array
    meaning: Meaning = field(default_factory=Meaning)
    note: str = ""  # how it was read, which the user hears if it is used
    fault: str = ""  # why it may not be used
    is_typed_text: bool = False  # whether it is text by its type, so that even "7" is a word
    order: Sequence[str] | None = None  # its levels, if the file declares them

    @property
    def is_text(self) -> bool:
        return self.is_typed_text or bool(self.is_word.any())

    @property
    def is_gap(self) -> Array:
        return np.isnan(self.numbers) & ~self.is_word

    @property
    def has_leading_zeros(self) -> bool:
        """Whether any cell is a whole number written like 007."""
        if self.cells.type not in (pa.string(), pa.large_string()):
            return False
        return bool(pc.any(pc.match_substring_regex(self.cells, r"^ *0\d+ *$")).as_py())

    @cached_property
    def written(self) -> pd.Categorical:
        """The text of each cell, or NaN where there is none."""
        coded = self.cells.dictionary_encode().combine_chunks()
        return recoded(coded.indices.fill_null(-1).to_numpy(), as_words(coded.dictionary))

    @cached_property
    def levels(self) -> pd.Categorical:
        """The cells as levels: `written`, in the one spelling that `level` gives each."""
        return recoded(self.written.codes, list(map(level, self.written.categories)))

    @cached_property
    def words(self) -> pd.Categorical:
        """The text of only those cells that are words."""
        return self.written if self.is_word.all() else self.take(self.is_word).written

    def word_counts(self) -> dict[str, int]:
        """How often each word occurs, the commonest first."""
        counts = pd.Series(self.words).value_counts(sort=False)
        return counts.sort_values(ascending=False, kind="stable").to_dict()

    def count_values(self) -> int:
        """How many different words and numbers it has."""
        return len(self.words.categories) + pd.Series(self.numbers).nunique()

    def with_words_read(self, values: Mapping[str, float]) -> "Column":
        """With each of these words as a number, or as a gap if its value is NaN."""
        words, codes = self.words.categories, self.words.codes
        numbers, is_word = self.numbers.copy(), self.is_word.copy()
        numbers[self.is_word] = np.array([values.get(word, np.nan) for word in words])[codes]
        is_word[self.is_word] = ~words.isin(values)[codes]
        return replace(self, numbers=numbers, is_word=is_word)

    def as_text(self) -> "Column":
        """With every cell but the gaps as a word, whatever it holds."""
        blank = np.full(len(self.numbers), np.nan)
        return replace(self, numbers=blank, is_word=~self.is_gap, is_typed_text=True, note="")

    def take(self, rows: Array) -> "Column":
        """The marked rows."""
        numbers, is_word = self.numbers[rows], self.is_word[rows]
        return replace(
            self, cells=self.cells.filter(pa.array(rows)), numbers=numbers, is_word=is_word
        )


def of_numbers(name: str, numbers: Any) -> Column:
    """None and NaN are gaps."""
    numbers = np.asarray(numbers, float)
    cells = pa.chunked_array([pa.array(numbers, from_pandas=True)])
    return Column(name, cells, numbers, np.zeros(len(numbers), bool))


def of_words(name: str, cells: pa.ChunkedArray) -> Column:
    """From cells that are text by their type. Only a null is a gap."""
    is_word = as_numpy(cells.is_valid())
    return Column(name, cells, np.full(len(cells), np.nan), is_word, is_typed_text=True)


def parsed(name: str, cells: pa.ChunkedArray, decimal: str) -> Column:
    """From text with no type, such as a CSV file's.

    Arrow reads the plain numbers. Every other spelling goes once through `read_cell`.
    """
    numbers, is_word = _floats(cells, decimal), np.zeros(len(cells), bool)
    if numbers is not None:
        return Column(name, cells, numbers, is_word)
    cells, gap = pc.utf8_trim_whitespace(cells), pa.scalar(None, cells.type)
    is_other = pc.is_in(cells, _USUAL_GAPS)  # That is far quicker than the pattern.
    if (numbers := _floats(pc.if_else(is_other, gap, cells), decimal)) is None:
        plain = rf"^-?(\d+[{decimal}]?\d*|[{decimal}]\d+)([eE][-+]?\d+)?$"
        is_other = pc.invert(pc.match_substring_regex(cells, plain))
        numbers = _floats(pc.if_else(is_other, gap, cells), decimal)
    rows, numbers = as_numpy(is_other), np.array(numbers)
    others = cells.filter(is_other).dictionary_encode().combine_chunks()
    read, codes = [read_cell(x, decimal) for x in others.dictionary.to_pylist()], others.indices
    numbers[rows] = np.array([np.nan if isinstance(x, str) else x for x in read])[codes.to_numpy()]
    is_word[rows] = np.array([isinstance(x, str) for x in read], bool)[codes.to_numpy()]
    return Column(name, cells, numbers, is_word)


def _floats(cells: pa.ChunkedArray, decimal: str) -> Array | None:
    """None unless every cell is empty or a plain number."""
    if decimal == ",":  # A point is then no decimal mark, and must make the cast fail.
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
    with suppress(pa.ArrowInvalid):
        cells[:50].cast(pa.float64())  # A cast that fails is slow, so a few cells go first.
        return as_numpy(cells.cast(pa.float64()))
    return None


def as_numpy(values: pa.ChunkedArray) -> Array:
    """Floats with NaN for a null, or booleans with False.

    Where Arrow's own conversion must copy, it ignores the allocator that is chosen under a
    `ulimit`, and reserves a gigabyte.
    """
    if values.type == pa.bool_():
        return values.fill_null(False).cast(pa.uint8()).combine_chunks().to_numpy().view(bool)
    return (values.fill_null(np.nan) if values.null_count else values).combine_chunks().to_numpy()


def as_words(values: pa.Array | pa.ChunkedArray) -> list[Any]:
    """Values of any type as a CSV file would have them, or None for a gap."""
    if pa.types.is_floating(values.type):  # A float32 keeps its own short spelling.
        return [None if np.isnan(x) else str(x) for x in values.to_numpy(zero_copy_only=False)]
    midnight = " 00:00:00" if pa.types.is_timestamp(values.type) else ""
    return [x if x is None else str(x).strip().removesuffix(midnight) for x in values.to_pylist()]


def recoded(codes: Array, words: list[Any]) -> pd.Categorical:
    """Cells given by their places among `words`, which may repeat. −1 and None are gaps."""
    merged, distinct = pd.factorize(np.array([*words, None], object))
    return pd.Categorical.from_codes(merged[codes], pd.Index(distinct, object))


def level(value: object) -> str:
    """3.10 is not 3.1, and 01 is not 1. But 1.0 is 1, as a column with a gap is often saved so."""
    if isinstance(value, float):
        return f"{value:.15g}" if float(f"{value:.15g}") == value else repr(value)
    text = " ".join(unicodedata.normalize("NFKC", str(value)).split())
    return text.partition(".")[0] if re.fullmatch(r"-?\d+\.0", text) else text
