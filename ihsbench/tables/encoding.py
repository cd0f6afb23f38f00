"""How a table's columns become A and b. A model keeps this, to treat new rows in the same way."""

import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory

DENSEST_SPARSE = 0.25  # Encoded data that is fuller than this is stored dense.


@dataclass(frozen=True)
class Feature:
    """A column of numbers, or of text. Text becomes a column of zeros and ones for each level."""

    name: str
    levels: tuple[str, ...] | None = None
    fill: float | None = None  # for an empty cell, if those are filled. Text gets 0 in each column.

    def names(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}={x}" for x in self.levels]


@dataclass(frozen=True)
class Encoding:
    features: tuple[Feature, ...]
    target: Feature | None = None  # See `as_target`.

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
        """A, from a table with a column for each feature. Unfilled gaps and new levels give 0."""
        (n, count), d = frame.shape, self.width
        texts = {j: each.levels for j, each in enumerate(self.features) if each.levels is not None}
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
        for j, levels in texts.items():
            codes = level_codes(frame.iloc[:, j], levels)
            values[:, j], places[:, j] = codes >= 0, np.maximum(codes, 0)
        starts = [span.start for span in self.spans().values()]
        pointers = np.arange(n + 1) * count
        A = sp.csr_array((values.ravel(), (places + starts).ravel(), pointers), shape=(n, d))
        return A if is_sparse else A.toarray()


def spelt(column: pd.Series) -> pd.Series:
    """The column as categories, with one spelling for each value."""
    codes, values = pd.factorize(column)
    levels, merged = np.unique(
        np.array([level(value) for value in values], object), return_inverse=True
    )
    categories = pd.Categorical.from_codes(np.append(merged, -1)[codes], pd.Index(levels, object))
    return pd.Series(categories, column.index, name=column.name)


def level_codes(column: pd.Series, levels: tuple[str, ...]) -> Array:
    """Each cell's place among the levels, or −1."""
    return np.asarray(spelt(column).cat.set_categories(pd.Index(levels, object)).cat.codes)


def as_target(column: pd.Series, levels: tuple[str, ...]) -> Array:
    """−1 and +1 for two levels, or 0, 1, 2 and so on for more. Anything else is NaN."""
    values = [-1.0, 1.0] if len(levels) == 2 else range(len(levels))
    return np.array([*values, np.nan])[level_codes(column, levels)]


def level(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}" if float(f"{value:.15g}") == value else repr(value)
    return " ".join(unicodedata.normalize("NFKC", str(value)).split())
