"""How a table's columns become A and b. A model keeps this, to treat new rows in the same way."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory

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
    dates: str | None = None  # "dmy", "mdy" or `cells.PACKED`, if the fit's dates showed it
    decimal: str = ""  # the mark in its money, if that is known
    counts: tuple[int, ...] | None = None  # the rows that had each level, and 0 for `EMPTY`
    gaps: int | None = None  # the rows that had none

    def names(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}={x}" for x in self.levels]


@dataclass(frozen=True)
class Encoding:
    features: tuple[Feature, ...]
    target: Feature | None = None  # See `as_target`.
    decimal: str = ""  # the mark in the fit's file, if that showed one
    columns: tuple[str, ...] = ()  # all of that file's, for a new one that has no header
    # How a new cell finds its level. A model keeps the rule of the release that fitted it:
    # "parsed", "written" or "loosely". See `matching`.
    levels_match: str = "loosely"

    @property
    def width(self) -> int:
        return len(self.names())

    def names(self) -> list[str]:
        return [name for feature in self.features for name in feature.names()]

    def spans(self) -> dict[str, range]:
        """For each feature, its columns of A."""
        edges = np.cumsum([0, *(len(feature.names()) for feature in self.features)]).tolist()
        return {each.name: range(*edges[k : k + 2]) for k, each in enumerate(self.features)}

    def matrix(self, frame: pd.DataFrame) -> Array | sp.csr_array:
        """A, from a column for each feature: of floats, or of its own levels as categories.

        A gap that is not filled gives 0.
        """
        (n, count), d = frame.shape, self.width
        texts = {j for j, each in enumerate(self.features) if each.levels is not None}
        is_sparse = bool(texts) and count <= DENSEST_SPARSE * d
        require_memory(3.0 * n * (count if is_sparse else d), "this table", "Drop columns.")
        numeric = [j for j in range(count) if j not in texts]
        values = np.empty((n, count))
        values[:, numeric] = frame.iloc[:, numeric].to_numpy(float)
        fills = np.array([each.fill or 0.0 for each in self.features])
        np.copyto(values, fills, where=np.isnan(values))
        if not texts:
            return values
        places = np.zeros((n, count), np.int32)
        for j in texts:
            codes = frame.iloc[:, j].cat.codes.to_numpy()
            values[:, j], places[:, j] = codes >= 0, np.maximum(codes, 0)
        starts = [span.start for span in self.spans().values()]
        pointers = np.arange(n + 1) * count
        A = sp.csr_array((values.ravel(), (places + starts).ravel(), pointers), shape=(n, d))
        return A if is_sparse else A.toarray()


def spelt(column: pd.Series) -> pd.Series:
    """The column as categories, with one spelling for each value. Ordered ones have that."""
    if getattr(column.dtype, "ordered", False):
        return column.cat.remove_unused_categories()
    codes, values = pd.factorize(column)
    levels, merged = np.unique(
        np.array([level(value) for value in values], object), return_inverse=True
    )
    categories = pd.Categorical.from_codes(np.append(merged, -1)[codes], pd.Index(levels, object))
    return pd.Series(categories, column.index, name=column.name)


def as_target(column: pd.Series) -> Array:
    """From categories: −1 and +1 for two, or 0, 1, 2 and so on for more. A gap is NaN."""
    count = len(column.cat.categories)
    values = [-1.0, 1.0] if count == 2 else range(count)
    return np.array([*values, np.nan])[column.cat.codes]


def folded(word: str) -> str:
    """Without its letter case and spaces, in which spellings of one level may differ."""
    return word.casefold().replace(" ", "")


def level(value: object) -> str:
    """3.10 is not 3.1, and 01 is not 1. But 1.0 is 1, as a column with a gap is often saved so."""
    if isinstance(value, float):
        return f"{value:.15g}" if float(f"{value:.15g}") == value else repr(value)
    text = " ".join(unicodedata.normalize("NFKC", str(value)).split())
    return text.partition(".")[0] if re.fullmatch(r"-?\d+\.0", text) else text
