"""Read new rows for a model that was fitted to other ones."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.tables import columns, table
from ihsbench.tables.base import Table
from ihsbench.tables.cells import interpreted
from ihsbench.tables.dataset import Dataset, tidy
from ihsbench.tables.encoding import Encoding, Feature, as_target, level_codes, spelt
from ihsbench.tables.matrix import UnlabelledMatrix
from ihsbench.tables.options import loosely


class NewRows(NamedTuple):
    A: Any  # with the model's columns, and every row of the file
    b: Array | None  # NaN where a row has no target, and infinite for a label that is new
    complete: Array  # marks the rows that have no gap, or only gaps that the model fills
    notes: list[str]


def from_table(content: Table, encoding: Encoding, date_order: str | None) -> NewRows:
    """Columns are matched by name, in any order."""
    named = {column.name: column for column in columns.all_of(content.frame)}
    found = {each.name: _match(each.name, named) for each in encoding.features}
    if missing := [name for name, column in found.items() if column is None]:
        listed = ", ".join(map(repr, missing[:8])) + (", ..." if len(missing) > 8 else "")
        raise InputError(f"it lacks the model's column(s) {listed}. Add them, under those names.")
    notes, complete, cells = list(content.notes), np.ones(len(content.frame), bool), []
    for feature, column in zip(encoding.features, filter(None, found.values()), strict=True):
        values, said = column.values(content.frame), list[str]()
        if feature.levels is None:
            values, said = interpreted(values, content.decimal, date_order)
        cells.append(_as_the_model_has_it(values, feature))
        notes += said
        notes += _unseen_levels(cells[-1], feature)
        gaps = cells[-1].isna().to_numpy()
        if gaps.any():
            outcome = "have no prediction" if feature.fill is None else "were filled as in the fit"
            notes.append(f"{gaps.sum():,} row(s) with no {feature.name!r} {outcome}")
            complete &= ~gaps | (feature.fill is not None)
    return NewRows(
        encoding.matrix(pd.concat(cells, axis=1)),
        _target(content, encoding, named),
        complete,
        notes,
    )


def _match(name: str, named: dict[str, columns.Column]) -> columns.Column | None:
    """By the exact name, or else by the only one that differs in no more than case and spacing."""
    if name in named:
        return named[name]
    alike = [each for other, each in named.items() if loosely(other) == loosely(name)]
    return alike[0] if len(alike) == 1 else None


def _as_the_model_has_it(column: pd.Series, feature: Feature) -> pd.Series:
    if feature.levels is not None:
        return column
    numbers = pd.to_numeric(column.astype(object) if column.dtype != float else column, "coerce")
    wrong = column[column.notna() & ~np.isfinite(numbers)]
    if len(wrong):
        fault = f"column {feature.name!r} must hold numbers, but {table.place(wrong)} has"
        raise InputError(f"{fault} {wrong.iloc[0]!r}. Mend or empty that cell.")
    return numbers.astype(float)


def _unseen_levels(column: pd.Series, feature: Feature) -> list[str]:
    if feature.levels is None:
        return []
    unseen = spelt(column)[column.notna() & (level_codes(column, feature.levels) < 0)]
    if unseen.empty:
        return []
    examples = ", ".join(map(repr, unseen.unique()[:3]))
    rows = f"{len(unseen):,} row(s) have a value of {feature.name!r}"
    return [f"{rows} that the fit never saw, such as {examples}; it has no effect"]


def _target(content: Table, encoding: Encoding, named: dict[str, columns.Column]) -> Array | None:
    target = encoding.target
    column = target and _match(target.name, named)
    if not (target and column):
        return None
    cells = column.values(content.frame)
    if target.levels:
        b = as_target(cells, target.levels)
        return np.where(np.isnan(b) & cells.notna(), np.inf, b)
    cells, _ = interpreted(cells, content.decimal, None)
    numbers = pd.to_numeric(cells.astype(object), "coerce").to_numpy(float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def from_unlabelled(content: UnlabelledMatrix, d: int, target_place: int | None) -> NewRows:
    """Columns with no names are matched by place. One more than the model has is the target."""
    A, b = content.A, content.b
    if b is None and A.shape[1] == d + 1:
        dataset = content.split_off(d if target_place is None else target_place)
        A, b = dataset.A, dataset.b
    if A.shape[1] != d:
        raise InputError(f"it has {A.shape[1]:,} columns, but the model has {d:,}")
    return NewRows(A, b, np.ones(A.shape[0], bool), content.notes)


def from_dataset(dataset: Dataset, names: list[str]) -> NewRows:
    """Data that is encoded already. A sparse file may leave out columns, or have new ones."""
    places = pd.Index(dataset.names()).get_indexer(names)
    A, notes = dataset.A, list(dataset.notes)
    if not np.array_equal(places, np.arange(A.shape[1])):
        if (places < 0).all() or ((places < 0).any() and not sp.issparse(A)):
            raise InputError(f"it lacks the model's column {names[np.argmin(places)]!r}")
        found = np.flatnonzero(places >= 0)
        shape = A.shape[1], len(names)
        A = A @ sp.csr_array((np.ones(len(found)), (places[found], found)), shape=shape)
        A = tidy(A) if sp.issparse(A) else A
        if unknown := shape[0] - len(found):
            notes.append(f"{unknown:,} column(s) that the model does not have were left out")
    return NewRows(A, np.asarray(dataset.b), np.ones(A.shape[0], bool), notes)
