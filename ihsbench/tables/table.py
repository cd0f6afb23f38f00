"""From a table to A and b: deal with gaps and text.

A table is a pandas frame. Its columns are float, or object or categorical if they hold text. Its
index says where each row came from, such as line 7, for messages.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ihsbench.errors import Change, InputError
from ihsbench.kernels.arrays import Array
from ihsbench.tables import cleaning
from ihsbench.tables.base import Table
from ihsbench.tables.cells import GAPS_OR_LEVELS, MOST_CODES, Meaning, is_number
from ihsbench.tables.cleaning import Sums
from ihsbench.tables.columns import Column, Selection, all_of, choose, with_targets
from ihsbench.tables.dataset import Dataset, tidy
from ihsbench.tables.encoding import EMPTY, Encoding, Feature, as_target, spelt
from ihsbench.tables.options import ReadOptions, locate
from ihsbench.units import a_few

MANY_WORDS = 10  # Numbers with so many different words, in one cell of so many, are levels.


class Chosen(NamedTuple):
    """A table whose columns are chosen, and whose cells have their meaning."""

    content: Table
    options: ReadOptions
    frame: pd.DataFrame
    selection: Selection
    meanings: dict[str, Meaning]


def as_dataset(
    content: Table, options: ReadOptions, classes: bool = False, required: Sequence[str] = ()
) -> Dataset:
    """The target may be `classes` of text. The `required` columns are never filled."""
    return encoded(chosen_from(content, options, classes, required))


def chosen_from(
    content: Table, options: ReadOptions, classes: bool, required: Sequence[str]
) -> Chosen:
    options, left_out = with_targets(options, content.targets)
    frame, blanks = cleaning.without_blanks(content.frame, remarks=not content.has_only_data)
    options = replace(options, include=(*options.include, *required))
    selection, every = choose(frame, options, content.has_header, content.added), all_of(frame)
    names = tuple(every[locate(name, list(map(str, frame.columns)))].name for name in required)
    selection = replace(selection, has_classes=classes, required=names)
    content.require(column.position for column in (*selection.features, selection.target))
    cleaning_options = replace(options, totals="keep") if content.has_only_data else options
    frame, said, _, meanings = cleaning.cleaned(
        frame, selection, cleaning_options, content.decimal, Sums()
    )
    texts = [*selection.features, selection.target] if options.text == "encode" else []
    texts += [selection.target] * classes
    frame = with_levels_as_written(content, frame, texts, selection.categorical)
    meanings |= {every[j].name: Meaning("date") for j in content.dates}
    notes = content.notes + left_out + blanks + said + selection.notes
    return Chosen(content, options, frame, replace(selection, notes=notes), meanings)


def encoded(chosen: Chosen) -> Dataset:
    """With an encoding that says how new rows are to be read alike."""

    def described(feature: Feature) -> Feature:
        meaning = chosen.meanings.get(feature.name, Meaning())
        return feature if feature.kind else replace(feature, **meaning._asdict())

    dataset, content = assemble(chosen.frame, chosen.selection, chosen.options), chosen.content
    assert dataset.encoding and dataset.encoding.target
    features, target = map(described, dataset.encoding.features), dataset.encoding.target
    names = tuple(column.name for column in all_of(content.frame))
    encoding = Encoding(tuple(features), described(target), content.decimal, names)
    return replace(dataset, encoding=encoding)


def with_levels_as_written(
    content: Table, frame: pd.DataFrame, if_text: list[Column], always: tuple[Column, ...]
) -> pd.DataFrame:
    """A level that was read as a number gets its own spelling back."""

    def has_numbers(cells: pd.Series) -> bool:
        return any(isinstance(cell, float) for cell in cells.dropna().unique())

    has_words = (frame.dtypes == np.dtype(object)).to_numpy()
    texts = [c for c in if_text if has_words[c.position] and c not in always]
    chosen = [*always, *(column for column in texts if is_text(column.values(frame)))]
    positions = sorted({c.position for c in chosen if has_numbers(c.values(frame))})
    frame = frame.copy(deep=False)
    for j, text in zip(positions, content.text(positions), strict=True):
        frame.isetitem(j, spelt(text.loc[frame.index].where(frame.iloc[:, j].notna())))
    return frame


def assemble(frame: pd.DataFrame, selection: Selection, options: ReadOptions) -> Dataset:
    """Make A and b, or raise one error that lists everything in the way. Classes may be text."""
    target, notes = selection.target.values(frame), list(selection.notes)
    positions = [column.position for column in selection.features]
    names = [column.name for column in selection.features]
    used = frame.iloc[:, positions].set_axis(names, axis=1)
    named = {column.name for column in selection.categorical}
    target = as_levels(target) if target.name in named else target
    awkward = [as_levels(used[x]) if x in named else used[x] for x in _awkward(used, named)]
    texts = {c.name: c for c in awkward if c.name not in named and is_text(c)}
    if options.text == "drop" and texts:
        notes.append(f"the text columns {', '.join(map(repr, texts))} were left out")
        used, awkward = used.drop(columns=list(texts)), [c for c in awkward if c.name not in texts]
    numbers = [name for name in names if name not in texts]
    faults = [] if selection.has_classes else _target_faults(target, numbers, options)
    if options.text == "error":
        faults += [f"{_holds_text(c)}. Use --text encode or --text drop." for c in texts.values()]
    _raise_if_any(faults + _cell_faults([*awkward, target], options))

    unfilled = set(names if options.missing == "drop" else selection.required)
    keep, said = _complete_rows([target, *(c for c in awkward if c.name in unfilled)])
    if said:
        used, awkward = used[keep], [column[keep] for column in awkward]
    awkward = [spelt(column) if is_text(column) else column.astype(float) for column in awkward]
    target = target[keep] if selection.has_classes else target
    target = spelt(target) if is_text(target) else target
    features = _features(used, awkward, options, selection.required)
    encoding = Encoding(features, _feature(target, options))
    b, described = _numeric_target(target.loc[used.index], encoding, options, selection.has_classes)
    for column in awkward:
        used[column.name] = column
    A = encoding.matrix(used)
    filled = {c.name: np.flatnonzero(c.isna()) for c in awkward if c.dtype == float and c.hasnans}
    return Dataset(
        tidy(A) if sp.issparse(A) else A,
        b,
        described,
        encoding.names(),
        notes=notes + said + _what_was_done(features, filled),
        encoding=encoding,
        rows=used.index,
        filled=filled,
    )


def _complete_rows(columns: list[pd.Series]) -> tuple[Array, list[str]]:
    """Marks those that have a value in each of these columns. A note counts the others."""
    keep = np.all([column.notna() for column in columns], axis=0)
    if keep.all():
        return keep, []
    worst = sorted((c for c in columns if c.hasnans), key=lambda column: column.count())
    names = a_few(str(column.name) for column in worst)
    if not keep.any() and len(worst) > 1:
        fault = f"every row has an empty cell, in {names}"
        raise InputError(f"{fault}. Use --drop, or --missing mean, or a penalty, which fills them.")
    count = f"{np.sum(~keep):,} row(s) with an empty cell were left out, of {len(keep):,}"
    return keep, [Change(f"{count}. Those cells are in {names}")]


def _awkward(frame: pd.DataFrame, also: set[str]) -> list[str]:
    """The columns that hold anything but finite numbers. The others are handled all at once."""
    is_plain = (frame.dtypes == np.dtype(float)).to_numpy(copy=True)
    is_plain[is_plain] = np.isfinite(frame.loc[:, is_plain].to_numpy(float)).all(axis=0)
    return list(frame.columns[~is_plain | frame.columns.isin(also)])


def as_levels(column: pd.Series) -> pd.Series:
    if column.dtype == float and column.abs().max() > 2**53:
        fault = f"the codes in {column.name!r} have too many digits to be told apart as numbers"
        raise InputError(f"{fault}. Put a letter before each, or drop the column.")
    return spelt(column)


def _features(
    frame: pd.DataFrame, awkward: list[pd.Series], options: ReadOptions, unfilled: Sequence[str]
) -> tuple[Feature, ...]:
    known = {column.name: _feature(column, options) for column in awkward}
    known |= {
        name: Feature(name) for name in unfilled if name in frame and frame[name].dtype == float
    }
    means = frame.mean(numeric_only=True).to_dict() if options.missing == "mean" else {}
    return tuple(known.get(name) or Feature(name, fill=means.get(name)) for name in frame.columns)


def is_text(column: pd.Series) -> bool:
    """Whether a column holds text. Raises for numbers with a few bad cells, which is a mistake."""
    if column.dtype != object:
        return column.dtype != float
    values = column.dropna()
    words = _words(values)
    if words.empty:
        return False
    _refuse_stray_words(values, words)
    return True


def _refuse_stray_words(values: pd.Series, words: pd.Series) -> None:
    mostly_numbers = 2 * len(words) < len(values)
    could_be_codes = len(words) > 1 and values.nunique() <= MOST_CODES
    is_mixed = words.nunique() >= MANY_WORDS and MANY_WORDS * len(words) >= len(values)
    if mostly_numbers and not (could_be_codes or is_mixed):
        fault = f"column {values.name!r} holds numbers, but {place(words)} has {words.iloc[0]!r}"
        other = ", or set --decimal" if is_number(words.iloc[0]) else ""
        raise InputError(f"{fault}. Mend or empty that cell{other}.")


def _target_faults(target: pd.Series, numbers: list[str], options: ReadOptions) -> list[str]:
    """A target of text will do only if it has two values, and may be encoded."""
    if not is_text(target):
        return []
    fault = f"the target, {_holds_text(target)}."
    if spelt(target).nunique() == 2:
        remedy = (
            "Use --loss logistic, or another --target. For the squared loss, use --text encode."
        )
        return [] if options.text == "encode" else [f"{fault} {remedy}"]
    example = numbers[-1] if numbers else "NAME"
    remedy = f"Use --loss multinomial, or choose one of numbers, as in --target {example!r}."
    if options.text == "error":
        remedy += " Then keep the text with --text encode, or leave it out with --text drop."
    return [f"{fault} {remedy}"]


def _cell_faults(columns: list[pd.Series], options: ReadOptions) -> list[str]:
    """Infinite cells, and empty ones if `options` does not say what to do with them."""
    faults = []
    for column in columns:
        if options.missing == "error" and column.hasnans:
            gaps = column[column.isna()]
            found = f"{len(gaps):,} empty cell(s), the first on {place(gaps)}"
            remedy = "--missing drop" if len(gaps) < len(column) else f"--drop {column.name!r}"
            faults.append(f"column {column.name!r} has {found}. Use {remedy} or --missing mean.")
        infinite = column[column.isin([np.inf, -np.inf])]
        if len(infinite):
            fault = f"column {column.name!r} is infinite on {place(infinite)}"
            faults.append(f"{fault}. Mend or empty that cell.")
    return faults


def _raise_if_any(faults: list[str]) -> None:
    """Report the faults together, so that one new command can get past them all."""
    if len(faults) > 8:
        faults = [*faults[:4], f"({len(faults) - 8} more)", *faults[-4:]]
    if faults:
        raise InputError("\n  ".join(faults))


def _feature(column: pd.Series, options: ReadOptions) -> Feature:
    """From floats or categories."""
    name, fills = str(column.name), options.missing == "mean"
    if is_text(column):
        levels, fill = tuple(column.cat.categories), 0.0 if fills else None
        codes = 1 + column.cat.codes.astype(int)
        gaps, *counts = np.bincount(codes, minlength=len(levels) + 1).tolist()
        if EMPTY in levels:
            gaps, counts[levels.index(EMPTY)] = counts[levels.index(EMPTY)], 0
        return Feature(name, levels, fill, "levels", counts=tuple(counts), gaps=gaps)
    return Feature(name, fill=float(np.nan_to_num(column.mean())) if fills else None)


def _numeric_target(
    target: pd.Series, encoding: Encoding, options: ReadOptions, has_classes: bool
) -> tuple[Array, str]:
    """The target with two text values turned into ±1, and what it is in words."""
    described = f"column {target.name!r}" + (", the last" if options.target is None else "")
    levels = encoding.target and encoding.target.levels
    if not levels:
        return target.to_numpy(float, copy=True), described
    if len(levels) == 2 and not has_classes:
        described += f", as +1 for {levels[1]!r} and -1 for {levels[0]!r}"
    return as_target(target), described


def _what_was_done(features: Sequence[Feature], filled: dict[str, Array]) -> list[str]:
    """A note for each kind of thing, however many columns it was done to."""
    notes: list[str] = []
    if texts := {each.name: each.levels for each in features if each.levels}:
        notes.append(
            f"the text of {a_few(texts)} became {sum(map(len, texts.values())):,} column(s)"
        )
    if names := [name for name in texts if GAPS_OR_LEVELS & set(map(str.lower, texts[name]))]:
        notes.append(f"NA or None is a level, not a gap, in {a_few(names)}")
    if gaps := {each.name: each.gaps for each in features if each.gaps}:
        count = f"{sum(gaps.values()):,} empty cell(s) of {a_few(gaps)}"
        notes.append(Change(f"{count} count as a level of their own"))
    if filled:
        count = f"{sum(map(len, filled.values())):,} empty cell(s) of {a_few(filled)}"
        notes.append(Change(f"{count} were filled with the column's mean"))
    return notes


def _words(column: pd.Series) -> pd.Series:
    """The cells that hold text."""
    return column[[isinstance(value, str) for value in column]]


def place(cells: pd.Series) -> str:
    """Where the first of these cells came from, such as "line 7"."""
    return f"{cells.index.name} {cells.index[0]}"


def _holds_text(column: pd.Series) -> str:
    """Say that a column holds text, with an example."""
    words = _words(column)
    example = f", like {words.iloc[0]!r} on {place(words)}" if len(words) else ""
    return f"column {column.name!r} holds text{example}"
