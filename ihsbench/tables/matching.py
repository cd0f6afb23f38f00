"""Read new rows as a model's own were read. There is a row of the result for each of the file.

A file with no header must have the fitted file's columns, those less the target, or the model's
alone. Numbers and dates are read with the fit's decimal mark, unless the file shows another, and
with its order of day and month. A level that the fit never saw gets its column's mean effect.

Models of the first two releases match their levels as "parsed": a cell that is a number is spelt
as that number, and must then match exactly. An unseen level has no effect, and an empty cell
leaves its row with no prediction, unless the fit filled those.
"""

import unicodedata
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.tables.base import Table, first_place, places
from ihsbench.tables.cells import is_gap
from ihsbench.tables.cleaning import labelled_as_totals, totals_among
from ihsbench.tables.column import Column, Meaning, level, parsed
from ihsbench.tables.dataset import Dataset, tidy
from ihsbench.tables.dates import PACKED, unpacked
from ihsbench.tables.encoding import Encoding, Feature, as_target, matches
from ihsbench.tables.matrix import UnlabelledMatrix
from ihsbench.tables.options import ReadOptions, loosely
from ihsbench.tables.quantities import interpreted


@dataclass
class NewRows:
    A: Any  # with the model's columns
    b: Array | None  # NaN where a row has no target, and infinite for a label that is new
    complete: Array  # marks the rows that have no gap, or only gaps that the model fills
    notes: list[str]  # on how it was read
    doubts: list[str] = field(default_factory=list)  # on predictions that are missing or rough
    unknown: dict[Feature, Array] = field(default_factory=dict)  # marks the rows of no known level


def from_table(
    table: Table, encoding: Encoding, needed: Collection[str], options: ReadOptions
) -> NewRows:
    """Only the `needed` features are read. The others count as empty."""
    n, found, values = len(table.rows), _own_names(table, encoding), []
    if missing := [x.name for x in encoding.features if x.name in needed and x.name not in found]:
        raise _lacks(missing, table.notes)
    rows = NewRows(None, None, np.ones(n, bool), list(table.notes))
    for feature in encoding.features:
        if feature.name not in needed:
            values.append(np.full(n, np.nan if feature.levels is None else -1))
            continue
        column = replace(table.use(found[feature.name]), name=feature.name)
        if feature.levels is None:
            values.append(_numbers(column, feature, table, options, rows))
        elif encoding.levels_match == "parsed" and column.meaning.kind != "date":
            values.append(_parsed_codes(column, feature, rows))
        else:
            codes = encoding.codes(column, feature.levels, table.decimal)
            values.append(_with_unknown_noted(codes, column, feature, rows))
    is_all_text = 0 < len(rows.unknown) == len(needed)
    if is_all_text and not table.has_header and all(x[0] for x in rows.unknown.values()):
        raise _lacks([each.name for each in rows.unknown])  # Its first line has other names.
    rows.A, target = encoding.matrix(values), encoding.target
    if target and target.name in found:
        rows.b = _target(table.columns[found[target.name]], target, encoding, table.decimal)
    return rows if table.has_only_data else _with_totals_unscored(rows, table, encoding, values)


def _with_totals_unscored(
    rows: NewRows, table: Table, encoding: Encoding, values: list[Array]
) -> NewRows:
    """A total keeps its place among the predictions, but its target is no observation."""
    if rows.b is None or not (labelled := labelled_as_totals(table)):
        return rows
    numbers = [x for x, own in zip(values, encoding.features, strict=True) if own.levels is None]
    if not (is_total := totals_among(labelled, np.column_stack([*numbers, rows.b]))).any():
        return rows
    doubt = f"not scored, as totals: {places(table.rows[is_total])}"
    return replace(rows, b=np.where(is_total, np.nan, rows.b), doubts=[*rows.doubts, doubt])


def _lacks(names: list[str], notes: Collection[str] = ()) -> InputError:
    """The `notes` on how the file was read may show why, as when it has several sheets."""
    listed = ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")
    fault = f"it lacks the model's column(s) {listed}. Add them once, under those names."
    return InputError("\n  Note: ".join([fault, *notes]))


def _own_names(table: Table, encoding: Encoding) -> dict[str, str]:
    """What the table calls each of the model's columns that it has. With no header, by position."""
    inputs, target, own = [x.name for x in encoding.features], encoding.target, list(table.columns)
    wanted = [*inputs, target.name] if target else inputs
    found = zip(wanted, matches(wanted, own, [str, loosely]), strict=True)
    by_name = {name: own[j] for name, j in found if j >= 0}
    if table.has_header or (not encoding.columns and by_name.keys() >= set(inputs)):
        return by_name
    whole = list(encoding.columns) or wanted
    layouts = [whole, [name for name in whole if not target or name != target.name], inputs]
    for layout in layouts:
        if len(layout) == len(own):
            return dict(zip(layout, own, strict=True))
    if not by_name:
        widths = " or ".join(map(str, sorted(set(map(len, layouts)))))
        fault = f"it has no header with the model's names, and {len(own)} columns, not {widths}"
        raise InputError(f"{fault}. Add a header.")
    return by_name


def _as_in_the_fit(column: Column, feature: Feature, decimal: str, options: ReadOptions) -> Column:
    """The column read as numbers, even if a typed file keeps them as text."""
    column = parsed(column.name, column.cells, ".") if column.is_typed_text else column
    order = options.dates or (None if feature.dates == PACKED else feature.dates)
    known = Meaning(unit=feature.unit, dates=order, decimal=options.decimal or feature.decimal)
    column = interpreted(column, decimal, known)
    if feature.dates != PACKED or column.meaning != Meaning():
        return column
    days = unpacked(column.numbers)
    is_word = ~column.is_gap & np.isnan(days)
    return replace(column, numbers=days, is_word=is_word, meaning=Meaning("date"))


def _numbers(
    column: Column, feature: Feature, table: Table, options: ReadOptions, rows: NewRows
) -> Array:
    """Raises for a cell that is no number. Any gaps are recorded in `rows`."""
    column, name = _as_in_the_fit(column, feature, table.decimal, options), repr(feature.name)
    if (wrong := column.is_word | np.isinf(column.numbers)).any():
        order = (
            f", in the fit's order {feature.dates}" if feature.dates and not options.dates else ""
        )
        wanted = f"dates{order}" if feature.kind == "date" else "numbers"
        fault = f"column {name} must hold {wanted}, but {first_place(table.rows, wrong)} has"
        remedy = "Mend or empty that cell" + (", or give --dates." if order else ".")
        raise InputError(f"{fault} {column.written[wrong][0]!r}. {remedy}")
    gaps = column.is_gap
    rows.notes += [f"column {name} {column.note}"] if column.note else []
    rows.doubts += [] if gaps.all() else _check_meaning(feature, column.meaning)
    if gaps.any():
        outcome = "have no prediction" if feature.fill is None else "were filled as in the fit"
        rows.doubts.append(f"{gaps.sum():,} row(s) with no {name} {outcome}")
        rows.complete &= ~gaps | (feature.fill is not None)
    return column.numbers


def _check_meaning(feature: Feature, found: Meaning) -> list[str]:
    """Raise if the column's kind or unit is not the fit's. Return what is worth a note."""
    name, remedy = f"column {feature.name!r}", "Write it as it was for the fit."
    if feature.kind not in (None, found.kind):
        raise InputError(f"{name} holds {found.kind}s, but the fit's {feature.kind}s. {remedy}")
    if found.unit and feature.unit not in ("", found.unit):
        raise InputError(f"{name} is in {found.unit}, but the fit's in {feature.unit}. {remedy}")
    lacks_sign = feature.unit == "%" and not found.unit
    return [f"{name} had percentages in the fit, so here 1 stands for 100%"] if lacks_sign else []


def _says_nothing(column: Column) -> Array:
    """Marks the cells that are empty, or are any word for a gap."""
    return np.array([*map(is_gap, column.levels.categories), True])[column.levels.codes]


def _with_unknown_noted(codes: Array, column: Column, feature: Feature, rows: NewRows) -> Array:
    """The codes, once `rows` has a record of those that are no level of the fit."""
    is_empty, name = (codes < 0) & _says_nothing(column), repr(feature.name)
    is_unseen = (codes < 0) & ~is_empty
    gaps_were_fitted = feature.fill is not None and feature.gaps != 0
    if is_unseen.any():
        examples = ", ".join(map(repr, column.levels[is_unseen].unique()[:3]))
        count = f"{is_unseen.sum():,} row(s) have a value of {name} that the fit never saw"
        rows.doubts.append(f"{count}, such as {examples}, and get the mean effect of its levels")
    if is_empty.any():
        outcome = "were filled as in the fit" if gaps_were_fitted else "get its levels' mean effect"
        rows.doubts.append(f"{is_empty.sum():,} row(s) with no {name} {outcome}")
    rows.unknown[feature] = is_unseen if gaps_were_fitted else codes < 0
    return codes


def _parsed_codes(column: Column, feature: Feature, rows: NewRows) -> Array:
    """By the rule "parsed"; see the module's docstring."""
    cells = zip(column.is_word, column.written, column.numbers.tolist(), strict=True)
    words = [
        " ".join(unicodedata.normalize("NFKC", word).split()) if is_word else level(number)
        for is_word, word, number in cells
    ]
    codes = np.where(column.is_gap, -1, pd.Index(feature.levels, object).get_indexer(words))
    lacking = column.is_gap & (feature.fill is None)
    outcomes = {
        "that the fit never saw, which has no effect": np.sum(~column.is_gap & (codes < 0)),
        "that is empty, and so no prediction": lacking.sum(),
    }
    have = f"row(s) have a value of {feature.name!r}"
    rows.doubts += [f"{count:,} {have} {what}" for what, count in outcomes.items() if count]
    rows.complete &= ~lacking
    return codes


def _target(column: Column, target: Feature, encoding: Encoding, decimal: str) -> Array | None:
    """Whatever cannot be read is left out of the score, and stops nothing."""
    if target.levels:
        b = as_target(encoding.codes(column, target.levels, decimal), len(target.levels))
        b[np.isnan(b) & ~_says_nothing(column)] = np.inf
        return np.where(column.written.isna(), np.nan, b)
    with suppress(InputError):
        numbers = _as_in_the_fit(column, target, decimal, ReadOptions()).numbers
        return np.where(np.isfinite(numbers), numbers, np.nan)
    return None


def from_unlabelled(content: UnlabelledMatrix, d: int, target_place: int | None) -> NewRows:
    """Columns with no names are matched by place. One more than the model has is the target."""
    A, b = content.A, content.b
    if b is None and A.shape[1] == d + 1:
        dataset = content.split_off(d if target_place is None else target_place)
        A, b = dataset.A, dataset.b
    if A.shape[1] != d:
        raise InputError(f"it has {A.shape[1]:,} columns, but the model has {d:,}")
    return NewRows(A, b, np.ones(A.shape[0], bool), content.notes)


def from_dataset(dataset: Dataset, names: list[str], needed: Array) -> NewRows:
    """Data that is encoded already. A sparse file may leave out columns, or have new ones."""
    places = pd.Index(dataset.names()).get_indexer(names)
    A, notes = dataset.A, list(dataset.notes)
    if not np.array_equal(places, np.arange(A.shape[1])):
        missing = np.flatnonzero((places < 0) & needed)
        if len(missing) and ((places < 0).all() or not sp.issparse(A)):
            raise _lacks([names[j] for j in missing])
        found = np.flatnonzero(places >= 0)
        shape = A.shape[1], len(names)
        A = A @ sp.csr_array((np.ones(len(found)), (places[found], found)), shape=shape)
        A = tidy(A) if sp.issparse(A) else A
        if unknown := shape[0] - len(found):
            notes.append(f"{unknown:,} column(s) that the model does not have were left out")
    return NewRows(A, np.asarray(dataset.b), np.ones(A.shape[0], bool), notes)
