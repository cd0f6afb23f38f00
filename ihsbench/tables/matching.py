"""Read new rows as a model's own were read. There is a row of the result for each of the file.

A file with no header must have the fitted file's columns, those less the target, or the model's
alone. Numbers and dates are read with the fit's decimal mark, unless the file shows another, and
its order. Levels are matched by the rule that the model's encoding names:

- "written": a level that is spelt another way is matched if only one is the same but for its case,
  or is the same number or date. An unseen level gets the mean effect, weighted by frequency.
- "loosely": the same, and spaces do not count either. An empty cell is the level NA or None, if
  the fit had that, since pandas reads those as empty.
- "parsed": a cell that is a number is spelt as that number, and must then match exactly. An unseen
  level has no effect. An empty cell leaves its row with no prediction, unless the fit filled those.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.tables import table
from ihsbench.tables.base import Table
from ihsbench.tables.cells import (
    PACKED,
    Meaning,
    interpreted,
    is_gap,
    narrowed,
    read_amount,
    read_cell,
    read_dates,
    unpacked,
)
from ihsbench.tables.columns import all_of
from ihsbench.tables.dataset import Dataset, tidy
from ihsbench.tables.encoding import EMPTY, Encoding, Feature, as_target, folded, level, spelt
from ihsbench.tables.matrix import UnlabelledMatrix
from ihsbench.tables.options import ReadOptions, loosely


class NewRows(NamedTuple):
    A: Any  # with the model's columns
    b: Array | None  # NaN where a row has no target, and infinite for a label that is new
    complete: Array  # marks the rows that have no gap, or only gaps that the model fills
    notes: list[str]  # on how it was read
    doubts: Sequence[str] = ()  # on the rows whose predictions are missing or rough
    unknown: Sequence[tuple[Feature, Array]] = ()  # marks the rows with no level that it knows


class _Read(NamedTuple):
    """One column."""

    cells: pd.Series
    notes: list[str]
    doubts: list[str]
    lacking: Array  # marks the gaps that are not filled, or the rows with no known level


def from_table(
    content: Table, encoding: Encoding, needed: Collection[str], options: ReadOptions
) -> NewRows:
    """Only the `needed` features are read. The others count as empty."""
    places = _places(content, encoding)
    features = [each for each in encoding.features if each.name in needed]
    if missing := [each.name for each in features if each.name not in places]:
        raise _lacks(missing)
    content.require(places[each.name] for each in features)
    target = encoding.target if encoding.target and encoding.target.name in places else None
    texts = [each for each in features if each.levels is not None]
    written = _texts(content, [places[each.name] for each in texts])
    index, notes, doubts, unknown = content.frame.index, list(content.notes), [], []
    cells = {x.name: _empty(x, index) for x in encoding.features if x.name not in needed}
    complete, has_numbers = np.ones(len(index), bool), False
    for feature in features:
        j = places[feature.name]
        if feature.levels is None:
            read, has_numbers = _numbers(content, j, feature, options), True
            complete &= ~read.lacking
        elif encoding.levels_match == "parsed" and j not in content.dates:
            read = _parsed_levels(content.frame.iloc[:, j], feature)
            complete &= ~read.lacking
        else:
            read = _levels(written[j], feature, content.decimal, encoding)
            unknown.append((feature, read.lacking))
        cells[feature.name] = read.cells
        notes += read.notes
        doubts += read.doubts
    if unknown and not (content.has_header or has_numbers) and all(x[0] for _, x in unknown):
        raise _lacks([each.name for each in features])  # Its first line is a header of other names.
    A = encoding.matrix(pd.concat([cells[each.name] for each in encoding.features], axis=1))
    b = _target(content, places[target.name], target, encoding) if target else None
    return NewRows(A, b, complete, notes, doubts, unknown)


def _target(content: Table, place: int, target: Feature, encoding: Encoding) -> Array | None:
    if not target.levels:
        return _target_numbers(content, place, target)
    return _target_classes(_texts(content, [place])[place], target, content.decimal, encoding)


def _lacks(names: list[str]) -> InputError:
    listed = ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")
    return InputError(f"it lacks the model's column(s) {listed}. Add them once, under those names.")


def _places(content: Table, encoding: Encoding) -> dict[str, int]:
    """Of the model's columns that the table has: by name, or with no header, by position."""
    inputs, target = [each.name for each in encoding.features], encoding.target
    wanted = [*inputs, target.name] if target else inputs
    own = [column.name for column in all_of(content.frame)]
    found = _matches(wanted, own, [str, loosely])
    by_name = {name: j for name, j in zip(wanted, found, strict=True) if j >= 0}
    if content.has_header or (not encoding.columns and by_name.keys() >= set(inputs)):
        return by_name
    whole = list(encoding.columns) or wanted
    layouts = [whole, [name for name in whole if not target or name != target.name], inputs]
    for layout in layouts:
        if len(layout) == len(own):
            return {name: j for j, name in enumerate(layout)}
    if not by_name:
        widths = " or ".join(map(str, sorted(set(map(len, layouts)))))
        fault = f"it has no header with the model's names, and {len(own)} columns, not {widths}"
        raise InputError(f"{fault}. Add a header.")
    return by_name


def _matches(
    words: Sequence[str], known: Sequence[str], keys: Sequence[Callable[[str], Hashable]]
) -> list[int]:
    """Each word's place among the known ones, by the first key that only one shares; or −1."""
    found = [-1] * len(words)
    for key in keys:
        if -1 in found:
            own = list(map(key, known))
            counts = Counter(own)
            places = {each: j for j, each in enumerate(own) if counts[each] == 1}
            found = [
                j if j >= 0 else places.get(key(x), -1) for x, j in zip(words, found, strict=True)
            ]
    return found


def _empty(feature: Feature, index: pd.Index) -> pd.Series:
    if feature.levels is None:
        return pd.Series(np.nan, index)
    return pd.Series(pd.Categorical.from_codes(np.full(len(index), -1), feature.levels), index)


# Numbers, amounts and dates.


def _numbers(content: Table, j: int, feature: Feature, options: ReadOptions) -> _Read:
    column, date_order = _cells(content, j).rename(feature.name), options.dates
    is_packed, mark = feature.dates == PACKED, options.decimal or feature.decimal
    own_order = None if is_packed else feature.dates
    known = Meaning(unit=feature.unit, dates=date_order or own_order, decimal=mark)
    cells, notes, meaning = interpreted(column, content.decimal, known)
    numbers = pd.to_numeric(cells, "coerce").astype(float)
    if is_packed and meaning == Meaning() and j not in content.dates:
        numbers, meaning = unpacked(numbers), Meaning("date")
    wrong = cells[cells.notna() & ~np.isfinite(numbers)]
    if len(wrong):
        order = f", in the fit's order {feature.dates}" if feature.dates and not date_order else ""
        wanted = f"dates{order}" if feature.kind == "date" else "numbers"
        fault = f"column {feature.name!r} must hold {wanted}, but {table.place(wrong)} has"
        remedy = "Mend or empty that cell" + (", or give --dates." if order else ".")
        raise InputError(f"{fault} {wrong.iloc[0]!r}. {remedy}")
    gaps = numbers.isna().to_numpy()
    found = Meaning("date") if j in content.dates else meaning
    doubts = [] if gaps.all() else _check_meaning(feature, found)
    if gaps.any():
        outcome = "have no prediction" if feature.fill is None else "were filled as in the fit"
        doubts.append(f"{gaps.sum():,} row(s) with no {feature.name!r} {outcome}")
    return _Read(numbers, notes, doubts, gaps & (feature.fill is None))


def _cells(content: Table, j: int) -> pd.Series:
    """A typed file may keep numbers or dates as text."""
    column = content.frame.iloc[:, j]
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    values = [*(read_cell(str(word), ".") for word in column.cat.categories), np.nan]
    return narrowed(pd.Series(np.array(values, object)[column.cat.codes], column.index, object))


def _check_meaning(feature: Feature, found: Meaning) -> list[str]:
    """Raise if the column's kind or unit is not the fit's. Return what is worth a note."""
    name, remedy = repr(feature.name), "Write it as it was for the fit."
    if feature.kind not in (None, found.kind):
        raise InputError(
            f"column {name} holds {found.kind}s, but the fit's {feature.kind}s. {remedy}"
        )
    if found.unit and feature.unit not in ("", found.unit):
        raise InputError(
            f"column {name} is in {found.unit}, but the fit's in {feature.unit}. {remedy}"
        )
    if feature.unit == "%" and not found.unit:
        return [f"column {name} had percentages in the fit, so here 1 stands for 100%"]
    return []


def _target_numbers(content: Table, j: int, target: Feature) -> Array | None:
    """Whatever cannot be read is left out of the score, and stops nothing."""
    with suppress(InputError):
        known = Meaning(unit=target.unit, dates=target.dates, decimal=target.decimal)
        cells = interpreted(_cells(content, j), content.decimal, known).cells
        numbers = pd.to_numeric(cells, "coerce").to_numpy(float)
        return np.where(np.isfinite(numbers), numbers, np.nan)
    return None


# Levels.


def _texts(content: Table, positions: list[int]) -> dict[int, pd.Series]:
    """The file is asked only for the columns in which a number or a gap has replaced some text."""
    columns = {j: content.frame.iloc[:, j] for j in positions}
    lost = sorted(j for j, x in columns.items() if not all(isinstance(y, str) for y in x.unique()))
    return columns | dict(zip(lost, content.text(lost), strict=True))


def _levels(text: pd.Series, feature: Feature, decimal: str, encoding: Encoding) -> _Read:
    """By their spelling, then in any letter case, and then by the number or date that they are."""
    assert feature.levels is not None
    column, levels = spelt(text), feature.levels
    words = list(column.cat.categories)
    is_loose = encoding.levels_match == "loosely"
    keys = [str, str.casefold, _band, *[folded] * is_loose]
    found = np.array([*_matches(words, levels, keys), -1])
    if (found[:-1] < 0).any():
        by_value = _by_value(_values(words, decimal), _values(list(levels), encoding.decimal))
        found[:-1] = np.where(found[:-1] < 0, by_value, found[:-1])
    are_gaps = np.array([*map(is_gap, words), True])
    for_gaps = [k for k, x in enumerate(levels) if x == EMPTY] or [
        *map(levels.index, filter(is_gap, levels))
    ]
    if is_loose and for_gaps:
        found[are_gaps & (found < 0)] = for_gaps[0]
    codes = found[column.cat.codes]
    is_empty = (codes < 0) & are_gaps[column.cat.codes]
    is_unseen, name, notes = (codes < 0) & ~is_empty, repr(feature.name), []
    # If the fit had rows with no level, it has fitted those too.
    has_own_effect = feature.fill is not None and feature.gaps != 0
    if is_unseen.any():
        examples = ", ".join(map(repr, column[is_unseen].unique()[:3]))
        rows = f"{is_unseen.sum():,} row(s) have a value of {name} that the fit never saw"
        notes.append(f"{rows}, such as {examples}, and get the mean effect of its levels")
    if is_empty.any():
        outcome = "were filled as in the fit" if has_own_effect else "get its levels' mean effect"
        notes.append(f"{is_empty.sum():,} row(s) with no {name} {outcome}")
    cells = pd.Series(pd.Categorical.from_codes(codes, levels), text.index)
    return _Read(cells, [], notes, is_unseen if has_own_effect else codes < 0)


def _band(word: str) -> Hashable:
    """The ends of an interval such as (0, 5]. Models of format 1 and 2 spell it as a dict."""
    ends = re.fullmatch(r"(?:[(\[]|\{'left': )(.+), (?:'right': )?(.+)[)\]}]", word)
    return tuple(map(level, ends.groups())) if ends else word


def _parsed_levels(column: pd.Series, feature: Feature) -> _Read:
    def spelling(cell: object) -> str:
        is_number = isinstance(cell, float)
        return (
            level(cell) if is_number else " ".join(unicodedata.normalize("NFKC", str(cell)).split())
        )

    words = column.astype(object).map(spelling, na_action="ignore")
    codes = pd.Index(feature.levels, object).get_indexer(words)
    cells = pd.Series(pd.Categorical.from_codes(codes, feature.levels), column.index)
    lacking = column.isna().to_numpy() & (feature.fill is None)
    outcomes = {
        "that the fit never saw, which has no effect": np.sum(column.notna() & (codes < 0)),
        "that is empty, and so no prediction": lacking.sum(),
    }
    rows = f"row(s) have a value of {feature.name!r}"
    return _Read(cells, [], [f"{k:,} {rows} {what}" for what, k in outcomes.items() if k], lacking)


def _target_classes(text: pd.Series, target: Feature, decimal: str, encoding: Encoding) -> Array:
    b = np.where(text.isna(), np.nan, as_target(_levels(text, target, decimal, encoding).cells))
    is_empty = text.astype(object).fillna("").map(is_gap).to_numpy(bool)
    return np.where(np.isnan(b) & ~is_empty, np.inf, b)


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


# Data that is a matrix already.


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
